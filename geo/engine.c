/* Taking regions to GEOS and back. */
#include "engine.h"

static void fail(const char *message, void *context)
{
    struct engine *engine = context;
    if (!engine->failed)
        error_set(&engine->error, "%s", message);
    engine->failed = true;
}

static bool check(struct engine *engine, const void *result)
{
    if (!result)
        fail("out of memory", engine);
    return result && !engine->failed;
}

bool engine_start(struct engine *engine)
{
    *engine = (struct engine){.geos = GEOS_init_r()};
    if (!check(engine, engine->geos))
        return false;
    GEOSContext_setErrorMessageHandler_r(engine->geos, fail, engine);
    return true;
}

bool engine_stop(struct engine *engine, struct error *error)
{
    for (size_t i = 0; i < engine->owned.count; i++)
        GEOSGeom_destroy_r(engine->geos, (GEOSGeometry *)engine->owned.items[i]);
    if (engine->geos)
        GEOS_finish_r(engine->geos);
    if (engine->scratch.failed)
        fail("out of memory", engine);
    arena_free(&engine->scratch);
    return !engine->failed || error_set(error, "%s", engine->error.message);
}

const struct geo_region *engine_finish(struct engine *engine, const GEOSGeometry *geometry,
                                       struct arena *arena, struct error *error)
{
    const struct geo_region *region = NULL;
    struct geo_ring *rings;
    size_t count;
    if (engine_rings(engine, geometry, &rings, &count))
        region = region_from_valid(arena, rings, count, error);
    return engine_stop(engine, error) ? region : NULL;
}

void engine_push(struct engine *engine, struct geometries *list, const GEOSGeometry *geometry)
{
    if (!check(engine, geometry))
        return;
    const GEOSGeometry **slot = ARENA_PUSH(&engine->scratch, list->items, list->count);
    if (check(engine, slot))
        *slot = geometry;
}

const GEOSGeometry *engine_own(struct engine *engine, GEOSGeometry *geometry)
{
    engine_push(engine, &engine->owned, geometry);
    if (!engine->failed)
        return geometry;
    if (geometry)
        GEOSGeom_destroy_r(engine->geos, geometry);
    return NULL;
}

static void destroy_all(struct engine *engine, GEOSGeometry **parts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (parts[i])
            GEOSGeom_destroy_r(engine->geos, parts[i]);
}

static GEOSGeometry *new_ring(struct engine *engine, const struct geo_ring *ring)
{
    /* The vertices of a stored region are not aligned, so GEOS cannot read them in place. */
    GEOSCoordSequence *sequence = GEOSCoordSeq_create_r(engine->geos, (unsigned)ring->count, 2);
    if (!sequence)
        return NULL;
    for (unsigned i = 0; i < ring->count; i++)
        GEOSCoordSeq_setXY_r(engine->geos, sequence, i, ring->points[i].lon, ring->points[i].lat);
    return GEOSGeom_createLinearRing_r(engine->geos, sequence);
}

static GEOSGeometry *new_polygon(struct engine *engine, const struct geo_ring *rings, size_t count)
{
    GEOSGeometry **parts = arena_array(&engine->scratch, count, sizeof(*parts));
    if (!parts)
        return NULL;
    for (size_t i = 0; i < count; i++) {
        parts[i] = new_ring(engine, &rings[i]);
        if (!parts[i]) {
            destroy_all(engine, parts, i);
            return NULL;
        }
    }
    return GEOSGeom_createPolygon_r(engine->geos, parts[0], parts + 1, (unsigned)count - 1);
}

/* Consumes the parts. */
static const GEOSGeometry *multipolygon(struct engine *engine, GEOSGeometry **parts, size_t count)
{
    if (engine->failed) {
        destroy_all(engine, parts, count);
        return NULL;
    }
    return engine_own(engine, GEOSGeom_createCollection_r(engine->geos, GEOS_MULTIPOLYGON, parts,
                                                          (unsigned)count));
}

const GEOSGeometry *engine_from_rings(struct engine *engine, const struct geo_ring *rings,
                                      size_t count)
{
    GEOSGeometry **parts = arena_array(&engine->scratch, count, sizeof(*parts));
    if (!check(engine, parts))
        return NULL;
    size_t made = 0;
    for (size_t first = 0, end; first < count && !engine->failed; first = end) {
        for (end = first + 1; end < count && rings[end].hole;)
            end++;
        parts[made] = new_polygon(engine, rings + first, end - first);
        check(engine, parts[made++]);
    }
    return multipolygon(engine, parts, made);
}

const GEOSGeometry *engine_from_region(struct engine *engine, const struct geo_region *region)
{
    struct geo_ring *rings = arena_array(&engine->scratch, region->ring_count, sizeof(*rings));
    if (!check(engine, rings))
        return NULL;
    for (size_t i = 0; i < region->ring_count; i++)
        rings[i] = geo_region_ring(region, i);
    return engine_from_rings(engine, rings, region->ring_count);
}

static void find_polygons(struct engine *engine, const GEOSGeometry *geometry,
                          struct geometries *polygons)
{
    if (!check(engine, geometry))
        return;
    int type = GEOSGeomTypeId_r(engine->geos, geometry);
    if (type == GEOS_POLYGON && !GEOSisEmpty_r(engine->geos, geometry))
        engine_push(engine, polygons, geometry);
    if (type != GEOS_MULTIPOLYGON && type != GEOS_GEOMETRYCOLLECTION)
        return;
    for (int i = 0, count = GEOSGetNumGeometries_r(engine->geos, geometry); i < count; i++)
        find_polygons(engine, GEOSGetGeometryN_r(engine->geos, geometry, i), polygons);
}

static void read_ring(struct engine *engine, const GEOSGeometry *line, struct geo_ring *ring)
{
    const GEOSCoordSequence *sequence = line ? GEOSGeom_getCoordSeq_r(engine->geos, line) : NULL;
    unsigned count = 0;
    if (!check(engine, sequence) || !GEOSCoordSeq_getSize_r(engine->geos, sequence, &count))
        return;
    double *values = arena_raw(&engine->scratch, count * sizeof(struct geo_point));
    if (!check(engine, values) ||
        !GEOSCoordSeq_copyToBuffer_r(engine->geos, sequence, values, 0, 0))
        return;
    ring->points = (const struct geo_point *)values;
    ring->count = count;
}

bool engine_rings(struct engine *engine, const GEOSGeometry *geometry, struct geo_ring **rings,
                  size_t *count)
{
    struct geometries polygons = {0};
    find_polygons(engine, geometry, &polygons);
    *rings = NULL;
    *count = 0;
    for (size_t p = 0; p < polygons.count; p++) {
        const GEOSGeometry *polygon = polygons.items[p];
        for (int i = -1, holes = GEOSGetNumInteriorRings_r(engine->geos, polygon); i < holes; i++) {
            struct geo_ring *ring = ARENA_PUSH(&engine->scratch, *rings, *count);
            if (!check(engine, ring))
                return false;
            ring->hole = i >= 0;
            read_ring(engine,
                      ring->hole ? GEOSGetInteriorRingN_r(engine->geos, polygon, i)
                                 : GEOSGetExteriorRing_r(engine->geos, polygon),
                      ring);
        }
    }
    return !engine->failed;
}

/* One multipolygon, perhaps invalid, of all the polygons in the geometries. */
static const GEOSGeometry *gather(struct engine *engine, const GEOSGeometry *const *geometries,
                                  size_t count)
{
    struct geometries polygons = {0};
    for (size_t i = 0; i < count; i++)
        find_polygons(engine, geometries[i], &polygons);
    GEOSGeometry **parts = arena_array(&engine->scratch, polygons.count, sizeof(*parts));
    if (!check(engine, parts))
        return NULL;
    for (size_t i = 0; i < polygons.count; i++) {
        parts[i] = GEOSGeom_clone_r(engine->geos, polygons.items[i]);
        check(engine, parts[i]);
    }
    return multipolygon(engine, parts, polygons.count);
}

/* Where shapes only touch, GEOS also returns lines and points, which it then refuses as input. */
static const GEOSGeometry *own_polygons(struct engine *engine, GEOSGeometry *result)
{
    const GEOSGeometry *geometry = engine_own(engine, result);
    if (!geometry)
        return NULL;
    int type = GEOSGeomTypeId_r(engine->geos, geometry);
    return type == GEOS_POLYGON || type == GEOS_MULTIPOLYGON ? geometry
                                                             : gather(engine, &geometry, 1);
}

const GEOSGeometry *engine_union(struct engine *engine, const struct geometries *list)
{
    if (list->count == 1)
        return engine->failed ? NULL : list->items[0];
    const GEOSGeometry *all = gather(engine, list->items, list->count);
    return all ? own_polygons(engine, GEOSUnaryUnion_r(engine->geos, all)) : NULL;
}

const GEOSGeometry *engine_subtract(struct engine *engine, const GEOSGeometry *a,
                                    const GEOSGeometry *b)
{
    return engine->failed ? NULL : own_polygons(engine, GEOSDifference_r(engine->geos, a, b));
}

const GEOSGeometry *engine_intersect(struct engine *engine, const GEOSGeometry *a,
                                     const GEOSGeometry *b)
{
    return engine->failed ? NULL : own_polygons(engine, GEOSIntersection_r(engine->geos, a, b));
}

const GEOSGeometry *engine_clip(struct engine *engine, const GEOSGeometry *geometry,
                                struct geo_box box)
{
    const struct geo_point corners[] = {{box.west, box.south},
                                        {box.east, box.south},
                                        {box.east, box.north},
                                        {box.west, box.north},
                                        {box.west, box.south}};
    struct geo_ring ring = {corners, ARRAY_LEN(corners), false};
    return engine_intersect(engine, geometry, engine_from_rings(engine, &ring, 1));
}

/* Takes any geometry. Slow where edges cross often. */
static const GEOSGeometry *engine_make_valid(struct engine *engine, const GEOSGeometry *geometry)
{
    return engine->failed ? NULL : own_polygons(engine, GEOSMakeValid_r(engine->geos, geometry));
}

static bool is_filled(struct engine *engine, const GEOSGeometry *face,
                      const struct geo_region *ring)
{
    const GEOSGeometry *point = engine_own(engine, GEOSPointOnSurface_r(engine->geos, face));
    double lon, lat;
    return point && GEOSGeomGetX_r(engine->geos, point, &lon) == 1 &&
           GEOSGeomGetY_r(engine->geos, point, &lat) == 1 &&
           geo_locate_box(ring, (struct geo_box){lon, lat, lon, lat}) == GEO_INSIDE;
}

const GEOSGeometry *engine_fill_ring(struct engine *engine, const struct geo_ring *ring)
{
    const struct geo_region *raw = region_pack(&engine->scratch, ring, 1, NULL);
    const GEOSGeometry *line =
        check(engine, raw) ? engine_own(engine, new_ring(engine, ring)) : NULL;
    if (line)
        line = engine_own(engine, GEOSUnaryUnion_r(engine->geos, line));
    if (!line)
        return NULL;
    struct geometries faces = {0}, filled = {0};
    find_polygons(engine, engine_own(engine, GEOSPolygonize_r(engine->geos, &line, 1)), &faces);
    for (size_t i = 0; i < faces.count; i++)
        if (is_filled(engine, faces.items[i], raw))
            engine_push(engine, &filled, faces.items[i]);
    /* A ring that was written twice over still means what it goes round. */
    const struct geometries *kept = filled.count > 0 ? &filled : &faces;
    const GEOSGeometry *all = gather(engine, kept->items, kept->count);
    return all && GEOSisValid_r(engine->geos, all) == 1 ? all : engine_union(engine, kept);
}

static int stretch_point(double *x, double *y, void *context)
{
    const struct stretch *stretch = context;
    *x = *x * stretch->x + stretch->shift;
    *y *= stretch->y;
    return 1;
}

const GEOSGeometry *engine_stretch(struct engine *engine, const GEOSGeometry *geometry,
                                   struct stretch stretch)
{
    if (engine->failed)
        return NULL;
    /* Rounding can push a vertex across an edge that it touched. */
    return engine_make_valid(engine,
                             engine_own(engine, GEOSGeom_transformXY_r(engine->geos, geometry,
                                                                       stretch_point, &stretch)));
}
