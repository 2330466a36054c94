/* Making a valid region of rings as people write them: open, tangled, across 180 degrees. */
#include "engine.h"

#include <stdio.h>

/* A repair that changes the area by no more than this part of it is safe. */
#define SAFE_CHANGE 1e-3

/* A ring that goes round a pole is unrolled this many times to either side. */
enum { SPARE_TURNS = 2 };

/* A ring, closed and without repeats, and the rings in the plane that make it up. */
struct unrolled {
    struct geo_ring ring;
    struct geo_ring *sheets; /* only their parts within 180 degrees count */
    size_t sheet_count;
    bool flat; /* the ring is its own only sheet */
};

static bool out_of_memory(struct error *error)
{
    return error_set(error, "out of memory");
}

/* Leaves a ring of fewer than three different vertices empty. */
static bool close_ring(struct arena *arena, const struct geo_ring *given, struct geo_ring *ring,
                       struct error *error)
{
    struct geo_point *points = arena_array(arena, given->count + 1, sizeof(*points));
    if (!points)
        return out_of_memory(error);
    size_t count = 0;
    for (size_t i = 0; i < given->count; i++) {
        struct geo_point p = given->points[i];
        if (!(fabs(p.lat) <= 90 + GEO_CACHE_MARGIN && fabs(p.lon) <= 360))
            return error_set(error, "vertex %zu is not a latitude and longitude in degrees", i + 1);
        /* Reprojection overshoots the edge of the map by a rounding error. */
        p.lat = greater(-90, lesser(p.lat, 90));
        if (fabs(p.lon) > 180 && fabs(p.lon) <= 180 + GEO_CACHE_MARGIN)
            p.lon = copysign(180, p.lon);
        if (count == 0 || !points_equal(p, points[count - 1]))
            points[count++] = p;
    }
    if (count > 0 && !points_equal(points[0], points[count - 1]))
        points[count++] = points[0];
    *ring = (struct geo_ring){points, count < 4 ? 0 : count, given->hole};
    return true;
}

/* 1 if the edge that ends at vertex `i` crosses 180 degrees eastwards, -1 if westwards. */
static int edge_turn(const struct geo_ring *ring, size_t i)
{
    const struct geo_point *p = ring->points;
    double from = p[i - 1].lon, to = p[i].lon;
    if (fabs(to - from) <= 180)
        return 0;
    if (fabs(from) == 180 && fabs(to) == 180) {
        /* This runs the width of the map, unless it is a step within a line that crosses. */
        double before = p[i > 1 ? i - 2 : ring->count - 2].lon / from;
        double after = p[i + 1 < ring->count ? i + 1 : 1].lon / to;
        if (before <= 0.5 || before >= 1 || after <= 0.5 || after >= 1)
            return 0;
    }
    return to < from ? 1 : -1;
}

/* Writes all but the closing vertex, `turns` times round the world further east. */
static struct geo_point *unroll_once(struct geo_point *out, const struct geo_ring *ring, int turns)
{
    for (size_t i = 0; i + 1 < ring->count; i++) {
        turns += i > 0 ? edge_turn(ring, i) : 0;
        *out++ = (struct geo_point){ring->points[i].lon + 360.0 * turns, ring->points[i].lat};
    }
    return out;
}

/* The pole on the smaller side of a ring that goes round the world. */
static double nearer_pole(const struct geo_ring *ring, int winding)
{
    const struct geo_point *p = ring->points;
    double sum = 0;
    for (size_t i = 1; i < ring->count; i++)
        sum += (p[i].lon - p[i - 1].lon + 360.0 * edge_turn(ring, i)) *
               area_under(p[i - 1].lat, p[i].lat);
    return sum * winding >= 0 ? 90 : -90;
}

static bool add_sheet(struct arena *arena, struct unrolled *unrolled, int turns, int winding)
{
    const struct geo_ring *ring = &unrolled->ring;
    int spare = winding ? SPARE_TURNS : 0;
    size_t room = ring->count * (size_t)(2 * spare + 1) + 3;
    struct geo_point *points = arena_array(arena, room, sizeof(*points)), *end = points;
    struct geo_ring *sheet = ARENA_PUSH(arena, unrolled->sheets, unrolled->sheet_count);
    if (!points || !sheet)
        return false;
    for (int lap = -spare; lap <= spare; lap++)
        end = unroll_once(end, ring, turns + lap * winding);
    if (winding) {
        double pole = nearer_pole(ring, winding);
        end[0] = (struct geo_point){end[-1].lon, pole};
        end[1] = (struct geo_point){points[0].lon, pole};
        end += 2;
    }
    *end++ = points[0];
    *sheet = (struct geo_ring){points, (size_t)(end - points), false};
    return true;
}

static bool unroll(struct arena *arena, struct unrolled *unrolled, struct error *error)
{
    const struct geo_ring *ring = &unrolled->ring;
    double west = ring->points[0].lon, east = west;
    int winding = 0;
    bool crosses = false;
    for (size_t i = 1; i < ring->count; i++) {
        winding += edge_turn(ring, i);
        crosses |= winding != 0;
        west = lesser(west, ring->points[i].lon + 360.0 * winding);
        east = greater(east, ring->points[i].lon + 360.0 * winding);
    }
    if (east - west > 720 || winding < -1 || winding > 1)
        return error_set(error, "a ring goes round the world more than once");
    unrolled->flat = !crosses && west >= -180 && east <= 180;
    if (winding)
        return add_sheet(arena, unrolled, 0, winding) || out_of_memory(error);
    for (int turns = (int)floor((-180 - east) / 360) + 1; west + 360.0 * turns < 180; turns++)
        if (!add_sheet(arena, unrolled, turns, 0))
            return out_of_memory(error);
    return true;
}

struct draft {
    struct arena scratch;
    struct unrolled *rings;
    size_t count;
    bool flat;
    struct geo_repair repair;
};

static void note_repair(struct draft *draft, const char *reason, struct geo_point where)
{
    if (draft->repair.repaired)
        return;
    draft->repair.repaired = true;
    struct buf text = {0};
    buf_printf(&text, "%s at ", reason);
    geo_write_number(&text, rint(where.lat * 1e6) / 1e6);
    buf_putc(&text, ',');
    geo_write_number(&text, rint(remainder(where.lon, 360) * 1e6) / 1e6);
    (void)snprintf(draft->repair.reason, sizeof(draft->repair.reason), "%s",
                   text.failed ? reason : text.data);
    buf_free(&text);
    if (draft->repair.reason[0] >= 'A' && draft->repair.reason[0] <= 'Z')
        draft->repair.reason[0] += 'a' - 'A';
}

static bool read_rings(struct draft *draft, const struct geo_ring *rings, size_t count,
                       struct error *error)
{
    draft->rings = arena_array(&draft->scratch, count, sizeof(*draft->rings));
    if (!draft->rings)
        return out_of_memory(error);
    if (count > 0 && rings[0].hole)
        return error_set(error, "a hole has no outer ring");
    bool have_shell = false;
    for (size_t i = 0; i < count; i++) {
        struct unrolled *next = &draft->rings[draft->count];
        if (!close_ring(&draft->scratch, &rings[i], &next->ring, error))
            return false;
        if (!rings[i].hole)
            have_shell = next->ring.count > 0;
        if (next->ring.count == 0 && rings[i].count > 0)
            note_repair(draft, "ring with too few vertices", rings[i].points[0]);
        if (next->ring.count == 0 || !have_shell)
            continue;
        if (!unroll(&draft->scratch, next, error))
            return false;
        draft->flat &= next->flat;
        draft->count++;
    }
    return true;
}

/* Sets `*simple` if there is at most one ring, and nothing to mend. */
static bool check_tangle(struct draft *draft, bool *simple, struct error *error)
{
    struct geo_ring *sheets = NULL;
    size_t count = 0;
    for (const struct unrolled *r = draft->rings; r < draft->rings + draft->count; r++) {
        for (size_t i = 0; i < r->sheet_count; i++) {
            struct geo_ring *sheet = ARENA_PUSH(&draft->scratch, sheets, count);
            if (!sheet)
                return out_of_memory(error);
            *sheet = r->sheets[i];
        }
    }
    const struct geo_region *all = region_pack(&draft->scratch, sheets, count, error);
    if (!all)
        return false;
    enum tangle tangle = region_tangle(all);
    *simple = tangle == TANGLE_NONE && draft->flat && draft->count <= 1;
    return tangle != TANGLE_HOPELESS ||
           error_set(error, "the polygon is too tangled: too many edges cross or crowd each other");
}

/* With `draft`, notes what is wrong as the reason for a repair. */
static bool is_valid(struct engine *engine, const GEOSGeometry *geometry, struct draft *draft)
{
    char *reason = NULL;
    GEOSGeometry *place = NULL;
    if (!geometry)
        return false;
    char valid = GEOSisValidDetail_r(engine->geos, geometry, 0, &reason, &place);
    double lon = 0, lat = 0;
    if (place && engine_own(engine, place)) {
        GEOSGeomGetX_r(engine->geos, place, &lon);
        GEOSGeomGetY_r(engine->geos, place, &lat);
    }
    if (reason && draft)
        note_repair(draft, reason, (struct geo_point){lon, lat});
    GEOSFree_r(engine->geos, reason);
    return valid == 1;
}

static double planar_area(struct engine *engine, const GEOSGeometry *geometry)
{
    double area = 0;
    if (geometry)
        GEOSArea_r(engine->geos, geometry, &area);
    return area;
}

static void judge_change(struct draft *draft, double written, double repaired)
{
    if (fabs(written - repaired) > SAFE_CHANGE * repaired)
        draft->repair.safe = false;
}

/* The area within one ring. */
static const GEOSGeometry *mend_ring(struct engine *engine, struct draft *draft,
                                     const struct unrolled *ring)
{
    struct geometries parts = {0};
    for (size_t i = 0; i < ring->sheet_count; i++) {
        const GEOSGeometry *sheet = engine_from_rings(engine, &ring->sheets[i], 1);
        /* A ring round a pole has edges of our own making, which may cross it outside the map. */
        bool polar = ring->sheets[i].count > ring->ring.count;
        if (!is_valid(engine, sheet, polar ? NULL : draft)) {
            sheet = engine_fill_ring(engine, &ring->sheets[i]);
            if (!polar)
                judge_change(draft, fabs(ring_signed_area(&ring->sheets[i])),
                             planar_area(engine, sheet));
        }
        engine_push(engine, &parts, ring->flat ? sheet : engine_clip(engine, sheet, WORLD));
    }
    return engine_union(engine, &parts);
}

/* The rings as they stand, or NULL if one has to be cut at 180 degrees. */
static const GEOSGeometry *as_written(struct engine *engine, const struct unrolled *rings,
                                      size_t count)
{
    struct geo_ring *plain = arena_array(&engine->scratch, count, sizeof(*plain));
    for (size_t i = 0; i < count; i++) {
        if (!plain || !rings[i].flat)
            return NULL;
        plain[i] = rings[i].ring;
    }
    return engine_from_rings(engine, plain, count);
}

static const GEOSGeometry *mend_polygon(struct engine *engine, struct draft *draft,
                                        const struct unrolled *rings, size_t count)
{
    const GEOSGeometry *polygon = as_written(engine, rings, count);
    if (is_valid(engine, polygon, draft))
        return polygon;
    polygon = mend_ring(engine, draft, &rings[0]);
    if (count == 1)
        return polygon;
    double written = planar_area(engine, polygon);
    struct geometries holes = {0};
    for (size_t i = 1; i < count; i++) {
        const GEOSGeometry *hole = mend_ring(engine, draft, &rings[i]);
        written -= planar_area(engine, hole);
        engine_push(engine, &holes, hole);
    }
    polygon = engine_subtract(engine, polygon, engine_union(engine, &holes));
    judge_change(draft, written, planar_area(engine, polygon));
    if (!draft->repair.safe)
        note_repair(draft, "hole lies outside shell", rings[1].ring.points[0]);
    return polygon;
}

static const struct geo_region *mend(struct arena *arena, struct draft *draft, struct error *error)
{
    struct engine engine;
    engine_start(&engine);
    /* What is valid already is left alone, so a region rebuilt from its rings is the same. */
    const GEOSGeometry *all = as_written(&engine, draft->rings, draft->count);
    if (!is_valid(&engine, all, NULL)) {
        struct geometries polygons = {0};
        for (size_t first = 0, end; first < draft->count; first = end) {
            for (end = first + 1; end < draft->count && draft->rings[end].ring.hole;)
                end++;
            engine_push(&engine, &polygons,
                        mend_polygon(&engine, draft, draft->rings + first, end - first));
        }
        all = engine_union(&engine, &polygons);
    }
    return engine_finish(&engine, all, arena, error);
}

const struct geo_region *geo_region_build(struct arena *arena, const struct geo_ring *rings,
                                          size_t count, struct geo_repair *repair,
                                          struct error *error)
{
    struct draft draft = {.flat = true, .repair.safe = true};
    const struct geo_region *region = NULL;
    bool simple = false;
    if (read_rings(&draft, rings, count, error) && check_tangle(&draft, &simple, error))
        region = simple ? region_from_valid(arena, &draft.rings[0].ring, draft.count, error)
                        : mend(arena, &draft, error);
    if (repair)
        *repair = draft.repair;
    arena_free(&draft.scratch);
    return region;
}
