/* Every mapping that holds a location, for servers that answer with all of them. */
#include "private.h"

#include <lostd/store_gap.h>

#include <stdlib.h>

struct holders {
    struct store_search *search;
    const char *service;
    struct store_match *items;
    size_t count;
};

static bool note_holder(void *context, uint64_t id)
{
    struct holders *found = context;
    struct store_search *search = found->search;
    struct store_record record;
    if (!search_load(search, id, found->service, &record) || !record.region ||
        geo_locate_shape(search->arena, record.region, &search->location->shape, 0,
                         &search->budget) != GEO_INSIDE)
        return true;
    struct store_match *slot = ARENA_PUSH(search->arena, found->items, found->count);
    if (slot)
        slot->record = record;
    return slot != NULL;
}

static int by_rank(const void *a, const void *b)
{
    return store_record_compare(&((const struct store_match *)a)->record,
                                &((const struct store_match *)b)->record);
}

/* Whatever holds an area holds each of its points. The centre of a band is not one of them. */
static void match_holders(struct holders *found)
{
    struct store_search *search = found->search;
    const struct geo_shape *shape = &search->location->shape;
    struct index index = index_of(search->reader, TABLE_CELLS, found->service);
    struct geo_box box = geo_index_point(shape->centre);
    if (shape->kind == GEO_ARC_BAND && !geo_shape_box(shape, &box))
        box = (struct geo_box){-180, -90, 180, 90};
    geo_index_scan(&index, box, NULL, note_holder, found);
    if (found->count > 1)
        qsort(found->items, found->count, sizeof(*found->items), by_rank);
}

bool store_match_others(struct store_search *search, const struct store_record *best,
                        struct store_match **matches, size_t *count)
{
    struct holders found = {search, best->service};
    if (!search->location->is_civic && search->location->shape.kind != GEO_POINT)
        match_holders(&found);
    else if (!store_match(search, best->service, SIZE_MAX, &found.items, &found.count))
        return false;
    *matches = found.items;
    *count = 0;
    for (size_t i = 0; i < found.count; i++) {
        if (found.items[i].record.kind == STORE_MAPPING && found.items[i].record.id != best->id)
            found.items[(*count)++] = found.items[i];
    }
    return search_finish(search);
}

struct company {
    struct store_search *search;
    const struct store_match *match;
    bool found;
};

/* One that is yet to take effect counts too, so that time alone never spoils a yes. */
static bool is_other_mapping(const struct company *company, const struct store_record *record)
{
    return record->kind == STORE_MAPPING && record->id != company->match->record.id &&
           record_end(record) > store_state(company->search->reader)->clock;
}

/* Better records are cut out of the true boundary, so only worse ones can share it. */
static bool note_overlapping(void *context, const struct store_record *record)
{
    struct company *company = context;
    const struct store_record *own = &company->match->record;
    company->found = is_other_mapping(company, record) && record->region &&
                     store_record_compare(record, own) > 0 &&
                     geo_overlap(record->region, own->region, &company->search->budget) != 0;
    return !company->found;
}

static bool note_compatible(void *context, const struct store_record *record)
{
    struct company *company = context;
    company->found = is_other_mapping(company, record);
    return !company->found;
}

bool store_is_alone(struct store_search *search, const struct store_match *match)
{
    const struct store_record *record = &match->record;
    struct company company = {search, match};
    if (search->location->is_civic) {
        store_each_compatible(search->reader, record->service, &match->civic, note_compatible,
                              &company);
        return !company.found;
    }
    /* Comparing borders costs by the vertex, so it is done once for each generation. */
    const uint64_t names[] = {store_generation(search->reader), record->id};
    uint64_t tag = index_hash(DB_BYTES(names)) & ~UINT64_C(1);
    _Atomic uint64_t *memo = &search->reader->store->alone[tag / 2 % STORE_ALONE_MEMOS];
    uint64_t known = atomic_load_explicit(memo, memory_order_relaxed);
    if ((known & ~UINT64_C(1)) == tag)
        return known & 1;
    if (record->region)
        store_each_in_box(search->reader, record->service, geo_region_box(record->region),
                          note_overlapping, &company);
    if (search->budget >= 0 && store_sound(search->reader, search->arena))
        atomic_store_explicit(memo, tag | !company.found, memory_order_relaxed);
    return !company.found;
}
