/* Which column, or which --set template, fills which field. */
#ifndef LOSTD_TABLE_FIELDS_H
#define LOSTD_TABLE_FIELDS_H

#include "rows.h"

#include <lostd/civic.h>

/* The values below FIELD_URN are civic elements. */
enum field {
    FIELD_URN = CIVIC_KNOWN,
    FIELD_URI,
    FIELD_SERVER,
    FIELD_NUMBER,
    FIELD_NAME,
    FIELD_LANGUAGE,
    FIELD_ID,
    FIELD_UPDATED,
    FIELD_EFFECTIVE,
    FIELD_EXPIRE,
    FIELD_ALIAS,
    FIELD_COMPLETE,
    FIELD_WHOLE_NUMBER,
    FIELD_SITE,
    FIELD_TRAVEL,
    FIELD_DATA_URI,
    FIELD_LONGITUDE,
    FIELD_LATITUDE,
    FIELD_WKT,
    FIELD_FROM,
    FIELD_TO,
    FIELD_PARITY,
    FIELD_VALID,
    FIELDS,
};

enum side { SIDE_BOTH, SIDE_LEFT, SIDE_RIGHT, SIDES };

/* What a column's name means. */
struct meaning {
    int field;
    enum side side;
    unsigned rank; /* 0 is the field's own name, and outranks other names for it */
    /* The language of a display name, or the number of a further URI; else "". */
    char variant[36];
};

/* Ignores case, spaces, underscores and hyphens. False if the name means nothing. */
bool field_named(const char *name, struct meaning *meaning);
const char *field_name(int field);
/* Whether a road may have it once for each side. */
bool field_has_sides(int field);
bool field_names_equal(struct str a, struct str b);
/* The column of that very name, else one whose name is equal in the looser way, else `count`. */
size_t field_find_column(const char *const *columns, size_t count, struct str name);
/*
 * Whether the end of a column's name is a language, as in DsplayName_de but not DsplayName_short.
 */
bool field_is_language(const char *tag);

/* --set FIELD=TEMPLATE. */
struct setting {
    const char *text;
    struct meaning meaning;
    struct piece {
        struct str text;
        bool is_column;
    } * pieces;
    size_t piece_count;
};

bool setting_parse(struct arena *arena, const char *text, struct setting *setting,
                   struct error *error);

/* Whether a template names the column. */
bool settings_use_column(const struct setting *settings, size_t count, const char *column);
bool settings_fill(const struct setting *settings, size_t count, const struct meaning *meaning);
/* As "a, b, c"; "" when memory has run out. */
const char *columns_text(struct arena *arena, const char *const *columns, size_t count);

/* The source of one field in one layer. */
struct binding {
    struct meaning meaning;
    const char *name;
    size_t column;
    const struct setting *setting; /* or NULL */
    size_t *columns;               /* of the setting's pieces */
    const char *constant;          /* in place of a column; or NULL */
};

struct schema {
    struct binding *bindings;
    size_t count;
};

/* Binds the columns that have a meaning. */
bool schema_init(struct schema *schema, struct arena *arena, const struct layer *layer);
/* dialects.c. Binds the columns of a known collection to fields that the settings leave empty. */
bool schema_add_dialects(struct schema *schema, struct arena *arena, const struct layer *layer,
                         const struct setting *settings, size_t setting_count);
bool dialects_know(const char *name);
bool dialects_is_nena_alias_table(const struct layer *layer);
/* Binds a template in place of any column. Reports the columns that it lacks. */
bool schema_set(struct schema *schema, struct arena *arena, const struct layer *layer,
                const struct setting *setting, struct problems *problems);
bool schema_has(const struct schema *schema, int field);
bool schema_uses_column(const struct schema *schema, size_t column);
/* How many cells name a field or a column that the settings use; 0 if too few for a header. */
size_t schema_rate_header(const struct setting *settings, size_t setting_count,
                          const char *const *cells, size_t count);

#endif
