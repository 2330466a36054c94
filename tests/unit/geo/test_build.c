/* Rings as people write them become valid regions, the same way every time. */
#include "fixture.h"

static void test_spellings_of_one_polygon_give_the_same_bytes(void **state)
{
    (void)state;
    const struct geo_region *square = rectangle(0, 0, 4, 4);
    assert_same_region(REGION(RING({4, 4}, {4, 0}, {0, 0}, {0, 4}, {4, 4})), square);
    assert_same_region(REGION(RING({4, 0}, {4, 0}, {4, 4}, {-0.0, 4}, {0, -0.0})), square);
    struct geo_ring shell = RING({0, 0}, {9, 0}, {9, 9}, {0, 9});
    struct geo_ring one = HOLE({1, 1}, {2, 1}, {2, 2}), two = HOLE({5, 5}, {6, 6}, {6, 5});
    struct geo_ring island = RING({-5, 0}, {-4, 0}, {-4, 1});
    const struct geo_region *region = REGION(shell, one, two, island);
    assert_same_region(REGION(island, shell, two, one), region);
    assert_rebuilds(region);
    assert_int_equal(geo_region_ring_count(region), 4);
    assert_int_equal(side_of(region, 1.8, 1.2), GEO_OUTSIDE);
    assert_int_equal(side_of(region, 3, 3), GEO_INSIDE);
}

static void test_outer_rings_run_anticlockwise_and_holes_clockwise(void **state)
{
    (void)state;
    const struct geo_region *region =
        REGION(RING({0, 0}, {0, 9}, {9, 9}, {9, 0}), HOLE({1, 1}, {2, 1}, {1, 2}));
    struct geo_ring shell = geo_region_ring(region, 0), hole = geo_region_ring(region, 1);
    assert_int_equal(shell.count, 5);
    assert_true(!shell.hole && shell.points[1].lon == 9 && shell.points[4].lon == 0);
    assert_true(hole.hole && hole.points[1].lat == 2);
    assert_true(geo_region_ring_box(region, 1).east == 2);
}

static void test_both_lobes_of_a_bow_tie_count(void **state)
{
    (void)state;
    struct geo_repair repair;
    const struct geo_region *region = build(RINGS(RING({0, 0}, {4, 2}, {4, 0}, {0, 2})), &repair);
    assert_int_equal(side_of(region, 0.5, 1), GEO_INSIDE);
    assert_int_equal(side_of(region, 3.5, 1), GEO_INSIDE);
    assert_int_equal(side_of(region, 2, 0.5), GEO_OUTSIDE);
    assert_true(repair.repaired && !repair.safe);
    assert_string_equal(repair.reason, "self-intersection at 1,2");
    assert_rebuilds(region);
}

static void test_repairs_that_move_no_area_are_safe(void **state)
{
    (void)state;
    const struct geo_ring rings[] = {
        RING({0, 0}, {4, 0}, {6, 0}, {4, 0}, {4, 4}, {0, 4}),                 /* a spike */
        RING({0, 0}, {4, 0}, {4, 4}, {0, 4}, {1e-7, -1e-7}),                  /* overshoots */
        RING({0, 0}, {2, 0}, {1, 1}, {3, 1}, {2, 0}, {4, 0}, {4, 4}, {0, 4}), /* an inward loop */
    };
    for (size_t i = 0; i < ARRAY_LEN(rings); i++) {
        struct geo_repair repair;
        const struct geo_region *region = build(&rings[i], 1, &repair);
        assert_true(repair.repaired && repair.safe);
        assert_int_equal(side_of(region, 2, 3), GEO_INSIDE);
        assert_int_equal(side_of(region, 5, 0), GEO_OUTSIDE);
        assert_rebuilds(region);
    }
}

static void test_a_ring_written_twice_over_counts_once(void **state)
{
    (void)state;
    assert_same_region(REGION(RING({0, 0}, {1, 0}, {1, 1}, {0, 0}, {1, 0}, {1, 1})),
                       REGION(RING({0, 0}, {1, 0}, {1, 1})));
}

static void test_a_hole_outside_its_polygon_is_not_safe(void **state)
{
    (void)state;
    struct geo_repair repair;
    const struct geo_region *region =
        build(RINGS(RING({0, 0}, {4, 0}, {4, 4}, {0, 4}), HOLE({5, 5}, {6, 5}, {6, 6})), &repair);
    assert_true(repair.repaired && !repair.safe);
    assert_same_region(region, rectangle(0, 0, 4, 4));
}

static void test_overlapping_polygons_are_united(void **state)
{
    (void)state;
    struct geo_repair repair;
    const struct geo_region *region = build(
        RINGS(RING({0, 0}, {3, 0}, {3, 2}, {0, 2}), RING({2, 0}, {5, 0}, {5, 2}, {2, 2})), &repair);
    assert_false(repair.repaired);
    assert_int_equal(geo_region_ring_count(region), 1);
    assert_int_equal(side_of(region, 2.5, 1), GEO_INSIDE);
}

static void test_rings_with_no_area_give_an_empty_region(void **state)
{
    (void)state;
    assert_true(geo_region_is_empty(build(NULL, 0, NULL)));
    assert_true(geo_region_is_empty(REGION(RING({1, 1}, {1, 1}, {1, 1}))));
    const struct geo_region *line = REGION(RING({0, 0}, {1, 1}, {2, 2}));
    assert_true(geo_region_is_empty(line));
    assert_int_equal(side_of(line, 0, 0), GEO_OUTSIDE);
    assert_true(geo_overlap(line, rectangle(-1, -1, 3, 3), NULL) == 0);
}

static void test_a_ring_across_180_degrees_is_cut(void **state)
{
    (void)state;
    const struct geo_region *region = rectangle(170, 10, -175, 20);
    assert_int_equal(geo_region_ring_count(region), 2);
    assert_int_equal(side_of(region, 175, 15), GEO_INSIDE);
    assert_int_equal(side_of(region, -177, 15), GEO_INSIDE);
    assert_int_equal(side_of(region, 0, 15), GEO_OUTSIDE);
    assert_rebuilds(region);
    assert_same_region(rectangle(170, 10, 185, 20), region);
    assert_same_region(REGION(RING({170, 10}, {180, 10}, {-180, 10}, {-175, 10}, {-175, 20},
                                   {-180, 20}, {180, 20}, {170, 20})),
                       region);
    region = REGION(RING({170, 10}, {-175, 10}, {-175, 20}, {170, 20}),
                    HOLE({-179, 14}, {179, 14}, {179, 16}, {-179, 16}));
    assert_int_equal(side_of(region, 179.5, 15), GEO_OUTSIDE);
    assert_int_equal(side_of(region, -179.5, 15), GEO_OUTSIDE);
    assert_int_equal(side_of(rectangle(-180, 0, -170, 10), 180, 5), GEO_ON_EDGE);
}

static void test_the_whole_world_is_a_region(void **state)
{
    (void)state;
    const struct geo_region *world = rectangle(-180, -90, 180, 90);
    assert_near(geo_region_area(world), 5.10065622e14, 2e8);
    assert_rebuilds(world);
    struct geo_ring ring = geo_region_ring(world, 0);
    for (size_t i = 1; i < ring.count; i++)
        assert_true(fabs(ring.points[i].lon - ring.points[i - 1].lon) <= 180);
}

static void test_a_ring_round_a_pole_encloses_it(void **state)
{
    (void)state;
    const struct geo_region *north = REGION(RING({10.1, 80}, {130, 70}, {-110, 75}));
    assert_same_region(REGION(RING({-110, 75}, {130, 70}, {10.1, 80})), north);
    assert_int_equal(side_of(north, 10.1, 85), GEO_INSIDE);
    assert_int_equal(side_of(north, 10.1, 79), GEO_OUTSIDE);
    assert_int_not_equal(side_of(north, 33, 90), GEO_OUTSIDE);
    assert_rebuilds(north);
    const struct geo_region *south = REGION(RING({0, -80}, {120, -80}, {-120, -80}));
    assert_near(geo_region_area(south), geo_box_area((struct geo_box){-180, -90, 180, -80}), 1e4);
}

static void test_bad_rings_are_refused_with_the_cause(void **state)
{
    (void)state;
    struct error error;
    assert_null(geo_region_build(&arena, RINGS(RING({0, 0}, {1, 91}, {2, 0})), NULL, &error));
    assert_contains(error.message, "vertex 2");
    assert_null(geo_region_build(&arena, RINGS(RING({0, 0}, {1, 1}, {NAN, 0})), NULL, &error));
    assert_null(geo_region_build(&arena, RINGS(HOLE({0, 0}, {1, 1}, {2, 0})), NULL, &error));
    assert_contains(error.message, "no outer ring");
    struct geo_ring twice = RING({0, 1}, {120, 2}, {-120, 3}, {0, 4}, {120, 5}, {-120, 6});
    assert_null(geo_region_build(&arena, &twice, 1, NULL, &error));
    assert_contains(error.message, "more than once");
}

static struct geo_ring scribble(size_t count)
{
    struct geo_point *points = arena_array(&arena, count, sizeof(*points));
    for (size_t i = 0; i < count; i++)
        points[i] = (struct geo_point){uniform(0, 1), uniform(0, 1)};
    return (struct geo_ring){points, count, false};
}

static void test_a_small_scribble_is_repaired_and_a_large_one_refused(void **state)
{
    (void)state;
    struct geo_ring small = scribble(120), large = scribble(10000);
    assert_rebuilds(build(&small, 1, NULL));
    struct error error;
    assert_null(geo_region_build(&arena, &large, 1, NULL, &error));
    assert_contains(error.message, "too tangled");
    struct geo_ring spiky = star(16, 48, 1, 10000, 0.5);
    assert_int_equal(geo_region_vertices(build(&spiky, 1, NULL)), 10001);
}

/* Many edges that lie along each other cross nowhere, and are as much work for GEOS. */
static void test_a_ring_that_retraces_itself_endlessly_is_refused(void **state)
{
    (void)state;
    enum { COUNT = 2000 };
    struct geo_point *points = arena_array(&arena, COUNT, sizeof(*points));
    for (size_t i = 0; i < COUNT; i++)
        points[i] = (struct geo_point){(i % 2 ? 1 : -1) * uniform(1, 2), 0};
    struct error error;
    assert_null(
        geo_region_build(&arena, &(struct geo_ring){points, COUNT, false}, 1, NULL, &error));
    assert_contains(error.message, "too tangled");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_spellings_of_one_polygon_give_the_same_bytes),
        cmocka_unit_test(test_outer_rings_run_anticlockwise_and_holes_clockwise),
        cmocka_unit_test(test_both_lobes_of_a_bow_tie_count),
        cmocka_unit_test(test_repairs_that_move_no_area_are_safe),
        cmocka_unit_test(test_a_ring_written_twice_over_counts_once),
        cmocka_unit_test(test_a_hole_outside_its_polygon_is_not_safe),
        cmocka_unit_test(test_overlapping_polygons_are_united),
        cmocka_unit_test(test_rings_with_no_area_give_an_empty_region),
        cmocka_unit_test(test_a_ring_across_180_degrees_is_cut),
        cmocka_unit_test(test_the_whole_world_is_a_region),
        cmocka_unit_test(test_a_ring_round_a_pole_encloses_it),
        cmocka_unit_test(test_bad_rings_are_refused_with_the_cause),
        cmocka_unit_test(test_a_small_scribble_is_repaired_and_a_large_one_refused),
        cmocka_unit_test(test_a_ring_that_retraces_itself_endlessly_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, free_arena);
}
