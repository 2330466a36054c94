/* The one thread that asks other servers, so that a miss never slows a hit. */
#ifndef LOSTD_DAEMON_WALK_THREAD_H
#define LOSTD_DAEMON_WALK_THREAD_H

#include "daemon.h"
#include "query.h"

#include <lostd/select.h>

struct walker *walker_new(struct daemon *daemon, struct settings *settings, struct error *error);
bool walker_start(struct walker *walker, struct error *error);
/* Joins the thread. The compute pool may then be freed. */
void walker_stop(struct walker *walker);
/* Once the pool has gone and the upkeep has stopped: gives back every query, then frees. */
void walker_free(struct walker *walker);

/* From any thread. The query is given back with its response. */
void walker_submit(struct walker *walker, struct query *query);
/* Whether more than half of max-recursions are in use. From any thread, without a lock. */
bool walker_is_busy(const struct walker *walker);

/* The rest waits for the walker's thread. */

void walker_configure(struct walker *walker, struct settings *settings);
void walker_flush_dns(struct walker *walker);

struct walker_status {
    struct resolver_stats resolver;
    struct naptr_stats dns;
    struct select_health *targets; /* sorted by server, URL and address */
    size_t target_count;
    size_t pending_writes;
    uint64_t dropped_writes;
};

/* A copy in the arena, which is marked as failed if it is incomplete. */
void walker_status(struct walker *walker, struct arena *arena, struct walker_status *status);

#endif
