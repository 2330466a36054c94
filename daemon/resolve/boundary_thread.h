/* Fetches boundaries, over connections of its own, so that no call waits behind a large one. */
#ifndef LOSTD_DAEMON_BOUNDARY_THREAD_H
#define LOSTD_DAEMON_BOUNDARY_THREAD_H

#include "daemon/runtime/loop.h"

extern const struct part boundary_thread_part;

/* `run` gets `task` and a `struct readers`, once the job has been given the reply or the failure.
 */
struct transfer {
    struct net_task *task;
    net_task_fn *run;
    struct resolver_job *job;
    const char *server;
    struct str body;
    bool validation;

    /* Private. */
    struct net_task start;
    struct boundary_thread *thread;
    struct exchange_ask *ask;
    LIST_ENTRY(transfer) link;
};
void boundary_thread_fetch(struct boundary_thread *thread, struct transfer *transfer);

#endif
