/* Regions for tests, written as longitude and latitude pairs. */
#ifndef LOSTD_TESTS_GEO_FIXTURE_H
#define LOSTD_TESTS_GEO_FIXTURE_H

#include "unit.h"

#include <lostd/geo.h>

#include <math.h>

static struct arena arena;

#define POINTS(...) ((const struct geo_point[]){__VA_ARGS__})
#define RING(...) ((struct geo_ring){POINTS(__VA_ARGS__), ARRAY_LEN(POINTS(__VA_ARGS__)), false})
#define HOLE(...) ((struct geo_ring){POINTS(__VA_ARGS__), ARRAY_LEN(POINTS(__VA_ARGS__)), true})
#define RINGS(...)                                                                                 \
    (const struct geo_ring[]){__VA_ARGS__}, ARRAY_LEN(((const struct geo_ring[]){__VA_ARGS__}))
#define REGION(...) build(RINGS(__VA_ARGS__), NULL)

#define assert_near(value, expected, tolerance)                                                    \
    do {                                                                                           \
        double seen = (value), wanted = (expected);                                                \
        if (!(fabs(seen - wanted) <= (tolerance)))                                                 \
            fail_msg("%s is %.15g, not %.15g", #value, seen, wanted);                              \
    } while (0)

static inline int free_arena(void **state)
{
    (void)state;
    arena_free(&arena);
    return 0;
}

static inline const struct geo_region *build(const struct geo_ring *rings, size_t count,
                                             struct geo_repair *repair)
{
    struct error error = {0};
    const struct geo_region *region = geo_region_build(&arena, rings, count, repair, &error);
    if (!region)
        fail_msg("%s", error.message);
    return region;
}

static inline const struct geo_region *rectangle(double west, double south, double east,
                                                 double north)
{
    return REGION(RING({west, south}, {east, south}, {east, north}, {west, north}));
}

static inline enum geo_side side_of(const struct geo_region *region, double lon, double lat)
{
    return geo_locate_point(region, (struct geo_point){lon, lat}, GEO_EDGE_TOLERANCE);
}

static inline void assert_same_region(const struct geo_region *a, const struct geo_region *b)
{
    assert_int_equal(geo_region_size(a), geo_region_size(b));
    assert_memory_equal(a, b, geo_region_size(a));
}

static inline void assert_rebuilds(const struct geo_region *region)
{
    size_t count = geo_region_ring_count(region);
    struct geo_ring *rings = arena_array(&arena, count, sizeof(*rings));
    for (size_t i = 0; i < count; i++)
        rings[i] = geo_region_ring(region, i);
    struct geo_repair repair;
    assert_same_region(build(rings, count, &repair), region);
    assert_false(repair.repaired);
}

/* The same numbers on every run. */
static inline double uniform(double low, double high)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005U + 1442695040888963407U;
    return low + (high - low) * (double)(state >> 11) * 0x1p-53;
}

/* A simple ring whose radius varies at random by the part `roughness`. */
static inline struct geo_ring star(double lon, double lat, double radius, size_t count,
                                   double roughness)
{
    struct geo_point *points = arena_array(&arena, count, sizeof(*points));
    for (size_t i = 0; i < count; i++) {
        double angle = 2 * M_PI * (double)i / (double)count;
        double reach = radius * uniform(1 - roughness, 1);
        points[i] = (struct geo_point){lon + reach * cos(angle), lat + reach * sin(angle)};
    }
    return (struct geo_ring){points, count, false};
}

#endif
