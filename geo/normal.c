/* The one way to write a set of valid polygons, so that replicas agree byte for byte. */
#include "region.h"

#include <stdlib.h>

/* In degrees. A ring thinner than this is what rounding leaves between two copies of an edge. */
#define SLIVER_WIDTH 1e-12

struct polygon {
    struct geo_ring *rings;
    size_t count;
};

static int compare_points(struct geo_point a, struct geo_point b)
{
    if (a.lon != b.lon)
        return a.lon < b.lon ? -1 : 1;
    return (a.lat > b.lat) - (a.lat < b.lat);
}

/* Valid rings share no edge, so their first edges tell them apart. */
static int compare_rings(const void *left, const void *right)
{
    const struct geo_ring *a = left, *b = right;
    int order = compare_points(a->points[0], b->points[0]);
    return order ? order : compare_points(a->points[1], b->points[1]);
}

static int compare_polygons(const void *left, const void *right)
{
    const struct polygon *a = left, *b = right;
    return compare_rings(a->rings, b->rings);
}

static void reverse(struct geo_point *points, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        struct geo_point swapped = points[i];
        points[i] = points[count - 1 - i];
        points[count - 1 - i] = swapped;
    }
}

static bool is_long(struct geo_point a, struct geo_point b)
{
    return fabs(a.lon - b.lon) > 180;
}

/* Copies a closed ring from its least vertex on, without repeats. Returns the vertices written. */
static size_t copy_rotated(struct geo_point *out, const struct geo_ring *ring)
{
    size_t edges = ring->count - 1, at = 0, count = 0;
    for (size_t i = 1; i < edges; i++)
        if (compare_points(ring->points[i], ring->points[at]) < 0)
            at = i;
    for (size_t i = 0; i <= edges; i++, at = at + 1 == edges ? 0 : at + 1) {
        /* Adding zero turns -0 into 0. */
        struct geo_point p = {ring->points[at].lon + 0.0, ring->points[at].lat + 0.0};
        if (count > 0 && points_equal(p, out[count - 1]))
            continue;
        /* A reader would take so long an edge to go the other way round the world. */
        if (count > 0 && is_long(p, out[count - 1])) {
            out[count] = (struct geo_point){(p.lon + out[count - 1].lon) / 2,
                                            (p.lat + out[count - 1].lat) / 2};
            count++;
        }
        out[count++] = p;
    }
    return count;
}

/* Leaves `out` with no vertices if the ring has no area. */
static bool normalise_ring(struct arena *arena, const struct geo_ring *ring, struct geo_ring *out)
{
    *out = (struct geo_ring){.hole = ring->hole};
    if (ring->count < 4)
        return true;
    size_t room = ring->count;
    double length = 0;
    for (const struct geo_point *p = ring->points + 1; p < ring->points + ring->count; p++) {
        room += is_long(p[-1], p[0]);
        length += fabs(p[0].lon - p[-1].lon) + fabs(p[0].lat - p[-1].lat);
    }
    struct geo_point *points = arena_raw(arena, room * sizeof(*points));
    if (!points)
        return false;
    out->points = points;
    out->count = copy_rotated(points, ring);
    double area = ring_signed_area(out);
    if (out->count < 4 || fabs(area) <= SLIVER_WIDTH * length)
        out->count = 0;
    else if ((area < 0) != ring->hole)
        reverse(points, out->count);
    return true;
}

/* Returns the rings that are left, in order, or NULL when memory has run out. */
static struct geo_ring *normalise(struct arena *arena, const struct geo_ring *rings, size_t *count)
{
    struct geo_ring *kept = arena_array(arena, *count, sizeof(*kept));
    struct geo_ring *sorted = arena_array(arena, *count, sizeof(*sorted));
    struct polygon *polygons = arena_array(arena, *count, sizeof(*polygons)), *current = NULL;
    if (!kept || !sorted || !polygons)
        return NULL;
    size_t polygon_count = 0;
    for (size_t r = 0; r < *count; r++) {
        if (!normalise_ring(arena, &rings[r], kept))
            return NULL;
        if (!kept->hole)
            current = kept->count > 0 ? &polygons[polygon_count++] : NULL;
        if (!current || kept->count == 0)
            continue;
        if (current->count++ == 0)
            current->rings = kept;
        kept++;
    }
    qsort(polygons, polygon_count, sizeof(*polygons), compare_polygons);
    *count = 0;
    for (const struct polygon *p = polygons; p < polygons + polygon_count; p++) {
        memcpy(sorted + *count, p->rings, p->count * sizeof(*sorted));
        qsort(sorted + *count + 1, p->count - 1, sizeof(*sorted), compare_rings);
        *count += p->count;
    }
    return sorted;
}

const struct geo_region *region_from_valid(struct arena *arena, const struct geo_ring *rings,
                                           size_t count, struct error *error)
{
    struct arena scratch = {0};
    const struct geo_region *region = NULL;
    const struct geo_ring *sorted = normalise(&scratch, rings, &count);
    if (sorted)
        region = region_pack(arena, sorted, count, error);
    else
        error_set(error, "out of memory");
    arena_free(&scratch);
    return region;
}
