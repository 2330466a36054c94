/* The spelling tables as proto/civic/spelling/compile.py writes them, and cutting a value into
 * words. */
#ifndef LOSTD_PROTO_CIVIC_WORDS_H
#define LOSTD_PROTO_CIVIC_WORDS_H

#include <lostd/civic_spelling.h>

/* Where a word may stand beside a street's name. */
enum { ROLE_DIRECTION = 1, ROLE_BEFORE = 2, ROLE_AFTER = 4, ROLE_BEFORE_NUMBER = 8 };

struct spelling_word {
    const char *spelt, *meant;
    unsigned roles;
};

enum title_level { TITLE_COUNTY, TITLE_CITY, TITLE_TOWN, TITLE_LEVELS };

struct spelling_title {
    const char *text;
    bool leads;
    enum title_level level;
    unsigned kind;
};

/* One set of languages. Lists end in a null entry; endings and titles come longest first. */
struct spelling {
    const char *digraphs;              /* pairs of letters, of which the second is dropped */
    const struct spelling_word *words; /* sorted */
    size_t word_count;
    const char *const *endings, *const *ordinals, *const *articles, *const *number_words;
    const struct spelling_title *titles;
    unsigned rules; /* civic_rule bits */
    size_t postcode_length, postcode_detail;
};

extern const struct spelling spellings[];
extern const uint8_t spelling_of_country[26][26];
/* ISO 3166-1, sorted. */
extern const struct spelling_country {
    char three[4], two[3];
} spelling_countries[];
extern const size_t spelling_country_count;
/*
 * Sorted offsets into the text, which has three strings for each: a country with a name, the code,
 * and for a translated name the subdivision's own.
 */
extern const uint32_t spelling_subdivisions[];
extern const char spelling_subdivision_text[];
extern const size_t spelling_subdivision_count;

struct civic_word {
    struct str text; /* as the tables mean it */
    unsigned roles;
    struct str spelt;
};

bool spelling_lists(const char *const *list, struct str word);

/*
 * Lower case without accents, with one character between words: a full stop if there was one, else
 * a space. Empty if memory has run out.
 */
struct str civic_letters(struct arena *arena, const char *digraphs, const char *key);
/* Appends the words of such letters, each as the tables mean it. `split` parts joined types. */
void civic_words(struct arena *arena, const struct spelling *spelling, struct str letters,
                 bool split, struct civic_word **words, size_t *count);
/* For any word but the first: whether the space before it counts, since "1 2" is not "12". */
bool civic_word_stands_apart(const struct civic_word *word);
/* Other spaces do not count, so that "Oak Hill" is "Oakhill". */
const char *civic_words_join(struct arena *arena, const struct civic_word *words, size_t count);

#endif
