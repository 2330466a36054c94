/* The store tests' fixture. */
#include "fixture.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int fixture_setup(void **state)
{
    struct fixture *f = test_calloc(1, sizeof(*f));
    *f = (struct fixture){
        .directory = "/tmp/lostd-store-XXXXXX", .now = START, .budget = AMPLE_BUDGET};
    assert_non_null(mkdtemp(f->directory));
    open_store(f, OWN_NAME);
    *state = f;
    return 0;
}

int fixture_teardown(void **state)
{
    struct fixture *f = *state;
    close_store(f);
    DIR *directory = opendir(f->directory);
    for (struct dirent *entry; directory && (entry = readdir(directory));)
        unlinkat(dirfd(directory), entry->d_name, 0);
    if (directory)
        closedir(directory);
    int result = rmdir(f->directory);
    arena_free(&f->arena);
    test_free(f);
    return result;
}

const char *path_in(struct fixture *f, const char *name)
{
    return arena_printf(&f->arena, "%s/%s", f->directory, name);
}

static void end_read(struct fixture *f)
{
    if (f->reading && !store_read_end(f->reader, &f->error))
        fail_msg("%s", f->error.message);
    f->reading = false;
}

void close_store(struct fixture *f)
{
    end_read(f);
    store_write_abort(f->writer);
    store_reader_free(f->reader);
    store_close(f->store);
    f->writer = NULL;
    f->reader = NULL;
    f->store = NULL;
}

void open_store(struct fixture *f, const char *name)
{
    close_store(f);
    f->store = store_open(f->directory, name, &f->error);
    if (!f->store)
        fail_msg("%s", f->error.message);
    f->reader = store_reader_new(f->store);
    assert_non_null(f->reader);
}

struct lost_location rectangle(struct fixture *f, double west, double south, double east,
                               double north)
{
    struct geo_point corners[] = {{west, south}, {east, south}, {east, north}, {west, north}};
    struct geo_ring ring = {(void *)arena_copy(&f->arena, corners, sizeof(corners)), 4, false};
    return (struct lost_location){
        .shape = {.kind = GEO_POLYGON,
                  .centre = corners[0],
                  .rings = (void *)arena_copy(&f->arena, &ring, sizeof(ring)),
                  .ring_count = 1}};
}

const struct geo_region *box(struct fixture *f, double west, double south, double east,
                             double north)
{
    const struct geo_ring *ring = rectangle(f, west, south, east, north).shape.rings;
    const struct geo_region *region = geo_region_build(&f->arena, ring, 1, NULL, &f->error);
    assert_non_null(region);
    return region;
}

struct lost_location point(double lon, double lat)
{
    return (struct lost_location){.shape = {.kind = GEO_POINT, .centre = {lon, lat}}};
}

struct lost_location circle(double lon, double lat, double metres)
{
    return (struct lost_location){
        .shape = {.kind = GEO_CIRCLE, .centre = {lon, lat}, .radius = metres}};
}

struct lost_location address(struct fixture *f, const char *text)
{
    struct lost_location location = {.is_civic = true};
    if (!civic_parse_text(&f->arena, text, &location.civic, &f->error))
        fail_msg("%s", f->error.message);
    return location;
}

struct lost_mapping mapping_of(struct fixture *f, struct entry entry)
{
    struct lost_mapping mapping = {.source = entry.source ? entry.source : OWN_NAME,
                                   .source_id = entry.id,
                                   .last_updated = f->now,
                                   .deleted = entry.deleted};
    if (entry.deleted)
        return mapping;
    mapping.service = entry.service ? entry.service : SOS;
    mapping.expires = entry.expires ? entry.expires : LOST_NO_EXPIRATION;
    mapping.effective = entry.effective;
    mapping.server = entry.server;
    mapping.boundary.region = entry.region;
    if (!entry.server)
        *ARENA_PUSH(&f->arena, mapping.uris, mapping.uri_count) = "sip:psap@here.example";
    for (char *rest = arena_strdup(&f->arena, entry.civic); rest;)
        *ARENA_PUSH(&f->arena, mapping.boundary.civics, mapping.boundary.civic_count) =
            address(f, strsep(&rest, "|")).civic;
    return mapping;
}

struct store_writer *writer_of(struct fixture *f)
{
    end_read(f);
    if (!f->writer)
        f->writer = store_write_begin(f->store, f->now, &f->error);
    assert_non_null(f->writer);
    return f->writer;
}

void put_entry(struct fixture *f, struct entry entry)
{
    struct lost_mapping mapping = mapping_of(f, entry);
    struct store_origin origin = {.dataset = entry.dataset, .announcement = entry.announcement};
    if (!store_put(writer_of(f), &mapping, &origin, &f->error))
        fail_msg("%s", f->error.message);
}

void commit(struct fixture *f)
{
    struct store_writer *writer = f->writer;
    f->writer = NULL;
    if (writer && !store_write_commit(writer, &f->error))
        fail_msg("%s", f->error.message);
}

struct store_reader *snapshot(struct fixture *f)
{
    commit(f);
    end_read(f);
    assert_true(store_read_begin(f->reader, &f->error));
    f->reading = true;
    return f->reader;
}

void maintain(struct fixture *f, int64_t now)
{
    commit(f);
    f->now = now;
    assert_true(store_maintain(f->store, now, &f->error));
}

void begin_search(struct fixture *f, struct lost_location location)
{
    f->location = location;
    f->search = (struct store_search){.reader = snapshot(f),
                                      .arena = &f->arena,
                                      .location = &f->location,
                                      .now = f->now,
                                      .budget = f->budget,
                                      .valid_until = LOST_NO_EXPIRATION};
}

const char *ask(struct fixture *f, const char *service, struct lost_location location, size_t limit)
{
    begin_search(f, location);
    if (!store_match(&f->search, service, limit, &f->matches, &f->count))
        fail_msg("%s", f->search.error.message);
    struct buf ids = {0};
    for (size_t i = 0; i < f->count; i++)
        buf_printf(&ids, "%s%s", i ? " " : "", f->matches[i].record.source_id);
    return buf_move(&ids, &f->arena).data;
}

struct lost_fragments true_boundary(struct fixture *f, const char *before)
{
    struct lost_fragments fragments = {0};
    assert_true(f->count > 0);
    assert_true(store_true_boundary(&f->search, f->matches, &before, before ? 1 : 0, &fragments));
    return fragments;
}

void assert_boundary(struct fixture *f, struct str xml, const struct geo_region *region,
                     const char *civic)
{
    struct lost_mapping mapping = mapping_of(f, (struct entry){.region = region, .civic = civic});
    struct buf expected = {0};
    if (region || civic)
        lost_write_boundary(&expected, &mapping.boundary);
    assert_string_equal(arena_str(&f->arena, xml).data, buf_move(&expected, &f->arena).data);
}

unsigned draw(uint64_t *seed, unsigned limit)
{
    *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (unsigned)(*seed >> 33) % limit;
}
