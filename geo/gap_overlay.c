/* Finding all the gaps of a region, and keeping clear of them, through GEOS. */
#include "engine.h"

#include <lostd/geo_gap.h>

/* geo_grow cuts corners, and errs with the latitude, by a few per cent. */
#define GROWTH_RESERVE 1.25

const struct geo_region *geo_clip(struct arena *arena, const struct geo_region *region,
                                  struct geo_box box, struct error *error)
{
    struct engine engine;
    engine_start(&engine);
    return engine_finish(&engine, engine_clip(&engine, engine_from_region(&engine, region), box),
                         arena, error);
}

const struct geo_region *geo_grow_near(struct arena *arena, const struct geo_region *region,
                                       struct geo_box box, double metres, struct error *error)
{
    region = geo_clip(arena, region, geo_box_widen(box, 2 * metres), error);
    return region && !geo_region_is_empty(region)
               ? geo_grow(arena, region, metres * GROWTH_RESERVE, error)
               : region;
}

/* Fills every hole. */
static const GEOSGeometry *filled(struct engine *engine, const GEOSGeometry *geometry)
{
    struct geo_ring *rings = NULL;
    size_t count = 0;
    struct geometries shells = {0};
    if (!engine_rings(engine, geometry, &rings, &count))
        return NULL;
    for (size_t i = 0; i < count; i++) {
        if (!rings[i].hole)
            engine_push(engine, &shells, engine_from_rings(engine, &rings[i], 1));
    }
    return engine_union(engine, &shells);
}

/* A sliver becomes a hole once a thin polygon closes it at each end, and holes need no buffer. */
struct closing {
    struct engine *engine;
    struct geometries *parts;
    const struct geo_region *other;
    double width;
    bool was_near;
    struct geo_point last, across;
};

static void close_sliver(const struct closing *closing, struct geo_point from, struct geo_point to)
{
    const double hair = 1e-8; /* degrees */
    double length = hypot(to.lon - from.lon, to.lat - from.lat);
    if (length < 10 * hair)
        return;
    double x = (to.lon - from.lon) / length * hair, y = (to.lat - from.lat) / length * hair;
    const struct geo_point corners[] = {{from.lon - 4 * x + y, from.lat - 4 * y - x},
                                        {to.lon + 4 * x + y, to.lat + 4 * y - x},
                                        {to.lon + 4 * x - y, to.lat + 4 * y + x},
                                        {from.lon - 4 * x - y, from.lat - 4 * y + x},
                                        {from.lon - 4 * x + y, from.lat - 4 * y - x}};
    engine_push(
        closing->engine, closing->parts,
        engine_from_rings(closing->engine, &(struct geo_ring){corners, ARRAY_LEN(corners)}, 1));
}

static void pass_point(struct closing *closing, struct geo_point point)
{
    struct geo_point across = point;
    bool is_near = geo_locate_point(closing->other, point, 0) != GEO_OUTSIDE ||
                   geo_nearest(closing->other, point, closing->width, &across);
    if (is_near && !closing->was_near)
        close_sliver(closing, point, across);
    else if (!is_near && closing->was_near)
        close_sliver(closing, closing->last, closing->across);
    closing->was_near = is_near;
    closing->last = point;
    closing->across = across;
}

static void pass_ring(struct closing closing, struct geo_ring ring)
{
    struct geo_box around = geo_box_widen(geo_region_box(closing.other), 2 * closing.width);
    for (size_t i = 1; i < ring.count; i++) {
        struct geo_point a = ring.points[i - 1], b = ring.points[i];
        struct geo_box box = {fmin(a.lon, b.lon), fmin(a.lat, b.lat), fmax(a.lon, b.lon),
                              fmax(a.lat, b.lat)};
        if (!geo_boxes_meet(box, around))
            continue;
        size_t steps = (size_t)(geo_distance(a, b) / closing.width) + 1;
        for (size_t step = 0; step < steps; step++) {
            double along = (double)step / (double)steps;
            pass_point(&closing, (struct geo_point){a.lon + (b.lon - a.lon) * along,
                                                    a.lat + (b.lat - a.lat) * along});
            /* Beside a corner, the nearest edge is that at the sliver's very end. */
            if (step == 0 && closing.was_near && steps > 1)
                close_sliver(&closing, a, closing.across);
        }
    }
    if (closing.was_near)
        close_sliver(&closing, closing.last, closing.across);
}

const struct geo_region *geo_gaps_between(struct arena *arena,
                                          const struct geo_region *const *regions, size_t count,
                                          double width, const atomic_bool *cancel,
                                          struct error *error)
{
    struct engine engine;
    struct geometries all = {0}, parts = {0};
    engine_start(&engine);
    for (size_t i = 0; i < count && !*cancel; i++) {
        struct geo_box around = geo_box_widen(geo_region_box(regions[i]), width);
        engine_push(&engine, &all, engine_from_region(&engine, regions[i]));
        for (size_t j = 0; j < count && !*cancel; j++) {
            for (size_t ring = 0; i != j && geo_boxes_meet(around, geo_region_box(regions[j])) &&
                                  ring < geo_region_ring_count(regions[i]);
                 ring++)
                pass_ring((struct closing){&engine, &parts, regions[j], width},
                          geo_region_ring(regions[i], ring));
        }
    }
    const GEOSGeometry *whole = *cancel ? NULL : engine_union(&engine, &all);
    engine_push(&engine, &parts, whole);
    const GEOSGeometry *closed = *cancel ? NULL : filled(&engine, engine_union(&engine, &parts));
    if (!*cancel)
        return engine_finish(&engine, engine_subtract(&engine, closed, whole), arena, error);
    engine_stop(&engine, NULL);
    error_set(error, "it was cancelled");
    return NULL;
}

bool geo_region_parts(struct arena *arena, const struct geo_region *region, double least_area,
                      const struct geo_region ***parts, size_t *count, struct error *error)
{
    struct arena scratch = {0};
    size_t total = geo_region_ring_count(region);
    bool ok = true;
    *parts = NULL;
    *count = 0;
    for (size_t next = 0; ok && next < total; arena_reset(&scratch)) {
        struct geo_ring *rings = NULL, *ring;
        size_t ring_count = 0;
        do {
            if ((ring = ARENA_PUSH(&scratch, rings, ring_count)))
                *ring = geo_region_ring(region, next);
        } while (++next < total && geo_region_ring(region, next).hole);
        error_set(error, "out of memory");
        const struct geo_region *part =
            scratch.failed ? NULL : region_from_valid(&scratch, rings, ring_count, error);
        ok = part != NULL;
        if (ok && geo_region_area(part) > least_area) {
            const struct geo_region **slot = ARENA_PUSH(arena, *parts, *count);
            ok = slot && (*slot = geo_region_copy(arena, part));
        }
    }
    arena_free(&scratch);
    return ok;
}
