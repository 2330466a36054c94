/* Carries Sync messages to peers: looks the host up, and tries its addresses in turn. */
#ifndef LOSTD_DAEMON_SYNC_CLIENT_H
#define LOSTD_DAEMON_SYNC_CLIENT_H

#include "settings.h"

struct event_base;

/*
 * `failure` is NULL if there is a body; its code is the HTTP status, if one came.
 * Called from the loop, never from courier_send.
 */
typedef void courier_callback(void *context, uint64_t id, struct str body,
                              const struct error *failure);

/* For one loop. */
struct courier *courier_new(struct event_base *base, struct settings *settings,
                            courier_callback *done, void *context, struct error *error);
void courier_configure(struct courier *courier, struct settings *settings);
/* Messages on their way end without a call. */
void courier_free(struct courier *courier);

/* Copies the message. Returns false, and calls nothing, with the cause in `error`. */
bool courier_send(struct courier *courier, const struct sync_message *message, struct error *error);

#endif
