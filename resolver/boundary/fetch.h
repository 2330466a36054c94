/* Getting a boundary from another server into the cache, with no caller waiting for it. */
#ifndef LOSTD_RESOLVER_BOUNDARY_FETCH_H
#define LOSTD_RESOLVER_BOUNDARY_FETCH_H

#include "resolver/walk/walk.h"

struct fetch {
    TAILQ_ENTRY(fetch) link;
    struct resolver *resolver;
    const char *server;
    bool is_civic;
    struct cache_name name; /* of a getServiceBoundary: what the boundary is to be kept as */
    struct resolver_ask
        *repeats; /* or else the findService that is sent again, asking for values */
    struct buf request, reply;
    size_t reply_size;
    struct walk_queue walks;
    size_t walk_count;
    unsigned tries; /* 0 while it waits for its turn */
    int64_t sent;

    enum { FETCH_DONE, FETCH_NOT_YET, FETCH_FAILED, FETCH_TOO_LARGE } outcome;
    struct error error;
    /* Its update holds the boundaries; its offers, after a repeat, replace those of the ask. */
    struct resolver_job job;
};

/* fetch.c. Unless these return false, walk_boundary_on_fetched follows, but never at once. */
bool fetch_by_key(struct walk *walk, const struct resolver_context *context,
                  const struct offer *offer);
bool fetch_by_value(struct walk *walk, const struct resolver_context *context,
                    struct resolver_ask *ask);
void fetch_on_read(struct fetch *fetch, const struct resolver_context *context);
void fetch_on_stored(struct fetch *fetch, const struct resolver_context *context);

/* fetch_read.c: on a thread that may be slow. */
void fetch_read(struct fetch *fetch, const struct resolver_context *context);

/* walk_boundary.c: it may free the walk. */
void walk_boundary_on_fetched(struct walk *walk, const struct resolver_context *context,
                              const struct fetch *fetch);

/* server_style.c */
void server_style_note_fetch(const struct fetch *fetch, const struct resolver_context *context);

#endif
