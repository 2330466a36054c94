/*
 * A place can change its route only where a polygon answers that is leaving or coming. Each such
 * polygon is cut down to where it answers, and then shared out among those of the other view.
 */
#include "effect.h"
#include <lostd/geo_gap.h>
#include <math.h>

struct cutter {
    struct effect *effect;
    struct arena *arena;
    const struct lost_chain *chain;
    struct error error;
    bool failed;
};

/* Turns what is empty into NULL, which is also what a failure gives. */
static const struct geo_region *checked(struct cutter *cutter, const struct geo_region *region)
{
    cutter->failed |= !region;
    return region && !geo_region_is_empty(region) ? region : NULL;
}

static const struct geo_region **regions_of(struct cutter *cutter, const struct route *routes,
                                            size_t count)
{
    const struct geo_region **regions = arena_array(cutter->arena, count + 1, sizeof(*regions));
    for (size_t i = 0; regions && i < count; i++)
        regions[i] = routes[i].record.region;
    return regions;
}

/* `region` less the polygons, which are sorted by rank. */
static const struct geo_region *without(struct cutter *cutter, const struct geo_region *region,
                                        const struct route *routes, size_t count)
{
    const struct geo_region **regions = regions_of(cutter, routes, count);
    return checked(cutter,
                   regions ? geo_remainder(cutter->arena, region, regions, count, &cutter->error)
                           : NULL);
}

/* Whether a lost piece is only the strip between an old border and a new one nearby. */
static bool is_sliver(struct cutter *cutter, const struct geo_region *piece)
{
    struct route *near;
    size_t count =
        routes_near(&cutter->effect->routes, cutter->arena, AFTER, cutter->chain, piece, &near);
    const struct geo_region **regions = count > 0 ? regions_of(cutter, near, count) : NULL;
    const struct geo_region *left = regions ? geo_union(cutter->arena, regions, count, NULL) : NULL;
    return left && geo_keeps_within(piece, left, fmax(cutter->effect->job->gap_width, 1));
}

/* The part of `region`, which lies within the route's polygon, where that route answers. */
static const struct geo_region *answered(struct cutter *cutter, enum view view,
                                         const struct route *route, const struct geo_region *region)
{
    struct route *near;
    size_t count =
        routes_near(&cutter->effect->routes, cutter->arena, view, cutter->chain, region, &near);
    size_t better = 0;
    while (better < count && route_compare(&near[better], route) < 0)
        better++;
    return without(cutter, region, near, better);
}

static const struct geo_region *common(struct cutter *cutter, const struct geo_region *a,
                                       const struct geo_region *b)
{
    if (geo_overlap(a, b, NULL) <= cutter->effect->job->options->threshold)
        return NULL;
    if (geo_covers(a, b, NULL))
        return b;
    return geo_covers(b, a, NULL)
               ? a
               : checked(cutter, geo_intersect(cutter->arena, a, b, &cutter->error));
}

static void count_piece(struct cutter *cutter, enum view view, const struct route *route,
                        const char *other_target, const struct geo_region *piece)
{
    struct job *job = cutter->effect->job;
    double area = piece ? geo_region_area(piece) : 0;
    if (area <= job->options->threshold)
        return;
    struct flow change = {route->record.service,
                          view == BEFORE ? route->target : other_target,
                          view == BEFORE ? other_target : route->target,
                          {[MEASURE_AREA] = area}};
    if (!change.to && effect_is_last_word(cutter->effect, cutter->chain) &&
        !cutter->effect->loses_places)
        cutter->effect->loses_places = !is_sliver(cutter, piece);
    job->problems.subject = (struct subject){.region = piece, .area = area};
    effect_add(cutter->effect, &change,
               job->problems.list ? arena_printf(cutter->arena, "%.0f square metres", area) : NULL);
}

static void share_out(struct cutter *cutter, enum view view, const struct route *route)
{
    const struct routes *routes = &cutter->effect->routes;
    enum view other_view = view == BEFORE ? AFTER : BEFORE;
    const struct geo_region *own = answered(cutter, view, route, route->record.region);
    struct route *others;
    if (!own)
        return;
    size_t count = routes_near(routes, cutter->arena, other_view, cutter->chain, own, &others);
    for (const struct route *other = others; count > 0 && other < others + count; other++) {
        /* What goes from a leaving polygon to a coming one is counted with the first. */
        bool counted = view == AFTER && other->level == 0 && routes_is_leaving(routes, other);
        const struct geo_region *piece = counted || targets_equal(other->target, route->target)
                                             ? NULL
                                             : common(cutter, own, other->record.region);
        if (piece)
            count_piece(cutter, view, route, other->target,
                        answered(cutter, other_view, other, piece));
    }
    if (route->target)
        count_piece(cutter, view, route, NULL, without(cutter, own, others, count));
}

static void count_civic(struct cutter *cutter, struct pair_map *seen, const struct route *route,
                        const struct civic_address *civic)
{
    struct effect *effect = cutter->effect;
    struct buf text = {0};
    civic_write_text(&text, civic);
    const char *name = buf_move(&text, &effect->arena).data;
    const char *key = name ? civic_normalise(&effect->arena, name) : NULL;
    if (!key || pair_map_get(seen, route->record.service, key))
        return;
    effect->arena.failed |= !pair_map_put(seen, route->record.service, key, effect);
    struct place place = {.civic = civic};
    struct flow change = {
        route->record.service,
        routes_find(&effect->routes, cutter->arena, BEFORE, cutter->chain, &place).target,
        routes_find(&effect->routes, cutter->arena, AFTER, cutter->chain, &place).target,
        {[MEASURE_CIVICS] = 1}};
    effect->job->problems.subject = (struct subject){0};
    effect->loses_places |= change.from && !change.to && effect_is_last_word(effect, cutter->chain);
    if (!targets_equal(change.from, change.to))
        effect_add(effect, &change, name);
}

static void measure_route(struct effect *effect, enum view view, const struct route *route,
                          struct pair_map *seen)
{
    struct lost_chain chain;
    struct cutter cutter = {effect, &effect->scratch, &chain, {.message = "out of memory"}};
    if (lost_service_chain(cutter.arena, route->record.service, &chain)) {
        if (route->record.region)
            share_out(&cutter, view, route);
        struct lost_mapping mapping;
        if (effect->routes.civics_change &&
            store_record_mapping(cutter.arena, &route->record, &mapping))
            for (size_t i = 0; i < mapping.boundary.civic_count; i++)
                count_civic(&cutter, seen, route, &mapping.boundary.civics[i]);
    }
    effect->job->problems.subject = (struct subject){route->record.source_id};
    if (cutter.failed)
        problems_add(&effect->job->problems,
                     effect->job->max_stranded == 0 ? SEVERITY_ERROR : SEVERITY_WARNING, "error",
                     "its area is missing from the effect on calls: %s", cutter.error.message);
    effect->arena.failed |= effect->scratch.failed;
    arena_reset(&effect->scratch);
}

void effect_measure_areas(struct effect *effect)
{
    const struct routes *routes = &effect->routes;
    struct pair_map seen = {0};
    uint64_t done = 0, total = routes->change_count[BEFORE] + routes->change_count[AFTER];
    for (enum view view = BEFORE; view <= AFTER; view++) {
        for (size_t i = 0; i < routes->change_count[view]; i++) {
            problems_progress(&effect->job->problems, "comparing areas", ++done, total);
            measure_route(effect, view, &routes->changes[view][i], &seen);
        }
    }
    pair_map_free(&seen);
}
