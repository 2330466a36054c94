/* Fetches the locations that a call gives by reference (RFC 6753). For one event loop. */
#ifndef LOSTD_DAEMON_RESOLVE_DEREFERENCE_H
#define LOSTD_DAEMON_RESOLVE_DEREFERENCE_H

#include "daemon/query/query.h"

struct dereference_counts {
    uint64_t fetched, failed, refused;
};

/* Zero-initialise it. */
struct dereferences {
    LIST_HEAD(, dereference) running;
    size_t running_count;
    struct dereference_counts counts;
};

/* Fills the documents of the query's call, and then gives the query back. */
void dereference_start(struct dereferences *all, struct exchange *exchange, struct query *query);
void dereference_abandon(struct dereferences *all);

#endif
