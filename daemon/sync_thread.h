/* The thread that runs LoST Sync, and carries its messages. */
#ifndef LOSTD_DAEMON_SYNC_THREAD_H
#define LOSTD_DAEMON_SYNC_THREAD_H

#include "daemon.h"
#include "query.h"

struct syncer *syncer_new(struct daemon *daemon, struct settings *settings, struct error *error);
bool syncer_start(struct syncer *syncer, struct error *error);
/* Joins the thread, and gives back every query. */
void syncer_free(struct syncer *syncer);

/* From any thread. The query is given back with its response, unless too many are waiting. */
bool syncer_submit(struct syncer *syncer, struct query *query);

/* The rest waits for the Sync thread. */

void syncer_configure(struct syncer *syncer, struct settings *settings);
bool syncer_now(struct syncer *syncer, const char *peer, struct error *error);
bool syncer_decide(struct syncer *syncer, const char *id, bool approve, struct error *error);

/*
 * A copy in the arena, which is marked as failed if it is incomplete. If the thread stays busy for
 * `patience` milliseconds, it is the last status that was taken.
 */
void syncer_status(struct syncer *syncer, struct arena *arena, int64_t patience,
                   struct sync_status *status);

#endif
