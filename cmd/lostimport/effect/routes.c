/* Asks the store's own indexes, so that the cost follows the change and not the store's size. */
#include "routes.h"

#include <stdlib.h>
#include <strings.h>

static const char *target_of(struct arena *arena, struct str uris)
{
    const char *target = arena_str(arena, uris).data;
    return target && strcasecmp(target, LOST_URI_NOT_IMPLEMENTED) != 0 ? target : NULL;
}

static struct route route_of_mapping(struct arena *arena, const struct lost_mapping *mapping)
{
    const struct geo_region *region = mapping->boundary.region;
    struct route route = {mapping->service,
                          mapping->source,
                          mapping->source_id,
                          mapping->server,
                          .is_coverage = mapping->uri_count == 0,
                          .region = region,
                          .area = region ? (float)geo_region_area(region) : 0,
                          .civics = mapping->boundary.civics,
                          .civic_count = mapping->boundary.civic_count};
    struct lost_fragments fragments;
    if (mapping->uri_count == 1)
        route.target = target_of(arena, str_from(mapping->uris[0]));
    else if (mapping->uri_count > 1 && lost_render_mapping(arena, mapping, &fragments))
        route.target = target_of(arena, fragments.uris);
    return route;
}

static struct route route_of_stored(struct arena *arena, const struct store_record *stored)
{
    struct lost_diversion *diversions;
    struct lost_mapping mapping;
    size_t count = 0;
    /* A diversion outlasts an import, so centres are named as the data names them. */
    if (store_record_diversions(arena, stored, &diversions, &count) && count > 0 &&
        store_record_mapping(arena, stored, &mapping))
        return route_of_mapping(arena, &mapping);
    bool covers = stored->kind == STORE_COVERAGE;
    return (struct route){stored->service,
                          stored->source,
                          stored->source_id,
                          covers ? stored->server : target_of(arena, stored->fragments.uris),
                          covers,
                          stored->region,
                          stored->region ? (float)geo_region_area(stored->region) : 0};
}

static bool answers(const struct job *job, const struct store_record *stored)
{
    return (stored->kind == STORE_MAPPING ||
            (stored->kind == STORE_COVERAGE && strcmp(stored->server, job->name) != 0)) &&
           stored->standing < STORE_SUSPENDED &&
           is_in_effect(stored->effective, stored->expires, job->now);
}

static bool will_answer(const struct job *job, const struct lost_mapping *mapping)
{
    return !mapping->deleted &&
           (mapping->uri_count > 0 || !targets_equal(mapping->server, job->name)) &&
           is_in_effect(job_is_check(job) ? 0 : mapping->effective, mapping->expires, job->now);
}

static struct routed_service *note_service(struct routes *routes, const char *name)
{
    for (size_t i = 0; i < routes->service_count; i++)
        if (strcmp(routes->services[i].name, name) == 0)
            return &routes->services[i];
    struct routed_service *service =
        ARENA_PUSH(&routes->arena, routes->services, routes->service_count);
    if (service) {
        service->name = name;
        lost_service_chain(&routes->arena, name, &service->chain);
    }
    return service;
}

static void add_change(struct routes *routes, enum view view, const struct route *route)
{
    struct route *slot =
        ARENA_PUSH(&routes->arena, routes->changes[view], routes->change_count[view]);
    struct routed_service *service = note_service(routes, route->service);
    if (!slot || !service)
        return;
    *slot = *route;
    service->changes = true;
    routes->civics_change |= route->civic_count > 0;
    if (view == BEFORE)
        routes->arena.failed |=
            !pair_map_put(&routes->leaving, route->source, route->source_id, routes);
}

/* As when only a name or a date is new. */
static bool route_alike(const struct lost_mapping *old, const struct lost_mapping *new)
{
    struct lost_mapping mixed = *old;
    mixed.service = new->service;
    mixed.uris = new->uris;
    mixed.uri_count = new->uri_count;
    mixed.server = new->server;
    mixed.boundary = new->boundary;
    return mappings_agree(old, &mixed);
}

static void take_record(struct routes *routes, const struct record *record)
{
    const struct lost_mapping *new = &record->mapping;
    struct job *job = routes->job;
    struct store_record stored;
    struct lost_mapping old;
    bool known = record->change && record->change != '+' &&
                 store_find(routes->reader, new->source, new->source_id, &stored) &&
                 store_record_mapping(&routes->arena, &stored, &old);
    bool leaves = known && answers(job, &stored), comes = will_answer(job, new);
    routes->postponed +=
        !new->deleted && (new->effective > job->now ||
                          (known && new->expires > job->now &&new->expires < old.expires));
    if (leaves && comes && route_alike(&old, new))
        return;
    if (leaves) {
        struct route route = route_of_mapping(&routes->arena, &old);
        add_change(routes, BEFORE, &route);
    }
    if (comes) {
        struct route route = route_of_mapping(&routes->arena, new);
        add_change(routes, AFTER, &route);
    }
}

/* NULL if the address lacks one of the elements. */
static const char *civic_key(struct arena *arena, const struct civic_address *civic, uint64_t mask)
{
    struct buf key = {0};
    if ((civic->mask & mask) != mask)
        return NULL;
    for (size_t i = 0; i < civic->count; i++)
        if (mask & CIVIC_BIT(civic->fields[i].element))
            buf_printf(&key, "%s=%s\n", civic->fields[i].name, civic->fields[i].key);
    return buf_move(&key, arena).data;
}

static int compare_names(const struct route *a, const struct route *b)
{
    int order = strcmp(a->source, b->source);
    if (order == 0)
        order = a->is_coverage - b->is_coverage;
    return order != 0 ? order : strcmp(a->source_id, b->source_id);
}

static int sort_by_names(const void *a, const void *b)
{
    return compare_names(a, b);
}

static void index_civic(struct routes *routes, struct route *route,
                        const struct civic_address *civic)
{
    const char *key = civic_key(&routes->arena, civic, civic->mask);
    routes->arena.failed |=
        !key || !pair_map_put(&routes->coming_civics, route->service, key, route);
    for (size_t i = 0; i < routes->mask_count; i++)
        if (routes->masks[i] == civic->mask)
            return;
    uint64_t *mask = ARENA_PUSH(&routes->arena, routes->masks, routes->mask_count);
    if (mask)
        *mask = civic->mask;
}

static void index_changes(struct routes *routes, enum view view)
{
    /* Of equal civic boundaries the map keeps the first, which must be the one that answers. */
    if (view == AFTER && routes->civics_change && routes->change_count[view] > 1)
        qsort(routes->changes[view], routes->change_count[view], sizeof(struct route),
              sort_by_names);
    for (size_t i = 0; i < routes->change_count[view]; i++) {
        struct route *route = &routes->changes[view][i];
        if (route->region)
            box_index_add(&routes->boxes[view], &routes->arena, geo_region_box(route->region),
                          route);
        for (size_t k = 0; view == AFTER && k < route->civic_count; k++)
            index_civic(routes, route, &route->civics[k]);
    }
    if (!box_index_build(&routes->boxes[view], &routes->arena))
        routes->boxes[view].count = 0;
}

void routes_init(struct routes *routes, struct job *job, struct store_reader *reader)
{
    const char **names;
    size_t count = 0;
    *routes = (struct routes){job, reader};
    if (reader && store_services(reader, &routes->arena, &names, &count))
        for (size_t i = 0; i < count; i++)
            note_service(routes, names[i]);
    for (size_t i = 0; i < job->dataset_count; i++)
        for (size_t k = 0; k < job->datasets[i]->count; k++)
            if (job->datasets[i]->records[k]->change || job_is_check(job))
                take_record(routes, job->datasets[i]->records[k]);
    index_changes(routes, BEFORE);
    index_changes(routes, AFTER);
    job->arena.failed |= routes->arena.failed;
}

void routes_free(struct routes *routes)
{
    pair_map_free(&routes->leaving);
    pair_map_free(&routes->coming_civics);
    arena_free(&routes->arena);
}

bool routes_is_leaving(const struct routes *routes, const struct route *route)
{
    return pair_map_get(&routes->leaving, route->source, route->source_id) != NULL;
}

int route_compare(const struct route *a, const struct route *b)
{
    if (a->level != b->level)
        return a->level < b->level ? -1 : 1;
    return a->area < b->area ? -1 : a->area > b->area ? 1 : compare_names(a, b);
}

static struct geo_box box_at(struct geo_point point)
{
    const double margin = GEO_EDGE_TOLERANCE;
    return (struct geo_box){point.lon - margin, point.lat - margin, point.lon + margin,
                            point.lat + margin};
}

static bool stop(void *context, const void *item)
{
    (void)context, (void)item;
    return false;
}

bool routes_may_change_at(const struct routes *routes, struct geo_point point)
{
    return !box_index_search(&routes->boxes[BEFORE], box_at(point), stop, NULL) ||
           !box_index_search(&routes->boxes[AFTER], box_at(point), stop, NULL);
}

static bool misses(void *point, const void *item)
{
    const struct route *route = item;
    return geo_locate_point(route->region, *(struct geo_point *)point, GEO_EDGE_TOLERANCE) ==
           GEO_OUTSIDE;
}

bool routes_cover(const struct routes *routes, struct geo_point point)
{
    return !box_index_search(&routes->boxes[AFTER], box_at(point), misses, &point);
}

struct finder {
    const struct routes *routes;
    struct arena *arena;
    enum view view;
    const char *service;
    struct lost_location location;
    struct route best;
    size_t elements; /* of the civic boundary of `best` */
};

static void find_stored(struct finder *finder)
{
    const struct routes *routes = finder->routes;
    struct store_search search = {routes->reader,   finder->arena,       &finder->location,
                                  routes->job->now, .budget = INT64_MAX, .valid_until = INT64_MAX};
    struct store_match *matches;
    size_t count = 0, limit = finder->view == AFTER ? routes->change_count[BEFORE] + 1 : 1;
    if (!routes->reader || !store_match(&search, finder->service, limit, &matches, &count))
        return;
    for (size_t i = 0; i < count && !finder->best.service; i++) {
        const struct store_record *record = &matches[i].record;
        if (finder->view == AFTER &&
            pair_map_get(&routes->leaving, record->source, record->source_id))
            continue;
        finder->best = route_of_stored(finder->arena, record);
        finder->elements = matches[i].civic.count;
    }
}

static bool try_coming(void *context, const void *item)
{
    struct finder *finder = context;
    const struct route *route = item;
    if (strcmp(route->service, finder->service) == 0 &&
        (!finder->best.service || route_compare(route, &finder->best) < 0) &&
        !misses(&finder->location.shape.centre, route))
        finder->best = *route;
    return true;
}

static void find_by_point(struct finder *finder, struct geo_point point)
{
    finder->location = (struct lost_location){.shape = {GEO_POINT, point}};
    find_stored(finder);
    if (finder->view == AFTER)
        box_index_search(&finder->routes->boxes[AFTER], box_at(point), try_coming, finder);
}

static void find_by_civic(struct finder *finder, const struct civic_address *civic)
{
    const struct routes *routes = finder->routes;
    finder->location = (struct lost_location){.is_civic = true, .civic = *civic};
    find_stored(finder);
    for (size_t i = 0; finder->view == AFTER && i < routes->mask_count; i++) {
        const char *key = civic_key(finder->arena, civic, routes->masks[i]);
        const struct route *route =
            key ? pair_map_get(&routes->coming_civics, finder->service, key) : NULL;
        size_t elements = (size_t)__builtin_popcountll(routes->masks[i]);
        if (route && (!finder->best.service || elements > finder->elements ||
                      (elements == finder->elements && compare_names(route, &finder->best) < 0))) {
            finder->best = *route;
            finder->elements = elements;
        }
    }
}

static const struct civic_address *civic_of(struct arena *arena, const struct address *address)
{
    struct civic_address *civic = arena_alloc(arena, sizeof(*civic));
    for (enum civic_element i = 0; civic && i < CIVIC_KNOWN; i++)
        if (address->values[i])
            civic_set(arena, civic, i, address->values[i], NULL);
    return civic;
}

struct route routes_find(const struct routes *routes, struct arena *arena, enum view view,
                         const struct lost_chain *chain, struct place *place)
{
    struct finder finder = {routes, arena, view};
    for (size_t level = 0; level < chain->count; level++) {
        finder.service = chain->services[level];
        if (place->point)
            find_by_point(&finder, *place->point);
        if (!finder.best.service && !place->civic && place->address)
            place->civic = civic_of(arena, place->address);
        if (!finder.best.service && place->civic)
            find_by_civic(&finder, place->civic);
        if (finder.best.service) {
            finder.best.level = level;
            break;
        }
    }
    return finder.best;
}

struct gatherer {
    const struct routes *routes;
    struct arena *arena;
    enum view view;
    const char *service;
    size_t level;
    struct route *found;
    size_t count;
};

static bool gather(void *context, const void *item)
{
    struct gatherer *gatherer = context;
    const struct route *route = item;
    if (strcmp(route->service, gatherer->service) != 0)
        return true;
    struct route *slot = ARENA_PUSH(gatherer->arena, gatherer->found, gatherer->count);
    if (slot) {
        *slot = *route;
        slot->level = gatherer->level;
    }
    return slot != NULL;
}

static bool gather_stored(void *context, const struct store_record *stored)
{
    struct gatherer *gatherer = context;
    if (!stored->region || !answers(gatherer->routes->job, stored))
        return true;
    struct route route = route_of_stored(gatherer->arena, stored);
    return (gatherer->view == AFTER && routes_is_leaving(gatherer->routes, &route)) ||
           gather(gatherer, &route);
}

static int sort_by_rank(const void *a, const void *b)
{
    return route_compare(a, b);
}

size_t routes_near(const struct routes *routes, struct arena *arena, enum view view,
                   const struct lost_chain *chain, const struct geo_region *region,
                   struct route **found)
{
    struct gatherer gatherer = {routes, arena, view};
    struct geo_box box = geo_region_box(region);
    for (; gatherer.level < chain->count; gatherer.level++) {
        gatherer.service = chain->services[gatherer.level];
        if (routes->reader)
            store_each_in_box(routes->reader, gatherer.service, box, gather_stored, &gatherer);
        if (view == AFTER)
            box_index_search(&routes->boxes[AFTER], box, gather, &gatherer);
    }
    if (gatherer.count > 1)
        qsort(gatherer.found, gatherer.count, sizeof(*gatherer.found), sort_by_rank);
    *found = gatherer.found;
    return gatherer.count;
}
