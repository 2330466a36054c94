/* The thread that runs prefill. It gives way to calls, and sends its queries by the walk thread. */
#ifndef LOSTD_DAEMON_RESOLVE_PREFILL_THREAD_H
#define LOSTD_DAEMON_RESOLVE_PREFILL_THREAD_H

#include "daemon/runtime/daemon.h"

struct prefill_thread *prefill_thread_new(struct daemon *daemon, struct settings *settings,
                                          struct error *error);
bool prefill_thread_start(struct prefill_thread *thread, struct error *error);
/* Joins the thread. It must stop before the walk thread and the writers do. */
void prefill_thread_stop(struct prefill_thread *thread);
/* Once the walk thread has given back every query. */
void prefill_thread_free(struct prefill_thread *thread);

/* From any thread. After either, the first pass is no longer complete. */
void prefill_thread_configure(struct prefill_thread *thread, struct settings *settings);
/* Entries have been flushed from the cache; with `all`, prefill forgets its samples too. */
void prefill_thread_on_flush(struct prefill_thread *thread, bool all);

struct prefill_thread_status {
    struct prefill_status *tasks;
    size_t count;
    bool complete;
    const char *obstacle; /* see prefill_obstacle */
};

/* A recent copy, in the arena. It does not wait for the thread. */
struct prefill_thread_status prefill_thread_status(struct prefill_thread *thread,
                                                   struct arena *arena);
/* Calls `visit` on the prefill thread, and waits for it. */
void prefill_thread_each_uncovered(struct prefill_thread *thread, prefill_visitor *visit,
                                   void *context);

#endif
