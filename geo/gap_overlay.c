/* Finding all the gaps of a region, and keeping clear of them, through GEOS. */
#include "engine.h"

#include <lostd/geo_gap.h>

/* A degree of longitude is taken to have one length within a band of this many degrees. */
enum { BAND_HEIGHT = 2, MITRE_LIMIT = 5 };

/* geo_grow cuts corners, and errs with the latitude, by a few per cent. */
#define GROWTH_RESERVE 1.25
/* Metres. Shrinking by a little more than it grew leaves no rounding noise along the outer edge. */
#define NOISE 0.05

const struct geo_region *geo_grow_near(struct arena *arena, const struct geo_region *region,
                                       struct geo_box box, double metres, struct error *error)
{
    struct engine engine;
    engine_start(&engine);
    const GEOSGeometry *part =
        engine_clip(&engine, engine_from_region(&engine, region), geo_box_widen(box, 2 * metres));
    region = engine_finish(&engine, part, arena, error);
    return region && !geo_region_is_empty(region)
               ? geo_grow(arena, region, metres * GROWTH_RESERVE, error)
               : region;
}

/* With sharp corners, so that growing and shrinking gives every corner back as it was. */
static const GEOSGeometry *offset(struct engine *engine, const GEOSGeometry *geometry,
                                  double metres)
{
    if (engine->failed)
        return NULL;
    return engine_own(engine,
                      GEOSBufferWithStyle_r(engine->geos, geometry, metres, 1, GEOSBUF_CAP_SQUARE,
                                            GEOSBUF_JOIN_MITRE, MITRE_LIMIT));
}

/* What is left of a band after growing and shrinking it: the band with its slivers closed. */
static void close_band(struct engine *engine, const GEOSGeometry *whole, double south, double width,
                       struct geometries *parts)
{
    struct geo_box band = {-180, south, 180, south + BAND_HEIGHT};
    const GEOSGeometry *part = engine_clip(engine, whole, geo_box_widen(band, MITRE_LIMIT * width));
    if (!part || GEOSisEmpty_r(engine->geos, part))
        return;
    struct geo_point metres = {METRES_PER_DEGREE * cos((south + BAND_HEIGHT / 2.0) * RADIANS),
                               METRES_PER_DEGREE};
    part = offset(engine, engine_stretch(engine, part, (struct stretch){metres.lon, metres.lat}),
                  width / 2);
    part = offset(engine, part, -width / 2 - NOISE);
    part = engine_stretch(engine, part, (struct stretch){1 / metres.lon, 1 / metres.lat});
    engine_push(engine, parts, engine_clip(engine, part, band));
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

const struct geo_region *geo_gaps(struct arena *arena, const struct geo_region *region,
                                  double width, struct error *error)
{
    struct engine engine;
    engine_start(&engine);
    const GEOSGeometry *whole = engine_from_region(&engine, region);
    struct geometries parts = {0};
    engine_push(&engine, &parts, whole);
    int south = BAND_HEIGHT * (int)floor(region->box.south / BAND_HEIGHT);
    for (; south < region->box.north; south += BAND_HEIGHT)
        close_band(&engine, whole, south, width, &parts);
    const GEOSGeometry *closed = filled(&engine, engine_union(&engine, &parts));
    return engine_finish(&engine, engine_subtract(&engine, closed, whole), arena, error);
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
