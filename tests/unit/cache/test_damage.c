/* Whatever happens to its file, the cache neither crashes nor misanswers, and it recovers. */
#include "answers_fixture.h"
#include "cache/answers.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

enum { CELLS = 60, PAGE = 4096, NOISE = -1 };

static void fill_anew(void)
{
    close_cache();
    unlink(path);
    open_cache(8 * MEGABYTE);
    store_cells(0, CELLS);
    store(address("country=AT A1=Wien"), "sip:wien@x", place("country=AT A1=Wien"));
}

/* With the byte `fill`, or with NOISE. */
static void overwrite(off_t offset, size_t len, int fill)
{
    static uint32_t noise = 1;
    uint8_t *bytes = arena_raw(&arena, len);
    for (size_t i = 0; i < len; i++) {
        noise = noise * 1664525 + 1013904223;
        bytes[i] = (uint8_t)(fill == NOISE ? noise >> 24 : (uint32_t)fill);
    }
    int fd = open(path, O_WRONLY);
    assert_int_equal(pwrite(fd, bytes, len, offset), len);
    /* The clock that stamps files is coarser than this test is quick. */
    assert_int_equal(futimens(fd, (struct timespec[]){{1, 0}, {1, 0}}), 0);
    close(fd);
}

static void assert_recovers(void)
{
    cache_maintain(cache, now, WEEK);
    ask_cells(0, CELLS);
    const char *uri = ask(address("country=AT A1=Wien"));
    assert_true(strcmp(uri, MISS) == 0 || strcmp(uri, "sip:wien@x") == 0);
    const char **services;
    size_t count;
    assert_true(cache_services(reader, &arena, &services, &count));
    assert_true(count == 0 || (count == 1 && strcmp(services[0], SOS) == 0));
    cache_maintain(cache, now, WEEK);
    store_cells(0, CELLS);
    assert_int_equal(ask_cells(0, CELLS), CELLS);
    assert_true(cache_is_writable(cache));
}

static void damage_every_page(bool while_open)
{
    fill_anew();
    uint64_t rebuilds = 0;
    const int fills[] = {NOISE, 0, 1, NOISE, 2, 0xff};
    size_t pages = (size_t)file_size() / PAGE;
    for (size_t page = 0; page < pages; page++) {
        fill_anew();
        if (!while_open)
            close_cache();
        overwrite((off_t)(page * PAGE), PAGE, fills[(page + while_open) % ARRAY_LEN(fills)]);
        if (!while_open)
            open_cache(8 * MEGABYTE);
        assert_recovers();
        rebuilds += usage().rebuilds;
    }
    assert_in_range(rebuilds, pages / 3, pages);
}

static void test_any_page_may_be_garbage_at_the_start(void **state)
{
    (void)state;
    damage_every_page(false);
}

static void test_any_page_may_turn_to_garbage_while_running(void **state)
{
    (void)state;
    damage_every_page(true);
}

static void test_one_changed_letter_is_noticed(void **state)
{
    (void)state;
    fill_anew();
    struct buf file = {0};
    assert_true(buf_read_file(&file, path, SIZE_MAX, NULL));
    for (char *p = file.data; (p = memmem(p, file.len - (size_t)(p - file.data), "sip:7@", 6)); p++)
        overwrite(p - file.data + 4, 1, '8');
    buf_free(&file);
    assert_string_equal(ask(cell_point(7)), MISS);
    assert_false(cache_is_writable(cache));
    assert_recovers();
    assert_int_equal(usage().rebuilds, 1);
}

static void test_a_file_may_be_cut_short_or_deleted(void **state)
{
    (void)state;
    const off_t lengths[] = {0, 100, PAGE, 2 * PAGE, 9 * PAGE + 7};
    for (size_t i = 0; i < 2 * ARRAY_LEN(lengths); i++) {
        fill_anew();
        assert_int_equal(truncate(path, lengths[i / 2]), 0);
        if (i % 2)
            open_cache(8 * MEGABYTE);
        assert_recovers();
    }
    assert_int_equal(unlink(path), 0);
    assert_recovers();
    open_cache(8 * MEGABYTE);
    assert_int_equal(ask_cells(0, CELLS), CELLS);
}

static void test_a_file_of_another_format_is_replaced(void **state)
{
    (void)state;
    struct db *db =
        db_new(path, &(struct db_config){"cache", CACHE_FORMAT + 1, .map_size = MEGABYTE});
    assert_true(db_open(db, NULL));
    db_free(db);
    open_cache(8 * MEGABYTE);
    assert_int_equal(usage().rebuilds, 1);
    assert_recovers();
}

static void test_a_directory_in_its_place_is_moved_aside(void **state)
{
    (void)state;
    assert_int_equal(mkdir(path, 0700), 0);
    assert_int_equal(mkdir(arena_printf(&arena, "%s/kept", path), 0700), 0);
    open_cache(8 * MEGABYTE);
    assert_recovers();
    assert_int_equal(access(arena_printf(&arena, "%s.in-the-way/kept", path), F_OK), 0);
}

/* A directory that is missing is one that not even root can write to. */
static void test_the_cache_starts_once_its_directory_can_be_written(void **state)
{
    (void)state;
    assert_int_equal(rmdir(directory), 0);
    open_cache(8 * MEGABYTE);
    store_cells(0, 3);
    assert_true(ask_cells(0, 3) == 0 && !cache_is_writable(cache));
    assert_int_equal(mkdir(directory, 0700), 0);
    now += HOUR;
    assert_recovers();
}

static void test_a_full_disk_keeps_what_is_cached(void **state)
{
    (void)state;
    fill_anew();
    struct rlimit before;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &before), 0);
    assert_true(signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
    assert_int_equal(
        setrlimit(RLIMIT_FSIZE, &(struct rlimit){(rlim_t)file_size(), before.rlim_max}), 0);
    store_cells(CELLS, 500);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &before), 0);
    assert_false(cache_is_writable(cache));
    assert_int_equal(ask_cells(0, CELLS), CELLS);
    assert_recovers();
    assert_int_equal(usage().rebuilds, 0);
}

static void test_only_damage_costs_the_file(void **state)
{
    (void)state;
    fill_anew();
    close_cache();
    const char *lock = arena_printf(&arena, "%s-lock", path);
    assert_true(unlink(lock) == 0 && mkdir(lock, 0700) == 0);
    open_cache(8 * MEGABYTE);
    cache_maintain(cache, now += HOUR, WEEK);
    assert_int_equal(ask_cells(0, CELLS), 0);
    assert_int_equal(rmdir(lock), 0);
    cache_maintain(cache, now += HOUR, WEEK);
    assert_int_equal(ask_cells(0, CELLS), CELLS);
    assert_int_equal(usage().rebuilds, 0);
}

static atomic_bool stop;

/* Returns NULL after a wrong answer. */
static void *keep_asking(void *context)
{
    struct cache_reader *own = cache_reader_new(cache);
    struct arena memory = {0};
    for (int n = 0; !stop && context; n = (n + 1) % CELLS) {
        struct lost_location location = cell_point(n);
        struct cache_question question = {SOS, "", &location, true, .budget = 100000};
        struct cache_entry entry;
        if (cache_find(own, &memory, &question, &entry) &&
            strtol(entry.answer.mappings[0].uris.data + 4, NULL, 10) != n)
            context = NULL;
        cache_reader_report(own);
        arena_reset(&memory);
    }
    arena_free(&memory);
    cache_reader_free(own);
    return context;
}

static void test_readers_carry_on_through_rebuilds(void **state)
{
    (void)state;
    fill_anew();
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, keep_asking, &stop), 0);
    for (int round = 0; round < 10; round++) {
        /* A compaction keeps readers waiting, and a rebuild makes them miss. */
        struct lost_location one = cell_point(round);
        assert_int_equal(cache_flush(cache, &(struct cache_filter){.location = &one}), 1);
        assert_int_equal(unlink(path), 0);
        assert_recovers();
    }
    stop = true;
    void *result;
    assert_int_equal(pthread_join(thread, &result), 0);
    assert_non_null(result);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CACHE_TEST(test_any_page_may_be_garbage_at_the_start),
        CACHE_TEST(test_any_page_may_turn_to_garbage_while_running),
        CACHE_TEST(test_one_changed_letter_is_noticed),
        CACHE_TEST(test_a_file_may_be_cut_short_or_deleted),
        CACHE_TEST(test_a_file_of_another_format_is_replaced),
        CACHE_TEST(test_a_directory_in_its_place_is_moved_aside),
        CACHE_TEST(test_the_cache_starts_once_its_directory_can_be_written),
        CACHE_TEST(test_a_full_disk_keeps_what_is_cached),
        CACHE_TEST(test_only_damage_costs_the_file),
        CACHE_TEST(test_readers_carry_on_through_rebuilds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
