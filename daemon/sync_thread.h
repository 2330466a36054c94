/* The thread that runs LoST Sync, and carries its messages. */
#ifndef LOSTD_DAEMON_SYNC_THREAD_H
#define LOSTD_DAEMON_SYNC_THREAD_H

#include "daemon.h"
#include "query.h"

struct sync_thread *sync_thread_new(struct daemon *daemon, struct settings *settings,
                                    struct error *error);
bool sync_thread_start(struct sync_thread *sync_thread, struct error *error);
/* Joins the thread, and gives back every query. */
void sync_thread_free(struct sync_thread *sync_thread);

/* From any thread. The query is given back with its response, unless too many are waiting. */
bool sync_thread_submit(struct sync_thread *sync_thread, struct query *query);

/* The rest waits for the Sync thread. */

void sync_thread_configure(struct sync_thread *sync_thread, struct settings *settings);
bool sync_thread_now(struct sync_thread *sync_thread, const char *peer, struct error *error);
bool sync_thread_decide(struct sync_thread *sync_thread, const char *id, bool approve,
                        struct error *error);

/*
 * A copy in the arena, which is marked as failed if it is incomplete. If the thread stays busy for
 * `patience` milliseconds, it is the last status that was taken.
 */
void sync_thread_status(struct sync_thread *sync_thread, struct arena *arena, int64_t patience,
                        struct sync_status *status);

#endif
