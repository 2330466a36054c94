/* Answers an operator's findService as a client would get it, and says why. */
#include "daemon/resolve/walk_thread.h"
#include "status.h"

#include <lostd/control_socket.h>

#include <lostd/address.h>
#include <semaphore.h>

enum { DRAWN_VERTICES = 20000, DRAWN_STEPS = 4000, DRAWN_SPOTS = 8, PLACING_BUDGET = 10000000 };

static void wake(struct query *query)
{
    sem_post(query->owner);
}

static void resolve(struct inspection *inspection, struct query *query)
{
    query_answer(query, &inspection->readers, clock_now());
    if (query->stage != QUERY_TO_WALK)
        return;
    sem_t done;
    sem_init(&done, 0, 0);
    query->owner = &done;
    query->give_back = wake;
    walk_thread_submit(inspection->daemon->walk_thread, query);
    while (sem_wait(&done) != 0)
        continue;
    query->owner = NULL;
    sem_destroy(&done);
}

static void push(struct arena *arena, struct config_list *list, const char *text)
{
    const char **slot = text ? ARENA_PUSH(arena, list->items, list->count) : NULL;
    if (slot)
        *slot = text;
}

static void report_mapping(struct report *report, const struct lost_mapping *mapping)
{
    report_text(report, "uri", mapping->uri_count ? mapping->uris[0] : NULL);
    if (report->json || mapping->uri_count > 1)
        report_list(report, "uris", mapping->uris, mapping->uri_count);
    report_text(report, "name", mapping->name_count ? mapping->names[0].text : NULL);
    report_text(report, "number", mapping->number);
    report_text(report, "mapped_service", mapping->service);
    report_text(report, "source", mapping->source);
    report_text(report, "source_id", mapping->source_id);
    report_time(report, "expires", mapping->expires);
}

static void report_civics(struct inspection *inspection, const char *name,
                          const struct civic_address *addresses, size_t count)
{
    struct config_list civics = {0};
    for (size_t i = 0; i < count; i++) {
        struct buf text = {0};
        civic_write_text(&text, &addresses[i]);
        push(&inspection->arena, &civics, buf_move(&text, &inspection->arena).data);
    }
    report_list(&inspection->report, name, civics.items, civics.count);
}

static void report_boundary(struct inspection *inspection, const struct lost_boundary *boundary)
{
    struct report *report = &inspection->report;
    report_civics(inspection, "civic_boundary", boundary->civics, boundary->civic_count);
    if (!boundary->region) {
        report_text(report, "boundary", NULL);
        return;
    }
    struct geo_box box = geo_region_box(boundary->region);
    bool large = geo_region_vertices(boundary->region) > DRAWN_VERTICES;
    report_raw(report, "boundary");
    geo_region_write_geojson(report->out, boundary->region,
                             large ? (box.north - box.south) / DRAWN_STEPS : 0);
}

static void report_elements(struct inspection *inspection, const char *name, uint64_t elements)
{
    struct config_list names = {0};
    for (; elements; elements &= elements - 1)
        push(&inspection->arena, &names,
             civic_element_name((enum civic_element)__builtin_ctzll(elements)));
    report_list(&inspection->report, name, names.items, names.count);
}

static void report_validation(struct inspection *inspection,
                              const struct civic_validation *validation)
{
    report_elements(inspection, "valid", validation->valid);
    report_elements(inspection, "invalid", validation->invalid);
    report_civics(inspection, "complete", &validation->complete, validation->complete.count > 0);
    report_civics(inspection, "similar", validation->similar, validation->similar_count);
}

/* JSON always has every field; text leaves out those that do not apply. */
static void report_response(struct inspection *inspection, const struct lost_response *response,
                            bool with_boundary)
{
    static const struct lost_mapping none;
    const struct lost_answer *answer = &response->answer;
    const struct lost_mapping *mapping = response->mapping_count ? response->mappings : &none;
    struct report *report = &inspection->report;
    struct config_list warnings = {0}, path = {0};
    bool failed = answer->outcome == LOST_ERROR, redirected = answer->outcome == LOST_REDIRECT;
    if (report->json || response->mapping_count)
        report_mapping(report, mapping);
    if (report->json || redirected)
        report_text(report, "target", redirected ? answer->target : NULL);
    if (report->json || failed) {
        report_text(report, "error", failed ? lost_code_name(answer->error.code) : NULL);
        report_text(report, "message", answer->error.message);
    }
    for (size_t i = 0; i < response->warning_count; i++)
        push(&inspection->arena, &warnings, lost_code_name(response->warnings[i].code));
    for (size_t i = 0; i < response->path.count; i++)
        push(&inspection->arena, &path, response->path.vias[i].source);
    if (report->json || warnings.count)
        report_list(report, "warnings", warnings.items, warnings.count);
    report_list(report, "path", path.items, path.count);
    if (answer->validation.len > 0)
        report_validation(inspection, &response->validation);
    if (with_boundary)
        report_boundary(inspection, &mapping->boundary);
}

/* For the map: where the location is, as far as this server knows. */
static void report_place(struct inspection *inspection, const char *text)
{
    struct report *report = &inspection->report;
    struct store_reader *reader = inspection->readers.store_reader;
    struct lost_location location;
    struct address_spots spots = {0};
    const struct geo_region *region = NULL;
    bool is_read = lost_parse_location(&inspection->arena, text, &location, NULL);
    if (is_read && !location.is_civic) {
        spots = (struct address_spots){&location.shape.centre, location.shape.kind != GEO_POLYGON};
        region = location.shape.kind == GEO_POINT
                     ? NULL
                     : geo_shape_region(&inspection->arena, &location.shape, NULL);
    } else if (is_read && store_read_begin(reader, NULL)) {
        struct store_search search = {reader, &inspection->arena, &location, clock_wall(),
                                      .budget = PLACING_BUDGET};
        if (address_available(reader) &&
            !address_locate(&search, inspection->settings->config->resolver.derive_civic, &spots))
            spots.count = 0;
        spots.count = spots.count < DRAWN_SPOTS ? spots.count : DRAWN_SPOTS;
        spots.items = ARENA_COPY_ARRAY(&inspection->arena, spots.items, spots.count);
        store_read_end(reader, NULL);
    }
    report_raw(report, "spots");
    buf_putc(report->out, '[');
    for (size_t i = 0; spots.items && i < spots.count; i++)
        buf_printf(report->out, "%s[%.7f,%.7f]", i ? "," : "", spots.items[i].lat,
                   spots.items[i].lon);
    buf_putc(report->out, ']');
    report_raw(report, "shape");
    if (region)
        geo_region_write_geojson(report->out, region, 0);
    else
        buf_puts(report->out, "null");
}

static bool describe(struct inspection *inspection, const struct query *query, const char *location)
{
    static const char *const outcomes[] = {
        [LOST_ANSWER] = "answer", [LOST_ERROR] = "error", [LOST_REDIRECT] = "redirect"};
    const struct config *config = inspection->settings->config;
    struct arena *arena = &inspection->arena;
    struct report *report = &inspection->report;
    struct lost_response response;
    struct config_list why = {0};
    int64_t elapsed = clock_microseconds() - query->started;
    const struct xml_node *root =
        xml_parse(inspection->readers.parser, arena, buf_str(&query->response),
                  &config->resolver.limits.xml, &inspection->error);
    if (!root || !lost_read_response(arena, root, config->name, &config->resolver.limits, &response,
                                     &inspection->error))
        return error_set(&inspection->error, "the query got no readable answer");
    report_text(report, "location", location);
    report_text(report, "service", query->core.request.service);
    report_text(report, "outcome", outcomes[query->core.outcome]);
    report_text(report, "origin", counters_origin_of(&query->core));
    if (report->json || query->core.fallback)
        report_text(report, "fallback", counters_fallback_name(query->core.fallback));
    if (report->json || query->core.is_diverted)
        report_flag(report, "diverted", query->core.is_diverted);
    report_response(inspection, &response, query->core.request.by_value);
    if (response.answer.validation.len > 0)
        report_elements(inspection, "unchecked",
                        query->core.request.location.civic.mask &
                            ~(response.validation.valid | response.validation.invalid |
                              CIVIC_BIT(CIVIC_OTHER)));
    if (query->core.request.by_value)
        report_place(inspection, location);
    report_number(report, "elapsed_ms", (double)elapsed / 1000);
    for (char *rest = query->core.why->data, *line; (line = strsep(&rest, "\n"));)
        push(arena, &why, *line ? line : NULL);
    report_lines(report, "why", why.items, why.count);
    return true;
}

bool lookup_report(struct inspection *inspection, const struct lookup *lookup)
{
    const char *location = lookup->location, *service = lookup->service;
    struct error *error = &inspection->error;
    struct query query = {0};
    struct buf why = {0};
    query_begin(&query, inspection->settings, NULL);
    query.parsed = query.core.may_recurse = true;
    query.core.why = &why;
    struct lost_request *request = &query.core.request;
    *request = (struct lost_request){LOST_FIND_SERVICE, .recursive = true,
                                     .by_value = lookup->with_boundary};
    request->service =
        lost_parse_service(&query.arena, service && *service ? service : "urn:service:sos", error);
    bool ok =
        request->service && lost_parse_location(&query.arena, location, &request->location, error);
    if (ok) {
        request->location.id = "lookup";
        if (lookup->validate && request->location.is_civic) {
            request->validate = request->unknown_extension = true;
            request->suggestions = CIVIC_WANTS_SIMILAR | CIVIC_WANTS_COMPLETE;
            request->attributes = STR(CIVIC_WANTS_ANY_XML);
        }
        if (!lookup->at)
            resolve(inspection, &query);
        ok = (!lookup->at || history_answer(inspection, &query, lookup->at)) &&
             describe(inspection, &query, location);
    } else {
        error->code = CONTROL_USAGE;
    }
    query_free_memory(&query);
    buf_free(&why);
    return ok;
}
