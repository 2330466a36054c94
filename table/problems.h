/* Telling the operator what is wrong and where, and how far a long run has come. */
#ifndef LOSTD_TABLE_PROBLEMS_H
#define LOSTD_TABLE_PROBLEMS_H

#include "grouping.h"

#include <lostd/geo.h>

#include <stdio.h>

/* An error refuses the run. A warning also fails --check. A notice says how a file was read. */
enum severity { SEVERITY_ERROR, SEVERITY_WARNING, SEVERITY_NOTICE };

enum { PROBLEM_TEXT_MAX = 2048 };

/* What a problem is about. Any member may be NULL. */
struct subject {
    const char *file, *layer;
    const char *unit; /* "line", "row" or "feature": what `number` counts */
    int64_t number;
    const char *label, *id; /* the label is the NGUID, or else a name */
    const struct geo_region *region;
    const struct geo_point *point;
    double area;                   /* square metres, of a gap or an overlap */
    const struct subject *partner; /* the row of another file that was joined to this one */
};

struct problems {
    FILE *text;    /* or NULL */
    bool grouped;  /* `text` gets the first few of each kind, at problems_flush */
    FILE *list;    /* gets every problem and detail; or NULL */
    bool geojson;  /* `list` gets features, and no notices */
    bool quiet;    /* no notices */
    bool terminal; /* show progress on stderr */
    /* Optional: hears of each problem. */
    void (*hear)(void *context, enum severity severity, const char *where, const char *message);
    void *context;
    bool abandoned; /* no more rows are wanted */
    struct subject subject;
    size_t errors, warnings;
    uint64_t features;
    struct grouping grouping;
    int64_t next_progress;
    bool progress_shown;
};

/* `kind` names the problem in GeoJSON. Returns false. */
bool problems_add(struct problems *problems, enum severity severity, const char *kind,
                  const char *format, ...) PRINTF_LIKE(4, 5);
#define problems_error(problems, ...) problems_add(problems, SEVERITY_ERROR, "error", __VA_ARGS__)
#define problems_warning(problems, ...)                                                            \
    problems_add(problems, SEVERITY_WARNING, "warning", __VA_ARGS__)
#define problems_notice(problems, ...)                                                             \
    problems_add(problems, SEVERITY_NOTICE, "notice", __VA_ARGS__)

/* For the list alone. `properties` are further members in JSON, each after a comma. */
void problems_detail(struct problems *problems, const char *kind, const char *properties,
                     const char *message);
/* Prints what has been held back. */
void problems_flush(struct problems *problems);
void problems_begin_list(struct problems *problems, FILE *list, bool geojson);
/* Flushes, and completes the list, if there is one. */
void problems_end_list(struct problems *problems);

/* Writes a comma and a member of a JSON object, unless the value is NULL or empty. */
void property_write(struct buf *out, const char *name, const char *value);
/* A copy whose strings live in the arena. */
struct subject subject_copy(struct arena *arena, const struct subject *subject);
/* Such as "psaps.gpkg: layer Fire: feature 7 (north)". */
void subject_write(struct buf *out, const struct subject *subject);

/* `total` is 0 if unknown. Cheap enough to call for every row. */
void problems_progress(struct problems *problems, const char *doing, uint64_t done, uint64_t total);
void problems_progress_end(struct problems *problems);

/* Prints a line that may quote a file, so that it cannot command the terminal. */
void print_line(FILE *stream, const char *format, ...) PRINTF_LIKE(2, 3);

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

#endif
