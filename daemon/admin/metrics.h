/* Writing metrics: what the files for each subject share. */
#ifndef LOSTD_DAEMON_ADMIN_METRICS_H
#define LOSTD_DAEMON_ADMIN_METRICS_H

#include "status.h"

struct metrics {
    struct inspection *inspection;
    struct buf *out; /* Prometheus text; NULL for the report */
    const char *family;
};

/* Names and values in turn. */
#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* A name has no "lostd_" in front. By Prometheus's convention, it tells the type. */
void metrics_family(struct metrics *metrics, const char *name, const char *help);
void metrics_part(const struct metrics *metrics, const char *suffix, const char *const *labels,
                  double value);
void metrics_sample(const struct metrics *metrics, const char *const *labels, uint64_t value);
void metrics_single(struct metrics *metrics, const char *name, const char *help, uint64_t value);

void metrics_of_ecrf(struct metrics *metrics);
void metrics_of_upstream(struct metrics *metrics);
void metrics_of_prefill(struct metrics *metrics);
void metrics_of_sync(struct metrics *metrics);

#endif
