/*
 * The spellings of an address that count as the same when a call is routed: fixed equivalences
 * from the tables in proto/spelling, chosen by country. Only those who hold the data may apply
 * them. A cache compares with civic_contains, because upstream may spell by other rules.
 *
 * Keys may differ in the case of ASCII letters. Results live in the arena; if that fails they are
 * empty, and the caller finds `arena->failed` set.
 */
#ifndef LOSTD_CIVIC_SPELLING_H
#define LOSTD_CIVIC_SPELLING_H

#include <lostd/civic.h>

#define CIVIC_RANGE(first, last) ((CIVIC_BIT(last) << 1) - CIVIC_BIT(first))
#define CIVIC_STREET_ELEMENTS CIVIC_RANGE(CIVIC_RD, CIVIC_RDSUBBR)
#define CIVIC_NUMBER_ELEMENTS CIVIC_RANGE(CIVIC_HNO, CIVIC_HNS)

enum { CIVIC_SPELLINGS_MAX = 64 };

/* Changes whenever the tables do, and with them every hash of a stem or of a street's name. */
extern const char civic_spelling_version[];

/* The number of a country's set of languages. 0, which has no words, for NULL or one unknown. */
unsigned civic_spelling_of(const char *country);
/* The two-letter code in lower case for a three-letter one; anything else as it is. */
const char *civic_country_code(const char *country);

/* What proto/civic/spelling/README.md lists under [rules]. */
enum civic_rule {
    CIVIC_FLAT_BEFORE_SLASH = 1,
    CIVIC_FLAT_BEFORE_HYPHEN = 2,
    CIVIC_NUMBER_PREFIXES = 4,
    CIVIC_TWO_NUMBERS = 8,
    CIVIC_POSTCODE_NAMES_STREET = 16,
    CIVIC_SURNAMES = 32,
};
bool civic_has_rule(unsigned spelling, enum civic_rule rule);
/* How many sets of languages there are. */
unsigned civic_spelling_count(void);

/* The keys of the known elements; NULL for those that are absent or empty. Returns their mask. */
uint64_t civic_keys(const struct civic_address *address, const char *keys[CIVIC_KNOWN]);

/* Closest first. */
enum civic_likeness {
    CIVIC_EXACT,
    CIVIC_RESPELT,
    CIVIC_UNTITLED, /* one of the two lacks the other's "County" or "Town of" */
    CIVIC_UNLIKE,
};

/* The value of an element that is no part of the street or the number. */
struct civic_name {
    const char *key;
    const char *stem; /* equal for all values that are not CIVIC_UNLIKE */
    unsigned title; /* 0 if it has none. A postcode has its area as the stem, and the rest here. */
};

struct civic_name civic_name(struct arena *arena, unsigned spelling, const char *country,
                             enum civic_element element, const char *key);
enum civic_likeness civic_name_compare(const struct civic_name *asked,
                                       const struct civic_name *held);

/* A street's name with its type and directions, however it was divided among the elements. */
struct civic_street {
    struct civic_word *words;
    size_t count;
    size_t first, end;              /* the words of RD */
    const char *name;               /* of RD, as civic_street_names would give it */
    const struct civic_street *led; /* the same with its type in front, if it may be; or NULL */
};

/* How the parts around a name compare: a set of these bits. */
enum {
    CIVIC_SAME_PARTS = 0,
    CIVIC_FEWER_PARTS = 1, /* the caller left some out: "Main" for "Main Street" */
    CIVIC_MORE_PARTS = 2,  /* the caller added some: "North Main" for "Main" */
    CIVIC_OTHER_PARTS = CIVIC_FEWER_PARTS | CIVIC_MORE_PARTS,
};
enum { CIVIC_STREET_NAMES = 20 };

struct civic_street civic_street(struct arena *arena, unsigned spelling,
                                 const char *const keys[CIVIC_KNOWN]);
/* All that a caller may have in RD: "main", "mainstreet", "northmain" and "northmainstreet". */
size_t civic_street_names(struct arena *arena, const struct civic_street *street,
                          const char *names[CIVIC_STREET_NAMES]);
/* CIVIC_OTHER_PARTS also if the asked name is none of the held street's names. */
unsigned civic_street_compare(const struct civic_street *asked, const struct civic_street *held);

/* Whether the names proper are spelt alike, whatever their types and directions. */
bool civic_street_same_name(const struct civic_street *asked, const struct civic_street *held);

/* A street as people shorten it: the words of its name without articles, and its other parts. */
struct civic_short_street {
    struct civic_word *name, *parts;
    size_t name_count, part_count;
    const char *key; /* the last word of the name, which all short forms share */
};

struct civic_short_street civic_short_street(struct arena *arena, unsigned spelling,
                                             const char *const keys[CIVIC_KNOWN]);
/* Whether the asked name is the held one with initials, or a surname for a full name. */
bool civic_short_name_fits(unsigned spelling, const struct civic_short_street *asked,
                           const struct civic_short_street *held);
/* Whether no type or direction contradicts, on whichever side of the name it stands. */
bool civic_short_parts_fit(const struct civic_short_street *asked,
                           const struct civic_short_street *held);

/* A house number, however it was divided among HNP, HNO and HNS. */
struct civic_number {
    const char *prefix, *digits, *suffix; /* a flat counts among the suffix */
    const char *whole;                    /* all of it, as written */
    int64_t value;                        /* of the digits; -1 if there are none */
    int64_t last;                         /* of a span such as 41-47; otherwise `value` */
    const char *second; /* under CIVIC_TWO_NUMBERS, the one after the slash; or NULL */
};

struct civic_number civic_number(struct arena *arena, unsigned spelling,
                                 const char *const keys[CIVIC_KNOWN]);
/* The first digits in HNO, without leading zeros; or all of it if it has none. */
struct str civic_number_digits(const char *key);
/* As for streets. CIVIC_MORE_PARTS means that the caller added a letter, a stair or a flat. */
unsigned civic_number_compare(const struct civic_number *asked, const struct civic_number *held);
/* The same for a listed house, which its second number or a number in its span names too. */
unsigned civic_house_compare(const struct civic_number *asked, const struct civic_number *held);

/*
 * civic_contains, allowing for spelling. `likeness` gets that of each element up to A6, since
 * another place of a closer name may have the better claim.
 */
bool civic_respelt_contains(struct arena *arena, const struct civic_address *boundary,
                            const struct civic_address *address,
                            enum civic_likeness likeness[CIVIC_RD]);
/* The elements of `address` that keep every address which has them out of `boundary`. */
uint64_t civic_respelt_conflicts(struct arena *arena, const struct civic_address *boundary,
                                 const struct civic_address *address);
/* civic_compatible, allowing for spelling. True if memory runs out. */
bool civic_may_overlap(const struct civic_address *a, const struct civic_address *b);
/*
 * Whether a signer confined to `limit` may publish `boundary`. Of other spellings, only ISO 3166-2
 * names count: Munster and Münster are alike, but two towns.
 */
bool civic_within_limit(const struct civic_address *limit, const struct civic_address *boundary);

#endif
