/* The thread that runs prefill. It gives way to calls, and sends its queries by the walk thread. */
#ifndef LOSTD_DAEMON_RESOLVE_PREFILL_THREAD_H
#define LOSTD_DAEMON_RESOLVE_PREFILL_THREAD_H

#include "daemon/runtime/loop.h"

extern const struct part prefill_thread_part;

/* Entries have been flushed from the cache; with `all`, prefill forgets its samples too. */
void prefill_thread_on_flush(struct prefill_thread *thread, bool all);

/* Lets go of the entries that are no longer wanted; see cache_prefilled_unwanted. */
void prefill_thread_accept(struct prefill_thread *thread);

struct prefill_thread_status {
    struct prefill_status *tasks;
    size_t count;
    bool complete;
    size_t unreadable;    /* sections */
    const char *obstacle; /* see prefill_obstacle */
};

/* It publishes a `struct prefill_thread_status`. */
struct loop *prefill_thread_loop(struct prefill_thread *thread);
/* Calls `visit` on the prefill thread, and waits for it. */
void prefill_thread_each_uncovered(struct prefill_thread *thread, prefill_visitor *visit,
                                   void *context);

/* Likewise. */
void prefill_thread_list_places(struct prefill_thread *thread, struct prefill_places *places);

#endif
