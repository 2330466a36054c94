/* POST /route: a SIP call's locations are tried in turn, each as an ordinary query. */
#include "call.h"

#include "base/ascii.h"

#include <lostd/json_write.h>

/* Milliseconds that a walk gets although the call's time is up. */
enum { LEAST_TIME = 50 };

/* After any prefix, so that a proxy may add one. */
bool call_is_asked(const struct net_request *request)
{
    const char *last = strrchr(request->path, '/');
    return last && strcmp(last, "/route") == 0;
}

static struct str body_of(struct query *query)
{
    const char *encoding = net_request_header(query->request, "Content-Transfer-Encoding");
    struct buf decoded = {0};
    if (!encoding || !ascii_same(encoding, "base64"))
        return query->request->body;
    (void)base64_read(&decoded, str_trim(query->request->body));
    return buf_move(&decoded, &query->arena);
}

bool call_begin(struct query *query, const struct readers *readers, const struct xml_node *root)
{
    struct arena *arena = &query->arena;
    const char *service = net_request_parameter(query->request, "service", arena);
    struct query_call *call = arena_alloc(arena, sizeof(*call));
    struct error error;
    error_set(&error, "the server is out of memory");
    query->call_id = net_request_header(query->request, "Call-ID");
    if (!call || !(call->service = lost_parse_service(
                       arena, service && *service ? service : "urn:service:sos", &error))) {
        query_fail(query, arena->failed ? LOST_INTERNAL_ERROR : LOST_BAD_REQUEST, error.message);
        return false;
    }
    call->locations =
        (struct lost_call){readers->parser, arena, &query->settings->config->resolver.limits};
    if (root)
        lost_call_add_root(&call->locations, root, false);
    lost_call_read(&call->locations, net_request_headers(query->request, "Geolocation", arena),
                   net_request_header(query->request, "Content-Type"),
                   root ? STR("") : body_of(query));
    query->call = call;
    return true;
}

static const struct lost_graded *take_first(struct lost_call *locations)
{
    const struct lost_graded *first = locations->locations[0];
    locations->count--;
    for (size_t i = 0; i < locations->count; i++)
        locations->locations[i] = locations->locations[i + 1];
    return first;
}

/* A client that may not have us recurse may not have us fetch either. */
static bool may_fetch(const struct query *query)
{
    return query->call->references == CALL_UNFETCHED &&
           query->call->locations.reference_count > 0 && query->core.may_recurse;
}

bool call_choose(struct query *query, const struct readers *readers)
{
    struct query_call *call = query->call;
    struct lost_call *locations = &call->locations;
    if (query->core.request.service)
        return true;
    locations->parser = readers->parser;
    if (call->references == CALL_FETCHING) {
        for (size_t i = 0; i < locations->reference_count; i++)
            lost_call_add_document(locations, call->documents[i], true);
        call->references = CALL_FETCHED;
    }
    if (may_fetch(query) &&
        (locations->count == 0 || locations->locations[0]->grade != LOST_GRADE_SPOT)) {
        call->references = CALL_FETCHING;
        query->stage = QUERY_TO_DEREFERENCE;
        return false;
    }
    for (call->used = NULL; !call->used && locations->count > 0;) {
        const struct lost_graded *next = take_first(locations);
        call->used = next->grade == LOST_GRADE_UNREADABLE ? NULL : next;
        call->fault = call->fault ? call->fault : next->fault.message;
    }
    struct resolver_query *core = &query->core;
    core->request =
        (struct lost_request){LOST_FIND_SERVICE, .service = call->service, .recursive = true};
    core->has_no_location = !call->used;
    if (call->used)
        core->request.location = call->used->location;
    core->request.location.id = "call";
    int64_t timeout = query->settings->config->resolver.timeout,
            spent = clock_steady() - query->started / 1000;
    core->spent = spent < timeout / 10           ? 0
                  : spent < timeout - LEAST_TIME ? spent
                                                 : timeout - LEAST_TIME;
    return true;
}

enum worth { OF_ERROR, OF_DEFAULT, OF_CENTRE };

/* A standby or a redirect is meant for that very place, as a default mapping is not. */
static enum worth worth_of(const struct resolver_query *core)
{
    if (core->outcome == LOST_ERROR)
        return OF_ERROR;
    return core->is_default && core->fallback != RESOLVER_FALLBACK_STANDBY ? OF_DEFAULT : OF_CENTRE;
}

bool call_tries_again(struct query *query)
{
    struct query_call *call = query->call;
    struct resolver_query *core = &query->core;
    if (!call || call->has_ended)
        return false;
    bool is_in_vain = core->is_unfit || core->shed || query->arena.failed;
    if (call->kept_response.len > 0 && worth_of(core) <= worth_of(&call->kept)) {
        *core = call->kept;
        call->used = call->kept_used;
        buf_clear(&query->response);
        buf_add_str(&query->response, call->kept_response);
    }
    call->has_ended = worth_of(core) == OF_CENTRE || is_in_vain ||
                      (call->locations.count == 0 && !may_fetch(query));
    if (call->has_ended)
        return false;
    call->kept = *core;
    call->kept_used = call->used;
    call->kept_response = arena_str(&query->arena, buf_str(&query->response));
    *core = (struct resolver_query){.arena = core->arena,
                                    .response = core->response,
                                    .may_recurse = core->may_recurse,
                                    .overloaded = core->overloaded,
                                    .keeps_mapping = core->keeps_mapping};
    query->prefetch = false;
    query->stage = QUERY_TO_ANSWER;
    return true;
}

static int status_of(enum lost_code code)
{
    static const int statuses[LOST_CODES] = {
        [LOST_BAD_REQUEST] = 400,
        [LOST_FORBIDDEN] = 403,
        [LOST_NOT_FOUND] = 404,
        [LOST_SERVICE_NOT_IMPLEMENTED] = 404,
        [LOST_PROFILE_UNRECOGNIZED] = 422,
        [LOST_LOCATION_INVALID] = 422,
        [LOST_SRS_INVALID] = 422,
        [LOST_INTERNAL_ERROR] = 503,
        [LOST_SERVER_TIMEOUT] = 504,
    };
    return statuses[code] ? statuses[code] : 502;
}

/* The one that SIP equipment is most likely to reach. */
static const char *choose_uri(const struct lost_mapping *mapping)
{
    static const char *const schemes[] = {"sip:", "sips:", ""};
    for (size_t i = 0; i < ARRAY_LEN(schemes) * mapping->uri_count; i++) {
        const char *uri = mapping->uris[i % mapping->uri_count];
        struct str rest = str_from(uri);
        if (ascii_take(&rest, schemes[i / mapping->uri_count]))
            return uri;
    }
    return NULL;
}

static void write_mapping(struct buf *out, const struct query *query,
                          const struct lost_mapping *mapping)
{
    const struct resolver_query *core = &query->core;
    const struct lost_graded *used = query->call->used;
    struct buf location = {0};
    if (used)
        lost_write_location_text(&location, &used->location);
    json_write_text(out, "uri", choose_uri(mapping));
    json_write_texts(out, "uris", mapping->uris, mapping->uri_count);
    json_write_text(out, "name", mapping->name_count > 0 ? mapping->names->text : NULL);
    json_write_text(out, "number", mapping->number);
    json_write_text(out, "service", mapping->service);
    json_write_text(out, "origin", counters_origin_of(core));
    json_write_text(out, "fallback", counters_fallback_name(core->fallback));
    json_write_text(out, "location", location.data);
    json_write_text(out, "location_by", !used ? NULL : used->by_reference ? "reference" : "value");
    buf_free(&location);
}

int call_write_reply(struct query *query, const struct readers *readers)
{
    const struct config *config = query->settings->config;
    struct buf *out = &query->response;
    struct lost_response response;
    struct error error;
    const struct xml_node *root = xml_parse(readers->parser, &query->arena, buf_str(out),
                                            &config->resolver.limits.xml, &error);
    if (!root || !lost_read_response(&query->arena, root, config->name, &config->resolver.limits,
                                     &response, &error))
        response = (struct lost_response){
            .answer = {LOST_ERROR, .error = {LOST_INTERNAL_ERROR, .message = error.message}}};
    const struct lost_answer *answer = &response.answer;
    int status = 200;
    buf_clear(out);
    buf_putc(out, '{');
    if (answer->outcome == LOST_REDIRECT) {
        status = 421;
        json_write_text(out, "error", "redirect");
        json_write_text(out, "target", answer->target);
    } else if (answer->outcome == LOST_ERROR) {
        status = status_of(answer->error.code);
        json_write_text(out, "error", lost_code_name(answer->error.code));
        json_write_text(out, "message",
                        query->core.has_no_location && query->call->fault ? query->call->fault
                                                                          : answer->error.message);
    } else if (response.mappings->uri_count == 0) {
        status = status_of(LOST_NOT_FOUND);
        json_write_text(out, "error", lost_code_name(LOST_NOT_FOUND));
        json_write_text(out, "message", "The mapping has no URI");
    } else {
        write_mapping(out, query, response.mappings);
    }
    buf_puts(out, "}\n");
    return status;
}
