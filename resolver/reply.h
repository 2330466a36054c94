/* What the files that read a reply share. */
#ifndef LOSTD_RESOLVER_REPLY_H
#define LOSTD_RESOLVER_REPLY_H

#include "walk.h"

struct work {
    const struct resolver_context *context;
    const struct resolver_ask *ask; /* the one that got the mapping */
    const struct route *route;
    struct arena *arena;
    struct reply *reply;
    struct lost_location location; /* a copy, since shapes remember their regions */
    struct store_search search;
    bool has_records; /* the snapshot in `search` is open */
    bool confined;    /* a redirect on the way has cut the boundary, or might have */
};

/* reply_cache.c: these fill in the reply's update, if there is to be one. */
void reply_cache_error(struct work *work);
void reply_cache_mappings(struct work *work, const struct lost_mapping *first);

/* reply_boundary.c */
/* The part of a boundary where we would get the same answer; perhaps nothing. */
struct lost_boundary reply_boundary(struct work *work, struct lost_boundary boundary);

#endif
