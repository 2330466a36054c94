/* The thread that runs LoST Sync, and carries its messages. */
#ifndef LOSTD_DAEMON_SYNC_THREAD_H
#define LOSTD_DAEMON_SYNC_THREAD_H

#include "daemon/query/query.h"
#include "daemon/runtime/loop.h"

extern const struct part sync_thread_part;

/* From any thread. The query is given back with its response, unless too many are waiting. */
bool sync_thread_submit(struct sync_thread *sync_thread, struct query *query);

/* Runs one of the operator's commands on the Sync thread, in the name of `user`. */
typedef bool sync_command(struct sync *sync, void *argument, struct error *error);
bool sync_thread_run(struct sync_thread *sync_thread, const char *user, sync_command *command,
                     void *argument, struct error *error);

struct sync_thread_status {
    struct sync_status sync;
    /* What the start or the last reload did to the synced records, or else why that failed. */
    struct sync_judgement judgement;
    const char *judgement_error;
};

/* It publishes a `struct sync_thread_status`. */
struct loop *sync_thread_loop(struct sync_thread *sync_thread);

#endif
