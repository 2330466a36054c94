/* The thread that runs LoST Sync, and carries its messages. */
#ifndef LOSTD_DAEMON_SYNC_THREAD_H
#define LOSTD_DAEMON_SYNC_THREAD_H

#include "daemon/query/query.h"
#include "daemon/runtime/daemon.h"

struct sync_thread *sync_thread_new(struct daemon *daemon, struct settings *settings,
                                    struct error *error);
bool sync_thread_start(struct sync_thread *sync_thread, struct error *error);
/* Joins the thread, and gives back every query. */
void sync_thread_free(struct sync_thread *sync_thread);

/* From any thread. The query is given back with its response, unless too many are waiting. */
bool sync_thread_submit(struct sync_thread *sync_thread, struct query *query);

/* The rest waits for the Sync thread. */

void sync_thread_configure(struct sync_thread *sync_thread, struct settings *settings);
/* What the last start or sync_thread_configure did to the synced records, or why it failed. */
bool sync_thread_judgement(struct sync_thread *sync_thread, struct sync_judgement *judgement,
                           struct error *error);

/* Runs one of the operator's commands on the Sync thread, and returns its result. */
typedef bool sync_command(struct sync *sync, void *argument, struct error *error);
bool sync_thread_run(struct sync_thread *sync_thread, sync_command *command, void *argument,
                     struct error *error);

/*
 * A copy in the arena, which is marked as failed if it is incomplete. If the thread stays busy for
 * `patience` milliseconds, it is the last status that was taken.
 */
void sync_thread_status(struct sync_thread *sync_thread, struct arena *arena, int64_t patience,
                        struct sync_status *status);

#endif
