/* Set operations and GeoJSON. */
#include "fixture.h"

#include <pthread.h>

static void test_a_union_does_not_depend_on_the_order_of_its_parts(void **state)
{
    (void)state;
    enum { COUNT = 20 };
    const struct geo_region *parts[COUNT], *reversed[COUNT];
    for (size_t i = 0; i < COUNT; i++) {
        struct geo_ring ring = star(uniform(0, 2), uniform(0, 2), 1, 12, 0.5);
        parts[i] = reversed[COUNT - 1 - i] = build(&ring, 1, NULL);
    }
    const struct geo_region *all = geo_union(&arena, parts, COUNT, NULL);
    assert_same_region(geo_union(&arena, reversed, COUNT, NULL), all);
    for (size_t i = 0; i < COUNT; i++)
        assert_true(geo_covers(all, parts[i], NULL));
    assert_true(geo_region_is_empty(geo_union(&arena, NULL, 0, NULL)));
}

static void test_subtracting_leaves_a_hole_or_nothing(void **state)
{
    (void)state;
    const struct geo_region *state_area = rectangle(0, 0, 4, 4), *city = rectangle(1, 1, 2, 2);
    const struct geo_region *rest = geo_subtract(&arena, state_area, &city, 1, NULL);
    assert_same_region(
        rest, REGION(RING({0, 0}, {4, 0}, {4, 4}, {0, 4}), HOLE({1, 1}, {2, 1}, {2, 2}, {1, 2})));
    assert_true(geo_region_is_empty(geo_subtract(&arena, city, &state_area, 1, NULL)));
    assert_same_region(geo_subtract(&arena, city, NULL, 0, NULL), city);
    assert_true(geo_region_is_empty(geo_intersect(&arena, rest, city, NULL)));
    struct geo_point point;
    assert_true(geo_region_interior_point(rest, &point));
    assert_int_equal(side_of(rest, point.lon, point.lat), GEO_INSIDE);
    assert_false(geo_region_interior_point(build(NULL, 0, NULL), &point));
}

static void test_growing_is_in_metres_at_every_latitude(void **state)
{
    (void)state;
    const struct geo_region *strip = rectangle(170, 0, 180, 70);
    const struct geo_region *grown = geo_grow(&arena, strip, 100, NULL);
    assert_true(geo_covers(grown, strip, NULL));
    for (int lat = 0; lat <= 70; lat += 5) {
        double metre = 1 / (111320 * cos(lat * M_PI / 180));
        assert_int_equal(side_of(grown, 170 - 90 * metre, lat), GEO_INSIDE);
        assert_int_equal(side_of(grown, 170 - 110 * metre, lat), GEO_OUTSIDE);
        assert_int_equal(side_of(grown, -180 + 90 * metre, lat), GEO_INSIDE);
    }
    assert_same_region(geo_grow(&arena, strip, 0, NULL), strip);
    assert_null(geo_grow(&arena, strip, -1, NULL));
}

static void test_geojson_reads_back_exactly(void **state)
{
    (void)state;
    struct geo_ring rings[] = {star(16, 48, 1, 2000, 0.001), HOLE({16, 48}, {16.1, 48}, {16, 48.1}),
                               star(20, 48, 0.001, 5, 0)};
    const struct geo_region *region = build(rings, ARRAY_LEN(rings), NULL);
    struct buf text = {0};
    geo_region_write_geojson(&text, region, 0);
    assert_same_region(geo_region_from_geojson(&arena, text.data, NULL), region);

    buf_clear(&text);
    geo_region_write_geojson(&text, region, 0.01);
    const struct geo_region *thin = geo_region_from_geojson(&arena, text.data, NULL);
    assert_int_equal(geo_region_ring_count(thin), 3);
    assert_in_range(geo_region_vertices(thin), 20, 100);
    assert_near(geo_overlap(thin, region, NULL) / geo_region_area(region), 1, 0.02);
    buf_free(&text);
}

static void test_geojson_features_are_united_and_other_text_refused(void **state)
{
    (void)state;
    const char *text = "\xEF\xBB\xBF{\"type\":\"FeatureCollection\",\"features\":["
                       "{\"type\":\"Feature\",\"properties\":null,\"geometry\":{\"type\":"
                       "\"Polygon\",\"coordinates\":[[[0,0],[1,0],[1,1],[0,0]]]}},"
                       "{\"type\":\"Feature\",\"properties\":{\"a\":[1]},\"geometry\":{\"type\":"
                       "\"MultiPolygon\",\"coordinates\":[[[[0,0],[1,1],[0,1],[0,0]]]]}}]}";
    assert_same_region(geo_region_from_geojson(&arena, text, NULL), rectangle(0, 0, 1, 1));
    text = "{\"type\":\"Polygon\",\"coordinates\":[[[0,0,7],[1,0,7],[1,1,7],[0,1,7],[0,0,7]]]}";
    assert_same_region(geo_region_from_geojson(&arena, text, NULL), rectangle(0, 0, 1, 1));
    struct error error;
    const char *bad[] = {"",
                         "[1]",
                         "{}",
                         "{\"type\":\"Polygon\"}",
                         "{\"type\":\"Feature\"}",
                         "{\"type\":\"Polygon\",\"coordinates\":[[[0]]]}",
                         "{\"type\":\"Polygon\",\"coordinates\":[[[0,0],[2,0],[]]]}",
                         "{\"type\":\"Polygon\",\"coordinates\":[[[0,0],[2,0],[2,2],[0,2]]]}",
                         "{\"type\":\"Polygon\",\"coordinates\":[[],[[0,0],[2,0],[2,2],[0,0]]]}"};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        assert_null(geo_region_from_geojson(&arena, bad[i], &error));
        assert_contains(error.message, "GeoJSON");
    }
    assert_null(geo_region_from_geojson(
        &arena, "{\"type\":\"Feature\",\"properties\":{},\"geometry\":null}", &error));
    assert_contains(error.message, "has no geometry");
}

static void *intersect_often(void *context)
{
    const struct geo_region *const *regions = context;
    bool same = true;
    for (int i = 0; i < 100 && same; i++) {
        struct arena own = {0};
        const struct geo_region *result = geo_intersect(&own, regions[0], regions[1], NULL);
        same = result && geo_region_area(result) == geo_region_area(regions[2]);
        arena_free(&own);
    }
    return same ? context : NULL;
}

static void test_threads_share_regions(void **state)
{
    (void)state;
    const struct geo_region *regions[] = {rectangle(0, 0, 2, 2), rectangle(1, 1, 3, 3),
                                          rectangle(1, 1, 2, 2)};
    pthread_t threads[4];
    for (size_t i = 0; i < ARRAY_LEN(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, intersect_often, regions), 0);
    for (size_t i = 0; i < ARRAY_LEN(threads); i++) {
        void *result;
        assert_int_equal(pthread_join(threads[i], &result), 0);
        assert_non_null(result);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_union_does_not_depend_on_the_order_of_its_parts),
        cmocka_unit_test(test_subtracting_leaves_a_hole_or_nothing),
        cmocka_unit_test(test_growing_is_in_metres_at_every_latitude),
        cmocka_unit_test(test_geojson_reads_back_exactly),
        cmocka_unit_test(test_geojson_features_are_united_and_other_text_refused),
        cmocka_unit_test(test_threads_share_regions),
    };
    return cmocka_run_group_tests(tests, NULL, free_arena);
}
