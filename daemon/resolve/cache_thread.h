/* The one thread that writes to the cache. */
#ifndef LOSTD_DAEMON_CACHE_THREAD_H
#define LOSTD_DAEMON_CACHE_THREAD_H

#include "daemon/runtime/loop.h"

extern const struct part cache_thread_part;

/* Once the update is applied, `done` runs in `mailbox`, with this `task`. */
struct cache_write {
    struct net_task task;
    struct cache_update *update;
    struct net_mailbox *mailbox;
    net_task_fn *done;
};
/* Updates from one thread are applied in order. */
void cache_thread_write(struct cache_thread *thread, struct cache_write *write);

/* Runs `function` on the thread, after the updates that have reached it, and waits for it. */
void cache_thread_call(struct cache_thread *thread,
                       void (*function)(struct cache *cache, void *argument), void *argument);

#endif
