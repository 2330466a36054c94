/* Removing entries on request, and keeping out the boundaries that were found untrue. */
#include "answers.h"
#include <xxhash.h>

struct flush {
    struct cache *cache;
    const struct cache_filter *filter;
    struct arena arena;
    struct lost_location location; /* a copy, since shapes remember their regions */
    const char *attribute;         /* the source, as it stands in a mapping's identity */
    struct id_list doomed;
    size_t answers; /* among them */
};

static bool has_source(const struct flush *flush, const struct lost_answer *answer)
{
    for (size_t i = 0; i < answer->mapping_count; i++)
        if (strcasestr(answer->mappings[i].identity.data, flush->attribute))
            return true;
    return answer->error.source && strcasecmp(answer->error.source, flush->filter->source) == 0;
}

static bool has_location(struct flush *flush, struct db_txn *txn, struct arena *arena,
                         const struct entry_row *row, struct cache_entry *entry)
{
    uint8_t hash[QUERY_HASH_SIZE];
    if (entry->exact)
        return query_hash(flush->cache->hasher, txn, entry->service, entry->scope, &flush->location,
                          hash) &&
               memcmp(hash, entry_hash(row), sizeof(hash)) == 0;
    struct lost_location hidden = flush->location,
                         *location = hidden.is_civic ? &hidden : &flush->location;
    if (!entry_borrow_place(txn, arena, row, &entry->boundary) ||
        !hide_address(flush->cache->hasher, txn, arena, &hidden.civic))
        return false;
    /* An address stands for the area that it names, as a circle does. */
    for (size_t i = 0; hidden.is_civic && i < entry->boundary.civic_count; i++)
        if (civic_contains(&hidden.civic, &entry->boundary.civics[i]))
            return true;
    return lost_boundary_locate(&flush->arena, &entry->boundary, location, NULL) != GEO_OUTSIDE;
}

static bool is_meant(struct flush *flush, struct db_txn *txn, struct arena *arena,
                     const struct entry_row *row, struct cache_entry *entry)
{
    const struct cache_filter *filter = flush->filter;
    return (!filter->service || lost_service_within(entry->service, filter->service)) &&
           (!filter->source || has_source(flush, &entry->answer)) &&
           (!filter->location || has_location(flush, txn, arena, row, entry));
}

/* Every name goes too: the operator may have found that a server changed a boundary but no key. */
static bool is_doomed(void *context, struct db_txn *txn, struct arena *arena,
                      const struct entry_row *row, struct cache_entry *entry)
{
    struct flush *flush = context;
    bool meant = !entry_is_named(entry) && is_meant(flush, txn, arena, row, entry);
    flush->answers += meant;
    return meant || entry_is_named(entry);
}

static void count_entries(struct db_txn *txn, void *context)
{
    *(uint64_t *)context = db_count(txn, ANSWERS_ENTRIES) - db_count(txn, ANSWERS_NAMES);
}

/* A new file is quicker than deleting, and keeps nothing of the old one in free pages. */
static uint64_t flush_all(struct cache *cache, int64_t now)
{
    uint64_t count = 0;
    file_read(cache, count_entries, &count);
    file_discard(cache, now);
    return count;
}

uint64_t cache_flush(struct cache *cache, const struct cache_filter *filter)
{
    int64_t now = clock_wall();
    if (!file_prepare(cache, now))
        return 0;
    hidden_names_clear(cache->hidden_names);
    if (!filter || (!filter->service && !filter->source && !filter->location))
        return flush_all(cache, now);
    struct flush flush = {cache, filter};
    if (filter->location)
        flush.location = *filter->location;
    flush.attribute =
        arena_printf(&flush.arena, "source=\"%s\"", filter->source ? filter->source : "");
    bool done = flush.attribute &&
                tables_select(cache, is_doomed, &flush, &flush.arena, &flush.doomed) &&
                evict_ids(cache, &flush.doomed, 0, now) == flush.doomed.count;
    cache->has_remains |= flush.doomed.count > 0;
    if (done && cache->has_remains)
        file_compact(cache, now);
    /* On a full disk, say. The operator wants those answers gone, whatever else goes too. */
    uint64_t removed = done ? flush.answers : flush_all(cache, now);
    arena_free(&flush.arena);
    return removed;
}

void cache_distrust(struct cache *cache, const char *source, bool is_distrusted)
{
    uint64_t hash = XXH3_64bits(source, strlen(source)) | 1;
    for (size_t i = 0; i < CACHE_DISTRUSTED_MAX; i++) {
        if (cache->distrusted[i] == (is_distrusted ? 0 : hash)) {
            cache->distrusted[i] = is_distrusted ? hash : 0;
            return;
        }
    }
}

bool cache_distrusts(const struct cache *cache, const char *source)
{
    uint64_t hash = XXH3_64bits(source, strlen(source)) | 1;
    for (size_t i = 0; i < CACHE_DISTRUSTED_MAX; i++) {
        if (cache->distrusted[i] == hash)
            return true;
    }
    return false;
}
