/*
 * Compares polygons with polygons, civic boundaries with civic ones, and addresses with addresses.
 */
#include "namesake.h"

#include <math.h>
#include <stdlib.h>

/* Neighbours whose borders were drawn by different offices overlap in slivers. */
static const double SHARED_AREA_MIN = 0.02;
/* Addresses are compared by the cells that they lie in, of which neighbours share a few. */
static const double CELLS_PER_DEGREE = 1000, SHARED_CELLS_MIN = 0.2;

enum verdict { UNKNOWN, APART, TOGETHER };

struct comparison {
    struct store_reader *reader;
    const struct dataset *dataset;
    struct arena arena;
    const struct geo_region *region;
    const struct civic_address *civic;
    double old_area, shared_area;
    bool old_civics, together;
    struct buf cells[2]; /* of the old addresses and of the new */
};

static bool is_own(const struct comparison *comparison, const struct store_record *stored)
{
    return strcmp(stored->dataset, comparison->dataset->name) == 0;
}

static bool survey_record(void *context, const struct store_record *stored)
{
    struct comparison *comparison = context;
    comparison->old_area += stored->region ? geo_region_area(stored->region) : 0;
    comparison->old_civics |= !stored->region;
    return true;
}

static bool add_overlap(void *context, const struct store_record *stored)
{
    struct comparison *comparison = context;
    if (stored->region && is_own(comparison, stored))
        comparison->shared_area += geo_overlap(stored->region, comparison->region, NULL);
    return true;
}

static bool try_civic(void *context, const struct store_record *stored)
{
    struct comparison *comparison = context;
    struct lost_mapping old;
    if (!is_own(comparison, stored) || !store_record_mapping(&comparison->arena, stored, &old))
        return true;
    for (size_t i = 0; i < old.boundary.civic_count; i++)
        comparison->together |= civic_contains(&old.boundary.civics[i], comparison->civic) ||
                                civic_contains(comparison->civic, &old.boundary.civics[i]);
    arena_reset(&comparison->arena);
    return !comparison->together;
}

static enum verdict compare_records(struct comparison *comparison)
{
    const struct dataset *dataset = comparison->dataset;
    double new_area = 0;
    bool new_civics = false;
    store_each_in_dataset(comparison->reader, dataset->name, survey_record, comparison);
    for (size_t i = 0; i < dataset->count && !comparison->together; i++) {
        const struct lost_mapping *mapping = &dataset->records[i]->mapping;
        comparison->together = !dataset->records[i]->change;
        comparison->region = mapping->boundary.region;
        if (comparison->region) {
            new_area += geo_region_area(comparison->region);
            store_each_in_box(comparison->reader, NULL, geo_region_box(comparison->region),
                              add_overlap, comparison);
        }
        for (size_t k = 0; k < mapping->boundary.civic_count; k++) {
            new_civics = true;
            comparison->civic = &mapping->boundary.civics[k];
            store_each_compatible(comparison->reader, mapping->service, comparison->civic,
                                  try_civic, comparison);
        }
    }
    double smaller = fmin(new_area, comparison->old_area);
    if (comparison->together || comparison->shared_area > SHARED_AREA_MIN * smaller)
        return TOGETHER;
    return smaller > 0 || (new_civics && comparison->old_civics) ? APART : UNKNOWN;
}

static void add_cell(struct buf *cells, const struct address *address)
{
    uint64_t cell = (uint64_t)((address->points->lon + 180) * CELLS_PER_DEGREE) << 32 |
                    (uint64_t)((address->points->lat + 90) * CELLS_PER_DEGREE);
    buf_add(cells, &cell, sizeof(cell));
}

static void note_addresses(void *context, const struct address *before, const struct address *after)
{
    struct comparison *comparison = context;
    bool same = before && after;
    for (int i = 0; same && i < CIVIC_KNOWN; i++)
        same = str_equal(str_from(before->values[i]), str_from(after->values[i]));
    comparison->together |= same;
    if (before && !comparison->together)
        add_cell(&comparison->cells[0], before);
    if (after && !comparison->together)
        add_cell(&comparison->cells[1], after);
}

/* The share of the addresses of `some` that lie in a cell with one of `others`, which it sorts. */
static double share_among(const struct buf *some, struct buf *others)
{
    size_t size = sizeof(uint64_t), found = 0;
    qsort(others->data, others->len / size, size, compare_uint64);
    for (size_t at = 0; at < some->len; at += size)
        found += bsearch(some->data + at, others->data, others->len / size, size, compare_uint64) !=
                 NULL;
    return (double)(found * size) / (double)some->len;
}

static enum verdict compare_addresses(struct job *job, struct comparison *comparison)
{
    const struct dataset *dataset = comparison->dataset;
    struct address_changes changes = dataset->address_changes;
    struct address_observer observer = {.context = comparison, .pair = note_addresses};
    struct buf *old = &comparison->cells[0], *new = &comparison->cells[1];
    if (changes.unchanged > 0)
        return TOGETHER;
    if (changes.removed + changes.changed == 0 ||
        !address_batch_compare(dataset->addresses, comparison->reader, dataset->name, &observer,
                               &changes, NULL))
        return UNKNOWN;
    job->arena.failed |= old->failed || new->failed;
    if (comparison->together)
        return TOGETHER;
    if (old->len == 0 || new->len == 0)
        return UNKNOWN;
    return fmax(share_among(old, new), share_among(new, old)) >= SHARED_CELLS_MIN ? TOGETHER
                                                                                  : APART;
}

static bool lies_apart(struct job *job, const struct catalog *catalog,
                       const struct dataset *dataset)
{
    struct comparison comparison = {catalog->reader, dataset};
    enum verdict records = compare_records(&comparison);
    enum verdict addresses = records == TOGETHER ? TOGETHER : compare_addresses(job, &comparison);
    buf_free(&comparison.cells[0]);
    buf_free(&comparison.cells[1]);
    arena_free(&comparison.arena);
    return addresses == APART || (addresses == UNKNOWN && records == APART);
}

void namesake_guard(struct job *job, const struct catalog *catalog, const struct dataset *dataset)
{
    const char *former = catalog_path(catalog, &job->arena, dataset->name);
    if (options_mean_loss(job->options) || !dataset->path || !former)
        return;
    char *path = realpath(dataset->path, NULL);
    if (path && strcmp(path, former) != 0 && lies_apart(job, catalog, dataset))
        problems_add(
            &job->problems, job->options->dry_run ? SEVERITY_WARNING : SEVERITY_ERROR, "error",
            "would replace the dataset %s, which came from %s and lies in another place: to "
            "keep both, give this file a name of its own with --dataset; to replace it, use "
            "--force",
            dataset->name, former);
    free(path);
}
