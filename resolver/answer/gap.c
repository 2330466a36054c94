/*
 * A location in a gap is moved just inside the nearer record, and from there on is treated like any
 * other. So the server behind a coverage region answers too, though the gap is outside its area.
 */
#include "gap.h"

#include "resolver/walk/walk.h"

#include <lostd/geo_gap.h>
#include <lostd/store_gap.h>

/* A point of the shape. */
static struct geo_point point_of(const struct geo_shape *shape)
{
    struct geo_point point = shape->centre;
    if (shape->kind == GEO_ARC_BAND && shape->region && !geo_region_is_empty(shape->region))
        point = geo_region_ring(shape->region, 0).points[0];
    return point;
}

bool gap_leave(struct decision *decision, const char *const *services, size_t count,
               struct matches *matches)
{
    struct lost_request *request = decision->request;
    struct store_search *search = &decision->search;
    double width = decision->settings->gap_width;
    bool moved = false;
    if (width <= 0 || request->moved || search->budget < 0)
        return false;
    for (size_t i = 0; i < matches->spots.count; i++)
        moved |= store_leave_gap(search, services, count, width, &matches->spots.items[i]);
    struct geo_point point = point_of(&request->location.shape);
    if (!request->location.is_civic && store_leave_gap(search, services, count, width, &point)) {
        request->location.shape = (struct geo_shape){.kind = GEO_POINT, .centre = point};
        moved = request->moved = true;
    }
    if (moved)
        explain(decision->query,
                "the location is in a gap of less than %g m, and goes to the "
                "nearer side",
                width);
    return moved;
}

/* No guide may send a caller further than across a gap. */
static bool is_near(const struct geo_shape *shape, struct geo_point point)
{
    struct geo_box box;
    if (!geo_shape_box(shape, &box))
        return false;
    box = geo_box_widen(box, GEO_GAP_WIDTH_MAX);
    return box.west <= point.lon && point.lon <= box.east && box.south <= point.lat &&
           point.lat <= box.north;
}

struct lost_request gap_follow(const struct resolver_ask *ask, struct lost_request request)
{
    for (ask = ask->previous; ask && !request.location.is_civic; ask = ask->previous) {
        const struct lost_response *redirect = &ask->job.reply.response;
        if (redirect->has_nearest && is_near(&request.location.shape, redirect->nearest)) {
            request.location.shape =
                (struct geo_shape){.kind = GEO_POINT, .centre = redirect->nearest};
            break;
        }
    }
    return request;
}

void gap_clip(struct store_search *search, const struct resolver_settings *settings,
              const struct lost_chain *chain, struct lost_boundary *boundary, bool *changed)
{
    const struct geo_region *region = boundary->region;
    if (settings->gap_width <= 0 || !region)
        return;
    boundary->region =
        store_clip_gaps(search, chain->services, chain->count, settings->gap_width, region);
    *changed |= boundary->region != region;
}
