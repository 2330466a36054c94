/* Removing entries at the operator's request. */
#include "answers.h"

struct flush {
    struct cache *cache;
    const struct cache_filter *filter;
    struct arena arena;
    struct lost_location location; /* a copy, since shapes remember their regions */
    const char *attribute;         /* the source, as it stands in a mapping's identity */
    struct id_list doomed, names;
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
    if (!entry_borrow_place(txn, arena, row, &entry->boundary))
        return false;
    /* An address stands for the area that it names, as a circle does. */
    for (size_t i = 0; flush->location.is_civic && i < entry->boundary.civic_count; i++)
        if (civic_contains(&flush->location.civic, &entry->boundary.civics[i]))
            return true;
    return lost_boundary_locate(&flush->arena, &entry->boundary, &flush->location, NULL) !=
           GEO_OUTSIDE;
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
static void choose(struct db_txn *txn, void *context)
{
    struct flush *flush = context;
    struct arena arena = {0};
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_ENTRIES);
    for (bool more = db_move(&cursor, MDB_FIRST); more; more = db_move(&cursor, MDB_NEXT)) {
        struct entry_row row;
        struct cache_entry entry;
        if (!entry_open(txn, db_decode(cursor.key.data, sizeof(struct id_key)), cursor.value,
                        &row) ||
            !entry_read(txn, &arena, &row, &entry))
            break;
        if (entry_is_named(&entry))
            id_list_add(&flush->names, txn, &flush->arena, entry.id);
        else if (is_meant(flush, txn, &arena, &row, &entry))
            id_list_add(&flush->doomed, txn, &flush->arena, entry.id);
        arena_reset(&arena);
    }
    db_cursor_close(&cursor);
    arena_free(&arena);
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
    if (!filter || (!filter->service && !filter->source && !filter->location))
        return flush_all(cache, now);
    struct flush flush = {cache, filter};
    if (filter->location)
        flush.location = *filter->location;
    flush.attribute =
        arena_printf(&flush.arena, "source=\"%s\"", filter->source ? filter->source : "");
    uint64_t removed = 0;
    bool chosen = flush.attribute && file_read(cache, choose, &flush) == 0 &&
                  evict_ids(cache, &flush.names, 0, now) == flush.names.count;
    if (chosen)
        removed = evict_ids(cache, &flush.doomed, 0, now);
    /* On a full disk, say. The operator wants those answers gone, whatever else goes too. */
    if (!chosen || removed < flush.doomed.count)
        removed += flush_all(cache, now);
    arena_free(&flush.arena);
    return removed;
}
