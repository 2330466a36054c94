/*
 * Prefill: learning the answers for an area, or for a list of addresses, before anyone calls, and
 * keeping them current. It decides what to ask and when; its caller sends the queries and writes to
 * the cache. All of it is for one thread, which may be slow.
 */
#ifndef LOSTD_RESOLVER_PREFILL_H
#define LOSTD_RESOLVER_PREFILL_H

#include <lostd/cache_outage.h>
#include <lostd/resolver.h>

/* A `prefill` section of lostd.conf(5). */
struct prefill_settings {
    const char *name;
    const char *region, *addresses; /* paths; one may be NULL */
    const char *encoding;           /* of `addresses`, or NULL */
    const char **services;
    size_t service_count;
    bool finds_services; /* and their sub-services that have centres of their own */
    size_t rate;         /* 0: by what upstream is, and how it replies */
    double resolution;
};

/* A section with its files read. */
struct prefill_input {
    const struct prefill_settings *settings;
    const struct geo_region *region; /* or NULL */
    struct str *addresses;           /* each from prefill_pack */
    size_t address_count;
    const char *problem; /* if set, a file could not be read, and nothing is learnt */
};

/* A subscriber's address or point, in the arena; empty when memory has run out. */
struct str prefill_pack(struct arena *arena, const struct lost_location *location);
/* The location borrows from `row`. */
bool prefill_unpack(struct arena *arena, struct str row, struct lost_location *location);

/* Borrows its arguments. NULL when memory has run out. */
struct prefill *prefill_new(const struct prefill_input *inputs, size_t count, const char *data_dir,
                            const struct resolver_context *context);
/* Once every ask has its answer. */
void prefill_free(struct prefill *prefill);
/* While there is no prefill: the next one is to sample afresh where there was no boundary. */
void prefill_forget_samples(const char *data_dir);

struct prefill_ask;

/*
 * Does one small piece of work, and returns when there may be more, on the steady clock. If it sets
 * `*ask`, that is to be sent; with NULL for `ask` it only looks at the cache.
 */
int64_t prefill_step(struct prefill *prefill, const struct resolver_context *context,
                     struct prefill_ask **ask);
/* Fills in the client's part of a query, which then borrows from the ask. */
void prefill_make_query(const struct prefill_ask *ask, struct resolver_query *query);
/* Ends the ask. NULL for `query` if it could not be sent. */
void prefill_on_answer(struct prefill *prefill, const struct resolver_context *context,
                       struct prefill_ask *ask, const struct resolver_query *query);

/* Whether there is something for cache_set_prefilled. If so, prefill_on_marked must come next. */
bool prefill_marks(struct prefill *prefill, const struct resolver_context *context,
                   struct cache_prefilled *marks);
void prefill_on_marked(struct prefill *prefill, const struct resolver_context *context,
                       const struct cache_prefilled *marks, bool written);

enum prefill_share {
    PREFILL_UNKNOWN, /* upstream has yet to say */
    PREFILL_COVERED,
    PREFILL_NO_SERVICE,
    PREFILL_NO_BOUNDARY, /* there is an answer, but none that the cache can use again */
    PREFILL_SHARES,
};

/* Of one service, in a section's region or among its addresses. The strings are borrowed. */
struct prefill_status {
    const char *section, *service;
    bool of_addresses;
    double shares[PREFILL_SHARES]; /* they add up to 1 */
    double stale;   /* of the places that are covered, the share whose entry has expired */
    int64_t oldest; /* when the oldest entry was stored; 0 if there is none */
    uint64_t queries;
    bool complete;
    const char *problem; /* or NULL */
};

size_t prefill_status_count(const struct prefill *prefill);
struct prefill_status prefill_status(struct prefill *prefill, size_t index, int64_t now);
/* Whether the first pass is over and on the disk. */
bool prefill_is_complete(const struct prefill *prefill);
/* Steady: when upstream last answered, or 0; and whether a query has failed since. */
int64_t prefill_last_answer(const struct prefill *prefill, bool *has_failed);
/* Why waiting for that is in vain, or NULL. */
const char *prefill_obstacle(const struct prefill *prefill);

/* A section's whole region, with no `service`, or a part that no cached boundary covers. Return
 * false to stop. */
typedef bool prefill_visitor(void *context, const char *section, const char *service,
                             const struct geo_region *region, enum prefill_share why);
void prefill_each_uncovered(const struct prefill *prefill, prefill_visitor *visit, void *context);

struct prefill_place {
    const char *section, *service;
    struct str location; /* from prefill_pack */
};

/* Fill in the first part. */
struct prefill_places {
    struct arena *arena;
    size_t limit; /* for each service of a region or an address file; 0 for all */
    uint64_t seed;
    bool once_complete; /* none until then, since the cache cannot yet be expected to hold them */
    bool only_unrouted; /* the rows for which upstream has no mapping */

    struct prefill_place *items;
    size_t count;
};

/* Copies places that the cache is to hold: rows, a point in each boundary, and drawn points. */
void prefill_list_places(const struct prefill *prefill, struct prefill_places *places);

#endif
