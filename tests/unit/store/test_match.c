/* Which records a point or an area matches. */
#include "fixture.h"

#include <math.h>

static void the_smallest_wins_and_ties_go_by_name(void **state)
{
    struct fixture *f = *state;
    PUT(f, "state", .region = box(f, 0, 0, 9, 9));
    PUT(f, "z", .region = box(f, 1, 1, 2, 2));
    PUT(f, "cover", .server = "there.example", .region = box(f, 1, 1, 2, 2));
    PUT(f, "y", .region = box(f, 1, 1, 2 + 1e-13, 2));
    PUT(f, "zz", .source = "a.example", .region = box(f, 1, 1, 2, 2));
    PUT(f, "self", .server = OWN_NAME, .region = box(f, 1.4, 1.4, 1.6, 1.6));
    PUT(f, "police", POLICE, .region = box(f, 1.4, 1.4, 1.6, 1.6));
    assert_string_equal(ask(f, SOS, point(1.5, 1.5), 8), "zz y z cover state");
    assert_string_equal(ask(f, SOS, point(1, 1.5), 1), "zz");
    assert_string_equal(ask(f, SOS, point(9 + GEO_EDGE_TOLERANCE / 2, 9), 8), "state");
    assert_string_equal(ask(f, SOS, point(9.000001, 9), 8), "");
}

static void parts_on_both_sides_of_180_are_found(void **state)
{
    struct fixture *f = *state;
    PUT(f, "isles", .region = box(f, 179, 51, -179, 52));
    PUT(f, "pole", .region = box(f, 0, 89, 90, 90));
    assert_string_equal(ask(f, SOS, point(180, 51.5), 8), "isles");
    assert_string_equal(ask(f, SOS, point(-179.5, 51.5), 8), "isles");
    assert_string_equal(ask(f, SOS, point(0, 51.5), 8), "");
    assert_string_equal(ask(f, SOS, circle(179.99, 51.5, 5000), 8), "isles");
    assert_string_equal(ask(f, SOS, point(45, 90), 8), "pole");
}

static bool count_record(void *context, const struct store_record *record)
{
    (void)record;
    ++*(size_t *)context;
    return true;
}

static struct geo_box any_box(uint64_t *seed)
{
    double size = 40.0 / (1U << draw(seed, 16));
    double west = size * (draw(seed, 64) / 16.0 - 2);
    double south = size * (draw(seed, 32) / 16.0 - 1);
    return (struct geo_box){west, south, west + size, south + size};
}

static void the_index_agrees_with_a_scan(void **state)
{
    struct fixture *f = *state;
    struct geo_box boxes[400];
    uint64_t seed = 1;
    for (size_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < ARRAY_LEN(boxes); i += round + 1) {
            struct geo_box b = boxes[i] = any_box(&seed);
            /* Expired, so that no time goes into subtracting them. */
            PUT(f, arena_printf(&f->arena, "%zu", i), .expires = 1,
                .region = box(f, b.west, b.south, b.east, b.north));
        }
        commit(f);
    }
    for (int round = 0; round < 2000; round++) {
        struct geo_box q = any_box(&seed);
        if (round % 2)
            q = (struct geo_box){q.west, q.south, q.west, q.south};
        size_t expected = 0;
        size_t found = 0;
        for (const struct geo_box *b = boxes; b < boxes + ARRAY_LEN(boxes); b++)
            expected += b->west <= q.east && b->east >= q.west && b->south <= q.north &&
                        b->north >= q.south;
        store_each_in_box(snapshot(f), SOS, q, count_record, &found);
        assert_int_equal(found, expected);
    }
}

static void a_crowded_cell_is_read_to_its_end(void **state)
{
    struct fixture *f = *state;
    for (int i = 0; i < 1000; i++)
        PUT(f, arena_printf(&f->arena, "%d", i), .region = box(f, 0, i / 1e3, 1, (i + 1) / 1e3));
    assert_string_equal(ask(f, SOS, point(0.5, 0.0005), 8), "0");
    assert_string_equal(ask(f, SOS, point(0.5, 0.9995), 8), "999");
    ask(f, SOS, rectangle(f, -1, -1, 2, 2), SIZE_MAX);
    assert_int_equal(f->count, 1000);
}

static void an_area_goes_to_the_greatest_true_overlap(void **state)
{
    struct fixture *f = *state;
    PUT(f, "state", .region = box(f, 0, 0, 9, 9));
    PUT(f, "city", .region = box(f, 1, 1, 3, 3));
    assert_string_equal(ask(f, SOS, rectangle(f, 2, 1, 3.5, 2), 8), "city state");
    assert_true(fabs(f->matches[0].overlap / f->matches[1].overlap - 2) < 1e-6);
    assert_string_equal(ask(f, SOS, rectangle(f, 2.5, 1, 4, 2), 1), "state");
    assert_string_equal(ask(f, SOS, rectangle(f, 2.5, 1, 3.5, 2), 1), "city"); /* a tie */
    assert_string_equal(ask(f, SOS, rectangle(f, 1, 1, 2, 2), 8), "city state");
    assert_true(f->matches[1].overlap == 0);
}

static void a_small_shape_away_from_edges_is_never_drawn(void **state)
{
    struct fixture *f = *state;
    PUT(f, "state", .region = box(f, 0, 0, 9, 9));
    PUT(f, "city", .region = box(f, 1, 1, 3, 3));
    assert_string_equal(ask(f, SOS, circle(2, 2, 100), 8), "city state");
    assert_null(f->location.shape.region);
    assert_true(fabs(f->matches[0].overlap - 31416) < 1 && f->matches[1].overlap == 0);
    assert_string_equal(ask(f, SOS, circle(12, 2, 100), 8), "");
    assert_null(f->location.shape.region);
}

static void a_shape_that_only_touches_goes_by_its_centre(void **state)
{
    struct fixture *f = *state;
    PUT(f, "town", .region = box(f, 0, 0, 0.01, 0.01));
    assert_string_equal(ask(f, SOS, circle(0.01, 0.005, 0), 1), "town");
    assert_string_equal(ask(f, SOS, rectangle(f, 0.01, 0, 1, 1), 1), "town");
    struct lost_location band = circle(0.005, 0.005, 9000);
    band.shape.kind = GEO_ARC_BAND;
    band.shape.minor = 8000;
    band.shape.opening = 360;
    assert_string_equal(ask(f, SOS, band, 1), "");
}

static void the_budget_bounds_a_search(void **state)
{
    struct fixture *f = *state;
    for (int x = 0; x < 50; x++) {
        for (int y = 0; y < 50; y++)
            PUT(f, arena_printf(&f->arena, "%d,%d", x, y), .region = box(f, x, y, x + 1, y + 1));
    }
    struct lost_location continent = rectangle(f, 6.5, 2.5, 60, 60);
    assert_string_equal(ask(f, SOS, continent, 2), "10,3 11,3");
    assert_true(f->search.budget > 0);
    f->budget = 20000;
    ask(f, SOS, continent, 1);
    assert_true(f->search.budget < 0 && f->count == 1);
    assert_string_equal(ask(f, SOS, circle(7.01, 7.5, 5000), 1), "7,7");
    assert_true(f->search.budget > 0);
    assert_string_equal(ask(f, SOS, circle(0, 89, 500000), 1), "");
    assert_true(f->search.budget < 0);
    assert_null(f->location.shape.region);
}

static void records_match_only_while_in_effect(void **state)
{
    struct fixture *f = *state;
    PUT(f, "state", .region = box(f, 0, 0, 9, 9), .expires = LOST_NO_CACHE);
    PUT(f, "fair", .region = box(f, 1, 1, 2, 2), .effective = START + 10, .expires = START + 20);
    PUT(f, "union", .region = box(f, 0, 0, 20, 20), .effective = START + 5);
    assert_string_equal(ask(f, SOS, point(1.5, 1.5), 1), "state");
    assert_int_equal(f->search.valid_until, START + 10);
    assert_string_equal(ask(f, SOS, point(5, 5), 1), "state");
    assert_int_equal(f->search.valid_until, LOST_NO_EXPIRATION);
    assert_string_equal(ask(f, SOS, point(15, 15), 1), "");
    assert_int_equal(f->search.valid_until, START + 5);
    f->now = START + 10;
    assert_string_equal(ask(f, SOS, point(1.5, 1.5), 8), "fair state union");
    assert_string_equal(ask(f, SOS, rectangle(f, 1, 1, 2, 2), 1), "fair");
    f->now = START + 20;
    assert_string_equal(ask(f, SOS, circle(1.5, 1.5, 10), 1), "state");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(the_smallest_wins_and_ties_go_by_name),
        STORE_TEST(parts_on_both_sides_of_180_are_found),
        STORE_TEST(the_index_agrees_with_a_scan),
        STORE_TEST(a_crowded_cell_is_read_to_its_end),
        STORE_TEST(an_area_goes_to_the_greatest_true_overlap),
        STORE_TEST(a_small_shape_away_from_edges_is_never_drawn),
        STORE_TEST(a_shape_that_only_touches_goes_by_its_centre),
        STORE_TEST(the_budget_bounds_a_search),
        STORE_TEST(records_match_only_while_in_effect),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
