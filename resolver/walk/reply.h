/* What the files that read a reply share. */
#ifndef LOSTD_RESOLVER_WALK_REPLY_H
#define LOSTD_RESOLVER_WALK_REPLY_H

#include "walk.h"

struct work {
    const struct resolver_context *context;
    struct resolver_ask *ask; /* the one that got the mapping */
    const struct route *route;
    struct arena *arena;
    struct reply *reply;
    struct lost_location location; /* a copy, since shapes remember their regions */
    struct store_search search;
    bool is_again;    /* the answer has gone out, and this reading is for its boundary */
    bool in_bulk;     /* and on a thread where geometry may take as long as it needs */
    bool has_records; /* the snapshot in `search` is open */
    bool confined;    /* a redirect on the way has cut the boundary, or might have */
};

/* The boundary that we can give for a mapping. It has none unless `named.key` is set. */
struct usable {
    struct cache_named named;
    enum geo_side side; /* of the location */
    bool is_held;       /* the cache has it, or will have, whatever becomes of the answer */
    bool is_too_large;  /* for the cache */
    bool is_to_come;    /* not yet; `named.name` is the key to give out for it */
};

/* reply_cache.c: these fill in the reply's update, if there is to be one. */
void reply_cache_error(struct work *work, const struct usable *region /* or NULL */);
void reply_cache_mappings(struct work *work, const struct usable *first);

/* reply_state.c: gives the answer the servers on its way, with their states. */
void reply_state(struct work *work);

/* reply_sources.c */
/* For the mapping at `index` of the response. */
struct usable reply_sources_find(struct work *work, size_t index);
/* Adds the boundary to the reply's update, under this name. */
void reply_keep_named(struct work *work, struct usable *usable, struct cache_name name);

/* reply_boundary.c: these cut a boundary, perhaps to nothing, and return whether they did. */
/* To the region in which a redirect holds. */
bool reply_boundary_confine(struct work *work, struct lost_boundary *boundary,
                            const struct lost_boundary *limit);
/* How many services of the chain have records of ours that come before this answer. */
size_t reply_level(const struct work *work);
/* To where our own records would send a query the same way. */
bool reply_boundary_fit_records(struct work *work, struct lost_boundary *boundary);

#endif
