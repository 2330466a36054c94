/* Civic addresses (RFC 5139, RFC 6848), as locations and as boundaries. */
#ifndef LOSTD_CIVIC_H
#define LOSTD_CIVIC_H

#include <lostd/base.h>

/* Roughly coarse to fine. Stores hold these numbers: never reorder; add before CIVIC_KNOWN. */
enum civic_element {
    CIVIC_COUNTRY,
    CIVIC_A1,
    CIVIC_A2,
    CIVIC_A3,
    CIVIC_A4,
    CIVIC_A5,
    CIVIC_A6,
    CIVIC_RD,
    CIVIC_PRM,
    CIVIC_PRD,
    CIVIC_STP,
    CIVIC_STPS,
    CIVIC_STS,
    CIVIC_POD,
    CIVIC_POM,
    CIVIC_RDSEC,
    CIVIC_RDBR,
    CIVIC_RDSUBBR,
    CIVIC_HNO,
    CIVIC_HNP,
    CIVIC_HNS,
    CIVIC_PCN,
    CIVIC_PC,
    CIVIC_LMK,
    CIVIC_BLD,
    CIVIC_FLR,
    CIVIC_UNIT,
    CIVIC_UNIT_PRETYPE,
    CIVIC_UNIT_VALUE,
    CIVIC_ROOM,
    CIVIC_SEAT,
    CIVIC_LOC,
    CIVIC_PLC,
    CIVIC_NAM,
    CIVIC_POBOX,
    CIVIC_ADDCODE,
    CIVIC_PN,
    CIVIC_MP,
    CIVIC_KNOWN,
    CIVIC_OTHER = 63, /* an extension known only by its namespace and name */
};

#define CIVIC_BIT(element) (UINT64_C(1) << (element))

struct civic_field {
    enum civic_element element;
    const char *ns, *name;
    const char *lang;  /* or NULL */
    const char *value; /* as written, white space collapsed; may be "" */
    const char *key;   /* what is compared: case-folded and normalised */
};

/* Zero-initialise it. Fields are kept sorted by element. Strings live in an arena. */
struct civic_address {
    struct civic_field *fields;
    size_t count;
    uint64_t mask;    /* CIVIC_BIT of each element present */
    const char *lang; /* or NULL */
};

const char *civic_element_name(enum civic_element element);
/* By local name in any letter case; CIVIC_OTHER if unknown. */
enum civic_element civic_element_named(const char *name);
/* The comparable form of a value. NULL if it is not UTF-8, or memory has run out. */
const char *civic_normalise(struct arena *arena, const char *value);

/* Copies the value. Fails if the address already has another value for that element. */
bool civic_set(struct arena *arena, struct civic_address *address, enum civic_element element,
               const char *value, struct error *error);
/* Adds a field of another address, sharing its strings, unless the element is already there. */
bool civic_add(struct arena *arena, struct civic_address *address, const struct civic_field *field);
/* Those of its fields that are in `mask`, sharing their strings. */
struct civic_address civic_part(struct arena *arena, const struct civic_address *address,
                                uint64_t mask);
/* A deep copy, to which fields may be added. */
bool civic_copy(struct arena *arena, struct civic_address *to, const struct civic_address *from);
/* Reads "country=AT A1=Wien A3=Sankt Anton": a value runs up to the next NAME=. */
bool civic_parse_text(struct arena *arena, const char *text, struct civic_address *address,
                      struct error *error);
void civic_write_text(struct buf *out, const struct civic_address *address);

const struct civic_field *civic_get(const struct civic_address *address,
                                    enum civic_element element);
/* The field of `address` that is the same element as `field`, extensions included. */
const struct civic_field *civic_counterpart(const struct civic_address *address,
                                            const struct civic_field *field);
/* Whether `address` has every element of `boundary`, with the same value. */
bool civic_contains(const struct civic_address *boundary, const struct civic_address *address);
/* Whether some address could match both: no element has two different values. */
bool civic_compatible(const struct civic_address *a, const struct civic_address *b);

/* The stored form. Unpacking takes one address off `bytes`, and its strings point into them. */
void civic_pack(struct buf *out, const struct civic_address *address);
bool civic_unpack(struct arena *arena, struct str *bytes, struct civic_address *address);

/*
 * What a client wants with a verdict (draft-ietf-ecrit-similar-location), and how it asks for both.
 */
enum { CIVIC_WANTS_SIMILAR = 1, CIVIC_WANTS_COMPLETE = 2 };
#define CIVIC_SUGGESTION_NS "urn:ietf:params:xml:ns:lost-rli1"
#define CIVIC_WANTS_ANY_XML                                                                        \
    " xmlns:rli=\"" CIVIC_SUGGESTION_NS "\" rli:returnAdditionalLocation=\"any\""

/* The outcome of validating an address. Elements in neither set are unchecked. */
struct civic_validation {
    uint64_t valid, invalid;       /* CIVIC_BITs; `invalid` may name an element that is missing */
    const char *match_type;        /* NENA's matchType, or NULL */
    struct civic_address complete; /* of a valid address; without fields if there is none */
    struct civic_address *similar; /* to an invalid one, best first */
    size_t similar_count, omitted;
};

#endif
