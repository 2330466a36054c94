/* The cache stays within its limit, and gives up the least useful entries to do so. */
#include "answers_fixture.h"

#include "cache/answers.h"

#include <lostd/cache_outage.h>

#include <math.h>
#include <semaphore.h>

static void test_ten_times_the_limit_leaves_the_file_within_it(void **state)
{
    (void)state;
    open_cache(MEGABYTE);
    enum { COUNT = 9000 };
    store_cells(0, COUNT);
    assert_in_range(file_size(), MEGABYTE / 2, MEGABYTE);
    assert_in_range(ask_cells(0, COUNT), 100, COUNT / 10);
    assert_int_equal(ask_cells(COUNT - 3, 3), 3);
    assert_true(usage().evictions > COUNT * 9 / 10 && usage().rebuilds == 0);
}

static void dawdle(struct db_txn *txn, void *begun)
{
    (void)txn;
    sem_post(begun);
    nanosleep(&(struct timespec){.tv_nsec = 300000000}, NULL);
}

static void *read_slowly(void *begun)
{
    struct cache_reader *own = cache_reader_new(cache);
    reader_run(own, dawdle, begun);
    cache_reader_free(own);
    return NULL;
}

static void test_a_slow_reader_does_not_cost_the_file(void **state)
{
    (void)state;
    open_cache(MEGABYTE);
    store_cells(0, 100);
    sem_t begun;
    pthread_t thread;
    sem_init(&begun, 0, 0);
    assert_int_equal(pthread_create(&thread, NULL, read_slowly, &begun), 0);
    sem_wait(&begun);
    store_cells(100, 100);
    pthread_join(thread, NULL);
    assert_int_equal(usage().rebuilds, 0);
    assert_int_equal(ask_cells(0, 200), 200);
}

static struct lost_boundary disc(double lon, size_t count)
{
    struct geo_point *points = arena_array(&arena, count, sizeof(*points));
    for (size_t i = 0; i < count; i++) {
        double angle = 2 * M_PI * (double)i / (double)count;
        points[i] =
            (struct geo_point){lon + rint(4e6 * cos(angle)) / 1e7, rint(4e6 * sin(angle)) / 1e7};
    }
    struct geo_ring ring = {points, count, false};
    return (struct lost_boundary){geo_region_build(&arena, &ring, 1, NULL, NULL)};
}

/* Large values need runs of free pages, which small ones break up. */
static void test_large_and_small_entries_mix(void **state)
{
    (void)state;
    open_cache(2 * MEGABYTE);
    int kept = 0;
    for (int i = 0; i < 150; i++) {
        store(at(-i - 2, 0), "sip:large@x", disc(-i - 2, (size_t)(100 + i * 977 % 1500)));
        kept += strcmp(ask(at(-i - 2, 0.1)), "sip:large@x") == 0;
        store_cells(i * 10, 10);
    }
    assert_in_range(kept, 135, 150);
    assert_in_range(file_size(), MEGABYTE, 2 * MEGABYTE);
    assert_true(ask_cells(1490, 10) > 0);
}

static void test_an_oversized_answer_is_not_kept_but_still_displaces(void **state)
{
    (void)state;
    open_cache(MEGABYTE);
    store(at(0, 0), "sip:old@x", box(-1, -1, 1, 1));
    store(at(5, 5), "sip:other@x", box(4, 4, 6, 6));
    store(at(0, 0), "sip:huge@x", disc(0, 10000));
    assert_string_equal(ask(at(0, 0)), MISS);
    assert_string_equal(ask(at(5, 5)), "sip:other@x");
}

static void test_an_oversized_answer_leaves_the_entries_that_it_agrees_with(void **state)
{
    (void)state;
    open_cache(MEGABYTE);
    store(at(0, 0), "sip:same@x", box(-0.1, -0.1, 0.1, 0.1));
    store(at(0.2, 0), "sip:same@x", NO_BOUNDARY);
    store(at(0.2, 0), "sip:same@x", disc(0, 10000));
    assert_string_equal(ask(at(0, 0)), "sip:same@x");
    assert_string_equal(ask(at(0.2, 0)), "sip:same@x");
}

static void test_an_entry_that_displaced_a_wanted_one_meanwhile_stays_prefilled(void **state)
{
    (void)state;
    open_cache(MEGABYTE);
    uint64_t ids[2];
    for (int n = 0; n < 2; n++) {
        store_cells(n + 1, 1);
        ids[n] = cache_newest(reader);
    }
    struct cache_prefilled marks = {ids, 2, .newest = ids[1], .may_shrink = true};
    assert_true(cache_set_prefilled(cache, &marks, now));
    store_cells(1, 1);
    marks.count = 1;
    marks.only_these = true;
    assert_true(cache_set_prefilled(cache, &marks, now));
    assert_true(cache_newest(reader) > ids[1] && cache_is_prefilled(reader, cache_newest(reader)));
    assert_false(cache_is_prefilled(reader, ids[1]));
}

static void store_until_eviction(int *next)
{
    for (uint64_t before = usage().evictions; usage().evictions == before; *next += 10)
        store_cells(*next, 10);
}

static void test_long_expired_entries_go_first_and_used_ones_last(void **state)
{
    (void)state;
    open_cache(MEGABYTE);
    store_cells(0, 30);
    now += HOUR / 2;
    assert_int_equal(ask_cells(0, 15), 15);
    cache_reader_report(reader);
    cache_maintain(cache, now, WEEK);
    for (int n = 30; n < 60; n++) {
        struct cache_update *update = cell_answer(n);
        update->entry.expires = now - WEEK;
        apply(update);
    }
    int next = 60;
    store_until_eviction(&next);
    assert_int_equal(ask_cells(30, 30), 0);
    for (int round = 0; round < 3; round++)
        store_until_eviction(&next);
    assert_int_equal(ask_cells(15, 15), 0);
    assert_int_equal(ask_cells(0, 15), 15);
}

enum { DISCS = 150 };
#define DISC_URI "sip:disc@x.example"

/* As the resolver does: it keeps the boundary by name, looks it up, and then stores the answer. */
static void store_named_discs(void)
{
    for (int n = 0; n < DISCS; n++) {
        struct cache_update *update = answer(at(n, 0), DISC_URI, disc(n, 1000));
        struct cache_named named = {.name = {{(uint8_t)n}},
                                    .key = update->entry.answer.mappings[0].key,
                                    .boundary = update->entry.boundary,
                                    .until = LOST_NO_EXPIRATION};
        apply(&(struct cache_update){.named = &named, .named_count = 1});
        assert_true(
            cache_find_named(reader, &arena, &(struct cache_lookup){.named.name = named.name}));
        cache_reader_report(reader);
        cache_maintain(cache, now, WEEK);
        apply(update);
    }
}

static void assert_that_discs_fill_the_cache(void)
{
    size_t bytes = 0;
    for (int n = 0; n < DISCS; n++)
        if (strcmp(ask(at(n, 0)), DISC_URI) == 0)
            bytes += geo_region_size(disc(n, 1000).region);
    assert_in_range(bytes, usage().bytes * 2 / 3, usage().bytes);
    assert_in_range(usage().bytes, MEGABYTE, 2 * MEGABYTE);
}

static void test_named_boundaries_do_not_push_out_their_answers(void **state)
{
    (void)state;
    open_cache(2 * MEGABYTE);
    store_named_discs();
    assert_that_discs_fill_the_cache();
}

static void test_named_boundaries_do_not_push_out_their_expired_answers(void **state)
{
    (void)state;
    now -= 3 * (int64_t)HOUR;
    open_cache(16 * MEGABYTE);
    store_named_discs();
    open_cache(2 * MEGABYTE);
    assert_that_discs_fill_the_cache();
}

static void test_expired_entries_stay_until_they_are_too_old(void **state)
{
    (void)state;
    open_cache(MEGABYTE);
    store_cells(0, 30);
    cache_maintain(cache, now + WEEK / 2, WEEK);
    assert_int_equal(ask_cells(0, 30), 30);
    cache_maintain(cache, now + 2 * (int64_t)WEEK, WEEK);
    assert_int_equal(ask_cells(0, 30), 0);
    struct buf file = {0};
    assert_true(buf_read_file(&file, path, SIZE_MAX, NULL));
    assert_null(memmem(file.data, file.len, "cell.example", 12));
    buf_free(&file);
}

static void test_a_lowered_limit_holds(void **state)
{
    (void)state;
    open_cache(8 * MEGABYTE);
    store_cells(0, 1500);
    assert_true(file_size() > MEGABYTE);
    open_cache(MEGABYTE);
    assert_true(file_size() <= MEGABYTE && ask_cells(0, 1500) > 100);
    store_cells(0, 1500);
    assert_true(file_size() <= MEGABYTE);
    open_cache(1);
    store_cells(0, 3);
    assert_true(ask_cells(0, 3) == 0 && !cache_is_writable(cache));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CACHE_TEST(test_ten_times_the_limit_leaves_the_file_within_it),
        CACHE_TEST(test_a_slow_reader_does_not_cost_the_file),
        CACHE_TEST(test_large_and_small_entries_mix),
        CACHE_TEST(test_an_oversized_answer_is_not_kept_but_still_displaces),
        CACHE_TEST(test_an_oversized_answer_leaves_the_entries_that_it_agrees_with),
        CACHE_TEST(test_an_entry_that_displaced_a_wanted_one_meanwhile_stays_prefilled),
        CACHE_TEST(test_long_expired_entries_go_first_and_used_ones_last),
        CACHE_TEST(test_named_boundaries_do_not_push_out_their_answers),
        CACHE_TEST(test_named_boundaries_do_not_push_out_their_expired_answers),
        CACHE_TEST(test_expired_entries_stay_until_they_are_too_old),
        CACHE_TEST(test_a_lowered_limit_holds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
