/* Where the records of different sources leave gaps between them, or overlap. */
#include "gap_survey.h"

#include <lostd/geo_gap.h>

#include <stdlib.h>

/* Degrees, about a metre: a source borders a gap if it comes this near to a corner of it. */
#define TOUCHING 1e-5

static const struct geo_box world = {-180, -90, 180, 90};

struct claim {
    const char *source;
    const struct geo_region *region;
};

/* The work on one service. */
struct pass {
    struct gap_survey *survey;
    struct store_reader *reader;
    const char *service;
    struct error *error;
    struct arena arena, scratch;
    bool failed;

    const char *first_source;
    bool has_several;
    struct claim *claims;
    size_t count;
    const struct store_record *record; /* whose overlaps are wanted */
    struct gap_finding *gap;           /* whose sources are wanted */
};

static const char *source_of(const struct store_record *record)
{
    return record->kind == STORE_COVERAGE ? record->server : record->source;
}

static bool counts(const struct pass *pass, const struct store_record *record)
{
    int64_t now = pass->survey->now;
    return (record->kind == STORE_MAPPING || record->kind == STORE_COVERAGE) && record->region &&
           !record->overrides && record->standing < STORE_SUSPENDED && record->effective <= now &&
           (record->expires > now || record->expires == LOST_NO_CACHE);
}

static bool goes_on(struct pass *pass)
{
    if (!pass->failed && (pass->survey->arena.failed || pass->arena.failed))
        pass->failed = !error_set(pass->error, "out of memory");
    if (!pass->failed && *pass->survey->cancel)
        pass->failed = !error_set(pass->error, "lostd is stopping");
    return !pass->failed;
}

static void add_source(struct arena *arena, struct gap_finding *finding, const char *source)
{
    size_t place = 0;
    while (place < finding->source_count && strcmp(finding->sources[place], source) < 0)
        place++;
    if (place < finding->source_count && strcmp(finding->sources[place], source) == 0)
        return;
    const char *copy = arena_strdup(arena, source);
    if (!copy || !ARENA_PUSH(arena, finding->sources, finding->source_count))
        return;
    memmove(finding->sources + place + 1, finding->sources + place,
            (finding->source_count - 1 - place) * sizeof(*finding->sources));
    finding->sources[place] = copy;
}

static void add_finding(struct pass *pass, struct gap_finding finding)
{
    struct gap_survey *survey = pass->survey;
    finding.service = pass->service;
    finding.region = geo_region_copy(&survey->arena, finding.region);
    struct gap_finding *slot = ARENA_PUSH(&survey->arena, survey->findings, survey->count);
    if (slot)
        *slot = finding;
}

/* Leaves none after a failure. `region` may be NULL, with the error set. */
static size_t large_parts(struct pass *pass, const struct geo_region *region,
                          const struct geo_region ***parts)
{
    size_t count = 0;
    pass->failed |= !region || !geo_region_parts(&pass->scratch, region, pass->survey->least_area,
                                                 parts, &count, pass->error);
    return pass->failed ? 0 : count;
}

static bool note_overlap(void *context, const struct store_record *other)
{
    struct pass *pass = context;
    const struct store_record *record = pass->record;
    if (!counts(pass, other) || strcmp(source_of(record), source_of(other)) >= 0 ||
        geo_overlap(record->region, other->region, NULL) <= pass->survey->least_area)
        return true;
    /* A city inside a county is meant to be there, and wins. Two claims to one area are not. */
    if (geo_covers(record->region, other->region, NULL) !=
        geo_covers(other->region, record->region, NULL))
        return true;
    const struct geo_region **parts = NULL;
    size_t count = large_parts(
        pass, geo_intersect(&pass->scratch, record->region, other->region, pass->error), &parts);
    for (size_t i = 0; i < count; i++) {
        struct gap_finding finding = {.is_overlap = true, .region = parts[i]};
        add_source(&pass->survey->arena, &finding, source_of(record));
        add_source(&pass->survey->arena, &finding, source_of(other));
        add_finding(pass, finding);
    }
    arena_reset(&pass->scratch);
    return goes_on(pass);
}

static bool note_record(void *context, const struct store_record *record)
{
    struct pass *pass = context;
    if (!counts(pass, record))
        return true;
    struct claim *slot = ARENA_PUSH(&pass->arena, pass->claims, pass->count);
    if (slot)
        *slot = (struct claim){source_of(record), record->region};
    pass->record = record;
    store_each_in_box(pass->reader, pass->service, geo_region_box(record->region), note_overlap,
                      pass);
    pass->record = NULL;
    return goes_on(pass);
}

static bool note_source(void *context, const struct store_record *record)
{
    struct pass *pass = context;
    if (counts(pass, record) && !pass->first_source)
        pass->first_source = source_of(record);
    pass->has_several = counts(pass, record) && strcmp(pass->first_source, source_of(record)) != 0;
    return !pass->has_several && goes_on(pass);
}

static bool borders(const struct geo_region *gap, const struct geo_region *region)
{
    for (size_t i = 0; i < geo_region_ring_count(gap); i++) {
        struct geo_ring ring = geo_region_ring(gap, i);
        for (size_t j = 0; j < ring.count; j++) {
            if (geo_locate_point(region, ring.points[j], TOUCHING) == GEO_ON_EDGE)
                return true;
        }
    }
    return false;
}

static bool note_border(void *context, const struct store_record *record)
{
    struct pass *pass = context;
    if (counts(pass, record) && borders(pass->gap->region, record->region))
        add_source(&pass->survey->arena, pass->gap, source_of(record));
    return true;
}

/* Where two regions meet at a corner of the whole, closing the slivers cuts that corner off too. */
static bool is_corner(struct pass *pass, const struct geo_region *const *regions, size_t count,
                      const struct geo_region *gap)
{
    double width = pass->survey->width;
    struct geo_box around = geo_box_widen(geo_region_box(gap), width);
    struct geo_point point, nearest;
    const struct geo_region **near = NULL, **slot;
    size_t near_count = 0;
    if (geo_region_area(gap) > width * width || !geo_region_interior_point(gap, &point))
        return false;
    for (size_t i = 0; i < count; i++) {
        if (geo_boxes_meet(around, geo_region_box(regions[i])) &&
            (slot = ARENA_PUSH(&pass->arena, near, near_count)))
            *slot = regions[i];
    }
    return !geo_gap_nearest(&pass->arena, near, near_count, point, 2 * width, &nearest);
}

static void find_gaps(struct pass *pass)
{
    const struct geo_region **regions = arena_array(&pass->arena, pass->count, sizeof(*regions)),
                            **parts = NULL;
    size_t sources = 0;
    qsort(pass->claims, pass->count, sizeof(*pass->claims), compare_strings);
    for (size_t first = 0, end = 0; first < pass->count && goes_on(pass) && regions; first = end) {
        for (;
             end < pass->count && strcmp(pass->claims[end].source, pass->claims[first].source) == 0;
             end++)
            regions[end] = pass->claims[end].region;
        const struct geo_region *whole =
            end - first == 1 ? regions[first]
                             : geo_union(&pass->arena, regions + first, end - first, pass->error);
        regions[sources++] = whole;
        pass->failed |= !whole;
    }
    size_t count =
        pass->failed
            ? 0
            : large_parts(pass,
                          geo_gaps_between(&pass->arena, regions, sources, pass->survey->width,
                                           pass->survey->cancel, pass->error),
                          &parts);
    for (size_t i = 0; i < count && goes_on(pass); i++) {
        struct gap_finding gap = {.region = parts[i]};
        pass->gap = &gap;
        store_each_in_box(pass->reader, pass->service, geo_box_widen(geo_region_box(parts[i]), 1),
                          note_border, pass);
        pass->gap = NULL;
        if (gap.source_count > 1 && !is_corner(pass, regions, sources, parts[i]))
            add_finding(pass, gap);
    }
}

static int by_area(const void *left, const void *right)
{
    double a = geo_region_area(((const struct gap_finding *)left)->region);
    double b = geo_region_area(((const struct gap_finding *)right)->region);
    return (a < b) - (a > b);
}

bool gap_survey_run(struct gap_survey *survey, struct store_reader *reader, struct error *error)
{
    const char **services = NULL;
    size_t count = 0;
    /* Most stores have one source, which is far cheaper to see in order than through the index. */
    struct pass any = {survey, reader, NULL, error};
    store_each_since(reader, 0, note_source, &any);
    if (!any.has_several)
        return goes_on(&any);
    bool ok = store_services(reader, &survey->arena, &services, &count) ||
              error_set(error, "the store cannot be read");
    for (size_t i = 0; ok && i < count; i++) {
        struct pass pass = {survey, reader, services[i], error};
        store_each_in_box(reader, pass.service, world, note_source, &pass);
        if (pass.has_several)
            store_each_in_box(reader, pass.service, world, note_record, &pass);
        if (pass.has_several && goes_on(&pass))
            find_gaps(&pass);
        ok = goes_on(&pass);
        arena_free(&pass.arena);
        arena_free(&pass.scratch);
    }
    if (ok && survey->count > 1)
        qsort(survey->findings, survey->count, sizeof(*survey->findings), by_area);
    return ok;
}
