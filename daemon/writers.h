/* The two threads that write in the background: one to the cache, one to the store. */
#ifndef LOSTD_DAEMON_WRITERS_H
#define LOSTD_DAEMON_WRITERS_H

#include "daemon.h"

struct upkeep *upkeep_new(struct daemon *daemon, struct error *error);
bool upkeep_start(struct upkeep *upkeep, struct error *error);
/* Joins the threads. Writes that come afterwards are made in upkeep_flush. */
void upkeep_stop(struct upkeep *upkeep);
void upkeep_flush(struct upkeep *upkeep);
void upkeep_free(struct upkeep *upkeep);

/* Once the update is applied, `done` runs in `mailbox`, with this `task`. */
struct upkeep_write {
    struct net_task task;
    struct cache_update *update;
    struct net_mailbox *mailbox;
    net_task_fn *done;
};

/* Updates from one thread are applied in order. */
void upkeep_write(struct upkeep *upkeep, struct upkeep_write *write);
/* Waits for the cache's thread, and returns how many entries went. */
uint64_t upkeep_flush_cache(struct upkeep *upkeep, const struct cache_filter *filter);

#endif
