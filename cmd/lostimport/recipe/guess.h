/* What a column of an unknown name is likely to hold. */
#ifndef LOSTIMPORT_GUESS_H
#define LOSTIMPORT_GUESS_H

#include "cmd/lostimport/load/pair_map.h"
#include "table/fields.h"

/* What a value may look like. */
enum look {
    LOOK_WORDS,
    LOOK_NUMBERED,
    LOOK_SHORT,
    LOOK_POSTCODE,
    LOOK_ZIP,
    LOOK_US_STATE,
    LOOK_COUNTRY,
    LOOK_DIRECTION,
    LOOK_STREET_TYPE,
    LOOK_DECIMAL,
    LOOK_DEGREES,
    LOOK_URI,
    LOOK_URN,
    LOOK_WKT,
    LOOK_WKT_POLYGON,
    LOOK_UNIQUE,
    LOOKS,
};

enum { PROFILE_SAMPLES = 3 };

/* Set `name` and zero the rest. */
struct profile {
    const char *name;
    uint64_t rows, filled, looks[LOOKS];
    const char *samples[PROFILE_SAMPLES];
    struct pair_map seen; /* the first distinct values */
    size_t distinct;
    uint64_t repeats;
};

void profile_add(struct profile *profile, struct arena *arena, const char *cell);
/* Whether most of its values look so. */
bool profile_looks(const struct profile *profile, enum look look);

struct guess {
    int field;
    enum side side;
    unsigned weight; /* of two columns for one field, the heavier is likelier; 0 for no guess */
    const char *reason;
};

struct guess guess_field(const struct profile *profile, enum shape_kind shapes);

struct national_register {
    const char *country;
    const char *columns[FIELDS]; /* patterns */
};

/* registers.c: the one that a file with these columns comes from, or NULL. */
const struct national_register *register_find(const struct profile *profiles, size_t count);
struct guess guess_by_register(const struct profile *profile,
                               const struct national_register *known);

#endif
