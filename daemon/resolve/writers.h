/* The two threads that write in the background: one to the cache, one to the store. */
#ifndef LOSTD_DAEMON_RESOLVE_WRITERS_H
#define LOSTD_DAEMON_RESOLVE_WRITERS_H

#include "daemon/runtime/daemon.h"

#include <lostd/cache_outage.h>

struct writers *writers_new(struct daemon *daemon, struct error *error);
bool writers_start(struct writers *writers, struct error *error);
/* Joins the threads. Writes that come afterwards are made in writers_flush. */
void writers_stop(struct writers *writers);
void writers_flush(struct writers *writers);
void writers_free(struct writers *writers);

/* Once the update is applied, `done` runs in `mailbox`, with this `task`. */
struct writers_write {
    struct net_task task;
    struct cache_update *update;
    struct net_mailbox *mailbox;
    net_task_fn *done;
};

/* Updates from one thread are applied in order. */
void writers_write(struct writers *writers, struct writers_write *write);
/* Waits for the cache's thread, and returns how many entries went. */
uint64_t writers_flush_cache(struct writers *writers, const struct cache_filter *filter);
/* Runs cache_set_prefilled on the cache's thread, and waits for it. */
bool writers_set_prefilled(struct writers *writers, const struct cache_prefilled *prefilled);

/* writers_store.c, for writers_new. */
bool writers_store_init(struct loop *loop, struct daemon *daemon, struct error *error);

#endif
