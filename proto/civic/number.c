/* House numbers, which each country writes in its own way. */
#include "base/ascii.h"
#include "words.h"

#include <stdlib.h>

#define DIGITS "0123456789"
#define FRACTION_SLASH "\xe2\x81\x84"

/* How far apart the ends of "41-47" may be; less where a hyphen has another meaning too. */
enum { SPAN_MAX = 100, SPAN_IN_DOUBT_MAX = 10, DIGITS_MAX = 9 };

struct str civic_number_digits(const char *key)
{
    const char *start = key ? strpbrk(key, DIGITS) : NULL;
    if (!start)
        return str_from(key);
    struct str digits = {start, strspn(start, DIGITS)};
    /* Normalising has made "121⁄2" of "12½". */
    if (digits.len > 1 && strncmp(start + digits.len, FRACTION_SLASH, 3) == 0)
        digits.len--;
    while (digits.len > 1 && digits.data[0] == '0')
        ascii_skip(&digits, 1);
    return digits;
}

/* Letters and digits, with a slash where anything stood between two digits. */
static const char *fold_affix(struct arena *arena, struct str first, struct str second)
{
    char *text = arena_raw(arena, first.len + second.len + 2), *end = text;
    bool gap = false;
    for (int part = 0; text && part < 2; part++, gap = true) {
        for (struct str left = part == 0 ? first : second; left.len > 0;) {
            char c = left.data[0];
            if (ascii_take(&left, FRACTION_SLASH))
                c = '/';
            else
                ascii_skip(&left, 1);
            bool kept = ascii_is_alnum(c) || (uint8_t)c >= 0x80;
            if (gap && end > text && ascii_is_digit(c) && ascii_is_digit(end[-1]))
                *end++ = '/';
            if (kept)
                *end++ = ascii_lower(c);
            gap = !kept;
        }
    }
    if (text)
        *end = '\0';
    return text ? text : "";
}

static int64_t value_of(const char *text)
{
    size_t len = strspn(text, DIGITS);
    return len > 0 && len <= DIGITS_MAX ? strtoll(text, NULL, 10) : -1;
}

static const char *skip_spaces(const char *text)
{
    return text + strspn(text, " ");
}

/* The other end of a span that starts with the digits at `text`, or -1. */
static int64_t span_end(unsigned rules, const char *text)
{
    const char *hyphen = skip_spaces(text + strspn(text, DIGITS));
    int64_t first = value_of(text), last = *hyphen == '-' ? value_of(skip_spaces(hyphen + 1)) : -1;
    bool in_doubt = rules & (CIVIC_NUMBER_PREFIXES | CIVIC_FLAT_BEFORE_HYPHEN);
    return first >= 0 && last > first &&
                   last - first <= (in_doubt ? SPAN_IN_DOUBT_MAX : SPAN_MAX) &&
                   (!in_doubt || (last - first) % 2 == 0)
               ? last
               : -1;
}

static bool is_fraction(const char *text)
{
    text += strspn(text, DIGITS);
    return *text == '/' || strncmp(text, FRACTION_SLASH, 3) == 0;
}

/* Where the house's own digits start, if the first ones are a flat or a prefix; else `first`. */
static const char *find_house(unsigned rules, const char *first, bool *is_flat)
{
    const char *end = first + strspn(first, DIGITS),
               *mark = skip_spaces(end + ascii_is_letter(*end));
    *is_flat = (*mark == '/' && (rules & CIVIC_FLAT_BEFORE_SLASH)) ||
               (*mark == '-' && (rules & CIVIC_FLAT_BEFORE_HYPHEN));
    if (!*is_flat)
        mark = skip_spaces(end);
    if (!*is_flat && (!(rules & CIVIC_NUMBER_PREFIXES) || !*mark))
        return first;
    const char *next = *is_flat || *mark == '-' || strchr("nsew", ascii_lower(*mark))
                           ? skip_spaces(mark + 1)
                           : mark;
    bool found = ascii_is_digit(*next) && !is_fraction(next) && span_end(rules, first) < 0;
    *is_flat &= found;
    return found ? next : first;
}

struct civic_number civic_number(struct arena *arena, unsigned spelling,
                                 const char *const keys[CIVIC_KNOWN])
{
    const char *text = keys[CIVIC_HNO] ? keys[CIVIC_HNO] : "", *first = strpbrk(text, DIGITS);
    struct str prefix = str_from(keys[CIVIC_HNP]), suffix = str_from(keys[CIVIC_HNS]);
    if (first == text && *text != '0' && !text[strspn(text, DIGITS)] &&
        prefix.len + suffix.len == 0)
        return (struct civic_number){"", text, "", text, value_of(text), value_of(text)};
    if (first && first > text) {
        const char *lead = arena_copy(arena, text, (size_t)(first - text));
        const char *word = fold_affix(arena, civic_letters(arena, "", lead), STR(""));
        text = spelling_lists(spellings[spelling].number_words, str_from(word)) ? first : text;
    }
    unsigned rules = prefix.len > 0 ? 0 : spellings[spelling].rules;
    bool is_flat = false;
    const char *house = first ? find_house(rules, first, &is_flat) : text;
    struct str before = {text, (size_t)(house - text)}, digits = civic_number_digits(house);
    const char *after = digits.data + digits.len;
    struct civic_number number = {
        fold_affix(arena, prefix, is_flat ? STR("") : before), fold_affix(arena, digits, STR("")),
        fold_affix(arena, str_from(after), suffix),
        fold_affix(arena, str_from(fold_affix(arena, prefix, str_from(text))), suffix)};
    number.value = value_of(number.digits);
    number.last = span_end(rules, house) < 0 ? number.value : span_end(rules, house);
    if (is_flat)
        number.suffix = fold_affix(arena, str_from(number.suffix), before);
    if ((rules & CIVIC_TWO_NUMBERS) && ascii_is_digit(*number.suffix) &&
        number.last == number.value)
        number.second = number.suffix;
    return number;
}

unsigned civic_number_compare(const struct civic_number *asked, const struct civic_number *held)
{
    if (strcmp(asked->whole, held->whole) == 0)
        return CIVIC_SAME_PARTS;
    if (strcmp(asked->digits, held->digits) != 0 ||
        (*asked->prefix && strcmp(asked->prefix, held->prefix) != 0))
        return CIVIC_OTHER_PARTS;
    unsigned parts = !*asked->prefix && *held->prefix ? CIVIC_FEWER_PARTS : CIVIC_SAME_PARTS;
    size_t len = strlen(held->suffix);
    if (strcmp(asked->suffix, held->suffix) == 0)
        return parts;
    if (!*asked->suffix)
        return CIVIC_FEWER_PARTS;
    /* 7/2/15 lies in 7/2, but 7/21 does not. */
    bool within =
        strncmp(asked->suffix, held->suffix, len) == 0 &&
        (len == 0 || !ascii_is_digit(asked->suffix[len]) || !ascii_is_digit(held->suffix[len - 1]));
    return within ? parts | CIVIC_MORE_PARTS : CIVIC_OTHER_PARTS;
}

unsigned civic_house_compare(const struct civic_number *asked, const struct civic_number *held)
{
    if (held->second && !asked->second &&
        (strcmp(asked->whole, held->digits) == 0 || strcmp(asked->whole, held->second) == 0))
        return CIVIC_SAME_PARTS;
    if (asked->second && held->second && strcmp(asked->digits, held->second) == 0 &&
        strcmp(asked->second, held->digits) == 0)
        return CIVIC_SAME_PARTS;
    if (asked->second && !held->second && strcmp(asked->second, held->whole) == 0)
        return CIVIC_MORE_PARTS;
    bool in_span = held->last > held->value && asked->value >= held->value &&
                   asked->last <= held->last && strcmp(asked->prefix, held->prefix) == 0 &&
                   ((held->last - held->value) % 2 != 0 || (asked->value - held->value) % 2 == 0);
    unsigned parts = civic_number_compare(asked, held);
    return parts == CIVIC_OTHER_PARTS && in_span ? CIVIC_MORE_PARTS : parts;
}
