/* From a row's cells to the values of its fields. */
#ifndef LOSTD_TABLE_VALUES_H
#define LOSTD_TABLE_VALUES_H

#include "fields.h"

/* A URI or a display name, of which a row may have many. */
struct extra {
    const struct binding *binding;
    const char *value;
};

/* One row, cleaned. NULL stands for an empty value. */
struct values {
    const char *of[SIDES][FIELDS];
    struct extra *extras;
    size_t extra_count;
    struct shape shape;
};

/* All three report what is wrong, and then return false. New text lives in the arena. */
bool values_read(struct arena *arena, const struct schema *schema, const struct row *row,
                 struct values *values, struct problems *problems);
/* The civic elements that hold for a side, with the postcode's leading zeros restored. */
bool values_civic(struct arena *arena, const struct values *values, enum side side,
                  const char *elements[CIVIC_KNOWN], struct problems *problems);
/* The columns for X and Y, in that order and in whatever system they are. */
bool values_position(const struct values *values, double position[2], struct problems *problems);

#endif
