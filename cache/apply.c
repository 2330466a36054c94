/* Storing answers, and displacing the older entries that they contradict. */
#include "answers.h"

#include <errno.h>

/* Neighbours that overlap by less than this part of the smaller were only drawn carelessly. */
#define SLOPPY_OVERLAP 1e-3

enum { DISPLACEMENT_BUDGET = 50000000, ATTEMPTS = 6 };

struct newcomer {
    struct db_txn *txn;
    struct arena arena, old_arena; /* the latter for one older entry at a time */
    struct cache_entry entry;      /* with a boundary only if that is its key */
    struct lost_location location;
    const struct cache_update *update;
    /* The older entries that go, that stay as they are, and that stay as stale. */
    struct id_list displaced, overlaid, doubted;
    struct id_list
        denied;      /* stay as stale too: the last resort for a place that has lost its route */
    bool keeps_twin; /* which is among the denied, so the newcomer is not kept */
    bool has_room;   /* in the file, and within the limits on one entry */
    bool follows_version; /* it takes the very place of an entry that has the same mapping */
    bool outdated;        /* it is itself the older */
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

static bool same_key(const struct lost_answer *a, const struct lost_answer *b)
{
    if (a->mapping_count == 0 || b->mapping_count == 0)
        return false;
    const uint8_t *one = a->mappings[0].key, *other = b->mappings[0].key;
    return one && other && memcmp(one, other, LOST_KEY_SIZE) == 0;
}

/* With the same answer: whether the new boundary holds the old. Otherwise: whether they overlap. */
static bool clashes(struct newcomer *newcomer, const struct cache_entry *old, bool same)
{
    const struct cache_entry *new = &newcomer->entry;
    const struct geo_region *region = new->boundary.region, *old_region = old->boundary.region;
    if (!region || !old_region)
        return !region && !old_region && civics_clash(&new->boundary, &old->boundary, same);
    if (same_key(&new->answer, &old->answer))
        return true;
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

/* A server that has lost its data says the same as one that has withdrawn a mapping. */
static bool denies(const struct cache_entry *new, const struct cache_entry *old)
{
    return answer_routes(&old->answer) && !answer_routes(&new->answer);
}

/*
 * The list that an older boundary belongs in, or NULL if the newcomer says nothing about it.
 * Two aims pull against each other. Nothing that upstream has contradicted may be served as fresh,
 * and yet every boundary that goes is one fewer to route calls by in an outage. So an entry is
 * displaced only if it is known to be wrong or is of no further use, doubted (kept as stale) if it
 * may be wrong, and overlaid (kept fresh, under the newer entry) if it is still right.
 */
static struct id_list *fate_of(struct newcomer *newcomer, const struct cache_entry *old)
{
    const struct cache_entry *new = &newcomer->entry;
    bool same = same_answer(&new->answer, &old->answer);
    bool holds = lost_boundary_locate(&newcomer->arena, &old->boundary, &newcomer->location,
                                      &newcomer->budget) == GEO_INSIDE;
    /* What is too much work to check is assumed, since it may be a contradiction. */
    holds |= !same && newcomer->budget < 0;
    /* An answer that agrees, but cannot take its place, leaves it as a stand-by. */
    if (same && (new->exact || newcomer->update->retire_only))
        return holds ? &newcomer->overlaid : NULL;
    /* The same answer for all of the old boundary: a refresh, which takes its place if it can. */
    if (same && clashes(newcomer, old, true))
        return newcomer->has_room ? &newcomer->displaced : NULL;
    /*
     * The old boundary claims this very location. With the same answer it has shrunk, and the part
     * cut off may now belong to someone else. With another answer it is wrong, unless the new one
     * did not come through the tree, and may itself be the mistake.
     */
    if (holds && denies(new, old))
        return &newcomer->denied;
    if (holds)
        return same || newcomer->update->unconfirmed ? &newcomer->doubted : &newcomer->displaced;
    /* Another part of the same centre's area, a word on one location only, or a neighbour. */
    if (same || new->exact || !clashes(newcomer, old, false))
        return NULL;
    if (denies(new, old))
        return &newcomer->denied;

    /* Two answers claim one place. The newer wins, but perhaps no address is in both. */
    return civics_only_cross(&new->boundary, &old->boundary) ? &newcomer->doubted
                                                             : &newcomer->displaced;
}

/* A boundary may come long after its answer, and upstream may have said otherwise meanwhile. */
static void note_age(struct newcomer *newcomer, const struct cache_entry *old)
{
    newcomer->outdated |= newcomer->update->answered && old->stored > newcomer->update->answered &&
                          !same_answer(&newcomer->entry.answer, &old->answer);
    const struct lost_answer *answer = &newcomer->entry.answer;
    newcomer->follows_version |=
        answer->mapping_count > 0 && old->answer.mapping_count > 0 &&
        str_equal(lost_identity_name(answer->mappings->identity),
                  lost_identity_name(old->answer.mappings->identity)) &&
        (old->exact || newcomer->entry.exact || old->is_hidden || same_key(answer, &old->answer));
}

static void settle(struct newcomer *newcomer, const struct cache_entry *old)
{
    struct id_list *list = fate_of(newcomer, old);
    if (!list)
        return;
    id_list_add(list, newcomer->txn, &newcomer->arena, old->id);
    note_age(newcomer, old);
}

/* The entry for the identical query. */
static void settle_twin(struct newcomer *newcomer, uint64_t id)
{
    const struct cache_update *update = newcomer->update;
    struct entry_row row;
    struct cache_entry old;
    if (!entry_get(newcomer->txn, id, &row) ||
        !entry_read(newcomer->txn, &newcomer->arena, &row, &old))
        return;
    newcomer->keeps_twin = denies(&newcomer->entry, &old);
    bool stands_by = (update->unconfirmed && update->retire_only) ||
                     (!newcomer->has_room && same_answer(&newcomer->entry.answer, &old.answer));
    id_list_add(newcomer->keeps_twin ? &newcomer->denied
                : stands_by          ? &newcomer->doubted
                                     : &newcomer->displaced,
                newcomer->txn, &newcomer->arena, id);
    note_age(newcomer, &old);
}

static bool judge(void *context, uint64_t id)
{
    struct newcomer *newcomer = context;
    struct db_txn *txn = newcomer->txn;
    const struct id_list *displaced = &newcomer->displaced;
    struct entry_row row;
    struct cache_entry old;
    struct arena *arena = &newcomer->old_arena;
    if ((displaced->count == 0 || displaced->ids[displaced->count - 1] != id) &&
        entry_get(txn, id, &row) &&
        entry_serves(&row, newcomer->entry.service, newcomer->entry.scope) &&
        entry_read(txn, arena, &row, &old) && entry_borrow_place(txn, arena, &row, &old.boundary))
        settle(newcomer, &old);
    arena_reset(arena);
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
    /* Neither scan has a budget: one that stopped early would leave contradicted entries fresh. */
    struct civic_scan scan = {index, &newcomer->arena, NULL, judge_civic, newcomer};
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
static struct cache_entry keyed_entry(struct db_txn *txn, const struct cache_update *update)
{
    struct cache_entry entry = update->entry;
    const uint8_t *key = entry.answer.mapping_count > 0 ? entry.answer.mappings[0].key : NULL;
    if (entry.exact || update->location.is_civic)
        entry.boundary.region = NULL;
    else if (key && !entry.boundary.region)
        entry.boundary.region = boundaries_region(txn, key);
    if (entry.exact || !update->location.is_civic)
        entry.boundary.civic_count = 0;
    entry.exact = !entry.boundary.region && entry.boundary.civic_count == 0;
    entry.is_civic = update->location.is_civic;
    entry.is_hidden = cache_hides(&entry.boundary);
    return entry;
}

static bool shares_region(const struct cache_entry *entry)
{
    return cache_shares_region(entry->boundary.region) && entry->answer.mapping_count > 0 &&
           entry->answer.mappings[0].key;
}

/* Apart from a shared region, which has a limit of its own. */
static size_t bulk_of(const struct cache_entry *entry)
{
    const struct lost_answer *answer = &entry->answer;
    bool shares = shares_region(entry);
    size_t bytes = answer->warnings.len + answer->path.len + answer->extensions.len +
                   answer->error.extensions.len + str_from(answer->error.message).len;
    for (size_t i = 0; i < answer->mapping_count; i++) {
        const struct lost_fragments *m = &answer->mappings[i];
        bytes += m->identity.len + m->names.len + m->tail.len + m->uris.len;
        bytes += !m->key || (i == 0 && shares) ? 0 : m->boundary.len;
    }
    return bytes +
           (entry->boundary.region && !shares ? geo_region_size(entry->boundary.region) : 0);
}

static size_t weight_of(const struct cache_update *update)
{
    const struct cache_entry *entry = &update->entry;
    size_t bytes =
        bulk_of(entry) + (shares_region(entry) ? geo_region_size(entry->boundary.region) : 0);
    for (size_t i = 0; i < update->named_count; i++) {
        const struct cache_named *named = &update->named[i];
        bytes += named->text.len +
                 (named->boundary.region ? geo_region_size(named->boundary.region) : 0);
    }
    return bytes;
}

struct batch {
    struct cache *cache;
    struct cache_update *const *updates;
    size_t count;
    int64_t now;
    bool is_full;
};

static bool fits(const struct cache *cache, const struct cache_entry *entry)
{
    size_t bytes = bulk_of(entry);
    if (bytes <= evict_batch_bytes(cache) &&
        (!shares_region(entry) || cache_has_room(cache, entry->boundary.region, STR(""))))
        return true;
    log_at(LOG_WARNING, "an answer of %zu bytes is too large for the cache; raise cache-size",
           bytes + (shares_region(entry) ? geo_region_size(entry->boundary.region) : 0));
    return false;
}

/* Before the older entries go, as they may be all that holds these boundaries. */
static void hold_boundaries(struct newcomer *newcomer)
{
    struct lost_answer *answer = &newcomer->entry.answer;
    size_t size = answer->mapping_count * sizeof(*answer->mappings);
    answer->mappings = (void *)arena_copy(&newcomer->arena, answer->mappings, size);
    if (!answer->mappings) {
        answer->mapping_count = 0;
        db_check(newcomer->txn, ENOMEM);
    }
    for (size_t i = 0; i < answer->mapping_count; i++) {
        struct lost_fragments *mapping = &answer->mappings[i];
        const struct geo_region *region = i == 0 ? newcomer->update->entry.boundary.region : NULL;
        if (mapping->key && (cache_hides(&newcomer->update->entry.boundary) ||
                             !boundaries_hold(newcomer->txn, mapping->key, mapping->boundary,
                                              region, newcomer->entry.id)))
            mapping->key = NULL;
    }
}

static void hold_servers(struct newcomer *newcomer, struct cache *cache)
{
    struct cache_entry *entry = &newcomer->entry;
    const struct lost_state *state = &entry->answer.state;
    if (state->hop_count == 0)
        return;
    enum recency recency = followed_hold(cache, newcomer->txn, state);
    entry->followed = recency == RECENCY_CURRENT && entry->expires > entry->stored;
    if (recency == RECENCY_PAST && entry->expires > entry->stored)
        entry->expires = entry->stored;
    /* Some other software gives all of its mappings one sourceId, so that alone proves nothing. */
    bool is_named_well = state->hops[state->hop_count - 1].state || newcomer->follows_version;
    enum evidence evidence = recency == RECENCY_CURRENT ? EVIDENCE_STATE
                             : recency == RECENCY_PAST  ? EVIDENCE_OUTDATED
                             : is_named_well            ? EVIDENCE_TIME
                                                        : EVIDENCE_NONE;
    for (size_t i = 0; i < entry->answer.mapping_count; i++)
        versions_note(newcomer->txn, entry_authority(entry), &entry->answer.mappings[i], evidence,
                      entry->id, 1);
}

static void mark_denied(struct newcomer *newcomer, struct cache *cache)
{
    for (size_t i = 0; i < newcomer->denied.count; i++) {
        uint64_t id = newcomer->denied.ids[i];
        struct use use;
        if (!tables_get_use(newcomer->txn, id, &use) || (use.flags & USE_DENIED))
            continue;
        use.flags |= USE_DENIED;
        tables_put_use(newcomer->txn, id, use);
        tables_overlay(newcomer->txn, id, newcomer->entry.stored);
        cache->denials++;
        log_at(LOG_WARNING,
               "upstream has no mapping for %s at a place that it used to route; the old answer "
               "stays for an outage",
               newcomer->entry.service);
    }
}

static void replace(struct newcomer *newcomer, const struct batch *batch, const uint8_t *hash)
{
    struct db_txn *txn = newcomer->txn;
    struct cache_entry *entry = &newcomer->entry;
    bool keep = !newcomer->keeps_twin && !newcomer->update->retire_only && newcomer->has_room &&
                (hash || !entry->exact);
    if (keep) {
        entry->id = batch->cache->next_id++;
        hold_boundaries(newcomer);
        hold_servers(newcomer, batch->cache);
    }
    mark_denied(newcomer, batch->cache);
    for (size_t i = 0; i < newcomer->overlaid.count; i++)
        tables_overlay(txn, newcomer->overlaid.ids[i], INT64_MAX);
    for (size_t i = 0; i < newcomer->doubted.count; i++)
        tables_overlay(txn, newcomer->doubted.ids[i], entry->stored);
    struct use use = {batch->now, entry->expires, remove_displaced(newcomer),
                      entry->answer.outcome != LOST_ANSWER && entry->exact ? USE_ERROR : 0};
    if (!keep || txn->failure)
        return;
    /* It lies in the file, where the changes may have moved it. */
    if (entry->boundary.region && !newcomer->update->entry.boundary.region)
        entry->boundary.region = boundaries_region(txn, entry->answer.mappings[0].key);
    struct buf row = {0};
    entry_write(&row, entry, hash);
    /* One boundary answers many queries, so it starts ahead of an exact entry. */
    use.count += use.count == 0 && !entry->exact;
    if (newcomer->update->prefilled &&
        (!entry->exact || (newcomer->location.is_civic && !entry->provisional)))
        use.count |= USE_PREFILLED;
    if (db_check(txn, row.failed ? ENOMEM : 0))
        tables_add(txn, entry, buf_str(&row), &use);
    buf_free(&row);
}

/* False if newer entries prevail. */
static bool apply_one(struct db_txn *txn, const struct batch *batch,
                      const struct cache_update *update)
{
    struct newcomer newcomer = {.txn = txn,
                                .entry = keyed_entry(txn, update),
                                .location = update->location,
                                .update = update,
                                .budget = DISPLACEMENT_BUDGET};
    newcomer.has_room =
        !batch->is_full && (update->retire_only || fits(batch->cache, &update->entry));
    uint8_t hash[QUERY_HASH_SIZE];
    bool hashed = query_hash(batch->cache->hasher, txn, update->entry.service, update->entry.scope,
                             &update->location, hash);
    uint64_t twin = hashed ? exact_find(txn, hash) : 0;
    if (twin)
        settle_twin(&newcomer, twin);
    struct query_hasher *hasher = batch->cache->hasher;
    if (hide_address(hasher, txn, &newcomer.arena, &newcomer.location.civic) &&
        hide_boundary(hasher, txn, &newcomer.arena, &newcomer.entry.boundary)) {
        find_displaced(&newcomer);
        if (!newcomer.outdated)
            replace(&newcomer, batch, hashed ? hash : NULL);
    }
    arena_free(&newcomer.arena);
    arena_free(&newcomer.old_arena);
    return !newcomer.outdated;
}

static void apply_update(struct db_txn *txn, const struct batch *batch, struct cache_update update)
{
    for (size_t i = 0; i < update.named_count && !batch->is_full; i++)
        names_add(batch->cache, txn, &update.named[i], batch->now);
    if (!update.entry.service || !apply_one(txn, batch, &update))
        return;
    if (update.on_edge) {
        update.entry.exact = true;
        (void)apply_one(txn, batch, &update);
    } else if (update.guess_scope) {
        update.entry.exact = false;
        update.entry.scope = update.guess_scope;
        (void)apply_one(txn, batch, &update);
    }
}

static void apply_batch(struct db_txn *txn, void *context)
{
    const struct batch *batch = context;
    for (size_t i = 0; i < batch->count && !txn->failure; i++)
        apply_update(txn, batch, *batch->updates[i]);
}

static size_t batch_size(const struct cache *cache, struct cache_update *const *updates,
                         size_t count)
{
    size_t taken = 1, bytes = weight_of(updates[0]);
    while (taken < count && taken < evict_batch(cache) &&
           (bytes += weight_of(updates[taken])) <= evict_batch_bytes(cache))
        taken++;
    return taken;
}

/* If there is no room for the answers, what they contradict must still go. */
static void write_batch(struct batch *batch)
{
    struct cache *cache = batch->cache;
    for (int attempt = 1; attempt <= ATTEMPTS && file_prepare(cache, batch->now); attempt++) {
        int failure = file_write_patiently(cache, apply_batch, batch);
        if (failure >= 0)
            return;
        if (failure != MDB_MAP_FULL)
            continue;
        batch->is_full = attempt == ATTEMPTS - 1;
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
    cache->followed_additions += cache->has_new_server;
    cache->has_new_server = false;
}
