/* Keeping entries fresh by what their servers say has changed. */
#ifndef LOSTD_CACHE_FOLLOW_H
#define LOSTD_CACHE_FOLLOW_H

#include <lostd/cache.h>
#include <lostd/lost_follow.h>

/* A server that has given its state with an answer that is held. */
struct cache_followed {
    const char *name; /* as in lost_hop */
    uint64_t state;
    int64_t confirmed, until; /* 0 until the first update */
};

/* Sorted by name. */
bool cache_followed(struct cache_reader *reader, struct arena *arena,
                    struct cache_followed **servers, size_t *count);
/* Grows whenever one is added. From any thread. */
uint64_t cache_followed_additions(const struct cache *cache);

/* How many entries the two below have made stale. From any thread. */
uint64_t cache_staled(const struct cache *cache);

/* For the thread that writes. Both return false if the file cannot be written. */

/* Makes stale what the updates touch, and then confirms the rest. */
bool cache_follow(struct cache *cache, const struct lost_update *updates, size_t count,
                  int64_t now);
/* Makes every entry stale, and counts them. */
bool cache_expire(struct cache *cache, int64_t now, uint64_t *count);

#endif
