/* Set operations on regions. */
#include "engine.h"

#include <stdlib.h>

/* A degree of longitude is taken to have one length within a band of this many degrees. */
enum { BAND_HEIGHT = 2, SEGMENTS_PER_QUADRANT = 4 };

static int compare_regions(const void *left, const void *right)
{
    const struct geo_region *a = *(const struct geo_region *const *)left;
    const struct geo_region *b = *(const struct geo_region *const *)right;
    size_t a_size = geo_region_size(a), b_size = geo_region_size(b);
    return a_size != b_size ? (a_size > b_size) - (a_size < b_size) : memcmp(a, b, a_size);
}

/* Of the regions that meet `box`. GEOS rounds by the order of its input, so that is fixed first. */
static const GEOSGeometry *unite(struct engine *engine, const struct geo_region *const *regions,
                                 size_t count, struct geo_box box)
{
    const struct geo_region **sorted = arena_array(&engine->scratch, count, sizeof(*sorted));
    size_t kept = 0;
    for (size_t i = 0; sorted && i < count; i++)
        if (geo_boxes_meet(regions[i]->box, box))
            sorted[kept++] = regions[i];
    if (sorted)
        qsort(sorted, kept, sizeof(*sorted), compare_regions);
    struct geometries parts = {0};
    for (size_t i = 0; i < kept; i++)
        engine_push(engine, &parts, engine_from_region(engine, sorted[i]));
    return engine_union(engine, &parts);
}

const struct geo_region *geo_union(struct arena *arena, const struct geo_region *const *regions,
                                   size_t count, struct error *error)
{
    struct engine engine;
    engine_start(&engine);
    return engine_finish(&engine, unite(&engine, regions, count, WORLD), arena, error);
}

const struct geo_region *geo_subtract(struct arena *arena, const struct geo_region *from,
                                      const struct geo_region *const *regions, size_t count,
                                      struct error *error)
{
    struct engine engine;
    engine_start(&engine);
    const GEOSGeometry *whole = engine_from_region(&engine, from);
    const GEOSGeometry *taken = unite(&engine, regions, count, from->box);
    return engine_finish(&engine, engine_subtract(&engine, whole, taken), arena, error);
}

/* In batches that double, since the first few often leave little for the others to cut. */
const struct geo_region *geo_remainder(struct arena *arena, const struct geo_region *from,
                                       const struct geo_region *const *regions, size_t count,
                                       struct error *error)
{
    enum { AT_ONCE = 16, FIRST_BATCH = 4 };
    const struct geo_region **batch = arena_array(arena, count + 1, sizeof(*batch));
    if (!batch) {
        error_set(error, "out of memory");
        return NULL;
    }
    for (size_t room = count > AT_ONCE ? FIRST_BATCH : AT_ONCE, end = count;
         end > 0 && from && !geo_region_is_empty(from); room *= 2) {
        size_t first = count;
        for (; end > 0 && count - first < room; end--) {
            const struct geo_region *other = regions[end - 1];
            if (!geo_boxes_meet(from->box, other->box) || geo_overlap(from, other, NULL) == 0)
                continue;
            if (geo_covers(other, from, NULL))
                return geo_region_build(arena, NULL, 0, NULL, error);
            batch[--first] = other;
        }
        if (first < count)
            from = geo_subtract(arena, from, batch + first, count - first, error);
    }
    return from;
}

const struct geo_region *geo_intersect(struct arena *arena, const struct geo_region *a,
                                       const struct geo_region *b, struct error *error)
{
    struct engine engine;
    engine_start(&engine);
    const GEOSGeometry *one = engine_from_region(&engine, a);
    const GEOSGeometry *other = engine_from_region(&engine, b);
    return engine_finish(&engine, engine_intersect(&engine, one, other), arena, error);
}

static void grow_band(struct engine *engine, const GEOSGeometry *whole, double south, double metres,
                      struct geometries *parts)
{
    const GEOSGeometry *band =
        engine_clip(engine, whole, (struct geo_box){-180, south, 180, south + BAND_HEIGHT});
    if (!band || GEOSisEmpty_r(engine->geos, band))
        return;
    double width = METRES_PER_DEGREE * cos((south + BAND_HEIGHT / 2.0) * RADIANS);
    band = engine_stretch(engine, band, (struct stretch){width, METRES_PER_DEGREE, 0});
    if (band)
        band = engine_own(engine, GEOSBuffer_r(engine->geos, band, metres, SEGMENTS_PER_QUADRANT));
    double west = 0, east = 0;
    if (!band || !GEOSGeom_getXMin_r(engine->geos, band, &west) ||
        !GEOSGeom_getXMax_r(engine->geos, band, &east))
        return;
    for (int shift = -360; shift <= 360; shift += 360) {
        struct stretch back = {1 / width, 1 / METRES_PER_DEGREE, shift};
        if (west / width + shift < 180 && east / width + shift > -180)
            engine_push(engine, parts,
                        engine_clip(engine, engine_stretch(engine, band, back), WORLD));
    }
}

const struct geo_region *geo_grow(struct arena *arena, const struct geo_region *region,
                                  double metres, struct error *error)
{
    if (!(metres >= 0 && metres <= EQUATOR_RADIUS)) {
        error_set(error, "a region cannot be grown by %g metres", metres);
        return NULL;
    }
    struct engine engine;
    engine_start(&engine);
    const GEOSGeometry *whole = engine_from_region(&engine, region);
    struct geometries parts = {0};
    engine_push(&engine, &parts, whole);
    int south = BAND_HEIGHT * (int)floor(region->box.south / BAND_HEIGHT);
    for (; metres > 0 && south < region->box.north; south += BAND_HEIGHT)
        grow_band(&engine, whole, south, metres, &parts);
    return engine_finish(&engine, engine_union(&engine, &parts), arena, error);
}

bool geo_region_interior_point(const struct geo_region *region, struct geo_point *point)
{
    if (region->ring_count == 0)
        return false;
    struct engine engine;
    engine_start(&engine);
    const GEOSGeometry *found = engine_from_region(&engine, region);
    if (found)
        found = engine_own(&engine, GEOSPointOnSurface_r(engine.geos, found));
    double lon, lat;
    if (found && GEOSGeomGetX_r(engine.geos, found, &lon) == 1 &&
        GEOSGeomGetY_r(engine.geos, found, &lat) == 1)
        *point = (struct geo_point){lon, lat};
    return engine_stop(&engine, NULL);
}
