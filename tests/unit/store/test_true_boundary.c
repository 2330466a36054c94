/* Geodetic true boundaries, and the narrowing of other servers' boundaries. */
#include "fixture.h"

static void expect(struct fixture *f, const char *before, const struct geo_region *region)
{
    assert_string_equal(ask(f, SOS, point(3.5, 0.5), 1), "state");
    struct lost_fragments fragments = true_boundary(f, before);
    assert_boundary(f, fragments.boundary, region, NULL);
    assert_true(!fragments.key == !region);
    if (fragments.key)
        assert_boundary(f, store_boundary_by_key(f->reader, &f->arena, fragments.key), region,
                        NULL);
}

static const struct geo_region *strip(struct fixture *f, double west, double east)
{
    return box(f, west, 0, east, 1);
}

static void smaller_records_are_cut_out_as_they_come_and_go(void **state)
{
    struct fixture *f = *state;
    PUT(f, "state", .region = strip(f, 0, 4));
    PUT(f, "neighbour", .region = strip(f, 4, 5));
    expect(f, NULL, strip(f, 0, 4));
    PUT(f, "city", .server = "city.example", .region = strip(f, 0, 1));
    expect(f, NULL, strip(f, 1, 4));
    uint8_t key[LOST_KEY_SIZE];
    memcpy(key, true_boundary(f, NULL).key, sizeof(key));
    PUT(f, "city", .region = strip(f, -1, 2));
    expect(f, NULL, strip(f, 2, 4));
    assert_int_equal(store_boundary_by_key(f->reader, &f->arena, key).len, 0);
    PUT(f, "state", .region = strip(f, 0, 4), .dataset = "moved");
    expect(f, NULL, strip(f, 2, 4));
    PUT(f, "city", .deleted = true);
    expect(f, NULL, strip(f, 0, 4));
}

static void a_substitute_leaves_out_where_the_service_exists(void **state)
{
    struct fixture *f = *state;
    const char *const chain[] = {"urn:service:test.sos.police", POLICE, "urn:service:test.sos"};
    PUT(f, "state", .region = strip(f, 0, 4));
    commit(f);
    PUT(f, "police", POLICE, .region = strip(f, -9, 1));
    PUT(f, "drill", chain[2], .region = strip(f, 1, 2));
    expect(f, NULL, strip(f, 0, 4));
    expect(f, SOS ".fire", strip(f, 0, 4));
    expect(f, POLICE, strip(f, 1, 4));
    struct lost_fragments fragments;
    assert_true(store_true_boundary(&f->search, f->matches, chain, 3, &fragments));
    assert_boundary(f, fragments.boundary, strip(f, 2, 4), NULL);

    ask(f, SOS, point(0.5, 0.5), 1);
    assert_int_equal(true_boundary(f, POLICE).boundary.len, 0);
    PUT(f, "police", .deleted = true);
    expect(f, POLICE, strip(f, 0, 4));
}

static void boundaries_follow_the_clock_both_ways(void **state)
{
    struct fixture *f = *state;
    PUT(f, "state", .region = strip(f, 0, 4));
    PUT(f, "fair", .region = strip(f, 0, 1), .effective = START + 10, .expires = START + 20);
    expect(f, NULL, strip(f, 0, 4));
    assert_int_equal(f->search.valid_until, START + 10);
    uint64_t sequence = store_last_sequence(f->reader);
    maintain(f, START + 9);
    assert_int_equal(store_last_sequence(snapshot(f)), sequence);

    f->now = START + 10;
    expect(f, NULL, NULL);
    maintain(f, f->now);
    expect(f, NULL, strip(f, 1, 4));
    assert_int_equal(f->search.valid_until, START + 20);
    assert_int_equal(store_last_sequence(f->reader), sequence + 1);
    maintain(f, START + 1000);
    expect(f, NULL, strip(f, 0, 4));

    f->now = START + 15;
    expect(f, NULL, NULL);
    maintain(f, f->now);
    expect(f, NULL, strip(f, 1, 4));
}

static void maintenance_takes_no_write_lock_when_nothing_is_due(void **state)
{
    struct fixture *f = *state;
    PUT(f, "fair", .region = strip(f, 0, 1), .expires = START + 20);
    commit(f);
    writer_of(f);
    assert_true(store_maintain(f->store, START + 19, &f->error));
}

static void a_new_name_changes_which_coverage_counts(void **state)
{
    struct fixture *f = *state;
    PUT(f, "state", .region = strip(f, 0, 4));
    PUT(f, "own", .server = OWN_NAME, .region = strip(f, 0, 1));
    expect(f, NULL, strip(f, 0, 4));
    open_store(f, "renamed.example");
    expect(f, NULL, NULL);
    maintain(f, f->now);
    expect(f, NULL, strip(f, 1, 4));
}

enum { SHAPES = 40 };

static const struct geo_region *triangle(struct fixture *f, uint64_t seed)
{
    struct geo_point corners[3];
    for (size_t i = 0; i < ARRAY_LEN(corners); i++)
        corners[i] = (struct geo_point){draw(&seed, 9000) / 1e3, draw(&seed, 9000) / 1e3};
    return geo_region_build(&f->arena, &(struct geo_ring){corners, 3, false}, 1, NULL, NULL);
}

static void put_triangle(struct fixture *f, unsigned number, uint64_t version)
{
    PUT(f, arena_printf(&f->arena, "%u", number), number % 4 ? SOS : POLICE,
        .region = triangle(f, number * 7919 + version));
}

static void replicas_agree_whatever_the_order_of_arrival(void **state)
{
    struct fixture *f = *state;
    struct fixture *replica;
    uint64_t seed = 1;
    fixture_setup((void **)&replica);
    for (unsigned i = 0; i < SHAPES; i++)
        put_triangle(f, i, 0);
    for (unsigned i = 0; i < 2 * SHAPES; i++) {
        put_triangle(replica, i * 17 % SHAPES, i < SHAPES);
        if (i % 7 == 0)
            commit(replica);
    }
    size_t compared = 0;
    for (int i = 0; i < 500; i++) {
        struct lost_location where = point(draw(&seed, 9000) / 1e3, draw(&seed, 9000) / 1e3);
        assert_string_equal(ask(f, SOS, where, 1), ask(replica, SOS, where, 1));
        if (f->count == 0)
            continue;
        struct str ours = true_boundary(f, i % 2 ? POLICE : NULL).boundary;
        assert_true(str_equal(ours, true_boundary(replica, i % 2 ? POLICE : NULL).boundary));
        compared += ours.len > 0;
    }
    assert_true(compared > 200);
    fixture_teardown((void **)&replica);
}

static void expect_narrowed(struct fixture *f, const char *through, const struct geo_region *given,
                            const struct geo_region *expected)
{
    struct store_record record = {0};
    struct lost_boundary boundary = {.region = given};
    struct buf xml = {0};
    bool changed = false;
    begin_search(f, point(3.5, 0.5));
    assert_true(!through || store_find(f->reader, OWN_NAME, through, &record));
    assert_true(store_clip_boundary(&f->search, record.id, (const char *[]){POLICE}, 1, &boundary,
                                    &changed));
    if (boundary.region)
        lost_write_boundary(&xml, &boundary);
    assert_boundary(f, buf_move(&xml, &f->arena), expected, NULL);
    assert_int_equal(changed, expected != given);
}

static void another_servers_boundary_is_narrowed(void **state)
{
    struct fixture *f = *state;
    const struct geo_region *wide = strip(f, -9, 9);
    const struct geo_region *fitting = strip(f, 3, 4);
    expect_narrowed(f, NULL, wide, wide);
    PUT(f, "child", .server = "child.example", .region = strip(f, 0, 4));
    PUT(f, "city", .region = strip(f, 0, 1));
    expect_narrowed(f, "child", wide, strip(f, 1, 4));
    PUT(f, "police", POLICE, .region = strip(f, -20, 2));
    PUT(f, "later", POLICE, .region = strip(f, 2, 3), .effective = START + 10);
    expect_narrowed(f, "child", wide, strip(f, 2, 4));
    expect_narrowed(f, NULL, wide, strip(f, 2, 9));
    assert_int_equal(f->search.valid_until, START + 10);
    expect_narrowed(f, "child", strip(f, 5, 6), NULL);

    f->budget = STORE_OVERLAY_COST - 1;
    expect_narrowed(f, "child", fitting, fitting);
    assert_true(f->search.budget > 0);
    expect_narrowed(f, "child", wide, NULL);
    assert_true(f->search.budget < 0);
    PUT(f, "child", .deleted = true);
    expect_narrowed(f, "child", fitting, NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(smaller_records_are_cut_out_as_they_come_and_go),
        STORE_TEST(a_substitute_leaves_out_where_the_service_exists),
        STORE_TEST(boundaries_follow_the_clock_both_ways),
        STORE_TEST(maintenance_takes_no_write_lock_when_nothing_is_due),
        STORE_TEST(a_new_name_changes_which_coverage_counts),
        STORE_TEST(replicas_agree_whatever_the_order_of_arrival),
        STORE_TEST(another_servers_boundary_is_narrowed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
