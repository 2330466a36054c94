/*
 * Keeping the file within its limit. LMDB needs free pages even to delete, and can use a freed page
 * again only two commits later, so eviction starts early and works in small transactions.
 */
#include "answers.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

enum {
    LEAST_HEADROOM = 1 << 19,
    LARGEST_BATCH = 256,
    MINUTE = 60000,
    LONG_EXPIRED = 60 * MINUTE,
    DOUBLING_BONUS = 10 * MINUTE, /* twice the use counts like being used this much later */
};

static uint64_t high_water(const struct cache *cache)
{
    uint64_t headroom = cache->capacity / 4 > LEAST_HEADROOM ? cache->capacity / 4 : LEAST_HEADROOM;
    return cache->capacity > headroom ? cache->capacity - headroom : 0;
}

size_t evict_batch(const struct cache *cache)
{
    uint64_t megabytes = cache->capacity >> 20;
    return megabytes < LARGEST_BATCH ? (size_t)megabytes + 1 : LARGEST_BATCH;
}

size_t evict_batch_bytes(const struct cache *cache)
{
    return (size_t)(cache->capacity / 16);
}

static uint64_t bytes_in_use(struct db_txn *txn)
{
    uint64_t live, file;
    db_size(txn, &live, &file);
    return live;
}

struct removal {
    const uint64_t *ids;
    size_t count;
    uint64_t keep;
    size_t taken, removed;
};

static void remove_some(struct db_txn *txn, void *context)
{
    struct removal *r = context;
    r->taken = r->removed = 0;
    while (r->taken < r->count && bytes_in_use(txn) > r->keep)
        r->removed += tables_remove(txn, r->ids[r->taken++]);
}

uint64_t evict_ids(struct cache *cache, const struct id_list *list, uint64_t keep, int64_t now)
{
    uint64_t removed = 0;
    size_t batch = evict_batch(cache);
    for (size_t done = 0; done < list->count;) {
        size_t left = list->count - done;
        struct removal removal = {list->ids + done, left < batch ? left : batch, keep};
        int failure = file_write_patiently(cache, remove_some, &removal);
        if (failure == MDB_MAP_FULL && removal.count > 1) {
            batch = removal.count / 2;
            continue;
        }
        if (failure == MDB_MAP_FULL) {
            file_report_damage(cache, cache->opening, failure);
            file_prepare(cache, now);
        }
        if (failure)
            break;
        removed += removal.removed;
        done = removal.taken < removal.count ? list->count : done + removal.taken;
    }
    return removed;
}

enum worth { WORTH_NOTHING, WORTH_ONE_QUERY, WORTH_LITTLE, WORTH_KEEPING, WORTH_MUCH, WORTH_MOST };

struct candidate {
    enum worth worth;
    int64_t rank;
    uint64_t id;
};

static struct candidate appraise(const struct cache *cache, uint64_t id, const struct use *use,
                                 int64_t now)
{
    int64_t stale_max_age = cache->stale_max_age;
    bool is_error = use->flags & USE_ERROR;
    if ((use->count & USE_PREFILLED) && !is_error)
        return (struct candidate){use->flags & USE_UNWANTED ? WORTH_MUCH : WORTH_MOST, use->count,
                                  id};
    /* Its servers may have confirmed it since, so one that is in use is not written off. */
    if (use->expires <= now - (is_error ? 0 : stale_max_age) &&
        (is_error || use->last_used <= now - stale_max_age))
        return (struct candidate){WORTH_NOTHING, use->expires, id};
    /* A flood of circles that never come again must not push out what calls have taught. */
    if (use->count == 0)
        return (struct candidate){WORTH_ONE_QUERY, use->last_used, id};
    /*
     * The last writes have had no time to be used. If a boundary went before the walk that fetched
     * it had read it, that walk would take it for too large, and not fetch it again for a while.
     */
    if (cache->next_id - id <= 2 * evict_batch(cache))
        return (struct candidate){WORTH_KEEPING, INT64_MAX, id};
    int64_t last_used = use->last_used < now ? use->last_used : now;
    /*
     * A named boundary routes no call, and keeps the boundary that it shares with an answer in the
     * file. So it earns nothing by use, and goes before an answer that is as old.
     */
    if (use->flags & USE_NAMED)
        return (struct candidate){last_used <= now - LONG_EXPIRED ? WORTH_ONE_QUERY : WORTH_KEEPING,
                                  last_used, id};
    /* During a long outage, expired entries in use are all that routes calls. */
    if (use->expires <= now - LONG_EXPIRED && use->last_used <= now - LONG_EXPIRED)
        return (struct candidate){WORTH_LITTLE, use->expires, id};
    uint32_t count = use->count & ~USE_PREFILLED;
    int64_t doublings = count ? 32 - __builtin_clz(count) : 0;
    return (struct candidate){WORTH_KEEPING, last_used + doublings * DOUBLING_BONUS, id};
}

static int compare_candidates(const void *left, const void *right)
{
    const struct candidate *a = left, *b = right;
    if (a->worth != b->worth)
        return a->worth < b->worth ? -1 : 1;
    if (a->rank != b->rank)
        return a->rank < b->rank ? -1 : 1;
    return (a->id > b->id) - (a->id < b->id);
}

struct survey {
    const struct cache *cache;
    int64_t now;
    bool is_full;
    struct arena arena;
    uint64_t keep;
    struct id_list order, prefilled;
    bool is_needed;
};

static void make_survey(struct db_txn *txn, void *context)
{
    struct survey *survey = context;
    uint64_t in_use = bytes_in_use(txn), high = high_water(survey->cache);
    if (in_use <= high && !survey->is_full)
        return;
    survey->is_needed = true;
    survey->keep = (in_use < high ? in_use : high) / 8 * 7;
    size_t room = db_count(txn, ANSWERS_USE), count = 0;
    struct candidate *candidates = arena_array(&survey->arena, room, sizeof(*candidates));
    uint64_t *ids = arena_array(&survey->arena, room, sizeof(*ids));
    if (!candidates || !ids) {
        db_check(txn, ENOMEM);
        return;
    }
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_USE);
    for (bool more = db_move(&cursor, MDB_FIRST); more && count < room;
         more = db_move(&cursor, MDB_NEXT))
        candidates[count++] =
            appraise(survey->cache, db_decode(cursor.key.data, sizeof(struct id_key)),
                     (const struct use *)cursor.value.data, survey->now);
    db_cursor_close(&cursor);
    qsort(candidates, count, sizeof(*candidates), compare_candidates);
    size_t others = 0;
    for (size_t i = 0; i < count; i++) {
        ids[i] = candidates[i].id;
        others += candidates[i].worth != WORTH_MOST;
    }
    survey->order = (struct id_list){ids, others};
    survey->prefilled = (struct id_list){ids + others, count - others};
}

static void measure(struct db_txn *txn, void *context)
{
    *(uint64_t *)context = bytes_in_use(txn);
}

static uint64_t read_bytes_in_use(struct cache *cache)
{
    uint64_t bytes = 0;
    file_read(cache, measure, &bytes);
    return bytes;
}

static void grow(struct cache *cache)
{
    cache->limit = cache->capacity = 2 * cache->capacity;
    log_at(LOG_INFO, "the cache may now grow to %" PRIu64 " MB, to hold what prefill needs",
           cache->capacity >> 20);
}

/*
 * Nothing else is left. But what was evicted from between them has left their pages half empty, so
 * they go only if they do not fit in full pages either, and never to make room in advance.
 */
static void evict_prefilled(struct cache *cache, const struct survey *survey, bool is_stuck)
{
    uint64_t bytes = read_bytes_in_use(cache);
    if (!is_stuck && (bytes <= survey->keep || bytes <= cache->compacted + cache->capacity / 32))
        return;
    if (cache->grows) {
        grow(cache);
        return;
    }
    bool compacted = file_compact(cache, survey->now);
    uint64_t keep = is_stuck && !compacted ? survey->keep : high_water(cache);
    uint64_t gone =
        compacted || is_stuck ? evict_ids(cache, &survey->prefilled, keep, survey->now) : 0;
    cache->evictions += gone;
    cache->prefilled_evictions += gone;
    cache->compacted = read_bytes_in_use(cache);
}

void evict(struct cache *cache, int64_t now, bool is_full)
{
    struct survey survey = {cache, now, is_full};
    bool is_needed = file_read(cache, make_survey, &survey) == 0 && survey.is_needed;
    if (is_needed && cache->grows && survey.prefilled.count > survey.order.count) {
        grow(cache);
    } else if (is_needed) {
        uint64_t others = evict_ids(cache, &survey.order, survey.keep, now);
        cache->evictions += others;
        evict_prefilled(cache, &survey, is_full && others == 0);
    }
    arena_free(&survey.arena);
}
