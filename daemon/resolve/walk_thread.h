/* The one thread that asks other servers, so that a miss never slows a hit. */
#ifndef LOSTD_DAEMON_RESOLVE_WALK_THREAD_H
#define LOSTD_DAEMON_RESOLVE_WALK_THREAD_H

#include "daemon/query/query.h"
#include "daemon/runtime/daemon.h"
#include "daemon/runtime/loop.h"
#include "dereference.h"

#include <lostd/select.h>

extern const struct part walk_thread_part;

/* From any thread. The query is given back with its response. */
void walk_thread_submit(struct walk_thread *walk_thread, struct query *query);
/* Likewise, with the documents that its call refers to. */
void walk_thread_dereference(struct walk_thread *walk_thread, struct query *query);

/* From any thread; see exchange_suspect. */
void walk_thread_suspect(struct walk_thread *walk_thread, const char *server);

struct walk_thread_status {
    struct resolver_stats resolver;
    struct naptr_stats dns;
    struct select_health *targets; /* sorted by server, URL and address */
    size_t target_count, servers_down;
    size_t pending_writes;
    uint64_t dropped_writes;
    struct dereference_counts dereferences;
};

/* It publishes a `struct walk_thread_status`. */
struct loop *walk_thread_loop(struct walk_thread *walk_thread);

#endif
