/* Two views of the records, and asking each what the daemon would. */
#include "routes.h"

#include <lostd/geo_gap.h>
#include <lostd/store_gap.h>

#include <stdlib.h>
#include <strings.h>

/* Enough to see past the diversions of areas. */
enum { MATCHES = 8 };

/* A diversion outlasts an import, so centres are named as the data names them. */
static struct route route_of(struct arena *arena, const struct store_record *record, size_t level)
{
    struct lost_fragments fragments = record->fragments;
    struct lost_diversion *diversions;
    struct lost_mapping mapping;
    size_t count = 0;
    if (store_record_diversions(arena, record, &diversions, &count) && count > 0 &&
        store_record_mapping(arena, record, &mapping))
        lost_render_mapping(arena, &mapping, &fragments);
    const char *target =
        record->kind == STORE_COVERAGE ? record->server : arena_str(arena, fragments.uris).data;
    return (struct route){*record,
                          strcasecmp(target, LOST_URI_NOT_IMPLEMENTED) != 0 ? target : NULL, level};
}

static bool answers(const struct job *job, const struct store_record *stored)
{
    return (stored->kind == STORE_MAPPING ||
            (stored->kind == STORE_COVERAGE && strcmp(stored->server, job->name) != 0)) &&
           !stored->overrides && stored->standing < STORE_SUSPENDED &&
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

static void add_change(struct routes *routes, enum view view, struct store_record record)
{
    struct arena *arena = &routes->arena;
    struct route *slot = store_record_copy(arena, &record)
                             ? ARENA_PUSH(arena, routes->changes[view], routes->change_count[view])
                             : NULL;
    struct routed_service *service = slot ? note_service(routes, record.service) : NULL;
    if (!service)
        return;
    *slot = route_of(arena, &record, 0);
    service->changes = true;
    if (record.region)
        box_index_add(&routes->boxes, arena,
                      geo_box_widen(geo_region_box(record.region), routes->job->gap_width + 1),
                      routes);
    if (view == BEFORE)
        arena->failed |= !pair_map_put(&routes->leaving, record.source, record.source_id, routes);
}

static void fail(struct routes *routes, const struct error *error)
{
    problems_error(&routes->job->problems, "the effect on calls cannot be worked out: %s",
                   error->message);
    store_write_abort(routes->writer);
    routes->writer = NULL;
    routes->readers[AFTER] = NULL;
}

/* Makes the scratch store for the first change. False after any failure. */
static bool may_write(struct routes *routes)
{
    struct job *job = routes->job;
    struct error error;
    if (routes->scratch || routes->has_failed)
        return routes->writer != NULL;
    routes->scratch = store_open_scratch(job->temp_dir, job->name, &error);
    routes->writer = routes->scratch ? store_write_begin(routes->scratch, job->now, &error) : NULL;
    routes->has_failed = !routes->writer;
    if (routes->writer)
        routes->readers[AFTER] = store_writer_reader(routes->writer);
    else
        fail(routes, &error);
    return routes->writer != NULL;
}

static void add_coming(struct routes *routes, struct lost_mapping mapping)
{
    struct store_record record;
    struct error error = {.message = "out of memory"};
    mapping.effective = 0;
    /* Under --check, two files may use one identifier. */
    if (job_is_check(routes->job))
        mapping.source_id =
            arena_printf(&routes->arena, "%s %zu", mapping.source_id, routes->change_count[AFTER]);
    if (store_put(routes->writer, &mapping, NULL, &error) &&
        store_find(routes->readers[AFTER], mapping.source, mapping.source_id, &record))
        add_change(routes, AFTER, record);
    else
        fail(routes, &error);
    routes->polygons_come |= mapping.boundary.region != NULL;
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
    struct lost_mapping old = {0};
    bool known = record->change && record->change != '+' &&
                 store_find(routes->readers[BEFORE], new->source, new->source_id, &stored) &&
                 store_record_mapping(&routes->arena, &stored, &old);
    bool leaves = known && answers(job, &stored), comes = will_answer(job, new);
    routes->postponed +=
        !new->deleted && (new->effective > job->now ||
                          (known && new->expires > job->now &&new->expires < old.expires));
    if (str_equal(str_from(leaves ? old.service : new->service), STR(ADDITIONAL_DATA)) ||
        (leaves && comes && route_alike(&old, new)) || !(leaves || comes) || !may_write(routes))
        return;
    routes->civics_change |=
        (leaves && old.boundary.civic_count > 0) || (comes && new->boundary.civic_count > 0);
    if (leaves)
        add_change(routes, BEFORE, stored);
    if (comes)
        add_coming(routes, *new);
}

static bool stop(void *context, const void *item)
{
    (void)context, (void)item;
    return false;
}

struct copier {
    struct routes *routes;
    bool everywhere;
};

static bool copy_staying(void *context, const struct store_record *record)
{
    const struct copier *copier = context;
    struct routes *routes = copier->routes;
    struct error error;
    if (!answers(routes->job, record) ||
        pair_map_get(&routes->leaving, record->source, record->source_id) ||
        (!copier->everywhere &&
         (!record->region ||
          box_index_search(&routes->boxes, geo_region_box(record->region), stop, NULL))))
        return true;
    if (!store_copy_record(routes->writer, record, &error))
        fail(routes, &error);
    return routes->writer != NULL;
}

void routes_init(struct routes *routes, struct job *job, struct store_reader *reader,
                 bool for_addresses)
{
    const char **names;
    size_t count = 0;
    *routes = (struct routes){job, {reader, reader}};
    if (reader && store_services(reader, &routes->arena, &names, &count))
        for (size_t i = 0; i < count; i++)
            if (strcmp(names[i], ADDITIONAL_DATA) != 0)
                note_service(routes, names[i]);
    for (size_t i = 0; i < job->dataset_count; i++)
        for (size_t k = 0; k < job->datasets[i]->count; k++)
            if (job->datasets[i]->records[k]->change || job_is_check(job))
                take_record(routes, job->datasets[i]->records[k]);
    if (!box_index_build(&routes->boxes, &routes->arena))
        routes->boxes.count = 0;
    if (reader && routes->writer)
        store_each_since(reader, 0, copy_staying,
                         &(struct copier){routes, for_addresses || routes->civics_change});
    job->arena.failed |= routes->arena.failed;
}

void routes_free(struct routes *routes)
{
    store_write_abort(routes->writer);
    store_close(routes->scratch);
    pair_map_free(&routes->leaving);
    arena_free(&routes->arena);
}

bool routes_is_leaving(const struct routes *routes, const struct route *route)
{
    return pair_map_get(&routes->leaving, route->record.source, route->record.source_id) != NULL;
}

int route_compare(const struct route *a, const struct route *b)
{
    return a->level != b->level ? (a->level > b->level) - (a->level < b->level)
                                : store_record_compare(&a->record, &b->record);
}

bool routes_may_change_at(const struct routes *routes, struct geo_point point)
{
    return !box_index_search(
        &routes->boxes, (struct geo_box){point.lon, point.lat, point.lon, point.lat}, stop, NULL);
}

static const struct civic_address *civic_of(struct arena *arena, const struct address *address)
{
    struct civic_address *civic = arena_alloc(arena, sizeof(*civic));
    for (enum civic_element i = 0; civic && i < CIVIC_KNOWN; i++)
        if (address->values[i])
            civic_set(arena, civic, i, address->values[i], NULL);
    return civic;
}

static struct route match(const struct routes *routes, struct store_search *search,
                          const char *service, struct lost_location location, size_t level)
{
    struct address_matches found = {0};
    search->location = &location;
    bool ok = location.is_civic ? address_match(search, service, false, 1, &found)
                                : store_match(search, service, MATCHES, &found.items, &found.count);
    search->location = NULL;
    routes->job->arena.failed |= !ok;
    for (size_t i = 0; ok && i < found.count; i++)
        if (!found.items[i].record.overrides)
            return route_of(search->arena, &found.items[i].record, level);
    return (struct route){0};
}

static struct route match_chain(const struct routes *routes, struct store_search *search,
                                const struct lost_chain *chain, struct place *place)
{
    struct route route = {0};
    for (size_t level = 0; level < chain->count && !route.record.service; level++) {
        const char *service = chain->services[level];
        if (place->point)
            route = match(routes, search, service,
                          (struct lost_location){.shape = {GEO_POINT, *place->point}}, level);
        if (!route.record.service && !place->civic && place->address)
            place->civic = civic_of(search->arena, place->address);
        if (!route.record.service && place->civic)
            route = match(routes, search, service,
                          (struct lost_location){.is_civic = true, .civic = *place->civic}, level);
    }
    return route;
}

struct route routes_find(const struct routes *routes, struct arena *arena, enum view view,
                         const struct lost_chain *chain, struct place *place)
{
    struct store_search search = {routes->readers[view], arena, .now = routes->job->now,
                                  .budget = INT64_MAX, .valid_until = INT64_MAX};
    if (!search.reader)
        return (struct route){0};
    struct route route = match_chain(routes, &search, chain, place);
    struct geo_point moved = place->point ? *place->point : (struct geo_point){0};
    bool in_gap =
        !route.record.service && place->point && routes->job->gap_width > 0 &&
        store_leave_gap(&search, chain->services, chain->count, routes->job->gap_width, &moved);
    return in_gap ? match_chain(routes, &search, chain, &(struct place){&moved}) : route;
}

struct gatherer {
    const struct job *job;
    struct arena *arena;
    size_t level;
    struct route *found;
    size_t count;
};

static bool gather(void *context, const struct store_record *record)
{
    struct gatherer *gatherer = context;
    if (!record->region || !answers(gatherer->job, record))
        return true;
    struct route *slot = ARENA_PUSH(gatherer->arena, gatherer->found, gatherer->count);
    if (slot)
        *slot = route_of(gatherer->arena, record, gatherer->level);
    return slot != NULL;
}

static int sort_by_rank(const void *a, const void *b)
{
    return route_compare(a, b);
}

size_t routes_near(const struct routes *routes, struct arena *arena, enum view view,
                   const struct lost_chain *chain, const struct geo_region *region,
                   struct route **found)
{
    struct gatherer gatherer = {routes->job, arena};
    for (; routes->readers[view] && gatherer.level < chain->count; gatherer.level++)
        store_each_in_box(routes->readers[view], chain->services[gatherer.level],
                          geo_box_widen(geo_region_box(region), 1), gather, &gatherer);
    if (gatherer.count > 1)
        qsort(gatherer.found, gatherer.count, sizeof(*gatherer.found), sort_by_rank);
    *found = gatherer.found;
    return gatherer.count;
}
