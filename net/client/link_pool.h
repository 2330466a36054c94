/* The idle connections and the TLS sessions that a client keeps for its next calls. */
#ifndef LOSTD_NET_CLIENT_LINK_POOL_H
#define LOSTD_NET_CLIENT_LINK_POOL_H

#include "link.h"

/* NULL when memory has run out. */
struct link_pool *link_pool_new(struct event_base *base);
void link_pool_free(struct link_pool *pool);

/* An idle link, or NULL. A new TLS context ends the links and sessions of those before it. */
struct link *link_pool_take(struct link_pool *pool, const struct destination *destination);
/* A new link, which resumes a session if there is one. NULL when memory has run out. */
struct link *link_pool_open(struct link_pool *pool, const struct destination *destination);
/* Takes over a link whose exchange has ended so, and keeps it or frees it. */
void link_pool_give(struct link_pool *pool, struct link *link, enum net_outcome outcome);
void link_pool_close_idle(struct link_pool *pool, const struct destination *destination);

#endif
