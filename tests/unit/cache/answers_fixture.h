/* A cache in a directory of its own, and short ways to store and to ask. */
#ifndef LOSTD_TESTS_CACHE_ANSWERS_FIXTURE_H
#define LOSTD_TESTS_CACHE_ANSWERS_FIXTURE_H

#include "unit.h"

#include <lostd/cache.h>

#include <dirent.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define CACHE_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)
#define SOS "urn:service:sos"
#define MISS "miss"

enum { MEGABYTE = 1 << 20, HOUR = 3600000, WEEK = 168 * HOUR };

static struct arena arena;
static struct cache *cache;
static struct cache_reader *reader;
static char *directory, *path;
static int64_t now;

static inline void close_cache(void)
{
    cache_reader_free(reader);
    cache_close(cache);
    reader = NULL;
    cache = NULL;
}

static inline void open_cache(uint64_t limit)
{
    close_cache();
    cache = cache_open(directory, limit);
    assert_non_null(cache);
    reader = cache_reader_new(cache);
}

static inline int set_up(void **state)
{
    (void)state;
    const char *parent = getenv("TMPDIR");
    directory = mkdtemp(arena_printf(&arena, "%s/lostd-cache-XXXXXX", parent ? parent : "/tmp"));
    path = arena_printf(&arena, "%s/cache.mdb", directory);
    now = clock_wall();
    return directory ? 0 : -1;
}

static inline int remove_one(const char *name, const struct stat *file, int kind, struct FTW *walk)
{
    (void)file;
    (void)kind;
    (void)walk;
    return remove(name);
}

static inline int tear_down(void **state)
{
    (void)state;
    close_cache();
    int result = nftw(directory, remove_one, 4, FTW_DEPTH | FTW_PHYS);
    arena_free(&arena);
    return result;
}

static inline struct lost_location at(double lon, double lat)
{
    return (struct lost_location){.shape = {GEO_POINT, {lon, lat}}};
}

static inline struct lost_location around(double lon, double lat, double radius)
{
    return (struct lost_location){.shape = {GEO_CIRCLE, {lon, lat}, radius}};
}

static inline struct lost_location address(const char *text)
{
    struct lost_location location = {.is_civic = true};
    assert_true(civic_parse_text(&arena, text, &location.civic, NULL));
    return location;
}

static inline struct lost_boundary box(double west, double south, double east, double north)
{
    const struct geo_point corners[] = {{west, south}, {east, south}, {east, north}, {west, north}};
    struct geo_ring ring = {corners, ARRAY_LEN(corners), false};
    return (struct lost_boundary){geo_region_build(&arena, &ring, 1, NULL, NULL)};
}

static inline struct lost_boundary place(const char *text)
{
    struct civic_address *civic = arena_alloc(&arena, sizeof(*civic));
    *civic = address(text).civic;
    return (struct lost_boundary){NULL, civic, 1};
}

#define NO_BOUNDARY ((struct lost_boundary){0})

/* The answer `uri` to a query at `location`; notFound if `uri` is NULL. */
static inline struct cache_update *answer(struct lost_location location, const char *uri,
                                          struct lost_boundary boundary)
{
    struct cache_update *update = arena_alloc(&arena, sizeof(*update));
    update->location = location;
    update->entry = (struct cache_entry){
        .service = SOS,
        .scope = "",
        .stored = now,
        .expires = now + HOUR,
        .exact = !boundary.region && boundary.civic_count == 0,
        .boundary = boundary,
    };
    struct lost_answer *result = &update->entry.answer;
    if (!uri) {
        *result = (struct lost_answer){.outcome = LOST_ERROR,
                                       .error = {LOST_NOT_FOUND, "ecrf.example", "Nothing here"}};
        return update;
    }
    struct lost_mapping mapping = {.source = "ecrf.example",
                                   .source_id = "1",
                                   .service = SOS,
                                   .expires = now + HOUR,
                                   .uris = &uri,
                                   .uri_count = 1};
    struct lost_fragments *fragments = ARENA_PUSH(&arena, result->mappings, result->mapping_count);
    assert_true(lost_render_mapping(&arena, &mapping, fragments));
    if (!update->entry.exact) {
        struct buf text = {0};
        uint8_t *key = arena_alloc(&arena, LOST_KEY_SIZE);
        lost_write_boundary(&text, &boundary);
        fragments->boundary = buf_move(&text, &arena);
        lost_boundary_key(fragments->boundary, key);
        fragments->key = key;
    }
    return update;
}

static inline struct cache_update *apply(struct cache_update *update)
{
    cache_apply(cache, &update, 1, now);
    return update;
}

static inline struct cache_update *store(struct lost_location location, const char *uri,
                                         struct lost_boundary boundary)
{
    return apply(answer(location, uri, boundary));
}

/* The URI, the name of the error, or MISS. */
static inline const char *ask_with(struct cache_question question, struct lost_location location)
{
    question.location = &location;
    question.budget = 1000000;
    struct cache_entry entry;
    if (!cache_find(reader, &arena, &question, &entry))
        return MISS;
    return entry.answer.outcome == LOST_ANSWER ? entry.answer.mappings[0].uris.data
                                               : lost_code_name(entry.answer.error.code);
}

static inline const char *ask(struct lost_location location)
{
    return ask_with((struct cache_question){SOS, "", .want_value = true}, location);
}

static inline struct cache_usage usage(void)
{
    struct cache_usage result;
    cache_usage(reader, &result);
    return result;
}

/* Cell n of a grid, with a point in it and the URI that belongs there. */
static inline struct lost_location cell_point(int n)
{
    int row = n / 200;
    return at(n % 200 * 0.25 + 0.1, row * 0.25 + 0.1);
}

static inline const char *cell_uri(int n)
{
    return arena_printf(&arena, "sip:%d@cell.example", n);
}

static inline struct cache_update *cell_answer(int n)
{
    struct geo_point p = cell_point(n).shape.centre;
    return answer(cell_point(n), cell_uri(n),
                  n % 3 ? box(p.lon - 0.1, p.lat - 0.1, p.lon + 0.1, p.lat + 0.1) : NO_BOUNDARY);
}

static inline void store_cells(int first, int count)
{
    struct cache_update **updates = arena_array(&arena, (size_t)count, sizeof(*updates));
    for (int i = 0; i < count; i++)
        updates[i] = cell_answer(first + i);
    cache_apply(cache, updates, (size_t)count, now);
}

/* Returns how many hit. None may have another cell's answer. */
static inline int ask_cells(int first, int count)
{
    int hits = 0;
    for (int n = first; n < first + count; n++) {
        const char *uri = ask(cell_point(n));
        if (strcmp(uri, MISS) != 0) {
            assert_string_equal(uri, cell_uri(n));
            hits++;
        }
    }
    return hits;
}

static inline size_t count_descriptors(void)
{
    size_t count = 0;
    DIR *list = opendir("/proc/self/fd");
    assert_non_null(list);
    while (readdir(list))
        count++;
    closedir(list);
    return count;
}

static inline off_t file_size(void)
{
    struct stat file;
    assert_int_equal(stat(path, &file), 0);
    return file.st_size;
}

#endif
