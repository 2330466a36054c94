/* Translates between RFC 5222 and draft-ietf-ecrit-lost-01, of 2006. */
#include "base/ascii.h"
#include "message.h"
#include "proto/gml/gml.h"

/* The draft has no word for "never". */
enum { LIFE_WITHOUT_EXPIRY = 86400 };

/* Section 8 of the draft. Whatever is not listed is 500. */
static const int statuses[LOST_CODES] = {
    [LOST_BAD_REQUEST] = 400,    [LOST_PROFILE_UNRECOGNIZED] = 400,    [LOST_FORBIDDEN] = 403,
    [LOST_NOT_FOUND] = 404,      [LOST_LOCATION_INVALID] = 414,        [LOST_SRS_INVALID] = 414,
    [LOST_SERVER_TIMEOUT] = 504, [LOST_SERVICE_NOT_IMPLEMENTED] = 501,
};

bool lost_2006_is_request(const struct xml_node *root)
{
    return xml_is(root, LOST_NS, "findServiceByLocation") ||
           (xml_is(root, LOST_NS, "listServices") && xml_child(root, LOST_NS, "locationInfo"));
}

static bool read_operation(struct reader *reader, const struct xml_node *root,
                           struct lost_request *request)
{
    const char *operation = reader_attribute(reader, root, "operation");
    request->recursive =
        !operation || ascii_same(operation, "recursive") || ascii_same(operation, "true");
    request->iterative = !request->recursive;
    return request->recursive || ascii_same(operation, "iterative") ||
           ascii_same(operation, "redirect") || ascii_same(operation, "false") ||
           reader_fail(reader, LOST_BAD_REQUEST, "operation must be recursive or iterative");
}

static bool read_request(struct reader *reader, const struct xml_node *root, size_t vertices,
                         struct lost_request *request)
{
    const struct xml_node *info = xml_child(root, LOST_NS, "locationInfo");
    const struct xml_node *content = lost_location_content(info, PROFILE_UNSTATED);
    if (!content)
        return reader_fail(reader, LOST_BAD_REQUEST,
                           "no locationInfo holds a shape or a civicLocation");
    bool ok = read_operation(reader, root, request) &&
              reader_boolean(reader, root, "validate", &request->validate) &&
              lost_read_location(reader, info, content, vertices, &request->location);
    for (const struct xml_node *child = xml_first(root); child && ok; child = xml_next(child)) {
        if (xml_is(child, LOST_NS, "service"))
            ok = lost_read_service(reader, child, request);
        else if (child != info)
            ok = reader_keep(reader, child, &request->extensions);
    }
    return ok && (request->service || request->query != LOST_FIND_SERVICE ||
                  reader_fail(reader, LOST_BAD_REQUEST, "findServiceByLocation has no service"));
}

bool lost_2006_read_request(struct arena *arena, const struct xml_node *root,
                            const struct lost_limits *limits, struct lost_request *request,
                            struct error *error)
{
    struct reader reader = {arena, error};
    bool find = xml_is(root, LOST_NS, "findServiceByLocation");
    *request = (struct lost_request){.query = find ? LOST_FIND_SERVICE : LOST_LIST_BY_LOCATION,
                                     .by_value = find};
    bool ok = read_request(&reader, root, limits->vertices, request);
    request->validate &= find && request->location.is_civic;
    request->unknown_extension = reader.unknown_extension;
    return reader_finish(&reader, ok);
}

/* Leaves the start tag open. `cause` carries the message, if there is one. */
static void write_status(struct buf *out, struct reader *reader, const char *element, int status,
                         const struct xml_node *cause)
{
    const char *message = xml_attribute(cause, "message");
    buf_printf(out, "<%s status=\"%d\"", element, status);
    lost_write_message(out, message ? message : "OK",
                       message ? reader_language(reader, cause) : NULL);
}

static const struct xml_node *find_warning(const struct xml_node *response, enum lost_code code)
{
    const struct xml_node *found = NULL;
    for (const struct xml_node *child = xml_first(response); child && !found;
         child = xml_next(child))
        if (xml_is(child, LOST_NS, "warnings"))
            found = xml_child(child, LOST_NS, lost_code_name(code));
    return found;
}

static int64_t time_to_live(const struct xml_node *mapping, int64_t now)
{
    const char *text = xml_attribute(mapping, "expires");
    int64_t expires = now;
    if (text && strcmp(text, "NO-EXPIRATION") == 0)
        return LIFE_WITHOUT_EXPIRY;
    return lost_parse_time(text, &expires) && expires - now >= 1000 ? (expires - now) / 1000 : 1;
}

/* The draft allows one address, or one polygon with no hole. Anything else is left out. */
static void write_boundary(struct buf *out, struct arena *arena, const struct xml_node *mapping)
{
    const struct xml_node *part = xml_first(xml_child(mapping, LOST_NS, "serviceBoundary"));
    if (!part || xml_next(part) || xml_child(part, NULL, "interior"))
        return;
    buf_puts(out, "<serviceBoundary>");
    if (gml_is(part, "Polygon")) {
        xml_write_node(out, part);
    } else {
        buf_puts(out, "<civicLocation>");
        for (const struct xml_node *field = xml_first(part); field; field = xml_next(field)) {
            if (strcmp(field->ns, part->ns) == 0)
                xml_write_element(out, field->name, xml_text(arena, field));
            else
                xml_write_node(out, field);
        }
        buf_puts(out, "</civicLocation>");
    }
    buf_puts(out, "</serviceBoundary>");
}

/* Each name of a validation list, without its prefix, between `before` and `after`. */
static void write_labels(struct buf *out, struct arena *arena, const struct xml_node *list,
                         const char *before, const char *between, const char *after)
{
    struct str text = str_from(xml_text(arena, list));
    const char *lead = before;
    for (struct str word = ascii_word(&text); word.len > 0; word = ascii_word(&text)) {
        const char *colon = memchr(word.data, ':', word.len);
        ascii_skip(&word, colon ? (size_t)(colon - word.data) + 1 : 0);
        buf_puts(out, lead);
        xml_write_text(out, arena_str(arena, word).data);
        lead = between;
    }
    if (lead != before)
        buf_puts(out, after);
}

#define CAUSE_START "<cause name=\""
#define CAUSE_END "\" message=\"Does not match the rest of the address\" xml:lang=\"en\"/>"

static void write_result(struct buf *out, struct reader *reader, const struct xml_node *response,
                         int64_t now)
{
    struct arena *arena = reader->arena;
    const struct xml_node *mapping = xml_child(response, LOST_NS, "mapping");
    const struct xml_node *fallback = find_warning(response, LOST_DEFAULT_MAPPING);
    const struct xml_node *substitute = find_warning(response, LOST_SERVICE_SUBSTITUTION);
    write_status(out, reader, "result",
                 fallback     ? 250
                 : substitute ? 201
                              : 200,
                 fallback ? fallback : substitute);
    buf_printf(out, " timeToLive=\"%lld\">", (long long)time_to_live(mapping, now));
    const struct xml_node *name = xml_child(mapping, LOST_NS, "displayName");
    if (name) {
        const char *lang = reader_language(reader, name);
        buf_printf(out, "<displayName xml:lang=\"%s\">", lang ? lang : "und");
        xml_write_text(out, xml_text(arena, name));
        buf_puts(out, "</displayName>");
    }
    xml_write_element(out, "service", xml_text(arena, xml_child(mapping, LOST_NS, "service")));
    write_boundary(out, arena, mapping);
    for (const struct xml_node *child = xml_first(mapping); child; child = xml_next(child))
        if (xml_is(child, LOST_NS, "uri"))
            xml_write_element(out, "uri", xml_text(arena, child));
    const char *number = xml_text(arena, xml_child(mapping, LOST_NS, "serviceNumber"));
    if (number[0] && !strpbrk(number, "*#"))
        xml_write_element(out, "serviceNumber", number);

    const struct xml_node *validation = xml_child(response, LOST_NS, "locationValidation");
    write_labels(out, arena, xml_child(validation, LOST_NS, "valid"), "<validation>", " ",
                 "</validation>");
    buf_puts(out, "</result>");
    write_labels(out, arena, xml_child(validation, LOST_NS, "invalid"),
                 "<failure status=\"414\" message=\"Address error\" xml:lang=\"en\">" CAUSE_START,
                 CAUSE_END CAUSE_START, CAUSE_END "</failure>");
}

void lost_2006_write_response(struct buf *out, struct arena *arena, const struct xml_node *response,
                              int64_t now)
{
    struct reader reader = {arena};
    const struct xml_node *list = xml_child(response, LOST_NS, "serviceList");
    buf_puts(out, LOST_PROLOGUE "<response" LOST_XMLNS ">");
    if (xml_child(response, LOST_NS, "mapping")) {
        write_result(out, &reader, response, now);
    } else if (list) {
        write_status(out, &reader, "serviceList", 200, NULL);
        buf_putc(out, '>');
        xml_write_text(out, xml_text(arena, list));
        buf_puts(out, "</serviceList>");
    } else if (xml_is(response, LOST_NS, "redirect")) {
        write_status(out, &reader, "redirect", 302, response);
        buf_puts(out, " redirect=\"lost:");
        xml_write_text(out, xml_attribute(response, "target"));
        buf_puts(out, "\"/>");
    } else {
        const struct xml_node *cause = xml_first(response);
        int status = cause ? statuses[lost_code_of(cause)] : 0;
        write_status(out, &reader, status > 0 && status < 500 ? "failure" : "error",
                     status > 0 ? status : 500, cause);
        buf_puts(out, "/>");
    }
    buf_puts(out, "</response>");
    out->failed |= arena->failed;
}
