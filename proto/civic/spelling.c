/* Comparing the names of places, and whole addresses, allowing for their spelling. */
#include "base/ascii.h"
#include "words.h"

#include <stdlib.h>
#include <strings.h>

enum { ZIP_DIGITS = 5, ZIP_PLUS_DIGITS = 9, COUNTRY_MARK_MAX = 3 };

#define TOWN_NAMES (CIVIC_RANGE(CIVIC_A3, CIVIC_A5) | CIVIC_BIT(CIVIC_PCN))
#define DIGITS "0123456789"
/* Codes of subdivisions are listed as they are, and names without the "e" of an umlaut. */
#define NAME_DIGRAPHS "aeoeue"

static bool is_country(const char *key)
{
    return key && ascii_is_letter(key[0]) && ascii_is_letter(key[1]) && !key[2];
}

unsigned civic_spelling_of(const char *country)
{
    return is_country(country)
               ? spelling_of_country[ascii_lower(country[0]) - 'a'][ascii_lower(country[1]) - 'a']
               : 0;
}

static int compare_country(const void *code, const void *country)
{
    return strcasecmp(code, ((const struct spelling_country *)country)->three);
}

const char *civic_country_code(const char *country)
{
    const struct spelling_country *found =
        country && !is_country(country)
            ? bsearch(country, spelling_countries, spelling_country_count, sizeof(*found),
                      compare_country)
            : NULL;
    return found ? found->two : country;
}

bool civic_has_rule(unsigned spelling, enum civic_rule rule)
{
    return spellings[spelling].rules & rule;
}

uint64_t civic_keys(const struct civic_address *address, const char *keys[CIVIC_KNOWN])
{
    uint64_t mask = 0;
    memset((void *)keys, 0, CIVIC_KNOWN * sizeof(*keys));
    for (size_t i = 0; i < address->count; i++) {
        const struct civic_field *field = &address->fields[i];
        if (field->element < CIVIC_KNOWN && *field->key) {
            keys[field->element] = field->key;
            mask |= CIVIC_BIT(field->element);
        }
    }
    keys[CIVIC_COUNTRY] = civic_country_code(keys[CIVIC_COUNTRY]);
    return mask;
}

/* Two characters are left free at the front. NULL if memory has run out. */
static char *run_together(struct arena *arena, struct str letters)
{
    char *text = arena_alloc(arena, letters.len + 3);
    for (size_t i = 0, len = 2; text && i < letters.len; i++)
        if (letters.data[i] != ' ' && letters.data[i] != '.')
            text[len++] = letters.data[i];
    return text;
}

static int compare_subdivision(const void *name, const void *offset)
{
    return strcmp(name, spelling_subdivision_text + *(const uint32_t *)offset);
}

/* The text after a name in the list of subdivisions, or NULL. */
static const char *find_subdivision(struct arena *arena, const char *country, const char *digraphs,
                                    const char *key)
{
    char *name =
        is_country(country) ? run_together(arena, civic_letters(arena, digraphs, key)) : NULL;
    if (!name)
        return NULL;
    name[0] = ascii_lower(country[0]);
    name[1] = ascii_lower(country[1]);
    const uint32_t *found = bsearch(name, spelling_subdivisions, spelling_subdivision_count,
                                    sizeof(*found), compare_subdivision);
    return found ? spelling_subdivision_text + *found + strlen(name) + 1 : NULL;
}

/* The ISO 3166-2 code without its country, or NULL. */
static const char *subdivision(struct arena *arena, const char *country, const char *key)
{
    const char *code = find_subdivision(arena, country, "", key);
    return code ? code : find_subdivision(arena, country, NAME_DIGRAPHS, key);
}

/* A town that shares its name with a subdivision shares its translations: Vienna is Wien. */
static const char *untranslated(struct arena *arena, const char *country, const char *key)
{
    const char *code = find_subdivision(arena, country, NAME_DIGRAPHS, key);
    const char *own = code ? code + strlen(code) + 1 : "";
    return *own ? own : key;
}

/* "A-1010" is 1010, "K1A 0B1" is k1a0b1, and "21120-4410" is 21120. */
static const char *postcode(struct arena *arena, const char *country, const char *key)
{
    size_t mark = 0;
    while (ascii_is_letter(key[mark]))
        mark++;
    if (mark > 0 && mark <= COUNTRY_MARK_MAX && key[mark] == '-' && ascii_is_digit(key[mark + 1]))
        key += mark + 1;
    char *text = run_together(arena, civic_letters(arena, "", key));
    if (!text)
        return "";
    text += 2;
    /* Databases keep the last four digits as a number, so these often lack their zeros. */
    bool extended = country && ascii_same(country, "us") && strspn(key, DIGITS) == ZIP_DIGITS;
    if (extended || (strspn(text, DIGITS) == ZIP_PLUS_DIGITS && !text[ZIP_PLUS_DIGITS]))
        text[ZIP_DIGITS] = '\0';
    return text;
}

/* A full postcode that names a few houses counts as its area, with the rest for a title. */
static struct civic_name postcode_name(struct arena *arena, const struct spelling *tables,
                                       const char *country, const char *key)
{
    struct civic_name name = {key, postcode(arena, country, key)};
    size_t len = strlen(name.stem);
    if (tables->postcode_length == 0 || len < tables->postcode_length)
        return name;
    for (size_t i = len - tables->postcode_detail; i < len; i++)
        name.title = name.title << 8 | (uint8_t)name.stem[i];
    name.title *= TITLE_LEVELS;
    name.stem = arena_str(arena, (struct str){name.stem, len - tables->postcode_detail}).data;
    return name;
}

static bool is_title(const char *text, const char *title, size_t len)
{
    for (size_t i = 0; i < len; i++)
        if ((text[i] == '.' ? ' ' : text[i]) != title[i])
            return false;
    return true;
}

/* Takes a title off either end of the letters, and returns its number, or 0. */
static unsigned take_title(const struct spelling *spelling, bool of_town, struct str *letters)
{
    letters->len -= letters->len > 0 && letters->data[letters->len - 1] == '.';
    for (const struct spelling_title *title = spelling->titles; title->text; title++) {
        size_t len = (title->level == TITLE_TOWN) == of_town ? strlen(title->text) : letters->len;
        if (len + 1 >= letters->len)
            continue;
        size_t at = title->leads ? 0 : letters->len - len;
        char gap = letters->data[title->leads ? len : at - 1];
        if ((gap != ' ' && gap != '.') || !is_title(letters->data + at, title->text, len))
            continue;
        *letters =
            (struct str){letters->data + (title->leads ? len + 1 : 0), letters->len - len - 1};
        return title->kind * TITLE_LEVELS + title->level;
    }
    return 0;
}

struct civic_name civic_name(struct arena *arena, unsigned spelling, const char *country,
                             enum civic_element element, const char *key)
{
    const struct spelling *tables = &spellings[spelling];
    struct civic_name name = {key};
    if (element == CIVIC_PC)
        return postcode_name(arena, tables, country, key);
    if (element == CIVIC_COUNTRY)
        name.key = key = civic_country_code(key);
    else if (element == CIVIC_A1)
        name.stem = subdivision(arena, country, key);
    if (name.stem)
        return name;
    bool local = element == CIVIC_A2 || (CIVIC_BIT(element) & TOWN_NAMES);
    struct str letters =
        civic_letters(arena, tables->digraphs, local ? untranslated(arena, country, key) : key);
    if (local)
        name.title = take_title(tables, element != CIVIC_A2, &letters);
    struct civic_word *words = NULL;
    size_t count = 0;
    /* The code of a country is no abbreviation of a word. */
    civic_words(arena, element == CIVIC_COUNTRY ? spellings : tables, letters, false, &words,
                &count);
    name.stem = count > 0 ? civic_words_join(arena, words, count) : key;
    return name;
}

enum civic_likeness civic_name_compare(const struct civic_name *asked,
                                       const struct civic_name *held)
{
    if (ascii_same(asked->key, held->key))
        return CIVIC_EXACT;
    if (strcmp(asked->stem, held->stem) != 0)
        return CIVIC_UNLIKE;
    if (asked->title == held->title)
        return CIVIC_RESPELT;
    /* A plain "Baltimore" in A2 is the county, and a caller in Baltimore City is not in it. */
    return !asked->title || (!held->title && asked->title % TITLE_LEVELS != TITLE_CITY)
               ? CIVIC_UNTITLED
               : CIVIC_UNLIKE;
}

struct comparison {
    struct arena *arena;
    const char *held[CIVIC_KNOWN], *asked[CIVIC_KNOWN];
    uint64_t held_mask, asked_mask;
    unsigned spelling;
};

static void begin(struct comparison *comparison, struct arena *arena,
                  const struct civic_address *boundary, const struct civic_address *address)
{
    comparison->arena = arena;
    comparison->held_mask = civic_keys(boundary, comparison->held);
    comparison->asked_mask = civic_keys(address, comparison->asked);
    comparison->spelling = civic_spelling_of(comparison->held[CIVIC_COUNTRY]);
}

static enum civic_likeness compare_element(const struct comparison *c, enum civic_element element)
{
    if (ascii_same(c->asked[element], c->held[element]))
        return CIVIC_EXACT;
    const char *country = c->held[CIVIC_COUNTRY];
    struct civic_name asked =
        civic_name(c->arena, c->spelling, country, element, c->asked[element]);
    struct civic_name held = civic_name(c->arena, c->spelling, country, element, c->held[element]);
    return civic_name_compare(&asked, &held);
}

static bool street_is_within(const struct comparison *c)
{
    struct civic_street asked = civic_street(c->arena, c->spelling, c->asked);
    struct civic_street held = civic_street(c->arena, c->spelling, c->held);
    return !(civic_street_compare(&asked, &held) & CIVIC_FEWER_PARTS);
}

/* A boundary with the number 12 holds 12A, as it holds HNO=12 with HNS=A. */
static bool number_is_within(const struct comparison *c)
{
    struct civic_number asked = civic_number(c->arena, c->spelling, c->asked);
    struct civic_number held = civic_number(c->arena, c->spelling, c->held);
    return strcmp(asked.digits, held.digits) == 0 &&
           !(civic_number_compare(&asked, &held) & CIVIC_FEWER_PARTS);
}

/* The elements that are compared one by one, and not as a street or as a number. */
static uint64_t single_elements(const struct comparison *c)
{
    return c->held_mask & ~(c->held[CIVIC_RD] ? CIVIC_STREET_ELEMENTS : 0) &
           ~(c->held[CIVIC_HNO] ? CIVIC_NUMBER_ELEMENTS : 0);
}

bool civic_respelt_contains(struct arena *arena, const struct civic_address *boundary,
                            const struct civic_address *address,
                            enum civic_likeness likeness[CIVIC_RD])
{
    struct comparison c;
    begin(&c, arena, boundary, address);
    memset(likeness, 0, CIVIC_RD * sizeof(*likeness));
    for (size_t i = 0; i < boundary->count; i++) {
        struct civic_field field = boundary->fields[i];
        if ((field.element == CIVIC_OTHER || !*field.key) &&
            !civic_contains(&(struct civic_address){&field, 1}, address))
            return false;
    }
    for (uint64_t left = single_elements(&c); left; left &= left - 1) {
        enum civic_element element = (enum civic_element)__builtin_ctzll(left);
        enum civic_likeness found = c.asked[element] ? compare_element(&c, element) : CIVIC_UNLIKE;
        if (found == CIVIC_UNLIKE)
            return false;
        if (element < CIVIC_RD)
            likeness[element] = found;
    }
    return (!c.held[CIVIC_RD] || street_is_within(&c)) &&
           (!c.held[CIVIC_HNO] || number_is_within(&c));
}

/* Only the name counts, since a caller could add any of the other parts. */
static bool street_may_fit(const struct comparison *c)
{
    struct civic_street asked = civic_street(c->arena, c->spelling, c->asked);
    struct civic_street held = civic_street(c->arena, c->spelling, c->held);
    const char *names[CIVIC_STREET_NAMES];
    for (size_t i = civic_street_names(c->arena, &held, names); i-- > 0;)
        if (strcmp(names[i], asked.name) == 0)
            return true;
    return false;
}

uint64_t civic_respelt_conflicts(struct arena *arena, const struct civic_address *boundary,
                                 const struct civic_address *address)
{
    struct comparison c;
    uint64_t conflicts = 0;
    begin(&c, arena, boundary, address);
    for (size_t i = 0; i < boundary->count; i++) {
        struct civic_field field = boundary->fields[i];
        if ((field.element == CIVIC_OTHER || !*field.key) &&
            !civic_compatible(&(struct civic_address){&field, 1}, address))
            conflicts |= CIVIC_BIT(field.element);
    }
    for (uint64_t left = single_elements(&c) & address->mask; left; left &= left - 1) {
        enum civic_element element = (enum civic_element)__builtin_ctzll(left);
        if (!c.asked[element] || compare_element(&c, element) == CIVIC_UNLIKE)
            conflicts |= CIVIC_BIT(element);
    }
    if (c.held[CIVIC_RD] && c.asked[CIVIC_RD] && !street_may_fit(&c))
        conflicts |= CIVIC_BIT(CIVIC_RD);
    if (c.held[CIVIC_HNO] && c.asked[CIVIC_HNO] &&
        strcmp(civic_number(arena, c.spelling, c.held).digits,
               civic_number(arena, c.spelling, c.asked).digits) != 0)
        conflicts |= CIVIC_BIT(CIVIC_HNO);
    return conflicts;
}

bool civic_may_overlap(const struct civic_address *a, const struct civic_address *b)
{
    struct arena arena = {0};
    bool may = civic_compatible(a, b) || !civic_respelt_conflicts(&arena, a, b) ||
               !civic_respelt_conflicts(&arena, b, a) || arena.failed;
    arena_free(&arena);
    return may;
}

bool civic_within_limit(const struct civic_address *limit, const struct civic_address *boundary)
{
    const struct civic_field *country = civic_get(limit, CIVIC_COUNTRY);
    const struct civic_field *state = civic_get(boundary, CIVIC_A1);
    struct arena arena = {0};
    bool within = true;
    for (size_t i = 0; within && i < limit->count; i++) {
        struct civic_field field = limit->fields[i];
        within = civic_contains(&(struct civic_address){&field, 1}, boundary);
        if (within || field.element != CIVIC_A1 || !country || !state)
            continue;
        const char *allowed = subdivision(&arena, country->key, field.key);
        const char *claimed = subdivision(&arena, country->key, state->key);
        within = allowed && claimed && strcmp(allowed, claimed) == 0;
    }
    arena_free(&arena);
    return within;
}
