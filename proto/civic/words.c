/* Cutting a civic value into words, without accents, punctuation or abbreviations. */
#include "words.h"

#include "base/ascii.h"

#include <stdlib.h>
#include <utf8proc.h>

enum { PHRASE_MAX = 32, STEM_MIN = 2, DECOMPOSED_MAX = 8 };

/* The letters that Unicode does not take apart, and apostrophes, which do not end a word. */
static const struct {
    utf8proc_int32_t point;
    const char *plain;
} plain_letters[] = {
    {0xe6, "ae"}, {0x153, "oe"}, {0xf8, "o"},  {0x111, "d"}, {0xf0, "d"},
    {0xfe, "th"}, {0x142, "l"},  {0x131, "i"}, {0x127, "h"}, {0x2bb, ""},
    {0x2bc, ""},  {0x2018, ""},  {0x2019, ""},
};

struct lettering {
    const char *digraphs;
    char *text;
    size_t len;
};

static bool is_separator(char c)
{
    return c == ' ' || c == '.';
}

/* "ö" has become "o", so "oe" must too: then Gößnitz, Goessnitz and Gossnitz are all one. */
static void put(struct lettering *out, char c)
{
    char last = (char)(out->len > 0 ? out->text[out->len - 1] : ' ');
    if (is_separator(c) && is_separator(last))
        return;
    for (const char *pair = out->digraphs; *pair; pair += 2)
        if (pair[0] == last && pair[1] == c)
            return;
    out->text[out->len++] = c;
}

static void put_ascii(struct lettering *out, char c)
{
    if (c != '\'' && c != '`')
        put(out, (char)(ascii_is_alnum(c) || c == '.' ? ascii_lower(c) : ' '));
}

/* Never writes more bytes than the character has. */
static void put_unicode(struct lettering *out, utf8proc_int32_t point, struct str bytes)
{
    utf8proc_int32_t parts[DECOMPOSED_MAX] = {point};
    int boundary = 0;
    /* Only accents that come apart from a Latin letter go. In other scripts, marks are vowels. */
    (void)utf8proc_decompose_char(point, parts, DECOMPOSED_MAX, UTF8PROC_DECOMPOSE, &boundary);
    if (parts[0] < 0x80) {
        put_ascii(out, (char)parts[0]);
        return;
    }
    for (size_t i = 0; i < ARRAY_LEN(plain_letters); i++) {
        if (plain_letters[i].point != parts[0])
            continue;
        for (const char *c = plain_letters[i].plain; *c; c++)
            put(out, *c);
        return;
    }
    if (point >= 0x300 && point < 0x370) /* an accent on its own */
        return;
    if (utf8proc_category(point) > UTF8PROC_CATEGORY_NO)
        bytes = STR(" ");
    for (size_t i = 0; i < bytes.len; i++)
        put(out, bytes.data[i]);
}

struct str civic_letters(struct arena *arena, const char *digraphs, const char *key)
{
    struct str left = str_from(key);
    struct lettering out = {digraphs, arena_raw(arena, left.len + 1), 0};
    if (!out.text)
        return STR("");
    while (left.len > 0) {
        utf8proc_int32_t point = (uint8_t)left.data[0];
        utf8proc_ssize_t size = point < 0x80 ? 1
                                             : utf8proc_iterate((const utf8proc_uint8_t *)left.data,
                                                                (utf8proc_ssize_t)left.len, &point);
        if (size == 1)
            put_ascii(&out, left.data[0]);
        else if (size > 1)
            put_unicode(&out, point, (struct str){left.data, (size_t)size});
        ascii_skip(&left, size > 0 ? (size_t)size : 1);
    }
    out.len -= out.len > 0 && out.text[out.len - 1] == ' ';
    out.text[out.len] = '\0';
    return (struct str){out.text, out.len};
}

static int compare_word(const void *key, const void *item)
{
    const struct str *text = key;
    const char *spelt = ((const struct spelling_word *)item)->spelt;
    if (text->data[0] != spelt[0])
        return (uint8_t)text->data[0] - (uint8_t)spelt[0];
    int order = strncmp(text->data, spelt, text->len);
    return order ? order : -(spelt[text->len] != '\0');
}

static const struct spelling_word *look_up(const struct spelling *spelling, struct str text)
{
    return bsearch(&text, spelling->words, spelling->word_count, sizeof(*spelling->words),
                   compare_word);
}

static struct str next_word(struct str *letters)
{
    struct str word = {letters->data, 0};
    while (word.len < letters->len && !is_separator(word.data[word.len]))
        word.len++;
    ascii_skip(letters, word.len + (word.len < letters->len));
    return word;
}

/*
 * Two words make one in "North East", "Twenty First", "V.le" and "S:t". Other pairs stay apart,
 * or the name and type of "Park Way" would run together.
 */
static const struct spelling_word *look_up_pair(const struct spelling *spelling, struct str first,
                                                struct str second)
{
    char phrase[PHRASE_MAX];
    if (second.len == 0 || first.len + second.len > sizeof(phrase) || ascii_is_digit(*first.data))
        return NULL;
    memcpy(phrase, first.data, first.len);
    memcpy(phrase + first.len, second.data, second.len);
    const struct spelling_word *word =
        look_up(spelling, (struct str){phrase, first.len + second.len});
    bool contracted = first.len == 1 && (first.data[1] == '.' || second.len == 1);
    return word && (contracted || (word->roles & ROLE_DIRECTION) || ascii_is_digit(*word->meant))
               ? word
               : NULL;
}

bool spelling_lists(const char *const *list, struct str word)
{
    while (*list && !str_equal(word, str_from(*list)))
        list++;
    return *list != NULL;
}

static struct str without_ordinal(const struct spelling *spelling, struct str word)
{
    struct str ending = word;
    while (ending.len > 0 && ascii_is_digit(*ending.data))
        ascii_skip(&ending, 1);
    return ending.len < word.len && spelling_lists(spelling->ordinals, ending)
               ? (struct str){word.data, word.len - ending.len}
               : word;
}

/* The length of the street type that ends the word, or 0. */
static size_t joined_type(const struct spelling *spelling, struct str word)
{
    for (const char *const *ending = spelling->endings; *ending; ending++) {
        size_t size = strlen(*ending), len = size - ((*ending)[size - 1] == '.');
        if (word.len >= len + STEM_MIN && memcmp(word.data + word.len - len, *ending, size) == 0)
            return len;
    }
    return 0;
}

static void add(struct arena *arena, const struct spelling_word *known, struct str text,
                struct civic_word **words, size_t *count)
{
    struct civic_word *word = ARENA_PUSH(arena, *words, *count);
    if (word)
        *word = known ? (struct civic_word){str_from(known->meant), known->roles, text}
                      : (struct civic_word){text, 0, text};
}

void civic_words(struct arena *arena, const struct spelling *spelling, struct str letters,
                 bool split, struct civic_word **words, size_t *count)
{
    while (letters.len > 0) {
        struct str word = next_word(&letters), rest = letters;
        const struct spelling_word *known = look_up_pair(spelling, word, next_word(&rest));
        if (known)
            letters = rest;
        else
            known = look_up(spelling, word);
        size_t type = split && !known ? joined_type(spelling, word) : 0;
        if (type > 0) {
            struct str stem = {word.data, word.len - type};
            add(arena, look_up(spelling, stem), stem, words, count);
            ascii_skip(&word, stem.len);
            known = look_up(spelling, word);
        }
        add(arena, known, without_ordinal(spelling, word), words, count);
    }
}

bool civic_word_stands_apart(const struct civic_word *word)
{
    struct str before = word[-1].text;
    return before.len > 0 && ascii_is_digit(before.data[before.len - 1]) &&
           ascii_is_digit(*word->text.data);
}

const char *civic_words_join(struct arena *arena, const struct civic_word *words, size_t count)
{
    size_t len = 0;
    for (size_t i = 0; i < count; i++)
        len += words[i].text.len + 1;
    char *text = arena_raw(arena, len + 1), *end = text;
    if (!text)
        return "";
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && civic_word_stands_apart(&words[i]))
            *end++ = ' ';
        end = mempcpy(end, words[i].text.data, words[i].text.len);
    }
    *end = '\0';
    return text;
}
