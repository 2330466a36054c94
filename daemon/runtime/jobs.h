/* Work that would hold a loop up. Each class has its own queue and threads, so none delays another.
 */
#ifndef LOSTD_DAEMON_JOBS_H
#define LOSTD_DAEMON_JOBS_H

#include "daemon.h"

enum job_class {
    JOB_CALL,       /* a call waits for it */
    JOB_CLIENT,     /* any other request of a client: validations, lists and NENA's web services */
    JOB_OPERATOR,   /* lostctl, metrics and status */
    JOB_MAP,        /* apart from those, so that a slow map never delays a scrape */
    JOB_BACKGROUND, /* may take seconds; what takes longer ends once the daemon is draining */
    JOB_VERIFY,     /* waits for other servers */
    JOB_CLASSES,
};

extern const struct part jobs_part;

/* From any thread. `run` gets a `struct readers`. Bound the queue with jobs_waiting. */
void jobs_post(const struct daemon *daemon, enum job_class kind, struct net_task *task,
               net_task_fn *run);
size_t jobs_waiting(const struct daemon *daemon, enum job_class kind);
/* Waits until every job of the class has ended. */
void jobs_wait(const struct daemon *daemon, enum job_class kind);

/* A job that is queued once, however often it is asked for. Fill in the first part. */
struct single_job {
    struct daemon *daemon;
    enum job_class kind;
    void (*run)(struct daemon *daemon, struct readers *readers);

    /* Private. */
    struct net_task task;
    atomic_uint requests;
};
/* From any thread. The job will begin after this call, but never runs beside itself. */
void jobs_request(struct single_job *job);

#endif
