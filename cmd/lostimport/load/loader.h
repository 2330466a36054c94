/* The state of reading one file, shared by the parts of the loader. */
#ifndef LOSTIMPORT_LOAD_LOADER_H
#define LOSTIMPORT_LOAD_LOADER_H

#include "cmd/lostimport/formats/shape.h"
#include "cmd/lostimport/formats/source.h"
#include "dataset.h"
#include "table/values.h"

/* What a layer's columns can describe. */
enum {
    HOLDS_BOUNDARIES = 1,
    HOLDS_POINTS = 2,
    HOLDS_ROADS = 4,
    HOLDS_PROVISIONED = 8,
    HOLDS_ALIASES = 16,  /* and nothing else */
    HOLDS_OUTLINES = 32, /* likewise */
};

struct loader {
    struct job *job;
    struct problems *problems;
    struct dataset *dataset;
    const struct source *source;
    const struct options *options; /* of this file */
    struct join *join;             /* or NULL */
    struct arena arena;            /* for the layer */
    struct arena scratch;          /* for the row */
    size_t layers_read;
    uint64_t rows;
    uint64_t addresses, skipped;     /* rows */
    const struct geo_region *within; /* or NULL */
    bool has_vouched;
    struct pair_map vouched; /* the places of --complete so far */

    enum date_order date_order;
    bool dates_surveyed;
    char decimal_mark; /* as a coordinate has shown it, or 0 */
    /* Causes that hold for a whole file are told once. */
    bool told_postcodes, told_system, told_mac_days, told_date_order;
    bool told_country, told_wkt, told_state_wide;

    const struct layer *layer;
    unsigned holds;
    bool lacks_service; /* --check then looks at the shapes alone */
    struct schema schema;
    size_t label_column;
    bool joined;
    size_t own_width;  /* the columns that the layer has without the join */
    size_t wkt_column; /* in which a polygon was found; or SIZE_MAX */
    struct projection *projection;
    struct filter *filter;
    uint64_t unnamed_roads, expired;
    bool has_polygons, has_aliases;
    uint64_t polygon_elements; /* CIVIC_BIT of each column that a polygon fills */
    struct pair_map places;    /* and their values */
    struct missing_geometry {
        struct subject origin;
        struct civic_address civic;
    } * missing_geometry;
    size_t missing_geometry_count;
};

/* values.c. These report what is wrong, and then return false. */
bool values_of_row(struct loader *loader, const struct row *row, struct values *values);
bool values_read_shape(struct loader *loader, const struct row *row, struct values *values);
/* Leaves `*time` alone if the field is empty. */
bool values_time(struct loader *loader, const struct values *values, int field, int64_t *time);
bool values_period(struct loader *loader, const struct values *values, int64_t *effective,
                   int64_t *expires);
/* The civic elements that hold for a side. */
bool values_elements(struct loader *loader, const struct values *values, enum side side,
                     const char *elements[CIVIC_KNOWN]);

/* load_boundary.c */
void load_boundary(struct loader *loader, const struct values *values, bool has_shape);
/* NULL after reporting why not. */
const struct geo_region *load_region(struct loader *loader, const struct shape *shape);
void load_provisioned(struct loader *loader, const struct values *values);

/* missing_geometry.c */
/* For a row with no geometry: takes WKT from any other column. False if a polygon is unreadable. */
bool missing_geometry_find_wkt(struct loader *loader, const struct row *row, const char **wkt);
void missing_geometry_note_polygon(struct loader *loader, const struct values *values);
void missing_geometry_note_row(struct loader *loader, const struct civic_address *civic);
/* After a layer's last row: reports the civic boundaries that look like lost polygons. */
void missing_geometry_judge(struct loader *loader);

/* load_address.c */
void load_point(struct loader *loader, const struct values *values);
void load_road(struct loader *loader, const struct values *values);

/* For an address row that cannot be used. A few are let go, since every register has some. */
void load_skip_address(struct loader *loader, const char *why);
/* After the file's last row. */
void load_judge_skipped(struct loader *loader);

/* load_place.c */
bool row_is_whole_place(const struct loader *loader, const struct values *values);
void load_whole_place(struct loader *loader, const struct values *values);
/* Vouches for the places of an address, as --complete says. */
void load_vouch(struct loader *loader, const struct address *address);

/* confine.c: --within and --civic. These report what is wrong, and then return false. */
bool confine_begin(struct loader *loader);
bool confine_mapping(struct loader *loader, const struct lost_mapping *mapping);
/* `points` are where it is, if anywhere. */
bool confine_address(struct loader *loader, const char *const values[CIVIC_KNOWN],
                     const struct geo_point *points, size_t count);

/* load_alias.c */
bool row_is_alias(const struct loader *loader, const struct row *row, const struct values *values);
void load_alias(struct loader *loader, const struct values *values);

/* load_lost.c */
void load_lost(struct loader *loader);

#endif
