/*
 * Describes the running daemon, for lostctl and the admin listener. It all waits: not for a loop.
 */
#ifndef LOSTD_DAEMON_ADMIN_STATUS_H
#define LOSTD_DAEMON_ADMIN_STATUS_H

#include "daemon/runtime/loop.h"
#include "daemon/sync/thread.h"
#include "daemon/verify/verify.h"

#include <lostd/report.h>

/* One question from an operator. */
struct inspection {
    struct daemon *daemon;
    struct settings *settings;
    struct readers readers;
    struct arena arena;
    int64_t patience; /* see loop_status */
    struct snapshot **held;
    size_t held_count;
    const char *user;  /* as lostctl names them */
    bool has_findings; /* the report stands, and yet lostctl is to fail */
    struct report report;
    struct error error; /* once a function has returned false; `code` is a control_status */
};

/* End it whether or not this succeeds. */
bool status_begin(struct inspection *inspection, struct daemon *daemon);
/* Returns false if `ok` is, or if memory ran out on the way. */
bool status_end(struct inspection *inspection, bool ok);

/* Keeps the snapshot until the end, and gives its data. NULL stays NULL. */
const void *status_keep(struct inspection *inspection, struct snapshot *snapshot);
/* The status that the loop publishes. If memory has run out it is all zeroes, and the end fails. */
const void *status_of(struct inspection *inspection, struct loop *loop);

static inline const struct sync_thread_status *status_of_sync(struct inspection *inspection)
{
    return status_of(inspection, sync_thread_loop(inspection->daemon->sync_thread));
}

const struct verify_status *status_of_verify(struct inspection *inspection);

/* Each of these adds to `report`. */
void status_findings(struct inspection *inspection, const struct verify_status *status);
void status_prefill(struct inspection *inspection);
void status_gaps(struct inspection *inspection); /* of the last survey */

bool status_overview(struct inspection *inspection);
bool status_upstreams(struct inspection *inspection);
bool status_peers(struct inspection *inspection);
bool status_sync(struct inspection *inspection); /* suspended records and diversions */
bool status_cache(struct inspection *inspection);
/* Answers findService as a client would get it, and says why. */
struct lookup {
    const char *location, *service; /* `service` may be NULL */
    bool with_boundary, validate;
    int64_t at; /* if not 0: the past time whose data is to answer */
};
bool lookup_report(struct inspection *inspection, const struct lookup *lookup);

/* verbs_history.c. Answers a parsed query from the store as it was at `time`. */
bool history_answer(struct inspection *inspection, struct query *query, int64_t time);
/* Adds the latest `limit` changes to `report`, of all or of one dataset or location. */
bool history_report(struct inspection *inspection, const char *dataset,
                    struct lost_location *location, uint64_t limit);

/* For the map, in JSON only. */

bool map_bounds(struct inspection *inspection);
bool map_revision(struct inspection *inspection); /* changes when what is drawn may have */

struct map_view {
    const char *bbox, *zoom, *service, *kinds; /* as the request gives them; each may be NULL */
};

bool map_boundaries(struct inspection *inspection, const struct map_view *view);

/* The metrics, as `report` or else as Prometheus text. */
bool metrics_report(struct inspection *inspection);
bool metrics_write(struct inspection *inspection, struct buf *out);

/* What a rendered mapping says, in the arena. A part that is missing is NULL. */
struct status_summary {
    const char *name, *uri, *source, *source_id;
};

struct status_summary status_summarise(struct inspection *inspection, struct arena *arena,
                                       const struct lost_fragments *fragments);

#endif
