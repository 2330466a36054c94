/* Opening the cache, and looking after it: an older or larger file, use, and what is too old. */
#include "answers.h"

#include <errno.h>
#include <stdlib.h>

enum {
    IDS_PER_MS = 1024,
    FIRST_LIMIT = 256 << 20,
    SECOND = 1000,
    MINUTE = 60 * SECOND,
    DAY = 1440 * MINUTE
};

/* Format 1 has the text of a boundary under its key, so a civic one must lose the key too. */
static bool is_in_clear(void *context, struct db_txn *txn, struct arena *arena,
                        const struct entry_row *row, struct cache_entry *entry)
{
    (void)context;
    if (entry->is_civic)
        return false;
    if (row->is_civic && row->place.len > 0)
        return true;
    for (size_t i = 0; i < entry->answer.mapping_count; i++) {
        const uint8_t *key = entry->answer.mappings[i].key;
        struct str text = key ? boundaries_text(txn, arena, key, SIZE_MAX) : STR("");
        if (text.len > 0 && strstr(text.data, "civicAddress"))
            return true;
    }
    return false;
}

static void convert_entry(void *context, struct db_txn *txn, uint64_t id)
{
    struct cache *cache = context;
    struct arena arena = {0};
    struct buf out = {0};
    struct entry_row row;
    struct cache_entry entry;
    struct use use;
    uint8_t hash[QUERY_HASH_SIZE] = {0};
    if (entry_get(txn, id, &row) && entry_read(txn, &arena, &row, &entry) &&
        entry_read_place(txn, &arena, &row, &entry.boundary) && tables_get_use(txn, id, &use)) {
        if (entry.exact)
            memcpy(hash, entry_hash(&row), sizeof(hash));
        entry.is_civic = true;
        entry.is_hidden = !entry.exact && entry.boundary.civic_count > 0;
        for (size_t i = 0; i < entry.answer.mapping_count; i++)
            entry.answer.mappings[i].key = NULL;
        if (tables_remove(txn, id) && !entry_is_named(&entry) &&
            hide_boundary(cache->hasher, txn, &arena, &entry.boundary)) {
            entry_write(&out, &entry, hash);
            if (db_check(txn, out.failed ? ENOMEM : 0))
                tables_add(txn, &entry, buf_str(&out), &use);
        }
    }
    buf_free(&out);
    arena_free(&arena);
}

static bool needs_refit(const struct cache *cache)
{
    return cache->is_open && (db_format(cache->db) < CACHE_FORMAT ||
                              (!cache->grows && (uint64_t)cache->seen.st_size > cache->limit));
}

/* Only the compacted file has the new format, so a conversion that is cut short is taken up again.
 */
static void refit(struct cache *cache, int64_t now)
{
    struct arena arena = {0};
    struct id_list list = {0};
    cache->compacted_at = now;
    if (file_make_room(cache) && (db_format(cache->db) == CACHE_FORMAT ||
                                  (tables_select(cache, is_in_clear, NULL, &arena, &list) &&
                                   tables_change(cache, list, convert_entry, cache)))) {
        evict(cache, now, false);
        file_compact(cache, now);
    }
    arena_free(&arena);
}

struct cache *cache_open(const char *data_dir, uint64_t size_limit)
{
    struct cache *cache = calloc(1, sizeof(*cache));
    if (!cache)
        return NULL;
    int64_t now = clock_wall();
    cache->grows = size_limit == 0;
    cache->limit = cache->capacity = cache->grows ? FIRST_LIMIT : size_limit;
    /* Ids outgrow those of any earlier file. */
    cache->next_id = (uint64_t)now * IDS_PER_MS + 1;
    cache->stale_max_age = INT64_MAX / 4;
    pthread_mutex_init(&cache->reports_lock, NULL);
    if (!(cache->hasher = query_hasher_new()) || !(cache->hidden_names = hidden_names_new()) ||
        !file_init(cache, data_dir, now)) {
        cache_close(cache);
        return NULL;
    }
    if (needs_refit(cache) && file_prepare(cache, now))
        refit(cache, now);
    return cache;
}

void cache_close(struct cache *cache)
{
    if (!cache)
        return;
    db_txn_free(cache->txn);
    db_free(cache->db);
    query_hasher_free(cache->hasher);
    hidden_names_free(cache->hidden_names);
    pthread_mutex_destroy(&cache->reports_lock);
    buf_free(&cache->reports);
    free(cache->path);
    free(cache);
}

struct notes {
    const uint64_t *ids;
    size_t count;
    int64_t now;
};

static void note_uses(struct db_txn *txn, void *context)
{
    const struct notes *notes = context;
    for (size_t i = 0; i < notes->count; i++) {

        struct use use;
        if (!tables_get_use(txn, notes->ids[i], &use) ||
            (use.count > 1 && use.last_used / MINUTE == notes->now / MINUTE))
            continue;
        use.last_used = notes->now;
        use.count = use.count < 2 ? 2 : use.count + 1;
        tables_put_use(txn, notes->ids[i], use);
    }
}

static void take_reports(struct cache *cache, int64_t now)
{
    pthread_mutex_lock(&cache->reports_lock);
    struct buf reports = cache->reports;
    cache->reports = (struct buf){0};
    pthread_mutex_unlock(&cache->reports_lock);

    size_t count = reports.len / sizeof(uint64_t), batch = evict_batch(cache) * USES_PER_ENTRY;
    /* A commit that changes nothing says nothing about a disk that was full. */
    for (size_t done = 0; done < count && cache->writable; done += batch) {
        struct notes notes = {(const uint64_t *)(void *)reports.data + done,
                              count - done < batch ? count - done : batch, now};
        if (file_write(cache, note_uses, &notes) != 0)
            break;
    }
    buf_free(&reports);
}

static bool is_too_old(void *context, struct db_txn *txn, struct arena *arena,
                       const struct entry_row *row, struct cache_entry *entry)
{
    (void)arena, (void)row;
    int64_t before = *(const int64_t *)context;
    struct use use;
    return tables_get_use(txn, entry->id, &use) && !(use.count & USE_PREFILLED) &&
           !(use.flags & USE_ERROR) && use.last_used < before &&
           (use.expires < before || entry_is_named(entry));
}

/* Each entry shows that somebody called from there, so one that is of no more use leaves. */
static void purge(struct cache *cache, int64_t now)
{
    int64_t period = cache->stale_max_age / 16,
            before = now - (cache->stale_max_age > SECOND ? cache->stale_max_age : SECOND);
    period = period < SECOND ? SECOND : period > DAY ? DAY : period;
    if (llabs(now - cache->purged_at) < period)
        return;
    struct arena arena = {0};
    struct id_list list = {0};
    if (tables_select(cache, is_too_old, &before, &arena, &list) &&
        evict_ids(cache, &list, 0, now) > 0) {
        cache->has_remains = true;
        file_compact(cache, now);
    }
    cache->purged_at = now;
    arena_free(&arena);
}

void cache_maintain(struct cache *cache, int64_t now, int64_t stale_max_age)
{
    cache->stale_max_age = stale_max_age;
    if (!file_prepare(cache, now))
        return;
    take_reports(cache, now);
    evict(cache, now, false);
    purge(cache, now);
    /* What failed, perhaps on a full disk, is tried again. */
    if (llabs(now - cache->compacted_at) < MINUTE)
        return;
    if (needs_refit(cache))
        refit(cache, now);
    else if (cache->has_remains)
        file_compact(cache, now);
}
