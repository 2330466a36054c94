/* Which servers to follow, and what their updates do to the entries. */
#include "answers.h"

#include <stdlib.h>

struct listing {
    struct arena *arena;
    struct cache_followed *servers;
    size_t count;
};

static void list_servers(struct db_txn *txn, void *context)
{
    struct listing *listing = context;
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_FOLLOWED);
    struct str row;
    while (db_move(&cursor, MDB_NEXT) && shared_open(txn, cursor.key, cursor.value, &row)) {
        struct cache_followed *slot = ARENA_PUSH(listing->arena, listing->servers, listing->count);
        if (slot)
            *slot = followed_read(listing->arena, row);
    }
    db_cursor_close(&cursor);
}

bool cache_followed(struct cache_reader *reader, struct arena *arena,
                    struct cache_followed **servers, size_t *count)
{
    struct listing listing = {arena};
    bool ok = reader_run(reader, list_servers, &listing) && !arena->failed;
    *servers = listing.servers;
    *count = ok ? listing.count : 0;
    if (*count > 1)
        qsort(*servers, *count, sizeof(**servers), compare_strings);
    return ok;
}

uint64_t cache_followed_additions(const struct cache *cache)
{
    return cache->followed_additions;
}

uint64_t cache_staled(const struct cache *cache)
{
    return cache->staled;
}

struct news {
    struct cache *cache;
    const struct lost_update *updates;
    size_t count;
    int64_t now;
    const struct lost_update **changes; /* those of them that may make entries stale */
    size_t change_count;
};

static bool is_touched(const struct lost_change *change, struct str name)
{
    uint64_t id = lost_touched(name);
    return change->touched_count > 0 &&
           bsearch(&id, change->touched, change->touched_count, sizeof(id), compare_uint64);
}

/* The change is at the entry's server number `hop`. */
static bool touches(const struct lost_change *change, size_t hop, const struct entry_row *row,
                    const struct cache_entry *entry)
{
    const struct lost_state *state = &entry->answer.state;
    bool any = false;
    if (change->everything || (entry->is_civic && change->addresses))
        return true;
    if (entry->exact &&
        (!entry->is_civic || !answer_routes(&entry->answer) || hop + 1 < state->hop_count))
        return change->records;
    if (entry->is_civic && hop + 1 < state->hop_count) {
        const char *next = state->hops[hop + 1].name, *space = strrchr(next, ' ');
        return is_touched(change, str_from(space ? space + 1 : next));
    }
    /* A civic boundary gives way once the server's addresses there come to lie in one polygon. */
    if (entry->is_civic && entry->answer.evidence && entry->answer.evidence < LOST_BY_INFERENCE &&
        change->area_count > 0)
        return true;
    for (size_t i = 0; entry->is_civic && i < entry->answer.mapping_count; i++)
        any |= is_touched(change, lost_identity_name(entry->answer.mappings[i].identity));
    for (size_t i = 0; !entry->is_civic && !any && i < change->area_count; i++)
        any = geo_boxes_meet(geo_region_box((const struct geo_region *)row->place.data),
                             change->areas[i]);
    return any;
}

static bool is_changed(void *context, struct db_txn *txn, struct arena *arena,
                       const struct entry_row *row, struct cache_entry *entry)
{
    (void)txn, (void)arena;
    const struct news *news = context;
    const struct lost_state *state = &entry->answer.state;
    for (size_t i = 0; i < news->change_count; i++) {
        for (size_t hop = 0; hop < state->hop_count; hop++) {
            if (strcmp(state->hops[hop].name, news->changes[i]->name) == 0 &&
                touches(&news->changes[i]->change, hop, row, entry))
                return true;
        }
    }
    return false;
}

static void make_stale(void *now, struct db_txn *txn, uint64_t id)
{
    tables_overlay(txn, id, *(const int64_t *)now);
}

static void confirm(struct db_txn *txn, void *context)
{
    const struct news *news = context;
    for (const struct lost_update *update = news->updates; update < news->updates + news->count;
         update++) {
        for (size_t i = 0; i < update->change.mapping_count; i++)
            versions_note(txn, update->name, &update->change.mappings[i], EVIDENCE_STATE,
                          news->cache->next_id, 0);
        followed_confirm(txn, update, news->now);
    }
}

bool cache_follow(struct cache *cache, const struct lost_update *updates, size_t count, int64_t now)
{
    struct arena arena = {0};
    struct id_list list = {0};
    struct news news = {cache, updates, count, now};
    for (size_t i = 0; i < count; i++) {
        const struct lost_update **slot = lost_change_stales(&updates[i].change)
                                              ? ARENA_PUSH(&arena, news.changes, news.change_count)
                                              : NULL;
        if (slot)
            *slot = &updates[i];
    }
    bool ok = !arena.failed && file_prepare(cache, now) &&
              (news.change_count == 0 || tables_select(cache, is_changed, &news, &arena, &list)) &&
              tables_change(cache, list, make_stale, &now) &&
              file_write_patiently(cache, confirm, &news) == 0;
    cache->staled += list.count;
    arena_free(&arena);
    return ok;
}

static bool is_answer(void *context, struct db_txn *txn, struct arena *arena,
                      const struct entry_row *row, struct cache_entry *entry)
{
    (void)context, (void)txn, (void)arena, (void)row;
    return !entry_is_named(entry);
}

bool cache_expire(struct cache *cache, int64_t now, uint64_t *count)
{
    struct arena arena = {0};
    struct id_list list = {0};
    bool ok = file_prepare(cache, now) && tables_select(cache, is_answer, NULL, &arena, &list) &&
              tables_change(cache, list, make_stale, &now);
    *count = list.count;
    cache->staled += list.count;
    arena_free(&arena);
    return ok;
}
