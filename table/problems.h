/* Telling the operator what is wrong and where, and how far a long run has come. */
#ifndef LOSTD_TABLE_PROBLEMS_H
#define LOSTD_TABLE_PROBLEMS_H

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
    const char *label;
    const struct geo_region *region;
    const struct geo_point *point;
    double area; /* square metres, of a gap or an overlap */
};

struct problems {
    FILE *text;    /* or NULL */
    FILE *geojson; /* gets a feature for each error and warning; or NULL */
    bool quiet;    /* no notices */
    bool terminal; /* show progress on stderr */
    /* Optional: hears of each problem. */
    void (*hear)(void *context, enum severity severity, const char *where, const char *message);
    void *context;
    bool abandoned; /* no more rows are wanted */
    struct subject subject;
    size_t errors, warnings;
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
