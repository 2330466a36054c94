/* What every format is reduced to: layers of named columns, and rows of text with a geometry. */
#ifndef LOSTD_TABLE_ROWS_H
#define LOSTD_TABLE_ROWS_H

#include "problems.h"

enum shape_kind {
    SHAPE_NONE,
    SHAPE_EMPTY,
    SHAPE_POINT,
    SHAPE_LINES,
    SHAPE_POLYGONS,
    SHAPE_MIXED,
};

/* A point is one ring of one point; each part of a line is a ring. */
struct shape {
    enum shape_kind kind;
    struct geo_ring *rings;
    size_t count;
};

struct layer {
    const char *name; /* NULL for a CSV file */
    const char *const *columns;
    size_t column_count;
    bool tabular;       /* a spreadsheet: any geometry is in its columns */
    bool chosen;        /* the file's only layer, or one named by --layer */
    bool empty;         /* known to have no rows */
    bool hidden;        /* a sheet that its workbook does not show */
    bool mac_days;      /* a workbook that counts days from 1904, whose dates GDAL misreads */
    bool axes_in_doubt; /* latitude or longitude may come first */
    enum shape_kind shapes;
    struct crs *crs; /* as declared, or NULL */
};

struct row {
    const char *const *values; /* one per column; never NULL */
    struct geometry *geometry; /* or NULL */
    const char *const *faults; /* NULL; or for each column NULL, or why its value is unknown */
};

/* The subject of `problems` is kept at the layer or row being delivered. */
struct row_sink {
    /* Says how much a row looks like the header; 0 if it cannot be. */
    size_t (*rate_header)(void *context, const char *const *cells, size_t count);
    /* Returns false to skip the layer. The layer is valid until `end`. */
    bool (*begin)(void *context, const struct layer *layer);
    void (*row)(void *context, const struct row *row);
    void (*end)(void *context);
    void *context;
    /* Optional: takes a row that does not fit its header, which is otherwise an error. */
    void (*bad_row)(void *context, const char *const *cells, size_t count, const char *why);
    const char *header_hint; /* what the header must name, for when there is none */
};

#endif
