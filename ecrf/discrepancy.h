/* NENA's discrepancy reports, by which another agency says that our data or answers are wrong. */
#ifndef LOSTD_ECRF_DISCREPANCY_H
#define LOSTD_ECRF_DISCREPANCY_H

#include "json.h"

/* NENA's HTTP status codes. A function here that fails puts one in `error->code`. */
enum discrepancy_status {
    DISCREPANCY_FAILED = 454,
    DISCREPANCY_NOT_OURS = 470,
    DISCREPANCY_UNAUTHORISED = 471,
    DISCREPANCY_UNKNOWN = 473,
    DISCREPANCY_RESOLVED = 474,
    DISCREPANCY_UNRESOLVED = 475,
};

enum { DISCREPANCY_MAX = 256 * 1024 };

/* discrepancy.c: the messages. */

/* A report with every member that its type requires, or NULL. */
json_t *discrepancy_parse(struct str text, struct error *error);

struct discrepancy_responder {
    const char *agency;
    const char *contact; /* an e-mail address, or NULL */
};

json_t *discrepancy_receipt(const struct discrepancy_responder *responder);
json_t *discrepancy_progress(const struct discrepancy_responder *responder, int64_t received,
                             int64_t now);
/* `resolution` may be in any letter case. The error lists those that there are. */
json_t *discrepancy_resolution(const struct discrepancy_responder *responder, const json_t *report,
                               const char *resolution, const char *comments, int64_t now,
                               struct error *error);

/*
 * discrepancy_store.c: the reports on disk, for any thread but an event loop. A record is an object
 * with `number`, `received`, `client`, `report` and perhaps `resolution`. The caller releases it.
 */

/* Touches no file until it is used. NULL when memory has run out. */
struct discrepancies *discrepancies_new(const char *directory);
void discrepancies_free(struct discrepancies *all); /* NULL is allowed */

/*
 * Returns once the report is on disk. To stay within `limit` bytes, the oldest resolved reports go;
 * an open one never does. `*is_new` is false for a repeat of one that is held.
 */
bool discrepancies_add(struct discrepancies *all, json_t *report, const char *client, int64_t now,
                       uint64_t limit, bool *is_new, struct error *error);
json_t *discrepancies_get(struct discrepancies *all, uint64_t number, struct error *error);
json_t *discrepancies_find(struct discrepancies *all, const char *agency, const char *id,
                           struct error *error);
bool discrepancies_resolve(struct discrepancies *all, uint64_t number, json_t *resolution,
                           struct error *error);

struct discrepancy_entry {
    uint64_t number, bytes;
    uint64_t name; /* a hash of the reporting agency and its id for the report */
    bool resolved;
};

/* Oldest first. */
bool discrepancies_list(struct discrepancies *all, struct arena *arena,
                        struct discrepancy_entry **entries, size_t *count, struct error *error);

#endif
