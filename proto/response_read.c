/* Reads another server's response, keeping only what can be passed on validly. */
#include "base/ascii.h"
#include "message.h"

#include <lostd/lost_i3.h>
#include <stdlib.h>

/* A response's path is the query's own and the servers visited since. */
enum { EXTRA_VIAS = 64 };

struct response_reader {
    struct reader reader;
    const char *server;
    const struct lost_limits *limits;
    struct lost_response *response;
    struct buf warnings;
};

static void read_within(struct response_reader *state, const struct xml_node *root)
{
    struct lost_response *response = state->response;
    const struct xml_node *within = xml_child(root, LOST_OWN_NS, "within");
    if (!within)
        return;
    const struct xml_node *reference = xml_child(within, LOST_NS, "serviceBoundaryReference");
    response->confined = true;
    response->within_key = reference ? reader_attribute(&state->reader, reference, "key") : NULL;
    (void)lost_parse_time(xml_attribute(within, "expires"), &response->within_expires);
    /* One that cannot be read holds for this query alone. */
    (void)lost_read_boundary(&state->reader, within, &response->boundary);
}

static bool read_errors(struct response_reader *state, const struct xml_node *root)
{
    struct reader *reader = &state->reader;
    struct lost_answer *answer = &state->response->answer;
    answer->outcome = LOST_ERROR;
    read_within(state, root);
    const struct xml_node *chosen = NULL;
    for (const struct xml_node *child = xml_first(root); child; child = xml_next(child)) {
        enum lost_code code = lost_code_of(child);
        if (code == LOST_OK && !reader_keep(reader, child, &answer->extensions))
            return false;
        if (code != LOST_OK && (!chosen || (lost_code_is_warning(lost_code_of(chosen)) &&
                                            !lost_code_is_warning(code))))
            chosen = child;
    }
    const char *source = reader_source(reader, root, state->server);
    if (chosen)
        return lost_read_exception(reader, chosen, source, &answer->error);
    const struct xml_node *unknown = xml_first(root);
    const char *message = xml_attribute(unknown, "message");
    answer->error = (struct lost_exception){
        LOST_SERVER_ERROR, source,
        unknown ? arena_printf(reader->arena, "An error that LoST does not define: %.60s%s%.300s",
                               unknown->name, message ? ": " : "", message ? message : "")
                : "An error with no cause"};
    return true;
}

static uint8_t read_level(const struct xml_node *node, const char *name)
{
    const char *text = node ? xml_attribute(node, name) : NULL;
    unsigned long level = text ? strtoul(text, NULL, 10) : 0;
    return level <= UINT8_MAX ? (uint8_t)level : 0;
}

static void read_alternatives(struct response_reader *state, const struct xml_node *root)
{
    struct arena *arena = state->reader.arena;
    struct lost_response *response = state->response;
    for (const struct xml_node *node = xml_first(root); node; node = xml_next(node)) {
        const char *target =
            xml_is(node, LOST_OWN_NS, "alternative") ? xml_attribute(node, "target") : NULL;
        const char *name = target ? lost_parse_name(arena, target, NULL) : NULL;
        struct lost_alternative *slot =
            name ? ARENA_PUSH(arena, response->alternatives, response->alternative_count) : NULL;
        if (slot)
            *slot = (struct lost_alternative){name, read_level(node, "rank")};
    }
}

static bool read_redirect(struct response_reader *state, const struct xml_node *root)
{
    struct reader *reader = &state->reader;
    struct lost_answer *answer = &state->response->answer;
    answer->outcome = LOST_REDIRECT;
    const char *target = reader_attribute(reader, root, "target");
    if (!target)
        return reader_fail(reader, LOST_SERVER_ERROR, "the redirect has no target");
    struct str name = str_from(target);
    ascii_take(&name, "lost:");
    answer->target = lost_is_url(target) ? target : lost_parse_name(reader->arena, name.data, NULL);
    if (!answer->target)
        return reader_fail(reader, LOST_SERVER_ERROR,
                           "the redirect's target \"%.80s\" is neither a name nor a URL", target);
    const struct xml_node *standby = xml_child(root, LOST_OWN_NS, "standby");
    const char *uri = standby ? xml_attribute(standby, "uri") : NULL;
    state->response->standby = uri && lost_uri_check(uri, NULL) ? uri : NULL;
    read_alternatives(state, root);
    state->response->has_nearest =
        lost_read_nearest(reader->arena, root, &state->response->nearest);
    read_within(state, root);
    return lost_read_exception(reader, root, reader_source(reader, root, state->server),
                               &answer->error);
}

/* The schema wants each kind at most once in a container, and extensions after them. */
static bool read_warnings(struct response_reader *state, const struct xml_node *node)
{
    struct reader *reader = &state->reader;
    struct lost_response *response = state->response;
    const char *source = reader_source(reader, node, state->server);
    size_t first = response->warning_count;
    unsigned seen = 0;
    struct str extensions = {0};
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child)) {
        enum lost_code code = lost_code_of(child);
        if (code == LOST_OK && !reader_keep(reader, child, &extensions))
            return false;
        if (code == LOST_OK || (seen & LOST_BIT(code)))
            continue;
        seen |= LOST_BIT(code);
        struct lost_exception *warning =
            ARENA_PUSH(reader->arena, response->warnings, response->warning_count);
        if (!warning || !lost_read_exception(reader, child, source, warning))
            return false;
    }
    if (seen == 0 && extensions.len == 0)
        return true;
    response->answer.warning_mask |= seen;
    buf_puts(&state->warnings, "<warnings");
    xml_write_attribute(&state->warnings, "source", source);
    buf_putc(&state->warnings, '>');
    for (size_t i = first; i < response->warning_count; i++)
        lost_write_exception(&state->warnings, &response->warnings[i]);
    buf_add_str(&state->warnings, extensions);
    buf_puts(&state->warnings, "</warnings>");
    return true;
}

static bool read_mapping(struct response_reader *state, const struct xml_node *node)
{
    struct lost_response *response = state->response;
    struct lost_mapping *mapping =
        ARENA_PUSH(state->reader.arena, response->mappings, response->mapping_count);
    if (!mapping || !lost_read_answer_mapping(&state->reader, node, state->server, mapping))
        return false;
    /* Misplaced, but they decide whether the answer may be cached. */
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
        if (xml_is(child, LOST_NS, "warnings") && !read_warnings(state, child))
            return false;
    return true;
}

static bool read_services(struct response_reader *state, const struct xml_node *node)
{
    struct arena *arena = state->reader.arena;
    struct lost_answer *answer = &state->response->answer;
    struct str text = str_from(xml_text(arena, node));
    for (struct str word = ascii_word(&text); word.len > 0; word = ascii_word(&text)) {
        const char *service = lost_parse_service(arena, arena_str(arena, word).data, NULL);
        const char **slot =
            service ? ARENA_PUSH(arena, answer->services, answer->service_count) : NULL;
        if (slot)
            *slot = service;
    }
    return true;
}

static bool read_child(struct response_reader *state, const struct xml_node *node)
{
    struct reader *reader = &state->reader;
    struct lost_response *response = state->response;
    bool find = response->query == LOST_FIND_SERVICE;
    if (find && xml_is(node, LOST_NS, "mapping"))
        return read_mapping(state, node);
    if (find && xml_is(node, LOST_NS, "locationValidation") && response->answer.validation.len == 0)
        return lost_read_validation(reader, node, response);
    if (find && lost_is_as_of(node) &&
        lost_parse_time(xml_text(reader->arena, node), &response->answer.as_of))
        return true;
    if (xml_is(node, LOST_NS, "serviceList"))
        return read_services(state, node);
    if (xml_is(node, LOST_NS, "warnings"))
        return read_warnings(state, node);
    if (xml_is(node, LOST_NS, "path"))
        return lost_read_path(reader, node, state->limits->path + EXTRA_VIAS, &response->path,
                              &response->answer.extensions);
    if (xml_is(node, LOST_NS, "locationUsed"))
        response->location_used = reader_attribute(reader, node, "id");
    return reader_keep(reader, node, &response->answer.extensions);
}

static bool read_answer(struct response_reader *state, const struct xml_node *root)
{
    struct reader *reader = &state->reader;
    struct lost_response *response = state->response;
    for (const struct xml_node *child = xml_first(root); child; child = xml_next(child))
        if (!read_child(state, child))
            return false;
    response->answer.evidence = read_level(xml_child(root, LOST_OWN_NS, "evidence"), "level");
    response->answer.guess = xml_child(root, LOST_OWN_NS, "guess") != NULL;
    response->answer.makeshift = response->answer.guess ||
                                 (xml_child(root, LOST_OWN_NS, "makeshift") &&
                                  (response->answer.warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING)));
    const char *needed = response->query == LOST_FIND_SERVICE   ? "mapping"
                         : response->query == LOST_GET_BOUNDARY ? "serviceBoundary"
                                                                : "serviceList";
    if (!xml_child(root, LOST_NS, needed))
        return reader_fail(reader, LOST_SERVER_ERROR, "%s has no %s", root->name, needed);
    return response->query != LOST_GET_BOUNDARY ||
           lost_read_boundary(reader, root, &response->boundary);
}

static bool read_root(struct response_reader *state, const struct xml_node *root)
{
    if (xml_is(root, LOST_NS, "errors"))
        return read_errors(state, root);
    if (xml_is(root, LOST_NS, "redirect"))
        return read_redirect(state, root);
    for (enum lost_query query = 0; query < LOST_QUERIES; query++) {
        struct str name = str_from(root->name);
        if (ascii_take(&name, lost_query_name(query)) && ascii_is(name, "Response") &&
            strcmp(root->ns, LOST_NS) == 0) {
            state->response->query = query;
            return read_answer(state, root);
        }
    }
    return reader_fail(&state->reader, LOST_SERVER_ERROR, "<%.60s> is not a LoST response",
                       root->name);
}

bool lost_read_response(struct arena *arena, const struct xml_node *root, const char *server,
                        const struct lost_limits *limits, struct lost_response *response,
                        struct error *error)
{
    *response = (struct lost_response){0};
    struct response_reader state = {
        .reader = {arena, error, .only_foreign = true,
                   .call_extensions = &response->call_extensions},
        .server = server,
        .limits = limits,
        .response = response,
    };
    bool ok = read_root(&state, root);
    response->answer.state = lost_read_state(arena, root);
    response->answer.warnings = buf_move(&state.warnings, arena);
    if (!ok && error)
        error->code = LOST_SERVER_ERROR;
    return reader_finish(&state.reader, ok);
}
