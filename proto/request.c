/* The four queries. */
#include "base/ascii.h"
#include "message.h"

#include <lostd/lost_i3.h>

static const char *const query_names[LOST_QUERIES] = {
    [LOST_FIND_SERVICE] = "findService",
    [LOST_GET_BOUNDARY] = "getServiceBoundary",
    [LOST_LIST_SERVICES] = "listServices",
    [LOST_LIST_BY_LOCATION] = "listServicesByLocation",
};

const char *lost_query_name(enum lost_query query)
{
    return query < LOST_QUERIES ? query_names[query] : "unknown";
}

static bool has_location(enum lost_query query)
{
    return query == LOST_FIND_SERVICE || query == LOST_LIST_BY_LOCATION;
}

static bool read_query(struct reader *reader, const struct xml_node *root, enum lost_query *query)
{
    for (*query = 0; *query < LOST_QUERIES; ++*query)
        if (xml_is(root, LOST_NS, query_names[*query]))
            return true;
    *query = LOST_FIND_SERVICE;
    if (strcmp(root->ns, LOST_NS) != 0)
        return reader_fail(reader, LOST_BAD_REQUEST, "<%.60s> is not in the namespace " LOST_NS,
                           root->name);
    return reader_fail(reader, LOST_BAD_REQUEST, "<%.60s> is not a LoST query", root->name);
}

static bool read_attributes(struct reader *reader, const struct xml_node *root,
                            struct lost_request *request)
{
    if (request->query == LOST_GET_BOUNDARY) {
        request->key = reader_attribute(reader, root, "key");
        return (request->key && request->key[0]) ||
               reader_fail(reader, LOST_BAD_REQUEST, "getServiceBoundary has no key");
    }
    if (request->query == LOST_LIST_SERVICES)
        return true;
    request->recursive = request->query == LOST_LIST_BY_LOCATION;
    if (!reader_boolean(reader, root, "recursive", &request->recursive))
        return false;
    request->iterative = !request->recursive && xml_attribute(root, "recursive");
    if (request->query == LOST_LIST_BY_LOCATION)
        return true;
    const char *boundary = reader_attribute(reader, root, "serviceBoundary");
    request->by_value = boundary && ascii_same(boundary, "value");
    if (boundary && !request->by_value && !ascii_same(boundary, "reference"))
        return reader_fail(reader, LOST_BAD_REQUEST,
                           "serviceBoundary must be value or reference, not \"%.40s\"", boundary);
    request->suggestions = lost_read_suggestions_wanted(root);
    return reader_boolean(reader, root, "validateLocation", &request->validate);
}

/* An extension may put attributes on the query. Those of XML itself say nothing to a server. */
static void keep_attributes(struct reader *reader, const struct xml_node *root,
                            struct lost_request *request)
{
    struct buf rendered = {0};
    for (unsigned i = 0; i < root->attribute_count; i++) {
        const struct xml_attribute *attribute = &root->attributes[i];
        if (attribute->prefix && strcmp(attribute->prefix, "xml") != 0 &&
            strcmp(attribute->ns, LOST_NS) != 0 &&
            strcmp(attribute->ns, "http://www.w3.org/2001/XMLSchema-instance") != 0)
            xml_write_foreign_attribute(&rendered, root, i);
    }
    reader->unknown_extension |= rendered.len > 0;
    request->attributes = buf_move(&rendered, reader->arena);
}

bool lost_read_service(struct reader *reader, const struct xml_node *node,
                       struct lost_request *request)
{
    const char *text = xml_text(reader->arena, node);
    if (text[0]) {
        const char *service = lost_parse_service(reader->arena, text, reader->error);
        if (!service)
            return false;
        if (request->service && strcmp(request->service, service) != 0)
            return reader_fail(reader, LOST_BAD_REQUEST, "the query names more than one service");
        request->service = service;
        lost_note_spelling(request, text);
    }
    return reader_keep_children(reader, node, &request->extensions);
}

static bool read_as_of(struct reader *reader, const struct xml_node *node,
                       struct lost_request *request)
{
    if (request->as_of)
        return reader_fail(reader, LOST_BAD_REQUEST, "the query has more than one asOf");
    if (lost_parse_as_of(xml_text(reader->arena, node), request, reader->error))
        return true;
    /* RFC 5222 wants errors in a 200, but the suite that uses this namespace wants a 4xx. */
    request->wants_http_error = strcmp(node->ns, LOST_NS) == 0;
    return false;
}

/* Section 12.1: the first location whose profile is understood. */
static bool choose_location(struct reader *reader, const struct xml_node *root, size_t vertices,
                            struct lost_location *location)
{
    const struct xml_node *first = NULL;
    for (const struct xml_node *node = xml_first(root); node; node = xml_next(node)) {
        if (!xml_is(node, LOST_NS, "location"))
            continue;
        first = first ? first : node;
        enum lost_profile profile = lost_profile_of(node);
        if (profile == PROFILE_UNKNOWN)
            continue;
        const struct xml_node *content = lost_location_content(node, profile);
        if (content)
            return lost_read_location(reader, node, content, vertices, location);
        if (profile != PROFILE_UNSTATED)
            return reader_fail(reader, LOST_LOCATION_INVALID,
                               "the location has the profile %.60s, but holds no %s",
                               reader_attribute(reader, node, "profile"),
                               profile == PROFILE_CIVIC
                                   ? "civicAddress"
                                   : "GML Point, Polygon, Circle, Ellipse or ArcBand");
    }
    if (!first)
        return reader_fail(reader, LOST_BAD_REQUEST, "%s has no location", root->name);
    if (lost_profile_of(first) == PROFILE_UNSTATED)
        return reader_fail(reader, LOST_PROFILE_UNRECOGNIZED,
                           "the location has no profile, and holds no shape or civicAddress");
    return reader_fail(reader, LOST_PROFILE_UNRECOGNIZED,
                       "the profile \"%.60s\" is unknown; use geodetic-2d or civic",
                       xml_attribute(first, "profile"));
}

static bool read_request(struct reader *reader, const struct xml_node *root,
                         const struct lost_limits *limits, struct lost_request *request)
{
    bool ok = read_query(reader, root, &request->query) && read_attributes(reader, root, request);
    keep_attributes(reader, root, request);
    for (const struct xml_node *child = xml_first(root); child && ok; child = xml_next(child)) {
        if (xml_is(child, LOST_NS, "location"))
            continue;
        if (xml_is(child, LOST_NS, "service"))
            ok = lost_read_service(reader, child, request);
        else if (xml_is(child, LOST_NS, "path"))
            ok = lost_read_path(reader, child, limits->path, &request->path, &request->extensions);
        else if (request->query == LOST_FIND_SERVICE && lost_is_as_of(child))
            ok = read_as_of(reader, child, request);
        else
            ok = reader_keep(reader, child, &request->extensions);
    }
    if (ok && request->query == LOST_FIND_SERVICE && !request->service)
        return reader_fail(reader, LOST_BAD_REQUEST,
                           "findService has no service, such as urn:service:sos");
    return ok && (!has_location(request->query) ||
                  choose_location(reader, root, limits->vertices, &request->location));
}

bool lost_read_request(struct arena *arena, const struct xml_node *root,
                       const struct lost_limits *limits, struct lost_request *request,
                       struct error *error)
{
    struct reader reader = {arena, error};
    *request = (struct lost_request){0};
    bool ok = read_request(&reader, root, limits, request);
    request->validate &= request->location.is_civic; /* section 8.3.5 */
    request->unknown_extension = reader.unknown_extension;
    return reader_finish(&reader, ok);
}

static void write_attributes(struct buf *out, const struct lost_request *request)
{
    if (request->query == LOST_GET_BOUNDARY)
        xml_write_attribute(out, "key", request->key);
    if (has_location(request->query) &&
        (request->recursive || request->iterative || request->query == LOST_LIST_BY_LOCATION))
        xml_write_attribute(out, "recursive", request->recursive ? "true" : "false");
    if (request->query != LOST_FIND_SERVICE)
        return;
    xml_write_attribute(out, "serviceBoundary", request->by_value ? "value" : "reference");
    if (request->validate)
        xml_write_attribute(out, "validateLocation", "true");
}

void lost_write_request(struct buf *out, const struct lost_request *request)
{
    const char *name = lost_query_name(request->query);
    buf_puts(out, LOST_PROLOGUE "<");
    buf_puts(out, name);
    buf_puts(out, LOST_XMLNS);
    write_attributes(out, request);
    buf_add_str(out, request->attributes);
    buf_putc(out, '>');
    if (has_location(request->query))
        lost_write_location(out, &request->location);
    if (request->query != LOST_GET_BOUNDARY && request->service) {
        buf_puts(out, "<service>");
        /* Not in the client's spelling: clients who spell it otherwise share the answer. */
        lost_write_service(out, &(struct lost_request){0}, str_from(request->service));
        buf_puts(out, "</service>");
    }
    if (request->query != LOST_GET_BOUNDARY && request->path.count > 0) {
        buf_puts(out, "<path>");
        for (size_t i = 0; i < request->path.count; i++)
            lost_write_via(out, &request->path.vias[i]);
        buf_puts(out, "</path>");
    }
    if (request->query == LOST_FIND_SERVICE && request->as_of)
        lost_write_as_of(out, request, request->as_of);
    buf_add_str(out, request->extensions);
    buf_puts(out, "</");
    buf_puts(out, name);
    buf_putc(out, '>');
}
