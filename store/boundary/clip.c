/* Narrowing another server's boundary to where this store would send the query the same way. */
#include "store/private.h"
#include "store/spelling.h"

struct clipping {
    struct store_search *search;
    const struct store_record *through; /* or NULL */
    const char *const *before;
    size_t before_count;

    const char *service; /* being scanned */
    const struct geo_region *region;
    struct store_record *cutters;
    size_t cutter_count;
};

enum { OVERLAY_COST_PER_VERTEX = 200 };

bool store_afford_overlay(struct store_search *search, size_t vertices)
{
    search->budget -= (int64_t)vertices * OVERLAY_COST_PER_VERTEX;
    if (search->budget < STORE_OVERLAY_COST)
        search->budget = -1;
    return search->budget >= 0;
}

static bool note_cutter(void *context, uint64_t id)
{
    struct clipping *clipping = context;
    struct store_search *search = clipping->search;
    struct store_record record;
    search->budget -= RECORD_COST;
    if (!record_load_candidate(search->reader, id, clipping->service, &record) || !record.region ||
        search->now >= record_end(&record) ||
        geo_overlap(record.region, clipping->region, &search->budget) == 0)
        return true;
    if (record_is_pending(&record, search->now))
        search_until(search, record.effective);
    if (!record_in_effect(&record, search->now))
        return true;
    struct store_record *slot =
        ARENA_PUSH(search->arena, clipping->cutters, clipping->cutter_count);
    if (slot)
        *slot = record;
    return slot && search->budget >= 0;
}

static const struct geo_region *cut(struct clipping *clipping, const struct geo_region *region)
{
    struct arena *arena = clipping->search->arena;
    size_t count = clipping->cutter_count;
    const struct geo_region **regions = arena_array(arena, count, sizeof(*regions));
    if (!regions)
        return NULL;
    records_sort(clipping->cutters, count);
    for (size_t i = 0; i < count; i++)
        regions[i] = clipping->cutters[i].region;
    struct error error;
    return geo_subtract(arena, region, regions, count, &error);
}

/* NULL if nothing is left, or if that cannot be worked out. */
static const struct geo_region *clip_region(struct clipping *clipping,
                                            const struct geo_region *region)
{
    struct store_search *search = clipping->search;
    const struct geo_region *limit = NULL;
    if (clipping->through) {
        limit = true_boundary_of(search, clipping->through, NULL, 0).region;
        if (!limit)
            return NULL;
        if (geo_regions_equal(limit, region) || geo_covers(limit, region, &search->budget))
            limit = NULL;
    }
    clipping->region = region;
    for (size_t i = 0; i < clipping->before_count; i++) {
        clipping->service = clipping->before[i];
        struct index index = index_of(search->reader, TABLE_CELLS, clipping->service);
        if (!geo_index_scan(&index, geo_region_box(region), &search->budget, note_cutter, clipping))
            return NULL;
    }
    if (!limit && clipping->cutter_count == 0)
        return region;
    size_t vertices = geo_region_vertices(region) + (limit ? geo_region_vertices(limit) : 0);
    for (size_t i = 0; i < clipping->cutter_count; i++)
        vertices += geo_region_vertices(clipping->cutters[i].region);
    if (!store_afford_overlay(search, vertices))
        return NULL;
    struct error error;
    if (limit)
        region = geo_intersect(search->arena, region, limit, &error);
    if (region && clipping->cutter_count > 0 && !geo_region_is_empty(region))
        region = cut(clipping, region);
    return region && !geo_region_is_empty(region) ? region : NULL;
}

struct gate {
    const struct store_record *record;
    struct store_match match;
    bool found;
    /*
     * If the query matched only in another spelling: its elements that did, and their least rank.
     */
    struct civic_address respelt;
    size_t rank;
};

static bool note_gate(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct gate *gate = context;
    if (id == gate->record->id && (!gate->found || boundary->count > gate->match.civic.count)) {
        gate->match = (struct store_match){.record = *gate->record, .civic = *boundary};
        gate->found = true;
    }
    return true;
}

static bool find_gate(struct store_search *search, struct gate *gate)
{
    const struct civic_address *query = &search->location->civic;
    struct civic_scan scan = {index_of(search->reader, TABLE_CIVIC, gate->record->service),
                              search->arena, NULL, note_gate, gate};
    if (!civic_index_match(&scan, query) || gate->found)
        return gate->found;
    struct civic_address *civics;
    size_t count;
    enum civic_likeness likeness[CIVIC_RD];
    if (!record_civics(search->arena, gate->record, &civics, &count))
        return false;
    /* A place with a closer name may have ruled out some of these, so all are kept. */
    gate->rank = SIZE_MAX;
    for (size_t i = 0; i < count; i++) {
        if (!civic_respelt_contains(search->arena, &civics[i], query, likeness))
            continue;
        struct civic_address part = spelling_as_asked(search->arena, &civics[i], query);
        size_t rank =
            store_civic_rank(&(struct store_match){.record = *gate->record, .civic = civics[i]});
        gate->rank = rank < gate->rank ? rank : gate->rank;
        if (!civic_merge(search->arena, &gate->respelt, &part))
            return false;
    }
    return gate->respelt.count > 0;
}

static bool confine_to_gate(const struct clipping *clipping, const struct gate *gate,
                            struct civic_address *civic)
{
    struct store_search *search = clipping->search;
    if (gate->respelt.count > 0)
        return civic_merge(search->arena, civic, &gate->respelt) &&
               true_boundary_exclude_ranked(search, gate->record, gate->rank, clipping->before,
                                            clipping->before_count, civic);
    return civic_merge(search->arena, civic, &gate->match.civic) &&
           true_boundary_exclude_rivals(search, gate->found ? &gate->match : NULL, clipping->before,
                                        clipping->before_count, civic);
}

/* Returns whether any of them differs from what was given. */
static bool clip_civics(struct clipping *clipping, const struct lost_boundary *given,
                        struct lost_boundary *narrowed)
{
    struct store_search *search = clipping->search;
    struct gate gate = {.record = clipping->through};
    if (gate.record && !find_gate(search, &gate))
        return false;
    bool grown = false;
    for (size_t i = 0; i < given->civic_count; i++) {
        struct civic_address civic = {.lang = given->civics[i].lang};
        if (!civic_contains(&given->civics[i], &search->location->civic) ||
            !civic_merge(search->arena, &civic, &given->civics[i]) ||
            !confine_to_gate(clipping, &gate, &civic))
            continue;
        struct civic_address *slot =
            ARENA_PUSH(search->arena, narrowed->civics, narrowed->civic_count);
        if (slot)
            *slot = civic;
        grown |= civic.count != given->civics[i].count;
    }
    return grown;
}

bool store_clip_boundary(struct store_search *search, uint64_t through, const char *const *before,
                         size_t before_count, struct lost_boundary *boundary, bool *changed)
{
    bool concerned = through != 0;
    for (size_t i = 0; !concerned && i < before_count; i++)
        concerned = store_has_service(search->reader, before[i]);
    if (!concerned)
        return search_finish(search);

    /* The record may have gone or changed while the other server was being asked. */
    struct store_record record;
    struct id_key key = id_key(through);
    struct str row;
    bool open = !through || (db_get(search->reader->txn, TABLE_RECORDS, DB_BYTES(key), &row) &&
                             record_read(through, row, &record) && record.kind == STORE_COVERAGE &&
                             record_in_effect(&record, search->now));
    if (open && through)
        search_until(search, record_end(&record));

    /* What is in the other profile says nothing about how such a query would be sent. */
    struct clipping clipping = {search, through ? &record : NULL, before, before_count};
    struct lost_boundary narrowed = {0};
    bool grown = false;
    if (open && search->location->is_civic)
        grown = clip_civics(&clipping, boundary, &narrowed);
    else if (open && boundary->region)
        narrowed.region = clip_region(&clipping, boundary->region);
    if (grown || narrowed.region != boundary->region ||
        narrowed.civic_count != boundary->civic_count) {
        *boundary = narrowed;
        *changed = true;
    }
    return search_finish(search);
}
