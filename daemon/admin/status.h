/* Describes the running daemon, for lostctl and the admin listener. It all waits: not for a loop.
 */
#ifndef LOSTD_DAEMON_ADMIN_STATUS_H
#define LOSTD_DAEMON_ADMIN_STATUS_H

#include "daemon/daemon.h"

#include <lostd/report.h>

/* One question from an operator. */
struct inspection {
    struct daemon *daemon;
    struct settings *settings;
    struct station station;
    struct arena arena;
    int64_t sync_patience; /* see syncer_status */
    struct report report;
    struct error error; /* once a function has returned false; `code` is a control_status */
};

/* End it whether or not this succeeds. */
bool inspect_begin(struct inspection *inspection, struct daemon *daemon);
/* Returns false if `ok` is, or if memory ran out on the way. */
bool inspect_end(struct inspection *inspection, bool ok);

/* Each of these adds to `report`. */

bool inspect_status(struct inspection *inspection);
bool inspect_upstreams(struct inspection *inspection);
bool inspect_peers(struct inspection *inspection);
bool inspect_approvals(struct inspection *inspection);
bool inspect_cache(struct inspection *inspection);
/* Answers findService as a client would get it, and says why. `service` may be NULL. */
bool inspect_lookup(struct inspection *inspection, const char *location, const char *service,
                    bool with_boundary);

/* For the map, in JSON only. */

bool inspect_bounds(struct inspection *inspection);

struct inspect_view {
    const char *bbox, *zoom, *service, *kinds; /* as the request gives them; each may be NULL */
};

bool inspect_boundaries(struct inspection *inspection, const struct inspect_view *view);

/* The metrics, as `report` or else as Prometheus text. */
bool inspect_stats(struct inspection *inspection);
bool inspect_metrics(struct inspection *inspection, struct buf *out);

/* What a rendered mapping says, in the arena. A part that is missing is NULL. */
struct inspect_summary {
    const char *name, *uri, *source, *source_id;
};

struct inspect_summary inspect_summarise(struct inspection *inspection, struct arena *arena,
                                         const struct lost_fragments *fragments);

#endif
