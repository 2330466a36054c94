/* One connection to a server, carrying one exchange at a time. */
#ifndef LOSTD_NET_CLIENT_LINK_H
#define LOSTD_NET_CLIENT_LINK_H

#include <lostd/net/client.h>

#include "net/tls/session.h"

#include <sys/queue.h>

/* All that must agree for a connection or a TLS session to be used again. */
struct destination {
    struct net_address address;
    struct tls_target target;
};

/* A copy that is kept needs its own references to the TLS context and the peer. */
void destination_hold(const struct destination *destination);
void destination_release(const struct destination *destination);

/* The large replies that one client is reading, oldest first. Start with TAILQ_INIT. */
struct link_downloads {
    TAILQ_HEAD(, link) links;
    size_t bytes;
};

struct link;

/*
 * Called from the loop when an exchange ends, or with a failure when an idle link is lost. It may
 * free the link, or send on it if link_is_reusable(). `response` outlives either.
 */
typedef void link_fn(struct link *link, const struct net_response *response, void *context);

/* Copies the last two arguments; `resume` may be NULL. NULL when memory has run out. */
struct link *link_new(struct event_base *base, struct link_downloads *downloads,
                      const struct destination *destination, SSL_SESSION *resume);
/* Connects if need be. Copies the request. Any failure is reported to the callback. */
void link_send(struct link *link, const struct net_post *post);
void link_set_callback(struct link *link, link_fn *callback, void *context);

const struct destination *link_destination(const struct link *link);
bool link_is_reusable(const struct link *link);
/* Whether any of the reply has come. */
bool link_has_heard(const struct link *link);
/* After a failure: whether the cause may be the certificate that we showed, or the lack of one. */
bool link_was_rebuffed(const struct link *link);
/* What it is waiting for, in words. */
const char *link_activity(const struct link *link);
/* A session that the next link can resume, for the caller to free, or NULL. */
SSL_SESSION *link_session(const struct link *link);
void link_free(struct link *link);

#endif
