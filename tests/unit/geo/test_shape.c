/* The shapes of RFC 5491, anywhere on the ellipsoid. */
#include "fixture.h"

static const struct geo_region *region_of(struct geo_shape shape)
{
    struct error error = {0};
    const struct geo_region *region = NULL;
    if (!geo_shape_check(&shape, &error) || !(region = geo_shape_region(&arena, &shape, &error)))
        fail_msg("%s", error.message);
    return region;
}

static struct geo_shape circle(double lon, double lat, double radius)
{
    return (struct geo_shape){.kind = GEO_CIRCLE, .centre = {lon, lat}, .radius = radius};
}

static void test_shapes_have_their_area_everywhere(void **state)
{
    (void)state;
    const struct geo_point places[] = {{16, 48},    {0, 0},   {180, -17}, {-179.9999, 52}, {25, 80},
                                       {10, 89.99}, {77, 90}, {-30, -90}, {0, -89.5}};
    const double radii[] = {5, 300, 9000, 100000};
    for (size_t p = 0; p < ARRAY_LEN(places); p++) {
        for (size_t r = 0; r < ARRAY_LEN(radii); r++) {
            double radius = radii[r], disc = M_PI * radius * radius;
            const struct geo_shape shapes[] = {
                {GEO_CIRCLE, places[p], radius},
                {GEO_ELLIPSE, places[p], radius / 4, radius, 33},
                {GEO_ARC_BAND, places[p], radius, radius / 2, 300, 120},
                {GEO_ARC_BAND, places[p], radius, 0, 20, 270},
                {GEO_ARC_BAND, places[p], radius, radius / 2, 20, 360},
            };
            const double parts[] = {1, 0.25, 0.25, 0.75, 0.75};
            for (size_t s = 0; s < ARRAY_LEN(shapes); s++)
                assert_near(geo_region_area(region_of(shapes[s])) / disc, parts[s], 0.003);
        }
    }
}

static void test_radii_are_geodesic(void **state)
{
    (void)state;
    /*
     * One degree of the meridian from 48 north is 111,200.0 m long, and of the equator 111,319.5.
     */
    assert_near(geo_region_box(region_of(circle(16, 48, 111200.0))).north, 49, 1e-6);
    assert_near(geo_region_box(region_of(circle(0, 0, 111319.49))).east, 1, 1e-7);
    assert_near(geo_region_box(region_of(circle(0, 0, 1113.1949))).east, 0.01, 1e-9);
}

static void test_angles_run_clockwise_from_north(void **state)
{
    (void)state;
    const struct geo_region *ellipse =
        region_of((struct geo_shape){GEO_ELLIPSE, {0, 0}, 2000, 100, 45});
    assert_int_equal(side_of(ellipse, 0.01, 0.01), GEO_INSIDE);
    assert_int_equal(side_of(ellipse, -0.01, 0.01), GEO_OUTSIDE);
    const struct geo_region *band =
        region_of((struct geo_shape){GEO_ARC_BAND, {0, 0}, 2000, 1000, 90, 90});
    assert_int_equal(side_of(band, 0.01, -0.01), GEO_INSIDE);
    assert_int_equal(side_of(band, 0.01, 0.01), GEO_OUTSIDE);
    assert_int_equal(side_of(band, 0.001, -0.001), GEO_OUTSIDE);
}

static void test_the_cheap_box_holds_the_shape(void **state)
{
    (void)state;
    int boxed = 0;
    for (int i = 0; i < 300; i++) {
        double radius = pow(10, uniform(0, 6.5));
        struct geo_shape shape = {GEO_ELLIPSE,
                                  {uniform(-180, 180), uniform(-90, 90)},
                                  radius,
                                  radius * uniform(0.5, 2),
                                  uniform(0, 360)};
        struct geo_box box, exact = geo_region_box(region_of(shape));
        if (!geo_shape_box(&shape, &box)) {
            assert_true(geo_shape_is_costly(&shape));
            continue;
        }
        assert_true(box.west <= exact.west && box.east >= exact.east && box.south <= exact.south &&
                    box.north >= exact.north);
        boxed++;
    }
    assert_in_range(boxed, 200, 299);
}

static void test_a_circle_larger_than_the_world_is_bounded(void **state)
{
    (void)state;
    const struct geo_region *region = region_of(circle(-100, 40, 1e300));
    assert_in_range(geo_region_vertices(region), 500, 2000);
    assert_int_equal(side_of(region, -100, 40), GEO_INSIDE);
    assert_int_equal(side_of(region, 80, 85), GEO_INSIDE);
    assert_int_equal(side_of(region, 80, -40), GEO_OUTSIDE);
    assert_rebuilds(region);
}

static enum geo_side place(const struct geo_region *region, struct geo_shape shape)
{
    return geo_locate_shape(&arena, region, &shape, GEO_CACHE_MARGIN, NULL);
}

static void test_a_shape_is_inside_only_if_all_of_it_is(void **state)
{
    (void)state;
    /* A point d degrees east of the diagonal is d times 78,450 m away from it. */
    const struct geo_region *region = REGION(RING({-1, -1}, {1, -1}, {1, 1}));
    for (int power = 0; power < 5; power++) {
        double radius = pow(10, power), degrees = radius / 78450;
        assert_int_equal(place(region, circle(degrees * 1.02, 0, radius)), GEO_INSIDE);
        assert_int_equal(place(region, circle(degrees * 0.98, 0, radius)), GEO_ON_EDGE);
        assert_int_equal(place(region, circle(-degrees * 0.98, 0, radius)), GEO_ON_EDGE);
        assert_int_equal(place(region, circle(-degrees * 1.02, 0, radius)), GEO_OUTSIDE);
    }
    struct geo_shape shape = circle(0.001, 0, 70);
    int64_t budget = 0;
    assert_int_equal(geo_locate_shape(&arena, region, &shape, 0, &budget), GEO_ON_EDGE);
}

static void test_a_circle_far_from_any_edge_is_never_drawn(void **state)
{
    (void)state;
    struct geo_shape shape = circle(0.5, 0.5, 100);
    assert_int_equal(geo_locate_shape(&arena, rectangle(0, 0, 1, 1), &shape, 0, NULL), GEO_INSIDE);
    assert_null(shape.region);
    assert_false(geo_shape_is_costly(&shape));
}

static void test_a_shape_with_no_area_is_its_centre(void **state)
{
    (void)state;
    struct geo_shape flat = {GEO_ELLIPSE, {0.999, 0.5}, 5000, 0, 90};
    assert_true(geo_region_is_empty(region_of(flat)));
    assert_true(geo_region_is_empty(region_of(circle(1, 1, 0))));
    assert_int_equal(place(rectangle(0, 0, 1, 1), flat), GEO_INSIDE);
}

static void test_values_out_of_range_are_refused_with_the_cause(void **state)
{
    (void)state;
    const struct {
        struct geo_shape shape;
        const char *cause;
    } cases[] = {
        {{GEO_POINT, {0, 90.1}}, "latitude"},
        {{GEO_POINT, {NAN, 0}}, "longitude"},
        {{GEO_CIRCLE, {0, 0}, -1}, "radius"},
        {{GEO_CIRCLE, {0, 0}, INFINITY}, "radius"},
        {{GEO_ELLIPSE, {0, 0}, 1, NAN}, "semi-minor"},
        {{GEO_ELLIPSE, {0, 0}, 1, 1, INFINITY}, "orientation"},
        {{GEO_ARC_BAND, {0, 0}, 1, 2, 0, 90}, "inner radius"},
        {{GEO_ARC_BAND, {0, 0}, 2, 1, 0, 400}, "opening"},
        {{.kind = GEO_POLYGON}, "outer ring"},
        {{.kind = GEO_POLYGON, .rings = &RING({0, 0}, {1, 1}), .ring_count = 1}, "three"},
        {{.kind = GEO_POLYGON, .rings = &RING({0, 0}, {1, 1}, {181, 0}), .ring_count = 1},
         "longitude"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct error error;
        assert_false(geo_shape_check(&cases[i].shape, &error));
        assert_contains(error.message, cases[i].cause);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_shapes_have_their_area_everywhere),
        cmocka_unit_test(test_radii_are_geodesic),
        cmocka_unit_test(test_angles_run_clockwise_from_north),
        cmocka_unit_test(test_the_cheap_box_holds_the_shape),
        cmocka_unit_test(test_a_circle_larger_than_the_world_is_bounded),
        cmocka_unit_test(test_a_shape_is_inside_only_if_all_of_it_is),
        cmocka_unit_test(test_a_circle_far_from_any_edge_is_never_drawn),
        cmocka_unit_test(test_a_shape_with_no_area_is_its_centre),
        cmocka_unit_test(test_values_out_of_range_are_refused_with_the_cause),
    };
    return cmocka_run_group_tests(tests, NULL, free_arena);
}
