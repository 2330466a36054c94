/* What the cache offers for an outage: the entries near a location, and keeping prefilled ones. */
#ifndef LOSTD_CACHE_OUTAGE_H
#define LOSTD_CACHE_OUTAGE_H

#include <lostd/cache.h>

/* An entry that does not answer a question, but has something to say about its location. */
struct cache_neighbour {
    struct cache_entry entry;
    double share; /* of the location that its boundary holds; 1 for an address */
    double area;  /* of its boundary, in square metres */
};

struct cache_neighbours {
    struct cache_neighbour *items;
    size_t count;
};

/*
 * Expired or not: for an area, the entries whose boundaries overlap it; for an address, those for
 * the same building. A NULL scope stands for any. There are none if the budget runs out.
 */
struct cache_neighbours cache_find_neighbours(struct cache_reader *reader, struct arena *arena,
                                              struct cache_question *question);

/* A prefilled entry is evicted last, and an entry that displaces it counts as prefilled too. */
bool cache_is_prefilled(struct cache_reader *reader, uint64_t id);
/* The id of the newest entry, or 0. Ids only rise. */
uint64_t cache_newest(struct cache_reader *reader);
/* Whether a whole pass of prefill has ever been `durable` in this file. */
bool cache_was_prefilled(struct cache_reader *reader);
/* How many prefilled entries had to be evicted since the start. From any thread. */
uint64_t cache_prefilled_evictions(const struct cache *cache);

/*
 * How many entries are still kept although prefill no longer wants them. When that happens to many
 * at once, its file is more likely broken than true. From any thread.
 */
uint64_t cache_prefilled_unwanted(const struct cache *cache);

struct cache_prefilled {
    uint64_t *ids; /* they get sorted */
    size_t count;
    /* A later entry keeps its mark: it may have displaced one of `ids` since that was noted. */
    uint64_t newest;
    bool only_these; /* no other entry up to `newest` is prefilled any more */
    bool may_shrink; /* even if that is true of many; see cache_prefilled_unwanted */
    bool durable;    /* then wait until the whole file is on the disk */
};

/* For the thread that writes. False if the file cannot be written. */
bool cache_set_prefilled(struct cache *cache, const struct cache_prefilled *prefilled, int64_t now);

#endif
