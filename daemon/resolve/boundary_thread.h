/*
 * Where large boundaries are moved and worked on, apart from all that a call may wait for: a loop
 * with connections of its own for fetching them, and two threads that give way to the others.
 */
#ifndef LOSTD_DAEMON_RESOLVE_BOUNDARY_THREAD_H
#define LOSTD_DAEMON_RESOLVE_BOUNDARY_THREAD_H

#include "daemon/runtime/daemon.h"

#include <sys/queue.h>

struct boundary_thread *boundary_thread_new(struct daemon *daemon, const struct settings *settings,
                                            struct error *error);
bool boundary_thread_start(struct boundary_thread *thread, struct error *error);
/* Finishes the work that has begun, and joins the threads. Later work is done by the caller. */
void boundary_thread_stop(struct boundary_thread *thread);
/* Once stopped: fails the transfers that are left. */
void boundary_thread_flush(struct boundary_thread *thread);
void boundary_thread_free(struct boundary_thread *thread);
/* These wait for the loop. */
void boundary_thread_configure(struct boundary_thread *thread, struct settings *settings);
void boundary_thread_flush_dns(struct boundary_thread *thread);

/* Embed it. When its turn comes, `run` is called with `task` and a `struct readers`. */
struct bulk_work {
    struct net_task task;
    net_task_fn *run;
};

/* From any thread. It never fails: bound the queue with boundary_thread_waiting. */
void boundary_thread_work(struct boundary_thread *thread, struct bulk_work *work);
size_t boundary_thread_waiting(const struct boundary_thread *thread);

/* The work of a transfer runs once its job has been given the reply or the failure. */
struct transfer {
    struct bulk_work work;
    struct resolver_job *job;
    const char *server;
    struct str body;
    bool validation;

    /* Private. */
    struct boundary_thread *thread;
    struct exchange_ask *ask;
    LIST_ENTRY(transfer) link;
};

void boundary_thread_fetch(struct boundary_thread *thread, struct transfer *transfer);

#endif
