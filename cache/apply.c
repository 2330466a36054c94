/* Storing answers, and displacing the older entries that they contradict. */
#include "answers.h"

#include <errno.h>

/* Neighbours that overlap by less than this part of the smaller were only drawn carelessly. */
#define SLOPPY_OVERLAP 1e-3

enum { DISPLACEMENT_BUDGET = 50000000, ATTEMPTS = 6 };

struct newcomer {
    struct db_txn *txn;
    struct arena arena;
    struct cache_entry entry; /* with a boundary only if that is its key */
    struct lost_location location;
    const struct cache_update *update;
    /* The older entries that go, that stay as they are, and that stay as stale. */
    struct id_list displaced, overlaid, doubted;
    bool outdated; /* it is itself the older */
    int64_t budget;
};

static bool same_answer(const struct lost_answer *a, const struct lost_answer *b)
{
    return a->outcome == b->outcome && a->mapping_count > 0 && b->mapping_count > 0 &&
           a->warning_mask == b->warning_mask &&
           str_equal(a->mappings[0].uris, b->mappings[0].uris) &&
           str_equal(a->mappings[0].service, b->mappings[0].service);
}

static bool civics_clash(const struct lost_boundary *new, const struct lost_boundary *old,
                         bool same)
{
    bool all_within = true;
    for (size_t i = 0; i < old->civic_count; i++) {
        bool within = false;
        for (size_t j = 0; j < new->civic_count && !within; j++) {
            if (!same && civic_compatible(&new->civics[j], &old->civics[i]))
                return true;
            within = civic_contains(&new->civics[j], &old->civics[i]);
        }
        all_within &= within;
    }
    return all_within;
}

static bool clashes(struct newcomer *newcomer, const struct cache_entry *old, bool same)
{
    const struct cache_entry *new = &newcomer->entry;
    const struct geo_region *region = new->boundary.region, *old_region = old->boundary.region;
    if (!region || !old_region)
        return !region && !old_region && civics_clash(&new->boundary, &old->boundary, same);
    if (same)
        return geo_covers(region, old_region, &newcomer->budget);
    double overlap = geo_overlap(region, old_region, &newcomer->budget);
    /* What is too much work to compare has to go. */
    return overlap < 0 || overlap > SLOPPY_OVERLAP * geo_region_area(region) ||
           overlap > SLOPPY_OVERLAP * geo_region_area(old_region);
}

/* Such as a state and a postcode: an address could match both, but perhaps none does. */
static bool civics_only_cross(const struct lost_boundary *a, const struct lost_boundary *b)
{
    for (size_t i = 0; i < a->civic_count; i++)
        for (size_t j = 0; j < b->civic_count; j++)
            if (civic_contains(&a->civics[i], &b->civics[j]) ||
                civic_contains(&b->civics[j], &a->civics[i]))
                return false;
    return a->civic_count > 0;
}

/* The list that an older boundary belongs in, or NULL. */
static struct id_list *fate_of(struct newcomer *newcomer, const struct cache_entry *old)
{
    const struct cache_entry *new = &newcomer->entry;
    bool same = same_answer(&new->answer, &old->answer);
    bool holds = lost_boundary_locate(&newcomer->arena, &old->boundary, &newcomer->location,
                                      &newcomer->budget) == GEO_INSIDE;
    /* An answer that agrees, but cannot take its place, leaves it as a stand-by. */
    if (same && (new->exact || newcomer->update->retire_only))
        return holds ? &newcomer->overlaid : NULL;
    if (same && clashes(newcomer, old, true))
        return &newcomer->displaced;
    if (holds)
        return same || newcomer->update->unconfirmed ? &newcomer->doubted : &newcomer->displaced;
    if (same || new->exact || !clashes(newcomer, old, false))
        return NULL;
    return civics_only_cross(&new->boundary, &old->boundary) ? &newcomer->doubted
                                                             : &newcomer->displaced;
}

static void settle(struct newcomer *newcomer, const struct cache_entry *old)
{
    struct id_list *list = fate_of(newcomer, old);
    if (!list)
        return;
    id_list_add(list, newcomer->txn, &newcomer->arena, old->id);
    newcomer->outdated |= newcomer->update->answered && old->stored > newcomer->update->answered &&
                          !same_answer(&newcomer->entry.answer, &old->answer);
}

static bool judge(void *context, uint64_t id)
{
    struct newcomer *newcomer = context;
    struct db_txn *txn = newcomer->txn;
    const struct id_list *displaced = &newcomer->displaced;
    struct entry_row row;
    struct cache_entry old;
    struct arena arena = {0};
    if ((displaced->count == 0 || displaced->ids[displaced->count - 1] != id) &&
        entry_get(txn, id, &row) &&
        entry_serves(&row, newcomer->entry.service, newcomer->entry.scope) &&
        entry_read(txn, &arena, &row, &old) && entry_read_place(txn, &arena, &row, &old.boundary))
        settle(newcomer, &old);
    arena_free(&arena);
    return !txn->failure;
}

static bool judge_civic(void *context, uint64_t id, const struct civic_address *boundary)
{
    (void)boundary;
    return judge(context, id);
}

static void find_displaced(struct newcomer *newcomer)
{
    const struct lost_boundary *boundary = &newcomer->entry.boundary;
    struct lost_location *location = &newcomer->location;
    struct index index = tables_index(newcomer->txn, newcomer->entry.service, location->is_civic);
    if (!location->is_civic) {
        struct geo_box box = boundary->region ? geo_region_box(boundary->region)
                                              : shape_anchor(&newcomer->arena, &location->shape);
        geo_index_scan(&index, box, NULL, judge, newcomer);
        return;
    }
    struct civic_scan scan = {index, &newcomer->arena, &newcomer->budget, judge_civic, newcomer};
    civic_index_match(&scan, &location->civic);
    for (size_t i = 0; i < boundary->civic_count; i++)
        civic_index_compatible(&scan, &boundary->civics[i]);
}

/* Returns how much the entries that went were used: their successor will be, too. */
static uint32_t remove_displaced(struct newcomer *newcomer)
{
    uint32_t most = 0;
    for (size_t i = 0; i < newcomer->displaced.count; i++) {
        struct use use;
        if (tables_get_use(newcomer->txn, newcomer->displaced.ids[i], &use) && use.count > most)
            most = use.count;
        tables_remove(newcomer->txn, newcomer->displaced.ids[i]);
    }
    return most;
}

/* The entry with only the part of its boundary that is its key. */
static struct cache_entry keyed_entry(const struct cache_update *update)
{
    struct cache_entry entry = update->entry;
    if (entry.exact || update->location.is_civic)
        entry.boundary.region = NULL;
    if (entry.exact || !update->location.is_civic)
        entry.boundary.civic_count = 0;
    entry.exact = !entry.boundary.region && entry.boundary.civic_count == 0;
    return entry;
}

static size_t bulk_of(const struct cache_entry *entry)
{
    const struct lost_answer *answer = &entry->answer;
    size_t bytes = answer->warnings.len + answer->path.len + answer->extensions.len +
                   answer->error.extensions.len + str_from(answer->error.message).len;
    for (size_t i = 0; i < answer->mapping_count; i++) {
        const struct lost_fragments *m = &answer->mappings[i];
        bytes += m->identity.len + m->names.len + m->tail.len + m->uris.len + m->boundary.len;
    }
    return bytes + (entry->boundary.region ? geo_region_size(entry->boundary.region) : 0);
}

struct batch {
    struct cache *cache;
    struct cache_update *const *updates;
    size_t count;
    int64_t now;
    bool retire_only;
};

static void apply_one(struct db_txn *txn, const struct batch *batch,
                      const struct cache_update *update)
{
    struct cache *cache = batch->cache;
    struct newcomer newcomer = {.txn = txn,
                                .entry = keyed_entry(update),
                                .location = update->location,
                                .update = update,
                                .budget = DISPLACEMENT_BUDGET};
    struct cache_entry *entry = &newcomer.entry;
    uint8_t hash[QUERY_HASH_SIZE];
    bool hashed =
        query_hash(cache->hasher, txn, entry->service, entry->scope, &update->location, hash);
    uint64_t twin = hashed ? exact_find(txn, hash) : 0;
    if (twin)
        id_list_add(update->unconfirmed && update->retire_only ? &newcomer.doubted
                                                               : &newcomer.displaced,
                    txn, &newcomer.arena, twin);
    find_displaced(&newcomer);
    if (newcomer.outdated) {
        arena_free(&newcomer.arena);
        return;
    }
    for (size_t i = 0; i < newcomer.overlaid.count; i++)
        tables_overlay(txn, newcomer.overlaid.ids[i], INT64_MAX);
    for (size_t i = 0; i < newcomer.doubted.count; i++)
        tables_overlay(txn, newcomer.doubted.ids[i], entry->stored);
    struct use use = {batch->now, entry->expires, remove_displaced(&newcomer),
                      entry->answer.outcome != LOST_ANSWER};

    bool keep = !update->retire_only && !batch->retire_only && (hashed || !entry->exact);
    if (keep && bulk_of(entry) > evict_batch_bytes(cache)) {
        log_at(LOG_WARNING, "an answer of %zu bytes is too large for the cache; raise cache-size",
               bulk_of(entry));
    } else if (keep) {
        struct buf row = {0};
        entry->id = cache->next_id++;
        entry_write(&row, entry, hash);
        /* One boundary answers many queries, so it starts ahead of an exact entry. */
        use.count += use.count == 0 && !entry->exact;
        if (db_check(txn, row.failed ? ENOMEM : 0))
            tables_add(txn, entry, buf_str(&row), &use);
        buf_free(&row);
    }
    arena_free(&newcomer.arena);
}

static void apply_batch(struct db_txn *txn, void *context)
{
    const struct batch *batch = context;
    for (size_t i = 0; i < batch->count && !txn->failure; i++) {
        struct cache_update update = *batch->updates[i];
        apply_one(txn, batch, &update);
        update.entry.exact = true;
        if (update.on_edge && !update.answered)
            apply_one(txn, batch, &update);
    }
}

static size_t batch_size(const struct cache *cache, struct cache_update *const *updates,
                         size_t count)
{
    size_t taken = 1, bytes = bulk_of(&updates[0]->entry);
    while (taken < count && taken < evict_batch(cache) &&
           (bytes += bulk_of(&updates[taken]->entry)) <= evict_batch_bytes(cache))
        taken++;
    return taken;
}

/* If there is no room for the answers, what they contradict must still go. */
static void write_batch(struct batch *batch)
{
    struct cache *cache = batch->cache;
    for (int attempt = 1; attempt <= ATTEMPTS && file_prepare(cache, batch->now); attempt++) {
        int failure = file_write(cache, apply_batch, batch);
        if (failure >= 0)
            return;
        if (failure != MDB_MAP_FULL)
            continue;
        batch->retire_only = attempt == ATTEMPTS - 1;
        if (attempt < ATTEMPTS) {
            evict(cache, batch->now, true);
        } else {
            file_report_damage(cache, cache->opening, failure);
            file_prepare(cache, batch->now);
        }
    }
}

void cache_apply(struct cache *cache, struct cache_update *const *updates, size_t count,
                 int64_t now)
{
    for (size_t done = 0; done < count;) {
        struct batch batch = {cache, updates + done,
                              batch_size(cache, updates + done, count - done), now};
        write_batch(&batch);
        if (cache->is_scrubbed)
            evict(cache, now, false);
        done += batch.count;
    }
}
