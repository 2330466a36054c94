/* Compares the boundaries of each service with one another. */
#include "check.h"

#include "address.h"
#include "cmd/lostimport/load/catalog.h"
#include "cmd/lostimport/load/load.h"
#include "typos.h"

#include <stdlib.h>

struct checker {
    struct job *job;
    struct dataset *dataset; /* being read from the store */
    struct arena scratch;
    size_t overlaps, gaps;
};

static const char *describe(struct checker *checker, const struct record *record)
{
    struct buf text = {0};
    subject_write(&text, &record->origin);
    return buf_move(&text, &checker->scratch).data;
}

static int64_t end_of(const struct lost_mapping *mapping)
{
    return mapping->expires == LOST_NO_CACHE ? LOST_NO_EXPIRATION : mapping->expires;
}

/* A boundary and the one that takes over from it are never in effect together. */
static bool coincide(const struct lost_mapping *a, const struct lost_mapping *b, int64_t now)
{
    int64_t start = a->effective > b->effective ? a->effective : b->effective;
    int64_t end = end_of(a) < end_of(b) ? end_of(a) : end_of(b);
    return start < end && now < end;
}

static void check_pair(struct checker *checker, const struct record *a, const struct record *b)
{
    struct job *job = checker->job;
    const struct geo_region *first = a->mapping.boundary.region;
    const struct geo_region *second = b->mapping.boundary.region;
    double area = geo_overlap(first, second, NULL);
    if (area <= job->options->threshold)
        return;
    if (geo_region_area(first) > geo_region_area(second)) {
        const struct record *larger = a;
        a = b;
        b = larger;
    }
    struct subject *subject = &job->problems.subject;
    *subject = a->origin;
    subject->area = area;
    subject->region =
        job->problems.geojson ? geo_intersect(&checker->scratch, first, second, NULL) : NULL;
    double share = 100 * area / geo_region_area(a->mapping.boundary.region);
    problems_add(&job->problems, SEVERITY_WARNING, "overlap",
                 "overlap of %.0f square metres (%.3g%% of it) with %s, for %s", area, share,
                 describe(checker, b), a->mapping.service);
    checker->overlaps++;
    arena_reset(&checker->scratch);
}

/* The records are sorted by their western edge. */
static void check_overlaps(struct checker *checker, struct record *const *records, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct geo_box box = geo_region_box(records[i]->mapping.boundary.region);
        problems_progress(&checker->job->problems, "looking for overlaps", i + 1, count);
        for (size_t k = i + 1; k < count; k++) {
            struct geo_box other = geo_region_box(records[k]->mapping.boundary.region);
            if (other.west > box.east)
                break;
            if (other.south <= box.north && other.north >= box.south &&
                coincide(&records[i]->mapping, &records[k]->mapping, checker->job->now))
                check_pair(checker, records[i], records[k]);
        }
    }
}

/* Each polygon of `uncovered` is a gap. */
static void problems_gaps(struct checker *checker, const struct geo_region *uncovered,
                          const char *service)
{
    struct job *job = checker->job;
    size_t total = geo_region_ring_count(uncovered);
    struct geo_ring *rings = arena_array(&job->arena, total, sizeof(*rings));
    for (size_t i = 0; rings && i < total; i++)
        rings[i] = geo_region_ring(uncovered, i);
    for (size_t first = 0, end; rings && first < total; first = end) {
        for (end = first + 1; end < total && rings[end].hole;)
            end++;
        const struct geo_region *gap =
            geo_region_build(&checker->scratch, rings + first, end - first, NULL, NULL);
        struct geo_point inside;
        if (gap && geo_region_area(gap) > job->options->threshold &&
            geo_region_interior_point(gap, &inside)) {
            job->problems.subject = (struct subject){.region = gap, .area = geo_region_area(gap)};
            problems_add(&job->problems, SEVERITY_WARNING, "gap",
                         "gap of %.0f square metres at %.6f,%.6f, for %s", geo_region_area(gap),
                         inside.lat, inside.lon, service);
            checker->gaps++;
        }
        arena_reset(&checker->scratch);
    }
}

/* What should be covered: all within the outlines, and any ProvisioningPolygon. */
static const struct geo_region *expected_area(struct job *job, const struct geo_region *covered,
                                              struct error *error)
{
    struct arena *arena = &job->arena;
    size_t total = geo_region_ring_count(covered), count = 0;
    const struct geo_region **parts =
        arena_array(arena, total + job->provisioned_count + 1, sizeof(*parts));
    if (!parts)
        return NULL;
    for (size_t i = 0; i < total; i++) {
        struct geo_ring ring = geo_region_ring(covered, i);
        if (ring.hole)
            continue;
        parts[count] = geo_region_build(arena, &ring, 1, NULL, error);
        if (!parts[count++])
            return NULL;
    }
    for (size_t i = 0; i < job->provisioned_count; i++)
        parts[count++] = job->provisioned[i];
    return geo_union(arena, parts, count, error);
}

static void check_gaps(struct checker *checker, struct record *const *records, size_t count)
{
    struct job *job = checker->job;
    struct error error = {.message = "out of memory"};
    const struct geo_region **regions = arena_array(&job->arena, count, sizeof(*regions));
    size_t current = 0;
    for (size_t i = 0; regions && i < count; i++)
        if (job->now < end_of(&records[i]->mapping))
            regions[current++] = records[i]->mapping.boundary.region;
    if (current == 0)
        return;
    const struct geo_region *covered = geo_union(&job->arena, regions, current, &error);
    const struct geo_region *expected = covered ? expected_area(job, covered, &error) : NULL;
    const struct geo_region *uncovered =
        expected ? geo_subtract(&job->arena, expected, &covered, 1, &error) : NULL;
    job->problems.subject = (struct subject){0};
    if (uncovered)
        problems_gaps(checker, uncovered, records[0]->mapping.service);
    else
        problems_error(&job->problems, "cannot look for gaps: %s", error.message);
}

static int compare_records(const void *left, const void *right)
{
    const struct lost_mapping *a = &(*(struct record *const *)left)->mapping;
    const struct lost_mapping *b = &(*(struct record *const *)right)->mapping;
    int order = strcmp(a->service, b->service);
    double west = geo_region_box(a->boundary.region).west;
    double other = geo_region_box(b->boundary.region).west;
    return order != 0 ? order : (west > other) - (west < other);
}

static void check_regions(struct checker *checker, struct record **records, size_t count)
{
    qsort(records, count, sizeof(*records), compare_records);
    for (size_t first = 0, end; first < count; first = end) {
        const char *service = records[first]->mapping.service;
        for (end = first + 1; end < count && strcmp(records[end]->mapping.service, service) == 0;)
            end++;
        check_overlaps(checker, records + first, end - first);
        check_gaps(checker, records + first, end - first);
    }
}

static void check_civics(struct checker *checker, struct pair_map *seen, struct record *record)
{
    struct job *job = checker->job;
    const struct lost_mapping *mapping = &record->mapping;
    for (size_t i = 0; i < mapping->boundary.civic_count; i++) {
        const struct civic_address *civic = &mapping->boundary.civics[i];
        struct buf text = {0};
        for (size_t k = 0; k < civic->count; k++)
            buf_printf(&text, " %s=%s", civic->fields[k].name, civic->fields[k].key);
        const char *key = buf_move(&text, &job->arena).data;
        const struct record *other = pair_map_get(seen, key, mapping->service);
        if (other && other != record && coincide(mapping, &other->mapping, job->now)) {
            problems_add(&job->problems, SEVERITY_WARNING, "overlap",
                         "overlap: %s has the same civic boundary,%s, for %s",
                         describe(checker, other), key, mapping->service);
            checker->overlaps++;
        }
        job->arena.failed |= !pair_map_put(seen, key, mapping->service, record);
    }
}

static void check_spelling(struct job *job, struct pair_map *services, struct record *record)
{
    const struct lost_mapping *mapping = &record->mapping;
    const char *fault = typos_service(mapping->service);
    if (fault && !pair_map_get(services, mapping->service, "")) {
        problems_add(&job->problems, SEVERITY_WARNING, "bad-service",
                     "ServiceURN: %s looks wrong: %s", mapping->service, fault);
        job->arena.failed |= !pair_map_put(services, mapping->service, "", record);
    }
    for (size_t i = 0; i < mapping->uri_count; i++) {
        fault = typos_uri(mapping->uris[i]);
        if (fault)
            problems_add(&job->problems, SEVERITY_WARNING, "bad-uri",
                         "ServiceURI: %s looks wrong: %s", mapping->uris[i], fault);
    }
}

static void check_records(struct checker *checker)
{
    struct job *job = checker->job;
    struct pair_map ids = {0}, civics = {0}, services = {0};
    struct record **regions = NULL;
    size_t count = 0;
    for (size_t i = 0; i < job->dataset_count; i++) {
        for (size_t k = 0; k < job->datasets[i]->count; k++) {
            struct record *record = job->datasets[i]->records[k];
            const struct record *other = pair_map_get(&ids, record->mapping.source_id, "");
            job->problems.subject = record->origin;
            if (other)
                problems_add(&job->problems, SEVERITY_WARNING, "duplicate-id",
                             "duplicate identifier: %s has the same NGUID",
                             describe(checker, other));
            job->arena.failed |= !pair_map_put(&ids, record->mapping.source_id, "", record);
            check_spelling(job, &services, record);
            check_civics(checker, &civics, record);
            struct record **slot =
                record->mapping.boundary.region ? ARENA_PUSH(&job->arena, regions, count) : NULL;
            if (slot)
                *slot = record;
        }
    }
    pair_map_free(&ids);
    pair_map_free(&civics);
    pair_map_free(&services);
    if (count > 0)
        check_regions(checker, regions, count);
}

static bool take_record(void *context, const struct store_record *stored)
{
    struct checker *checker = context;
    struct job *job = checker->job;
    struct lost_mapping mapping;
    if (stored->kind == STORE_TOMBSTONE || !store_record_mapping(&job->arena, stored, &mapping))
        return true;
    job->problems.subject =
        (struct subject){checker->dataset->name, .label = stored->source_id,
                         .id = stored->source_id, .region = mapping.boundary.region};
    dataset_add(job, checker->dataset, &mapping);
    return true;
}

static void take_address(void *context, const struct address *address)
{
    struct checker *checker = context;
    dataset_add_address(checker->job, checker->dataset, address);
}

static void load_store(struct checker *checker, const struct catalog *catalog)
{
    struct job *job = checker->job;
    struct catalog_entry *entries;
    struct error error;
    size_t count = catalog_entries(catalog, &job->arena, &entries);
    if (job->options->dataset)
        catalog_require(catalog, job, job->options->dataset);
    for (size_t i = 0; i < count; i++) {
        if (job->options->dataset && strcmp(job->options->dataset, entries[i].name) != 0)
            continue;
        checker->dataset = job_add_dataset(job, entries[i].name, entries[i].name);
        if (!checker->dataset)
            return;
        store_each_in_dataset(catalog->reader, entries[i].name, take_record, checker);
        job->problems.subject = (struct subject){.file = entries[i].name};
        if (!address_each(catalog->reader, entries[i].name, take_address, checker, &error))
            problems_error(&job->problems, "%s", error.message);
        dataset_finish(job, checker->dataset);
    }
}

/* Addresses that are checked on their own are compared with the polygons in the store. */
static struct store_reader *stored_polygons(struct job *job, struct catalog *catalog)
{
    for (size_t i = 0; i < job->dataset_count; i++)
        if (job->datasets[i]->count > 0)
            return NULL;
    return catalog->reader || (job->data_dir && catalog_open(catalog, job)) ? catalog->reader
                                                                            : NULL;
}

bool check_run(struct job *job, FILE *out)
{
    struct problems *problems = &job->problems;
    struct checker checker = {job};
    struct address_checker addresses;
    struct catalog catalog = {0};
    bool geojson = job->options->format == FORMAT_GEOJSON;
    if (job->options->argument_count == 0 && !catalog_open(&catalog, job))
        return false;
    problems_flush(problems);
    if (geojson)
        problems_begin_list(problems, out, true);
    problems->text = !geojson ? out : out == stdout ? stderr : stdout;
    problems->grouped = geojson || !job->options->output;
    check_address_begin(&addresses, job);
    if (job->options->argument_count > 0)
        load_files(job);
    else
        load_store(&checker, &catalog);
    check_records(&checker);
    check_address_end(&addresses, addresses.points > 0 ? stored_polygons(job, &catalog) : NULL);
    bool ok = catalog_end_read(&catalog, job);
    problems_end_list(problems);
    size_t others = problems->errors + problems->warnings - checker.overlaps - checker.gaps;
    if (!job->options->quiet)
        print_line(problems->text, "%zu overlap%s, %zu gap%s, %zu other problem%s",
                   checker.overlaps, plural(checker.overlaps), checker.gaps, plural(checker.gaps),
                   others, plural(others));
    problems->text = stderr;
    catalog_close(&catalog);
    arena_free(&checker.scratch);
    return ok;
}
