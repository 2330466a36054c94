/* Carries Sync messages to peers: compressed, for those that take that. */
#ifndef LOSTD_DAEMON_SYNC_CLIENT_H
#define LOSTD_DAEMON_SYNC_CLIENT_H

#include "daemon/runtime/settings.h"

struct event_base;

/*
 * `failure` is NULL if there is a body; its code is the HTTP status, if one came.
 * Called from the loop, never from sync_client_send.
 */
typedef void sync_client_callback(void *context, uint64_t id, struct str body,
                                  const struct error *failure);

/* For one loop. */
struct sync_client *sync_client_new(struct event_base *base, struct settings *settings,
                                    sync_client_callback *done, void *context, struct error *error);
void sync_client_configure(struct sync_client *sync_client, struct settings *settings);
/* Messages on their way end without a call. */
void sync_client_free(struct sync_client *sync_client);

/* Copies the message. Returns false, and calls nothing, with the cause in `error`. */
bool sync_client_send(struct sync_client *sync_client, const struct sync_message *message,
                      struct error *error);

#endif
