/* Where the records of different sources leave gaps between them, or overlap. */
#ifndef LOSTD_ECRF_GAP_SURVEY_H
#define LOSTD_ECRF_GAP_SURVEY_H

#include <lostd/store.h>

#include <stdatomic.h>

struct gap_finding {
    bool is_overlap;
    bool is_accepted; /* for the caller */
    const char *service;
    const char **sources; /* two or more, sorted; of a coverage region, its server */
    size_t source_count;
    const struct geo_region *region;
};

struct gap_survey {
    /* The caller fills these, and zeroes the rest. */
    double least_area; /* square metres */
    double width;      /* metres: a wider gap is found only if it is enclosed */
    int64_t now;
    const atomic_bool *cancel;

    struct arena arena;           /* the caller frees it */
    struct gap_finding *findings; /* largest first */
    size_t count;
};

/* On the reader's snapshot. It may take many seconds. */
bool gap_survey_run(struct gap_survey *survey, struct store_reader *reader, struct error *error);

#endif
