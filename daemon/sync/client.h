/* Carries Sync messages to peers: compressed, for those that take that. */
#ifndef LOSTD_DAEMON_SYNC_CLIENT_H
#define LOSTD_DAEMON_SYNC_CLIENT_H

#include "daemon/runtime/loop.h"

/*
 * `failure` is NULL if there is a body; its code is the HTTP status, if one came.
 * Called from the loop, never from sync_client_send.
 */
typedef void sync_client_callback(void *context, uint64_t id, struct str body,
                                  const struct error *failure, int64_t retry_after);

/* For one loop. */
struct sync_client *sync_client_new(struct loop *loop, sync_client_callback *done, void *context);
/* Once the loop has new settings. */
void sync_client_configure(struct sync_client *sync_client);
/* Messages on their way end without a call. */
void sync_client_free(struct sync_client *sync_client);

/* Copies the message. Returns false, and calls nothing, if memory has run out or the peer is
 * suspended. */
bool sync_client_send(struct sync_client *sync_client, const struct sync_message *message);

#endif
