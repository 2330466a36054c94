/*
 * Named boundaries. Each is an entry with no service, found by its name, so that it is checked,
 * evicted and counted against cache-size like an answer.
 */
#include "answers.h"

#include <errno.h>

static bool get_row(struct db_txn *txn, const uint8_t *name, struct entry_row *row)
{
    struct str id, value;

    return db_get(txn, ANSWERS_NAMES, (struct str){(const char *)name, LOST_KEY_SIZE}, &id) &&
           id.len == sizeof(struct id_key) && db_get(txn, ANSWERS_ENTRIES, id, &value) &&
           entry_open(txn, db_decode(id.data, id.len), value, row);
}

static bool get_entry(struct db_txn *txn, struct arena *arena, const uint8_t *name,
                      struct entry_row *row, struct cache_entry *entry)
{
    if (!get_row(txn, name, row) || !entry_read(txn, arena, row, entry))
        return false;
    const uint8_t *own = entry_hash(row);
    bool sound = own && memcmp(own, name, LOST_KEY_SIZE) == 0 && entry->answer.mapping_count == 1;
    return db_check(txn, sound ? 0 : MDB_CORRUPTED);
}

static const uint8_t *names_key(struct db_txn *txn, struct arena *arena, const uint8_t *name)
{
    struct entry_row row;
    struct cache_entry entry;
    return get_entry(txn, arena, name, &row, &entry) ? entry.answer.mappings[0].key : NULL;
}

void names_add(struct cache *cache, struct db_txn *txn, const struct cache_named *named,
               int64_t now)
{
    if (cache_hides(&named->boundary)) {
        hidden_names_add(cache->hidden_names, named);
        return;
    }
    struct lost_fragments mapping = {.key = named->key};
    struct cache_entry entry = {
        .id = cache->next_id++,
        .service = "",
        .scope = "",
        .stored = now,
        .expires = named->until,
        .exact = true,
        .cut = named->cut,
        .answer = {.mappings = &mapping, .mapping_count = 1},
        .boundary = named->boundary,
    };
    if (named->key) {
        if (!boundaries_hold(txn, named->key, named->text, named->boundary.region, entry.id))
            return;
        if (!entry.boundary.region)
            entry.boundary.region = boundaries_region(txn, named->key);
    }
    struct buf row = {0};
    entry_write(&row, &entry, named->name.bytes);
    struct entry_row old;
    if (get_row(txn, named->name.bytes, &old))
        tables_remove(txn, old.id);
    /* A boundary never changes under its name, so only disuse makes it go. */
    if (db_check(txn, row.failed ? ENOMEM : 0))
        tables_add(txn, &entry, buf_str(&row), &(struct use){now, named->until, 1, USE_NAMED});
    buf_free(&row);
}

struct search {
    struct cache_reader *reader;
    struct arena *arena;
    struct cache_lookup *lookup;
    uint64_t id;
};

static void find_named(struct db_txn *txn, void *context)
{
    struct search *search = context;
    struct cache_lookup *lookup = search->lookup;
    struct cache_named *named = &lookup->named;
    struct entry_row row;
    struct cache_entry entry;
    if (!get_entry(txn, search->arena, named->name.bytes, &row, &entry))
        return;
    search->id = entry.id;
    *named = (struct cache_named){.name = named->name,
                                  .key = entry.answer.mappings[0].key,
                                  .until = entry.expires,
                                  .cut = entry.cut};
    lookup->is_copied = !row.shared_key || row.place.len <= lookup->copy_limit;
    lookup->side = GEO_OUTSIDE;
    if (named->key)
        named->text = boundaries_text(txn, search->arena, named->key, SIZE_MAX);
    struct lost_boundary place = {.region = (const void *)row.place.data};
    if (lookup->is_copied && entry_read_place(txn, search->arena, &row, &named->boundary))
        place = named->boundary;
    if (lookup->location && !txn->failure &&
        (lookup->is_copied || reader_check_place(search->reader, txn, &row)))
        lookup->side =
            lost_boundary_locate(search->arena, &place, lookup->location, lookup->budget);
}

bool cache_find_named(struct cache_reader *reader, struct arena *arena, struct cache_lookup *lookup)
{
    struct search search = {reader, arena, lookup};
    if (!reader_run(reader, find_named, &search) || arena->failed)
        return false;
    if (!search.id) {
        lookup->is_copied = hidden_names_find(reader->cache->hidden_names, arena, &lookup->named);
        if (lookup->is_copied && lookup->location)
            lookup->side = lost_boundary_locate(arena, &lookup->named.boundary, lookup->location,
                                                lookup->budget);
        return lookup->is_copied;
    }
    reader->used[search.id % READER_SLOTS] = search.id;
    reader->has_used = true;
    return true;
}

/* Roughly what a vertex takes as text, against what it takes in a region. */
enum { TEXT_PER_REGION = 3 };

struct text_search {
    struct cache *cache;
    const uint8_t *wanted;
    struct buf *out; /* NULL if only the size is wanted */
    struct arena arena;
    size_t size;
    const struct geo_region *region;
};

static void find_text(struct db_txn *txn, void *context)
{
    struct text_search *search = context;
    const uint8_t *key = names_key(txn, &search->arena, search->wanted);
    struct held_boundary held;
    key = key ? key : search->wanted;
    bool is_text = boundaries_get(txn, ANSWERS_TEXTS, key, &held);
    if (!is_text && !boundaries_get(txn, ANSWERS_REGIONS, key, &held)) {
        struct cache_named named = {0};
        memcpy(named.name.bytes, search->wanted, LOST_KEY_SIZE);
        search->size = hidden_names_find(search->cache->hidden_names, &search->arena, &named)
                           ? named.text.len
                           : 0;
        if (search->out && search->size > 0)
            buf_add_str(search->out, named.text);
        return;
    }
    search->size = held.bytes.len * (is_text ? 1 : TEXT_PER_REGION);
    if (!search->out || !boundaries_check(txn, &held))
        return;
    /* Rendering takes long, and an open transaction would keep pages from being used again. */
    if (is_text)
        buf_add_str(search->out, held.bytes);
    else if (!(search->region = geo_region_copy(&search->arena, (const void *)held.bytes.data)))
        db_check(txn, ENOMEM);
}

size_t cache_boundary_size(struct cache_reader *reader, const uint8_t key[LOST_KEY_SIZE])
{
    struct text_search search = {reader->cache, key};
    bool read = reader_run(reader, find_text, &search);
    arena_free(&search.arena);
    return read ? search.size : 0;
}

struct str cache_boundary_by_key(struct cache_reader *reader, struct arena *arena,
                                 const uint8_t key[LOST_KEY_SIZE])
{
    struct buf text = {0};
    struct text_search search = {reader->cache, key, .out = &text};
    if (!reader_run(reader, find_text, &search))
        buf_clear(&text);
    else if (search.region)
        lost_write_boundary(&text, &(struct lost_boundary){.region = search.region});
    arena_free(&search.arena);
    return buf_move(&text, arena);
}
