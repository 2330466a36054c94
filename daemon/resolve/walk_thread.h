/* The one thread that asks other servers, so that a miss never slows a hit. */
#ifndef LOSTD_DAEMON_RESOLVE_WALK_THREAD_H
#define LOSTD_DAEMON_RESOLVE_WALK_THREAD_H

#include "daemon/query/query.h"
#include "daemon/runtime/daemon.h"

#include <lostd/select.h>

struct walk_thread *walk_thread_new(struct daemon *daemon, struct settings *settings,
                                    struct error *error);
bool walk_thread_start(struct walk_thread *walk_thread, struct error *error);
/* Joins the thread. The compute pool may then be freed. */
void walk_thread_stop(struct walk_thread *walk_thread);
/* Once the pool has gone and the writers have stopped: gives back every query, then frees. */
void walk_thread_free(struct walk_thread *walk_thread);

/* From any thread. The query is given back with its response. */
void walk_thread_submit(struct walk_thread *walk_thread, struct query *query);
/* For bulk work. It starts and stops with the walk thread. */
struct boundary_thread *walk_thread_boundaries(const struct walk_thread *walk_thread);
/* Whether more than half of max-recursions are in use. From any thread, without a lock. */
bool walk_thread_is_busy(const struct walk_thread *walk_thread);

/* The rest waits for the walk thread. */

void walk_thread_configure(struct walk_thread *walk_thread, struct settings *settings);
void walk_thread_flush_dns(struct walk_thread *walk_thread);

struct walk_thread_status {
    struct resolver_stats resolver;
    struct naptr_stats dns;
    struct select_health *targets; /* sorted by server, URL and address */
    size_t target_count, servers_down;
    size_t pending_writes;
    uint64_t dropped_writes;
};

/* A copy in the arena, which is marked as failed if it is incomplete. */
void walk_thread_status(struct walk_thread *walk_thread, struct arena *arena,
                        struct walk_thread_status *status);

#endif
