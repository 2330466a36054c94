/* Locations in a narrow gap between records. */
#include "private.h"

#include <lostd/geo_gap.h>
#include <lostd/store_gap.h>

struct neighbours {
    struct store_search *search;
    const char *service;
    const struct geo_region *beside; /* if set, only those that come within `width` of it */
    double width;
    struct store_record *records;
    size_t count;
};

/* A cheap test that may err towards yes. */
static bool comes_near(const struct geo_region *record, const struct geo_region *region,
                       double width)
{
    struct geo_box around = geo_box_widen(geo_region_box(record), width);
    return geo_locate_box(region, around) != GEO_OUTSIDE &&
           geo_locate_box(record, geo_box_widen(geo_region_box(region), width)) != GEO_OUTSIDE;
}

static bool note_neighbour(void *context, uint64_t id)
{
    struct neighbours *found = context;
    struct store_record record;
    if (!search_load(found->search, id, found->service, &record) || !record.region ||
        (found->beside && !comes_near(record.region, found->beside, found->width)))
        return true;
    /* The gap needs both of its sides. */
    if (!found->beside)
        search_until(found->search, record_end(&record));
    struct store_record *slot = ARENA_PUSH(found->search->arena, found->records, found->count);
    if (slot)
        *slot = record;
    return slot != NULL;
}

/* In rank order, so that replicas agree. NULL if there are none, or memory has run out. */
static const struct geo_region **gather(struct neighbours *found, const char *const *services,
                                        size_t count, struct geo_box box)
{
    struct store_search *search = found->search;
    for (size_t i = 0; i < count; i++) {
        struct index index = index_of(search->reader, TABLE_CELLS, services[i]);
        found->service = services[i];
        geo_index_scan(&index, geo_box_widen(box, found->width), NULL, note_neighbour, found);
    }
    if (found->count == 0)
        return NULL;
    records_sort(found->records, found->count);
    const struct geo_region **regions = arena_array(search->arena, found->count, sizeof(*regions));
    for (size_t i = 0; regions && i < found->count; i++)
        regions[i] = found->records[i].region;
    return regions;
}

bool store_leave_gap(struct store_search *search, const char *const *services, size_t count,
                     double width, struct geo_point *point)
{
    struct neighbours found = {search, .width = width};
    struct geo_point nearest;
    const struct geo_region **regions = gather(
        &found, services, count, (struct geo_box){point->lon, point->lat, point->lon, point->lat});
    if (!regions || !geo_gap_nearest(search->arena, regions, found.count, *point, width, &nearest))
        return false;
    *point = nearest;
    return true;
}

const struct geo_region *store_clip_gaps(struct store_search *search, const char *const *services,
                                         size_t count, double width,
                                         const struct geo_region *region)
{
    struct neighbours found = {search, .beside = region, .width = width};
    struct geo_box box = geo_region_box(region);
    const struct geo_region **regions = gather(&found, services, count, box);
    if (!search_finish(search))
        return NULL;
    if (!regions)
        return region;
    if (search->budget < STORE_OVERLAY_COST) {
        search->budget = -1;
        return NULL;
    }
    /* No point of a gap is further than half its width from a record. */
    struct error error;
    for (size_t i = 0; i < found.count; i++) {
        if (!(regions[i] = geo_grow_near(search->arena, regions[i], box, width / 2, &error)))
            return NULL;
    }
    region = geo_subtract(search->arena, region, regions, found.count, &error);
    return region && !geo_region_is_empty(region) ? region : NULL;
}
