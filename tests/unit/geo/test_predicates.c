/* Our own containment and overlap, with GEOS as the oracle. */
#include "fixture.h"

#include "geo/engine.h"

/* Several rough polygons, some with holes, some overlapping. */
static const struct geo_region *random_region(double lon, double lat, double size)
{
    struct geo_ring rings[12];
    size_t count = 0;
    for (int polygons = (int)uniform(1, 7); polygons > 0; polygons--) {
        double x = lon + uniform(-size, size), y = lat + uniform(-size, size);
        rings[count++] = star(x, y, size, (size_t)uniform(8, 200), 0.4);
        if (uniform(0, 1) < 0.5) {
            rings[count] = star(x, y, size / 2, (size_t)uniform(3, 30), 0.5);
            rings[count++].hole = true;
        }
    }
    return build(rings, count, NULL);
}

static enum geo_side oracle_side(struct engine *engine, const GEOSPreparedGeometry *region,
                                 GEOSGeometry *probe)
{
    engine_own(engine, probe);
    if (GEOSPreparedContainsProperly_r(engine->geos, region, probe))
        return GEO_INSIDE;
    return GEOSPreparedIntersects_r(engine->geos, region, probe) ? GEO_ON_EDGE : GEO_OUTSIDE;
}

static void test_points_and_boxes_are_placed_as_geos_places_them(void **state)
{
    (void)state;
    unsigned seen[3] = {0};
    for (int round = 0; round < 30; round++) {
        const struct geo_region *region = random_region(16, 48, 1);
        struct engine engine;
        assert_true(engine_start(&engine));
        const GEOSPreparedGeometry *oracle =
            GEOSPrepare_r(engine.geos, engine_from_region(&engine, region));
        struct geo_ring ring = geo_region_ring(region, 0);
        for (size_t i = 0; i < 300; i++) {
            /* A ray through a vertex is the hard case. */
            double x = uniform(14, 18),
                   y = i % 2 ? uniform(46, 50) : ring.points[i % ring.count].lat;
            GEOSGeometry *point = GEOSGeom_createPointFromXY_r(engine.geos, x, y);
            assert_int_equal(side_of(region, x, y), oracle_side(&engine, oracle, point));
            struct geo_box box = {x, y + 1e-7, x + uniform(0, 0.3), y + uniform(0.01, 0.3)};
            enum geo_side side = oracle_side(
                &engine, oracle,
                GEOSGeom_createRectangle_r(engine.geos, box.west, box.south, box.east, box.north));
            assert_int_equal(geo_locate_box(region, box), side);
            seen[side]++;
        }
        GEOSPreparedGeom_destroy_r(engine.geos, oracle);
        assert_true(engine_stop(&engine, NULL));
    }
    assert_true(seen[GEO_INSIDE] > 500 && seen[GEO_ON_EDGE] > 500 && seen[GEO_OUTSIDE] > 500);
}

static void test_vertices_and_edges_are_on_the_edge(void **state)
{
    (void)state;
    const struct geo_region *region = random_region(-150, 61, 1);
    for (size_t r = 0; r < geo_region_ring_count(region); r++) {
        struct geo_ring ring = geo_region_ring(region, r);
        for (const struct geo_point *p = ring.points + 1; p < ring.points + ring.count; p++) {
            assert_int_equal(geo_locate_point(region, *p, 0), GEO_ON_EDGE);
            assert_int_equal(side_of(region, (p->lon + p[-1].lon) / 2, (p->lat + p[-1].lat) / 2),
                             GEO_ON_EDGE);
        }
    }
    struct geo_point near = {1 - 5e-9, 0.5};
    assert_int_equal(geo_locate_point(rectangle(0, 0, 1, 1), near, GEO_EDGE_TOLERANCE), GEO_INSIDE);
    assert_int_equal(geo_locate_point(rectangle(0, 0, 1, 1), near, GEO_CACHE_MARGIN), GEO_ON_EDGE);
}

static void test_a_region_works_at_any_alignment(void **state)
{
    (void)state;
    const struct geo_region *region = random_region(16, 48, 1);
    char *bytes = arena_raw(&arena, geo_region_size(region) + 1);
    const struct geo_region *moved = memcpy(bytes + 1, region, geo_region_size(region));
    assert_true(geo_covers(moved, region, NULL));
    assert_same_region(geo_union(&arena, &moved, 1, NULL), geo_region_copy(&arena, moved));
}

static void test_overlap_is_the_area_of_the_intersection(void **state)
{
    (void)state;
    int overlapping = 0;
    for (int round = 0; round < 100; round++) {
        double lon = uniform(-120, 120), lat = uniform(-60, 60), size = pow(10, uniform(-4, 1));
        const struct geo_region *a = random_region(lon, lat, size);
        const struct geo_region *b = random_region(lon + size / 2, lat, size * uniform(0.05, 1));
        double expected = geo_region_area(geo_intersect(&arena, a, b, NULL));
        assert_near(geo_overlap(a, b, NULL), expected, 1e-7 * geo_region_area(a));
        assert_near(geo_overlap(b, a, NULL), expected, 1e-7 * geo_region_area(a));
        overlapping += expected > 0;
    }
    assert_in_range(overlapping, 60, 100);
}

static void test_pieces_cut_by_geos_neither_overlap_nor_stick_out(void **state)
{
    (void)state;
    for (int round = 0; round < 100; round++) {
        double lon = uniform(-140, 140), lat = uniform(-60, 60), size = pow(10, uniform(-4, 1));
        const struct geo_region *a = random_region(lon, lat, size);
        const struct geo_region *b = random_region(lon, lat, size);
        const struct geo_region *rest = geo_subtract(&arena, a, &b, 1, NULL);
        assert_near(geo_overlap(rest, b, NULL), 0, 0);
        assert_true(geo_covers(a, rest, NULL));
        assert_true(geo_covers(a, a, NULL));
        assert_int_equal(geo_covers(rest, a, NULL), geo_overlap(a, b, NULL) == 0);
        assert_rebuilds(rest);
    }
}

static void test_a_square_metre_shows_between_two_counties(void **state)
{
    (void)state;
    const struct geo_region *a = REGION(RING({0, 0}, {1, 0}, {1, 1}, {0, 1}));
    const struct geo_region *b = REGION(RING({2, 0}, {2, 1}, {1 - 1e-5, 0.5}));
    assert_near(geo_overlap(a, b, NULL), 1e-10 / 2 * 111315 * 110575, 0.001);
    const struct geo_region *pricked =
        REGION(RING({0, 0}, {1, 0}, {1, 1}, {0, 1}), HOLE({.5, .5}, {.50001, .5}, {.5, .50001}));
    assert_false(geo_covers(pricked, a, NULL));
    assert_true(geo_covers(a, pricked, NULL));
}

static void test_areas_are_those_of_the_ellipsoid(void **state)
{
    (void)state;
    /* The squares of one degree north of 0 and 60 degrees, by the closed formula. */
    assert_near(geo_region_area(rectangle(0, 0, 1, 1)), 12308463894.0, 1e4);
    assert_near(geo_region_area(rectangle(7, 60, 8, 61)), 6123140879.0, 1e4);
    assert_near(geo_box_area((struct geo_box){7, 60, 8, 61}), 6123140879.0, 1e4);
}

static void test_overlap_costs_about_as_much_as_there_are_edges(void **state)
{
    (void)state;
    struct geo_ring one = star(16, 48, 1, 50000, 1e-4), other = star(16.5, 48, 1, 50000, 1e-4);
    const struct geo_region *a = build(&one, 1, NULL), *b = build(&other, 1, NULL);
    int64_t budget = 40 * 100000;
    assert_true(geo_overlap(a, b, &budget) > 0);
    budget = 2000;
    assert_true(geo_overlap(a, rectangle(16.999, 48, 17.001, 48.001), &budget) > 0);
    budget = 100;
    assert_true(geo_overlap(a, b, &budget) < 0 && budget < 0);
    budget = 100;
    assert_false(geo_covers(a, a, &budget));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_points_and_boxes_are_placed_as_geos_places_them),
        cmocka_unit_test(test_vertices_and_edges_are_on_the_edge),
        cmocka_unit_test(test_a_region_works_at_any_alignment),
        cmocka_unit_test(test_overlap_is_the_area_of_the_intersection),
        cmocka_unit_test(test_pieces_cut_by_geos_neither_overlap_nor_stick_out),
        cmocka_unit_test(test_a_square_metre_shows_between_two_counties),
        cmocka_unit_test(test_areas_are_those_of_the_ellipsoid),
        cmocka_unit_test(test_overlap_costs_about_as_much_as_there_are_edges),
    };
    return cmocka_run_group_tests(tests, NULL, free_arena);
}
