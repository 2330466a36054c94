/* A thread that takes requests, and answers those that need no waiting. */
#ifndef LOSTD_DAEMON_QUERY_WORKER_H
#define LOSTD_DAEMON_QUERY_WORKER_H

#include "counters.h"
#include "daemon/runtime/daemon.h"

struct worker *worker_new(struct daemon *daemon, struct settings *settings, struct error *error);
/* Takes over the listener's socket number `index`. Before worker_start. */
bool worker_listen(struct worker *worker, struct net_listener *listener, size_t index,
                   struct error *error);
bool worker_start(struct worker *worker, struct error *error);
/* Waits for the worker's thread. */
void worker_configure(struct worker *worker, struct settings *settings);
/* Finishes the requests in hand, then runs `done` on the main loop. */
void worker_drain(struct worker *worker, net_task_fn *done);
/* Joins the thread. Queries that come back afterwards end in worker_free. */
void worker_stop(struct worker *worker);
void worker_free(struct worker *worker);

/* Adds up all the workers' counts in a zeroed `total`. From any thread. */
void worker_totals(const struct daemon *daemon, struct counters *total);
/* Whether any of them is shedding load. From any thread. */
bool worker_any_overloaded(const struct daemon *daemon);

#endif
