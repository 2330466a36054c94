/* A true boundary at a time for which none is stored, worked out for one question about it. */
#include "store/private.h"

/* So that one query over a very large area works out some hundreds of boundaries at most. */
enum { FORESIGHT_COST = STORE_OVERLAY_COST / 10 };

struct cutting {
    struct store_search *search;
    const struct store_record *record;
    const char *service; /* being scanned */
    struct store_record *cutters;
    size_t count;
};

static bool note_cutter(void *context, uint64_t id)
{
    struct cutting *cutting = context;
    const struct store_record *own = cutting->record;
    struct store_record other;
    if (id == own->id || !search_load(cutting->search, id, cutting->service, &other) ||
        !other.region ||
        (cutting->service == own->service && store_record_compare(&other, own) > 0) ||
        geo_overlap(other.region, own->region, NULL) == 0)
        return true;
    struct store_record *slot =
        ARENA_PUSH(cutting->search->arena, cutting->cutters, cutting->count);
    if (slot)
        *slot = other;
    return slot != NULL;
}

struct true_boundary true_boundary_foresee(struct store_search *search,
                                           const struct store_record *record,
                                           const char *const *before, size_t before_count)
{
    const struct true_boundary unknown = {.state = TRUE_BOUNDARY_UNKNOWN};
    struct cutting cutting = {search, record};
    if (search->budget < STORE_OVERLAY_COST) {
        search->budget = -1;
        return unknown;
    }
    search->budget -= FORESIGHT_COST;
    for (size_t i = 0; i <= before_count; i++) {
        cutting.service = i < before_count ? before[i] : record->service;
        struct index index = index_of(search->reader, TABLE_CELLS, cutting.service);
        geo_index_scan(&index, geo_region_box(record->region), NULL, note_cutter, &cutting);
    }
    if (!store_sound(search->reader, search->arena))
        return unknown;
    if (cutting.count == 0)
        return true_boundary_as_given(record);

    const struct geo_region **regions = arena_array(search->arena, cutting.count, sizeof(*regions));
    for (size_t i = 0; regions && i < cutting.count; i++)
        regions[i] = cutting.cutters[i].region;
    struct error error;
    const struct geo_region *rest =
        regions ? geo_subtract(search->arena, record->region, regions, cutting.count, &error)
                : NULL;
    if (!rest)
        return unknown;
    if (geo_region_is_empty(rest))
        return (struct true_boundary){.state = TRUE_BOUNDARY_HIDDEN};
    /* It has no key, since getServiceBoundary would not find it. */
    return (struct true_boundary){TRUE_BOUNDARY_CUT, rest,
                                  boundary_render(search->arena, rest, NULL, NULL)};
}
