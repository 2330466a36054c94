/* A thread that takes requests, and answers those that need no waiting. */
#ifndef LOSTD_DAEMON_WORKER_WORKER_H
#define LOSTD_DAEMON_WORKER_WORKER_H

#include "daemon/query/counters.h"
#include "daemon/runtime/daemon.h"

extern const struct part workers_part;

/* Finishes the requests in hand, then runs `done` on the main loop. */
void worker_drain(struct worker *worker, net_task_fn *done);

/* Adds up all the workers' counts in a zeroed `total`. From any thread. */
void worker_totals(const struct daemon *daemon, struct counters *total);
#endif
