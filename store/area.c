/* Matching areas: the greatest overlap with a true boundary wins. */
#include "private.h"

#include <math.h>
#include <stdlib.h>

/* Overlaps that differ by less than this share are equal, and go by rank. */
#define NEAR_TIE 1e-6

struct candidate {
    struct store_record record;
    enum geo_side side;                     /* of the shape's box, in the region as given */
    const struct geo_region *true_boundary; /* NULL if it is wholly hidden */
    double bound, overlap;
    bool meets;
};

struct contest {
    struct store_search *search;
    const char *service;
    size_t limit;
    struct geo_box box;
    const struct geo_region *region; /* of the shape */
    struct candidate **candidates;
    size_t count;
    int64_t scan_budget;
};

static bool enlist(void *context, uint64_t id)
{
    struct contest *contest = context;
    struct store_search *search = contest->search;
    struct store_record record;
    contest->scan_budget -= RECORD_COST;
    if (!record_load_candidate(search->reader, id, contest->service, &record) || !record.region)
        return true;
    enum geo_side side = geo_locate_box(record.region, contest->box);
    if (side != GEO_OUTSIDE && record_is_pending(&record, search->now))
        search_until(search, record.effective);
    if (side == GEO_OUTSIDE || !record_in_effect(&record, search->now))
        return contest->scan_budget >= 0;

    struct candidate *candidate = arena_raw(search->arena, sizeof(*candidate));
    struct candidate **slot =
        candidate ? ARENA_PUSH(search->arena, contest->candidates, contest->count) : NULL;
    if (!slot)
        return false;
    *candidate = (struct candidate){.record = record, .side = side};
    *slot = candidate;
    return contest->scan_budget >= 0;
}

/*
 * Takes at most half of the budget, so that some is left for comparing. False if that fell short.
 */
static bool gather(struct contest *contest)
{
    struct index index = index_of(contest->search->reader, TABLE_CELLS, contest->service);
    int64_t share = contest->search->budget / 2;
    contest->scan_budget = share;
    bool whole = geo_index_scan(&index, contest->box, &contest->scan_budget, enlist, contest);
    contest->search->budget -= share - contest->scan_budget;
    return whole;
}

static int by_rank(const void *a, const void *b)
{
    return store_record_compare(&(*(struct candidate *const *)a)->record,
                                &(*(struct candidate *const *)b)->record);
}

static int by_bound(const void *a, const void *b)
{
    double first = (*(struct candidate *const *)a)->bound;
    double second = (*(struct candidate *const *)b)->bound;
    return first > second ? -1 : first < second ? 1 : by_rank(a, b);
}

static int by_overlap(const void *a, const void *b)
{
    double first = (*(struct candidate *const *)a)->overlap;
    double second = (*(struct candidate *const *)b)->overlap;
    return first > second ? -1 : first < second ? 1 : 0;
}

static void sort(struct candidate **candidates, size_t count,
                 int (*compare)(const void *, const void *))
{
    if (count > 1)
        qsort(candidates, count, sizeof(*candidates), compare);
}

/* Square metres, as if the earth were flat, for shapes that are never made into a region. */
static double rough_area(const struct geo_shape *shape, struct geo_box box)
{
    if (shape->kind == GEO_CIRCLE)
        return M_PI * shape->radius * shape->radius;
    if (shape->kind == GEO_ELLIPSE)
        return M_PI * shape->radius * shape->minor;
    if (shape->kind == GEO_ARC_BAND)
        return M_PI * (shape->radius * shape->radius - shape->minor * shape->minor) *
               shape->opening / 360;
    double sum = 0;
    for (size_t r = 0; r < shape->ring_count; r++) {
        const struct geo_ring *ring = &shape->rings[r];
        double twice = 0;
        for (size_t i = 0, last = ring->count - 1; i < ring->count; last = i++)
            twice += (ring->points[i].lon - ring->points[last].lon) *
                     (ring->points[i].lat + ring->points[last].lat - 2 * box.south);
        sum += fabs(twice) / (ring->hole ? -2 : 2);
    }
    return sum > 0 ? geo_box_area(box) * sum / ((box.east - box.west) * (box.north - box.south))
                   : 0;
}

/* If the best record holds the shape's whole box, it hides all others and no overlap is needed. */
static bool settle_by_box(struct contest *contest)
{
    sort(contest->candidates, contest->count, by_rank);
    for (size_t i = 0; i < contest->count && i < contest->limit; i++) {
        if (contest->candidates[i]->side != GEO_INSIDE)
            return false;
    }
    if (contest->count > 0)
        contest->candidates[0]->overlap =
            rough_area(&contest->search->location->shape, contest->box);
    return true;
}

static void estimate(struct contest *contest, struct candidate *candidate)
{
    struct true_boundary true_boundary =
        true_boundary_of(contest->search, &candidate->record, NULL, 0);
    candidate->true_boundary = true_boundary.state == TRUE_BOUNDARY_UNKNOWN
                                   ? candidate->record.region
                                   : true_boundary.region;
    if (!candidate->true_boundary)
        return;
    struct geo_box own = geo_region_box(candidate->true_boundary);
    struct geo_box common = {fmax(own.west, contest->box.west), fmax(own.south, contest->box.south),
                             fmin(own.east, contest->box.east),
                             fmin(own.north, contest->box.north)};
    if (common.west < common.east && common.south < common.north)
        candidate->bound =
            fmin(geo_box_area(common),
                 fmin(geo_region_area(candidate->true_boundary), geo_region_area(contest->region)));
}

/* False if the budget has run out. */
static bool measure(struct contest *contest, struct candidate *candidate, bool hidden_too)
{
    int64_t *budget = &contest->search->budget;
    bool whole = candidate->true_boundary == candidate->record.region;
    if (whole && candidate->side == GEO_INSIDE)
        candidate->overlap = geo_region_area(contest->region);
    else if (candidate->bound > 0)
        candidate->overlap = geo_overlap(candidate->true_boundary, contest->region, budget);
    candidate->meets = candidate->overlap > 0;
    if (candidate->overlap == 0 && !whole && hidden_too)
        candidate->meets = geo_overlap(candidate->record.region, contest->region, budget) > 0;
    return *budget >= 0;
}

/* Branch and bound: measures, most promising first, until no other could reach the best ones. */
static void compete(struct contest *contest)
{
    for (size_t i = 0; i < contest->count; i++)
        estimate(contest, contest->candidates[i]);
    sort(contest->candidates, contest->count, by_bound);

    struct candidate **all = contest->candidates;
    size_t kept = 0;
    double threshold = 0;
    for (size_t i = 0; i < contest->count; i++) {
        struct candidate *candidate = all[i];
        if (candidate->bound < threshold * (1 - 2 * NEAR_TIE))
            break;
        bool more = measure(contest, candidate, threshold == 0);
        if (candidate->meets) {
            /* The best `limit` are kept in order at the front; the rest follow in any order. */
            size_t place = kept < contest->limit ? kept : contest->limit;
            all[kept++] = all[place];
            for (; place > 0 && contest->limit < contest->count &&
                   all[place - 1]->overlap < candidate->overlap;
                 place--)
                all[place] = all[place - 1];
            all[place] = candidate;
            threshold = kept >= contest->limit ? all[contest->limit - 1]->overlap : 0;
        }
        if (!more)
            break;
    }
    contest->count = kept;

    sort(all, kept, by_overlap);
    for (size_t first = 0, end = 0; first < kept; first = end) {
        while (end < kept && all[end]->overlap >= all[first]->overlap * (1 - NEAR_TIE))
            end++;
        sort(all + first, end - first, by_rank);
    }
}

static void report(const struct contest *contest, struct matches *found)
{
    size_t count = contest->count < contest->limit ? contest->count : contest->limit;
    found->items = arena_array(contest->search->arena, count, sizeof(*found->items));
    found->count = found->items ? count : 0;
    for (size_t i = 0; i < found->count; i++) {
        found->items[i].record = contest->candidates[i]->record;
        found->items[i].overlap = contest->candidates[i]->overlap;
    }
}

static bool has_regions(struct store_search *search, const char *service)
{
    struct index index = index_of(search->reader, TABLE_CELLS, service);
    struct index_groups levels;
    index_groups_start(&levels, &index, GEO_INDEX_GROUP);
    return index_groups_next(&levels);
}

bool match_area(struct store_search *search, const char *service, size_t limit,
                struct matches *found)
{
    struct geo_shape *shape = &search->location->shape;
    struct contest contest = {.search = search, .service = service, .limit = limit};
    bool may_be_slow = search->budget >= STORE_OVERLAY_COST;
    if (!has_regions(search, service))
        return true;
    bool boxed = geo_shape_box(shape, &contest.box);
    bool whole = !boxed || gather(&contest);
    if (boxed && whole && settle_by_box(&contest)) {
        report(&contest, found);
        return true;
    }
    if (!may_be_slow && !shape->region && geo_shape_is_costly(shape)) {
        search->budget = -1;
        return true;
    }

    contest.region = geo_shape_region(search->arena, shape, &search->error);
    if (!contest.region) {
        search->error.code = LOST_LOCATION_INVALID;
        return false;
    }
    bool flat = geo_region_is_empty(contest.region);
    if (!flat) {
        contest.box = geo_region_box(contest.region);
        whole = boxed ? whole : gather(&contest);
        compete(&contest);
        report(&contest, found);
        search->budget = whole ? search->budget : -1;
    }
    /* The centre of a band is no part of it. */
    if (flat || (found->count == 0 && !(shape->kind == GEO_ARC_BAND && shape->minor > 0)))
        match_point(search, service, limit, found);
    return true;
}
