/* Reads a mapping: strictly when it is to be kept as a record, generously when it is an answer. */
#include "base/ascii.h"
#include "message.h"
#include "proto/civic/internal.h"

#define SIGNATURE_NS "http://www.w3.org/2000/09/xmldsig#"

struct mapping_reader {
    struct reader *reader;
    struct lost_mapping *mapping;
    bool strict;
    struct buf future;
    struct error bad_uri; /* the last one that was left out */
};

/* Refuses a record; lets an answer go on with whatever stands in for the value. */
static bool flawed(struct mapping_reader *state, const char *name, const char *value)
{
    if (!state->strict)
        return true;
    if (!value)
        return reader_fail(state->reader, LOST_BAD_REQUEST, "the mapping has no %s", name);
    return reader_fail(state->reader, LOST_BAD_REQUEST, "%s \"%.80s\" is invalid", name, value);
}

static bool read_time(struct mapping_reader *state, const struct xml_node *node, const char *name,
                      int64_t *time, const char **as_received)
{
    const char *text = reader_attribute(state->reader, node, name);
    if (!lost_parse_time(text, time))
        return flawed(state, name, text);
    *as_received = lost_time_is_strict(text) ? text : NULL;
    return true;
}

static bool read_identity(struct mapping_reader *state, const struct xml_node *node,
                          const char *server)
{
    struct reader *reader = state->reader;
    struct lost_mapping *mapping = state->mapping;
    const char *source = reader_attribute(reader, node, "source");
    mapping->source = reader_source(reader, node, server);
    if (!mapping->source)
        return flawed(state, "source", source);
    if (source && ascii_same(source, mapping->source) && strcmp(source, mapping->source) != 0)
        mapping->source_text = source;
    mapping->server = mapping->source;

    mapping->source_id = civic_collapse(reader->arena, str_from(xml_attribute(node, "sourceId")));
    if (!mapping->source_id || !mapping->source_id[0]) {
        mapping->source_id = "unknown";
        if (!flawed(state, "sourceId", NULL))
            return false;
    }
    return read_time(state, node, "lastUpdated", &mapping->last_updated,
                     &mapping->last_updated_text);
}

static bool read_expiry(struct mapping_reader *state, const struct xml_node *node)
{
    struct lost_mapping *mapping = state->mapping;
    struct str text = str_trim(str_from(xml_attribute(node, "expires")));
    mapping->expires = ascii_is(text, "NO-EXPIRATION") ? LOST_NO_EXPIRATION : LOST_NO_CACHE;
    if (mapping->expires == LOST_NO_EXPIRATION || ascii_is(text, "NO-CACHE") ||
        (mapping->deleted && text.len == 0))
        return true;
    return read_time(state, node, "expires", &mapping->expires, &mapping->expires_text);
}

static bool read_name(struct mapping_reader *state, const struct xml_node *node)
{
    struct arena *arena = state->reader->arena;
    struct lost_mapping *mapping = state->mapping;
    const char *text = civic_collapse(arena, str_from(xml_text(arena, node)));
    if (!text || !text[0])
        return text;
    const char *lang = NULL;
    for (const struct xml_node *scope = node; scope && !lang; scope = scope->parent)
        lang = reader_language(state->reader, scope);
    struct lost_display_name *name = ARENA_PUSH(arena, mapping->names, mapping->name_count);
    if (name)
        *name = (struct lost_display_name){lang ? lang : "und", text};
    return name;
}

static bool read_service(struct mapping_reader *state, const struct xml_node *node)
{
    const char *text = xml_text(state->reader->arena, node);
    const char *service = lost_parse_service(state->reader->arena, text, NULL);
    if (!service)
        return flawed(state, "service", text);
    if (!state->mapping->service)
        state->mapping->service = service;
    return strcmp(state->mapping->service, service) == 0 ||
           reader_fail(state->reader, LOST_BAD_REQUEST, "the mapping names more than one service");
}

static bool read_uri(struct mapping_reader *state, const struct xml_node *node)
{
    struct lost_mapping *mapping = state->mapping;
    const char *uri = xml_text(state->reader->arena, node);
    if (!uri[0] || !lost_uri_check(uri, &state->bad_uri))
        return true;
    const char **slot = ARENA_PUSH(state->reader->arena, mapping->uris, mapping->uri_count);
    if (slot)
        *slot = uri;
    return slot;
}

static bool read_number(struct mapping_reader *state, const struct xml_node *node)
{
    const char *number = xml_text(state->reader->arena, node);
    if (!state->mapping->number && lost_number_is_valid(number))
        state->mapping->number = number;
    return true;
}

static bool read_reference(struct mapping_reader *state, const struct xml_node *node)
{
    struct lost_mapping *mapping = state->mapping;
    const char *key = reader_attribute(state->reader, node, "key");
    if (key && key[0]) {
        mapping->reference_key = key;
        mapping->reference_source = reader_source(state->reader, node, mapping->source);
    }
    return true;
}

static bool read_effective(struct mapping_reader *state, const struct xml_node *node)
{
    const char *text = xml_text(state->reader->arena, node);
    return !state->strict || lost_parse_time(text, &state->mapping->effective) ||
           flawed(state, "effective", text);
}

static bool read_server(struct mapping_reader *state, const struct xml_node *node)
{
    if (!state->strict)
        return true;
    const char *text = xml_text(state->reader->arena, node);
    state->mapping->server = lost_parse_name(state->reader->arena, text, NULL);
    return state->mapping->server || flawed(state, "server", text);
}

static bool read_overrides(struct mapping_reader *state, const struct xml_node *node)
{
    (void)node;
    state->mapping->overrides = state->strict;
    return true;
}

static bool read_diversion(struct mapping_reader *state, const struct xml_node *node)
{
    if (!state->strict)
        return true;
    struct lost_mapping *mapping = state->mapping;
    const char *until = xml_attribute(node, "until");
    struct lost_diversion read = {xml_attribute(node, "from"), xml_attribute(node, "to"),
                                  LOST_NO_EXPIRATION};
    if (!read.from || !read.to || !lost_uri_check(read.from, NULL) ||
        !lost_uri_check(read.to, NULL) || (until && !lost_parse_time(until, &read.until)))
        return flawed(state, "diverted", read.from ? read.from : "");
    struct lost_diversion *slot =
        ARENA_PUSH(state->reader->arena, mapping->diversions, mapping->diversion_count);
    if (slot)
        *slot = read;
    return slot;
}

static bool read_child(struct mapping_reader *state, const struct xml_node *node);

static bool read_then(struct mapping_reader *state, const struct xml_node *node)
{
    struct lost_mapping next = {.source = state->mapping->source,
                                .source_id = state->mapping->source_id};
    struct mapping_reader inner = {state->reader, &next};
    struct lost_fragments rendered;
    int64_t time;
    if (state->strict || !xml_is(node->parent, LOST_NS, "mapping") ||
        !lost_parse_time(xml_attribute(node, "at"), &time))
        return true;
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
        if (!xml_is(child, LOST_OWN_NS, "then") && !read_child(&inner, child))
            return false;
    if (!lost_render_mapping(state->reader->arena, &next, &rendered))
        return false;
    lost_future_add(&state->future, time, next.uri_count > 0 ? &rendered : NULL);
    return true;
}

static const struct {
    const char *ns, *name;
    bool (*read)(struct mapping_reader *state, const struct xml_node *node); /* NULL: not here */
} children[] = {
    {LOST_NS, "displayName", read_name},
    {LOST_NS, "service", read_service},
    {LOST_NS, "serviceBoundary", NULL},
    {LOST_NS, "serviceBoundaryReference", read_reference},
    {LOST_NS, "uri", read_uri},
    {LOST_NS, "serviceNumber", read_number},
    {LOST_OWN_NS, "effective", read_effective},
    {LOST_OWN_NS, "server", read_server},
    {LOST_OWN_NS, "diverted", read_diversion},
    {LOST_OWN_NS, "overrides", read_overrides},
    {LOST_OWN_NS, "then", read_then},
    {SIGNATURE_NS, "Signature", NULL}, /* it would not fit the mapping as we write it */
};

static bool read_child(struct mapping_reader *state, const struct xml_node *node)
{
    for (size_t i = 0; i < ARRAY_LEN(children); i++)
        if (xml_is(node, children[i].ns, children[i].name))
            return !children[i].read || children[i].read(state, node);
    /* Skipping a misspelt <uri> would turn the record into coverage. */
    if (state->strict && !reader_is_foreign(node))
        return reader_fail(state->reader, LOST_BAD_REQUEST, "<%.60s> does not belong in a mapping",
                           node->name);
    return reader_keep(state->reader, node, &state->mapping->extensions);
}

static bool read_boundary(struct mapping_reader *state, const struct xml_node *node)
{
    struct reader *reader = state->reader;
    struct error *outer = reader->error;
    struct error fault = {0};
    reader->error = &fault;
    bool read = lost_read_boundary(reader, node, &state->mapping->boundary);
    reader->error = outer;
    if (read)
        return true;
    state->mapping->boundary_fault = arena_strdup(reader->arena, fault.message);
    return !state->strict ||
           reader_fail(reader, LOST_BAD_REQUEST, "serviceBoundary: %s", fault.message);
}

static bool is_empty(const struct xml_node *node)
{
    const struct xml_node *child = xml_first(node);
    while (xml_is(child, SIGNATURE_NS, "Signature"))
        child = xml_next(child);
    return !child;
}

static bool read_mapping(struct mapping_reader *state, const struct xml_node *node,
                         const char *server)
{
    struct lost_mapping *mapping = state->mapping;
    *mapping = (struct lost_mapping){.deleted = state->strict && is_empty(node)};
    if (!read_identity(state, node, server) || !read_expiry(state, node))
        return false;
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
        if (!read_child(state, child))
            return false;
    if (state->bad_uri.code && (state->strict || mapping->uri_count == 0))
        return reader_fail(state->reader, LOST_BAD_REQUEST, "%s", state->bad_uri.message);
    if (!mapping->service && !mapping->deleted) {
        mapping->service = "";
        if (!flawed(state, "service", NULL))
            return false;
    }
    return read_boundary(state, node);
}

bool lost_read_mapping(struct arena *arena, const struct xml_node *node,
                       struct lost_mapping *mapping, struct error *error)
{
    struct reader reader = {arena, error, .only_foreign = true};
    struct mapping_reader state = {&reader, mapping, .strict = true};
    *mapping = (struct lost_mapping){0};
    if (!xml_is(node, LOST_NS, "mapping"))
        return reader_fail(&reader, LOST_BAD_REQUEST,
                           "expected <mapping> in the namespace " LOST_NS);
    return reader_finish(&reader, read_mapping(&state, node, NULL));
}

bool lost_read_answer_mapping(struct reader *reader, const struct xml_node *node,
                              const char *server, struct lost_mapping *mapping)
{
    struct mapping_reader state = {reader, mapping};
    bool ok = read_mapping(&state, node, server);
    mapping->future = buf_move(&state.future, reader->arena);
    return ok;
}
