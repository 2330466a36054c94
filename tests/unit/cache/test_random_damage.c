/*
 * Random damage, aimed at the headers that LMDB trusts, harms neither the process nor an answer.
 * An argument gives the number of rounds for a long run, which is best made under ASan.
 */
#include "answers_fixture.h"

#include <fcntl.h>
#include <pthread.h>

enum { CELLS = 150, PAGE = 4096 };
enum moment { WHILE_CLOSED, WHILE_IDLE };

static long rounds = 25;

static uint32_t draw(uint64_t *seed, uint32_t bound)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(*seed >> 33) % bound;
}

static void damage_once(int fd, uint64_t *seed, uint32_t pages)
{
    uint8_t page[PAGE];
    off_t offset = (off_t)draw(seed, pages) * PAGE;
    if (pread(fd, page, PAGE, offset) != PAGE)
        return;
    uint16_t node;
    memcpy(&node, page + 16 + (size_t)2 * draw(seed, 4), sizeof(node));
    const uint32_t places[] = {8 + draw(seed, 8), draw(seed, 160), node + draw(seed, 8),
                               node + draw(seed, 64), draw(seed, PAGE)};
    size_t at = places[draw(seed, ARRAY_LEN(places))] % PAGE;
    size_t len = draw(seed, 8) ? 1 : 1 + draw(seed, (uint32_t)(PAGE - at));
    for (size_t i = at; i < at + len; i++)
        page[i] ^= (uint8_t)(draw(seed, 2) ? 1U << draw(seed, 8) : draw(seed, 256));
    /* Now and then the bytes land on another page, as a misdirected write's do. */
    if (draw(seed, 16) == 0)
        offset = (off_t)draw(seed, pages) * PAGE;
    if (pwrite(fd, page + at, len, offset + (off_t)at) < 0)
        abort();
}

static void damage(uint64_t *seed)
{
    int fd = open(path, O_RDWR);
    uint32_t pages = (uint32_t)(lseek(fd, 0, SEEK_END) / PAGE);
    for (uint32_t left = 1 + draw(seed, 1U << draw(seed, 8)); fd >= 0 && pages && left > 0; left--)
        damage_once(fd, seed, pages);
    /* The clock that stamps files is coarser than this test is quick. */
    assert_int_equal(futimens(fd, (struct timespec[]){{1, 0}, {1, 0}}), 0);
    close(fd);
}

static void survive(enum moment moment)
{
    log_set_level(LOG_ERROR);
    open_cache(8 * MEGABYTE);
    size_t descriptors = count_descriptors();
    struct arena paths = arena;
    arena = (struct arena){0};
    for (long round = 0; round < rounds; round++) {
        uint64_t seed = (uint64_t)round * 3 + moment;

        store_cells(0, CELLS);
        if (moment == WHILE_CLOSED)
            close_cache();
        damage(&seed);
        if (moment == WHILE_CLOSED)
            open_cache(8 * MEGABYTE);
        else
            cache_maintain(cache, now, WEEK);
        ask_cells(0, CELLS);
        now += HOUR / 4;
        store_cells(0, CELLS);
        cache_maintain(cache, now, WEEK);
        ask_cells(0, CELLS);
        arena_reset(&arena);
    }
    store_cells(0, CELLS);
    assert_int_equal(ask_cells(0, CELLS), CELLS);
    assert_int_equal(count_descriptors(), descriptors);
    arena_free(&arena);
    arena = paths;
}

/* A check that took a sound file for damaged would empty the cache at every start. */
static void test_a_sound_file_passes_in_every_shape(void **state)
{
    (void)state;
    for (int round = 0; round < 12; round++) {
        open_cache(2 * MEGABYTE);
        store_cells(round * 250, 400);
        cache_maintain(cache, now, WEEK);
        assert_int_equal(usage().rebuilds, 0);
    }
    assert_true(usage().evictions > 0);
}

static void test_damage_while_closed(void **state)
{
    (void)state;
    survive(WHILE_CLOSED);
}

static void test_damage_while_idle(void **state)
{
    (void)state;
    survive(WHILE_IDLE);
}

int main(int argc, char **argv)
{
    if (argc > 1)
        rounds = strtol(argv[1], NULL, 10);
    if (argc > 2)
        cmocka_set_test_filter(argv[2]);
    const struct CMUnitTest tests[] = {
        CACHE_TEST(test_a_sound_file_passes_in_every_shape),
        CACHE_TEST(test_damage_while_closed),
        CACHE_TEST(test_damage_while_idle),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
