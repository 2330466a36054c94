/* What the cache answers, and what displaces what. */
#include "answers_fixture.h"

static void test_a_boundary_answers_for_what_lies_wholly_inside(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1));
    assert_string_equal(ask(at(0.9, 0.1)), "sip:a@x");
    assert_string_equal(ask(at(1.1, 0.1)), MISS);
    assert_string_equal(ask(around(0.99, 0.5, 1000)), "sip:a@x");
    assert_string_equal(ask(around(0.99, 0.5, 1200)), MISS);
    struct lost_location band = {.shape = {GEO_ARC_BAND, {1.01, 0.5}, 9000, 5000, 250, 40}};
    assert_string_equal(ask(band), "sip:a@x");
    assert_string_equal(ask(address("country=AT")), MISS);

    struct cache_question on_edge = {SOS, "", .on_edge = true};
    assert_string_equal(ask(at(1, 0.5)), MISS);
    assert_string_equal(ask_with(on_edge, at(1, 0.5)), "sip:a@x");
    assert_string_equal(ask_with(on_edge, around(1, 0.5, 10)), MISS);
}

static void test_an_entry_serves_one_service_and_one_scope(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1));
    store(at(5, 5), "sip:exact@x", NO_BOUNDARY);
    struct cache_question police = {SOS ".police", ""}, through = {SOS, "ecrf.example"};
    assert_string_equal(ask_with(police, at(0.5, 0.5)), MISS);
    assert_string_equal(ask_with(police, at(5, 5)), MISS);
    assert_string_equal(ask_with(through, at(0.5, 0.5)), MISS);
    assert_string_equal(ask_with(through, at(5, 5)), MISS);

    struct cache_update *update = answer(at(0.5, 0.5), "sip:b@x", box(0, 0, 1, 1));
    update->entry.scope = "ecrf.example";
    apply(update);
    assert_string_equal(ask_with(through, at(0.5, 0.5)), "sip:b@x");
    assert_string_equal(ask(at(0.5, 0.5)), "sip:a@x");
}

static void test_an_exact_entry_answers_only_the_identical_query(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    struct cache_update *update = answer(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1));
    update->entry.exact = true;
    apply(update);
    store(around(3, 3, 100), NULL, NO_BOUNDARY);
    store(address("country=AT A1=Wien"), "sip:w@x", NO_BOUNDARY);
    assert_string_equal(ask(at(0.5, 0.5)), "sip:a@x");
    assert_string_equal(ask(at(0.5, 0.500001)), MISS);
    assert_string_equal(ask(around(3, 3, 100)), "notFound");
    assert_string_equal(ask(around(3, 3, 101)), MISS);
    assert_string_equal(ask(address("A1=WIEN country=at")), "sip:w@x");
    assert_string_equal(ask(address("country=AT A1=Wien A3=Wien")), MISS);
    const struct lost_fragments *mapping = update->entry.answer.mappings;
    assert_true(str_equal(cache_boundary_by_key(reader, &arena, mapping->key), mapping->boundary));
}

static void test_the_file_holds_no_location_of_a_query(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    const double lon = 0.123456789;
    store(at(lon, 0.5), "sip:findable@x", NO_BOUNDARY);
    store(at(lon, 0.6), "sip:a@x", box(0, 0, 1, 1));
    store(address("country=AT RD=geheimgasse"), "sip:a@x", NO_BOUNDARY);
    struct buf file = {0};
    assert_true(buf_read_file(&file, path, SIZE_MAX, NULL));
    assert_non_null(memmem(file.data, file.len, "findable", 8));
    assert_null(memmem(file.data, file.len, "geheimgasse", 11));
    assert_null(memmem(file.data, file.len, &lon, sizeof(lon)));
    buf_free(&file);
}

static void test_an_entry_comes_back_whole_after_a_restart(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    struct cache_update *update = answer(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1));
    struct cache_entry *given = &update->entry, entry;
    given->asked = "fg.example";
    given->answered = "ecrf.example";
    given->generation = 7;
    given->redirect_until = 9;
    given->answer.path = STR("<via source=\"fg.example\"/>");
    apply(update);
    open_cache(8 * MEGABYTE);
    cache_maintain(cache, now, WEEK);

    struct cache_question question = {SOS, "", &update->location, true, true, false, 1000};
    assert_true(cache_find(reader, &arena, &question, &entry));
    assert_string_equal(entry.asked, "fg.example");
    assert_string_equal(entry.answered, "ecrf.example");
    assert_true(entry.generation == 7 && entry.redirect_until == 9 && entry.stored == now &&
                entry.expires == now + HOUR && !entry.exact);
    assert_memory_equal(entry.boundary.region, given->boundary.region,
                        geo_region_size(given->boundary.region));
    struct buf before = {0}, after = {0};
    struct lost_request request = {.location = update->location, .service = SOS, .by_value = true};
    lost_write_response(&before, "lost.example", &request, &given->answer);
    lost_write_response(&after, "lost.example", &request, &entry.answer);
    assert_string_equal(after.data, before.data);
    buf_free(&before);
    buf_free(&after);

    uint64_t first_id = entry.id;
    apply(update);
    assert_true(cache_find(reader, &arena, &question, &entry) && entry.id > first_id);
    assert_int_equal(usage().rebuilds, 0);
}

static void test_a_new_boundary_displaces_those_that_it_contradicts(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store(at(1, 1), "sip:state@x", box(0, 0, 4, 4));
    store(at(6, 1), "sip:east@x", box(4, 0, 8, 4));
    store(at(-1, 1), "sip:moved@x", box(-2, 0, 0.5, 2));
    assert_string_equal(ask(at(3, 3)), MISS);
    assert_string_equal(ask(at(0.2, 1)), "sip:moved@x");
    assert_string_equal(ask(at(5, 3)), "sip:east@x");
}

static void test_careless_neighbours_both_stay_and_the_newer_has_the_sliver(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store(at(0.5, 0.5), "sip:west@x", box(0, 0, 1.0002, 1));
    store(at(1.5, 0.5), "sip:east@x", box(1, 0, 2, 1));
    assert_string_equal(ask(at(0.9, 0.5)), "sip:west@x");
    assert_string_equal(ask(at(1.0001, 0.5)), "sip:east@x");
}

static void test_an_answer_with_no_boundary_retires_one_that_it_contradicts(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1));
    store(at(0.2, 0.2), "sip:a@x", NO_BOUNDARY);
    store(at(1, 0.5), "sip:neighbour@x", NO_BOUNDARY);
    assert_string_equal(ask(at(0.7, 0.7)), "sip:a@x");
    store(at(0.3, 0.3), "sip:b@x", NO_BOUNDARY);
    assert_string_equal(ask(at(0.7, 0.7)), MISS);

    store(at(0.5, 0.5), "sip:c@x", box(0, 0, 1, 1));
    assert_string_equal(ask(at(0.3, 0.3)), "sip:c@x");
    struct cache_update *gone = answer(at(0.6, 0.6), NULL, NO_BOUNDARY);
    gone->retire_only = true;
    apply(gone);
    struct cache_entry denied;
    assert_true(cache_find(reader, &arena,
                           &(struct cache_question){SOS, "", &gone->location, .budget = 1000},
                           &denied));
    assert_true(denied.denied && denied.expires <= now && usage().denials == 1);
}

static void test_a_fresh_exact_entry_beats_the_stale_boundary_around_it(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1));
    now += 2 * HOUR;
    struct lost_location location = store(at(0.2, 0.2), "sip:a@x", NO_BOUNDARY)->location;
    struct cache_question question = {SOS, "", &location, .budget = 1000};
    struct cache_entry entry;
    assert_true(cache_find(reader, &arena, &question, &entry) && entry.expires > now);
    location = at(0.3, 0.3);
    assert_true(cache_find(reader, &arena, &question, &entry) && entry.expires < now);
    open_cache(8 * MEGABYTE);
    cache_maintain(cache, now, WEEK);
    assert_int_equal(usage().rebuilds, 0);
}

static void test_the_same_answer_again_takes_no_more_room(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    for (int i = 0; i < 3; i++) {
        store(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1));
        store(at(1, 0.5), "sip:a@x", box(0, 0, 1, 1));
        store(at(9, 9), NULL, NO_BOUNDARY);
        store(address("country=AT A1=Wien"), "sip:w@x", place("country=AT"));
    }
    assert_true(usage().boundaries == 2 && usage().exact == 1);
}

static void test_civic_boundaries_displace_compatible_ones(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store(address("country=AT A1=Wien"), "sip:wien@x", place("country=AT A1=Wien"));
    store(address("country=AT A1=Tirol A3=Lienz"), "sip:tirol@x", place("country=AT A1=Tirol"));
    assert_string_equal(ask(address("country=AT A1=tirol A3=Imst")), "sip:tirol@x");
    assert_string_equal(ask(address("country=AT")), MISS);
    store(address("country=AT A1=Tirol A3=Innsbruck"), "sip:city@x",
          place("country=AT A1=Tirol A3=Innsbruck"));
    assert_string_equal(ask(address("country=AT A1=Tirol A3=Imst")), MISS);
    assert_string_equal(ask(address("country=AT A1=Wien RD=Graben")), "sip:wien@x");
    store(address("country=AT PC=1010"), "sip:code@x", place("country=AT PC=1010"));
    struct lost_location crossed = address("country=AT A1=Wien RD=Graben");
    struct cache_question question = {SOS, "", &crossed, .budget = 1000};
    struct cache_entry entry;
    assert_true(cache_find(reader, &arena, &question, &entry) && entry.expires <= now);
}

static void test_a_boundary_is_served_while_any_entry_has_it(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    struct cache_update *police = answer(at(0.5, 0.5), "sip:p@x", box(0, 0, 1, 1));
    police->entry.service = SOS ".police";
    apply(police);
    const uint8_t *key =
        store(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1))->entry.answer.mappings[0].key;
    const char **services;
    size_t count;
    assert_true(cache_services(reader, &arena, &services, &count));
    assert_int_equal(count, 2);
    assert_string_equal(services[1], SOS ".police");

    assert_int_equal(cache_flush(cache, &(struct cache_filter){.service = SOS ".police"}), 1);
    assert_contains(cache_boundary_by_key(reader, &arena, key).data, "serviceBoundary");
    store(at(0.5, 0.5), "sip:b@x", NO_BOUNDARY);
    assert_int_equal(cache_boundary_by_key(reader, &arena, key).len, 0);
    assert_true(cache_services(reader, &arena, &services, &count) && count == 0);
}

static bool count_entry(void *context, const struct cache_entry *entry)
{
    assert_true(entry->exact || (entry->boundary.region && entry->answer.mappings[0].boundary.len));
    return ++*(int *)context < 20;
}

static void test_entries_can_be_listed_and_flushed(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store_cells(0, 30);
    int all = 0, some = 0;
    cache_each(reader, NULL, count_entry, &all);
    cache_each(reader, &(struct geo_box){0, 0, 1.1, 1}, count_entry, &some);
    assert_true(all == 20 && some == 3);

    struct lost_location exact = cell_point(3), inside = at(0.3, 0.05), wide = around(5, 0, 30000);
    assert_int_equal(cache_flush(cache, &(struct cache_filter){.location = &exact}), 1);
    assert_int_equal(cache_flush(cache, &(struct cache_filter){.location = &inside}), 1);
    assert_int_equal(cache_flush(cache, &(struct cache_filter){.location = &wide}), 2);
    assert_int_equal(cache_flush(cache, &(struct cache_filter){.source = "rf.example"}), 0);
    assert_int_equal(ask_cells(0, 30), 26);
    assert_int_equal(cache_flush(cache, &(struct cache_filter){.source = "ecrf.example"}), 26);
    store_cells(0, 30);
    assert_int_equal(cache_flush(cache, &(struct cache_filter){0}), 30);
    assert_int_equal(ask_cells(0, 30), 0);
    assert_true(cache_is_writable(cache) && usage().rebuilds == 0);
}

static void test_a_spent_budget_is_a_miss(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store(at(0.5, 0.5), "sip:a@x", box(0, 0, 1, 1));
    struct lost_location location = at(0.5, 0.5);
    struct cache_question question = {SOS, "", &location};
    struct cache_entry entry;
    assert_false(cache_find(reader, &arena, &question, &entry));
    assert_true(question.budget < 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CACHE_TEST(test_a_boundary_answers_for_what_lies_wholly_inside),
        CACHE_TEST(test_an_entry_serves_one_service_and_one_scope),
        CACHE_TEST(test_an_exact_entry_answers_only_the_identical_query),
        CACHE_TEST(test_the_file_holds_no_location_of_a_query),
        CACHE_TEST(test_an_entry_comes_back_whole_after_a_restart),
        CACHE_TEST(test_a_new_boundary_displaces_those_that_it_contradicts),
        CACHE_TEST(test_careless_neighbours_both_stay_and_the_newer_has_the_sliver),
        CACHE_TEST(test_an_answer_with_no_boundary_retires_one_that_it_contradicts),
        CACHE_TEST(test_a_fresh_exact_entry_beats_the_stale_boundary_around_it),
        CACHE_TEST(test_the_same_answer_again_takes_no_more_room),
        CACHE_TEST(test_civic_boundaries_displace_compatible_ones),
        CACHE_TEST(test_a_boundary_is_served_while_any_entry_has_it),
        CACHE_TEST(test_entries_can_be_listed_and_flushed),
        CACHE_TEST(test_a_spent_budget_is_a_miss),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
