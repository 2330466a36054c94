/* Readers, and all that they do but find answers. */
#include "answers.h"

#include <errno.h>
#include <stdlib.h>

enum {
    MOST_REPORTS = 1 << 20, /* bytes */
    /* Each report forgets this many checked entries, so that later damage is found too. */
    FORGOTTEN_SLOTS = READER_SLOTS / 16,
};

struct cache_reader *cache_reader_new(struct cache *cache)
{
    struct cache_reader *reader = calloc(1, sizeof(*reader));
    if (!reader)
        return NULL;
    reader->cache = cache;
    reader->hasher = query_hasher_new();
    if (reader->hasher)
        return reader;
    free(reader);
    return NULL;
}

void cache_reader_free(struct cache_reader *reader)
{
    if (!reader)
        return;
    db_txn_free(reader->txn);
    query_hasher_free(reader->hasher);
    free(reader);
}

bool reader_run(struct cache_reader *reader, transaction_body *body, void *context)
{
    struct cache *cache = reader->cache;
    uint64_t opening = cache->opening;
    if (cache->damaged == opening || (!reader->txn && !(reader->txn = db_txn_new(cache->db))))
        return false;
    if (db_read_begin(reader->txn, NULL)) {
        body(reader->txn, context);
        db_read_end(reader->txn, NULL);
    }
    int failure = reader->txn->failure;
    if (failure_is_damage(failure))
        file_report_damage(cache, opening, failure);
    return !failure;
}

void cache_reader_report(struct cache_reader *reader)
{
    struct cache *cache = reader->cache;
    memset(reader->checked + reader->next_to_forget, 0, FORGOTTEN_SLOTS * sizeof(uint64_t));
    reader->next_to_forget = (reader->next_to_forget + FORGOTTEN_SLOTS) % READER_SLOTS;
    if (!reader->has_used || pthread_mutex_trylock(&cache->reports_lock) != 0)
        return;
    for (size_t i = 0; i < READER_SLOTS && cache->reports.len < MOST_REPORTS; i++)
        if (reader->used[i])
            buf_add(&cache->reports, &reader->used[i], sizeof(reader->used[i]));
    pthread_mutex_unlock(&cache->reports_lock);
    memset(reader->used, 0, sizeof(reader->used));
    reader->has_used = false;
}

bool reader_check_place(struct cache_reader *reader, struct db_txn *txn,
                        const struct entry_row *row)
{
    if (row->place.len <= SMALL_PLACE)
        return entry_check_place(txn, row);
    /* The seed tells places apart, and is the same for all entries that share one. */
    uint64_t mark = row->shared_key ? row->place_seed | 1ULL << 63 : row->id;
    uint64_t *checked = &reader->checked[mark % READER_SLOTS];
    if (*checked != mark && entry_check_place(txn, row))
        *checked = mark;
    return *checked == mark;
}

struct service_list {
    struct arena *arena;
    const char **services;
    size_t count;
};

/* A key is trusted only as far as an entry bears it out. */
static const char *service_at(const struct db_cursor *cursor, struct arena *arena)
{
    const size_t width = sizeof(struct id_key);
    struct db_txn *txn = cursor->txn;
    struct str key = cursor->key;
    struct entry_row row;
    struct cache_entry entry;
    if (!db_check(txn, key.len > width && key.len <= DB_MAX_KEY ? 0 : MDB_CORRUPTED) ||
        !entry_get(txn, db_decode(key.data + key.len - width, width), &row) ||
        !entry_read(txn, arena, &row, &entry))
        return NULL;
    bool agrees = str_equal(str_from(entry.service), (struct str){key.data, key.len - width - 1});
    return db_check(txn, agrees ? 0 : MDB_CORRUPTED) ? entry.service : NULL;
}

static void list_services(struct db_txn *txn, void *context)
{
    struct service_list *list = context;
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_SERVICES);
    for (bool more = db_seek(&cursor, STR("\x01")); more;) {
        const char *service = service_at(&cursor, list->arena);
        if (!service)
            break;
        if (list->count > 0 && strcmp(service, list->services[list->count - 1]) <= 0)
            db_check(txn, MDB_CORRUPTED);
        const char **slot = ARENA_PUSH(list->arena, list->services, list->count);
        const char *past = arena_printf(list->arena, "%s\x01", service);
        if (slot)
            *slot = service;
        more = db_check(txn, slot && past ? 0 : ENOMEM) && db_seek(&cursor, str_from(past));
    }
    db_cursor_close(&cursor);
}

bool cache_services(struct cache_reader *reader, struct arena *arena, const char ***services,
                    size_t *count)
{
    struct service_list list = {arena};
    bool listed = reader_run(reader, list_services, &list);
    *services = listed ? list.services : NULL;
    *count = listed ? list.count : 0;
    return !arena->failed;
}

struct tour {
    const struct geo_box *box;
    struct arena arena;
    struct cache_entry entry;
    bool found;
};

static bool meets(struct db_txn *txn, const struct entry_row *row, const struct geo_box *box)
{
    if (row->is_civic || !entry_check_place(txn, row))
        return false;
    return geo_boxes_meet(geo_region_box((const struct geo_region *)row->place.data), *box);
}

static void tour_on(struct db_txn *txn, void *context)
{
    struct tour *tour = context;
    struct cache_entry *entry = &tour->entry;
    struct id_key next = id_key(entry->id + 1);
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_ENTRIES);
    struct entry_row row;
    tour->found = false;
    for (bool more = db_seek(&cursor, DB_BYTES(next)); more && !tour->found;) {
        uint64_t id = db_decode(cursor.key.data, sizeof(next));
        tour->found = db_check(txn, id > entry->id ? 0 : MDB_CORRUPTED) &&
                      entry_open(txn, id, cursor.value, &row) && !entry_serves(&row, "", "") &&
                      (!tour->box || meets(txn, &row, tour->box));
        more = db_move(&cursor, MDB_NEXT);
    }
    db_cursor_close(&cursor);
    if (!tour->found || !entry_read(txn, &tour->arena, &row, entry) ||
        !entry_read_place(txn, &tour->arena, &row, &entry->boundary))
        return;
    for (size_t i = 0; i < entry->answer.mapping_count; i++) {
        struct lost_fragments *mapping = &entry->answer.mappings[i];
        if (mapping->key)
            mapping->boundary = boundaries_text(txn, &tour->arena, mapping->key, SIZE_MAX);
    }
}

/* The visitor runs between transactions, so a slow one keeps no pages from being used again. */
void cache_each(struct cache_reader *reader, const struct geo_box *box, cache_visitor *visit,
                void *context)
{
    struct tour tour = {box};
    while (reader_run(reader, tour_on, &tour) && tour.found && visit(context, &tour.entry))
        arena_reset(&tour.arena);
    arena_free(&tour.arena);
}

static void measure(struct db_txn *txn, void *context)
{
    struct cache_usage *usage = context;
    uint64_t file;
    usage->exact = db_count(txn, ANSWERS_EXACT);
    usage->boundaries = db_count(txn, ANSWERS_SERVICES);
    db_size(txn, &usage->bytes, &file);
}

void cache_usage(struct cache_reader *reader, struct cache_usage *usage)
{
    if (!reader_run(reader, measure, usage))
        *usage = (struct cache_usage){0};
    usage->limit = reader->cache->limit;
    usage->evictions = reader->cache->evictions;
    usage->grows = reader->cache->grows;
    usage->denials = reader->cache->denials;
    usage->rebuilds = reader->cache->rebuilds;
}
