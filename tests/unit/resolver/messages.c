/* Builds the records and messages that a scenario's lines describe. */
#include "scenario.h"
#include "unit.h"

#include <stdlib.h>

static void add_vias(struct arena *arena, struct lost_path *path, const char *names)
{
    char *rest = arena_strdup(arena, names);
    for (char *name; (name = strsep(&rest, ","));)
        ARENA_PUSH(arena, path->vias, path->count)->source = name;
}

void build_request(struct scenario *scenario, const struct line *line, struct client *client)
{
    struct arena *arena = &client->arena;
    struct lost_request *request = &client->query.request;
    const char *recursive = line_option(line, "recursive", "true");
    const char *service = line_option(line, "service", "urn:service:sos");
    *request = (struct lost_request){
        .service = *service ? service : NULL,
        .recursive = strcmp(recursive, "true") == 0,
        .iterative = strcmp(recursive, "false") == 0,
        .validate = line_option(line, "validate", NULL) != NULL,
        .by_value = strcmp(line_option(line, "boundary", ""), "value") == 0,
        .extensions = str_from(line_option(line, "harmless", line_option(line, "unknown", NULL))),
        .unknown_extension = line_option(line, "unknown", NULL) != NULL,
    };
    add_vias(arena, &request->path, line_option(line, "via", NULL));
    if (strcmp(line->words[2], "getServiceBoundary") == 0) {
        request->query = LOST_GET_BOUNDARY;
        request->key = line_option(line, "key", scenario->last_key);
        assert_non_null(request->key);
    } else if (strcmp(line->words[2], "listServices") == 0) {
        request->query = LOST_LIST_SERVICES;
    } else {
        struct error error;
        request->query =
            line_option(line, "list", NULL) ? LOST_LIST_BY_LOCATION : LOST_FIND_SERVICE;
        if (!lost_parse_location(arena, line->words[2], &request->location, &error))
            fail_msg("%s", error.message);
        request->location.id = client->name;
    }
}

static enum lost_code code_named(const char *name)
{
    for (enum lost_code code = LOST_BAD_REQUEST; code < LOST_CODES; code++) {
        if (strcmp(lost_code_name(code), name) == 0)
            return code;
    }
    fail_msg("\"%s\" is no error or warning", name);
    return LOST_OK;
}

static void answer_mapping(struct scenario *scenario, const struct line *line, const char *source,
                           struct lost_answer *answer)
{
    struct arena *arena = &scenario->arena;
    const char *warning = line_option(line, "warning", NULL);
    struct lost_mapping mapping;
    struct buf text = {0};
    line_mapping(&scenario->arena, scenario->context.now.wall, line, source, &mapping);
    mapping.expires = parse_time(scenario->context.now.wall, line_option(line, "expires", "1h"));
    mapping.reference_key = line_option(line, "reference", NULL);
    mapping.reference_source = mapping.reference_key ? source : NULL;
    struct lost_fragments *fragments = ARENA_PUSH(arena, answer->mappings, answer->mapping_count);
    assert_true(lost_render_mapping(arena, &mapping, fragments));
    if (mapping.boundary.region || mapping.boundary.civic_count > 0)
        lost_write_boundary(&text, &mapping.boundary);
    answer->boundary = fragments->boundary = buf_move(&text, arena);
    if (warning)
        lost_write_warning(&text, &(struct lost_exception){code_named(warning), source, "noted"});
    answer->warnings = buf_move(&text, arena);
    answer->extensions = str_from(line_option(line, "extension", NULL));
    if (line_option(line, "valid", NULL))
        answer->validation = str_from(
            arena_printf(arena, "<locationValidation><valid>%s</valid></locationValidation>",
                         line_option(line, "valid", "")));
}

static struct str build_confinement(struct arena *arena, const struct line *line, const char *name)
{
    struct lost_boundary boundary = line_boundary(arena, line);
    const char *key = line_option(line, "reference", NULL);
    struct buf text = {0};
    lost_write_boundary(&text, &boundary);
    if (key)
        buf_printf(&text, "<serviceBoundaryReference source='%s' key='%s'/>", name, key);
    struct str region = buf_move(&text, arena);
    if (region.len > 0)
        lost_write_confinement(&text, region, 0);
    return buf_move(&text, arena);
}

void build_reply(struct scenario *scenario, const struct line *line, const struct sent_ask *ask,
                 struct buf *out)
{
    struct arena *arena = &scenario->arena;
    const struct lost_limits *limits = &scenario->settings.limits;
    const char *kind = line->words[2];
    const char *name = lost_name_of(arena, ask->server);
    struct lost_request request;
    const struct xml_node *root =
        xml_parse(scenario->context.parser, arena, str_from(ask->body), &limits->xml, NULL);
    assert_true(root && lost_read_request(arena, root, limits, &request, NULL));

    struct lost_answer answer = {.error = {.source = name, .message = "as scripted"}};
    struct lost_path path = {0};
    struct buf vias = {0};
    add_vias(arena, &path, line_option(line, "path", name));
    for (size_t i = 0; i < path.count; i++)
        lost_write_via(&vias, &path.vias[i]);
    answer.path = buf_move(&vias, arena);
    if (strcmp(kind, "text") == 0) {
        buf_puts(out, line->words[3]);
        return;
    }
    if (strcmp(kind, "redirect") == 0) {
        answer.outcome = LOST_REDIRECT;
        answer.target = line->words[3];
        answer.error.message = line_option(line, "message", answer.error.message);
        answer.error.extensions = build_confinement(arena, line, name);
    } else if (strcmp(kind, "error") == 0) {
        answer.outcome = LOST_ERROR;
        answer.error.code = code_named(line->words[3]);
    } else if (strcmp(kind, "list") == 0) {
        for (size_t i = 3; i < line->count; i++)
            *ARENA_PUSH(arena, answer.services, answer.service_count) = line->words[i];
    } else {
        answer_mapping(scenario, line, path.count ? path.vias[path.count - 1].source : name,
                       &answer);
    }
    lost_write_response(out, name, &request, &answer);
}
