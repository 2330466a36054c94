/* The region around a point in which we have no record, so that prefill need not sample the sea. */
#include "plan.h"

#include <math.h>

struct str empty_region_find(struct decision *decision)
{
    const struct lost_location *location = &decision->request->location;
    const struct lost_chain *chain = &decision->route.chain;
    if (!decision->request->wants_region || location->is_civic || location->shape.kind != GEO_POINT)
        return STR("");
    if (!decision->context->may_be_slow) {
        decision->search.budget = -1;
        return STR("");
    }

    /* Tiles of one degree never overlap, and each has few enough records to subtract at once. */
    double west = fmin(floor(location->shape.centre.lon), 179),
           south = fmin(floor(location->shape.centre.lat), 89);
    const struct geo_point corners[] = {
        {west, south}, {west + 1, south}, {west + 1, south + 1}, {west, south + 1}};
    struct lost_boundary tile = {geo_region_build(
        decision->arena, &(struct geo_ring){corners, ARRAY_LEN(corners)}, 1, NULL, NULL)};
    struct store_search search = decision->search;
    bool changed = false;
    search.budget = BUDGET_IN_BULK;
    if (!store_clip_boundary(&search, 0, chain->services, chain->count, &tile, &changed) ||
        !tile.region)
        return STR("");
    decision->search.valid_until = search.valid_until;
    return empty_region_render(decision->arena, &tile,
                               earlier(answer_expiry(decision->context), search.valid_until));
}

struct str empty_region_render(struct arena *arena, const struct lost_boundary *region,
                               int64_t expires)
{
    struct buf text = {0};
    lost_write_boundary(&text, region);
    struct str boundary = buf_move(&text, arena);
    lost_write_confinement(&text, boundary, expires);
    return buf_move(&text, arena);
}
