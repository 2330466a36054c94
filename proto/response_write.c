/* Puts a response together from rendered pieces. */
#include "message.h"

#include <lostd/lost_i3.h>

/*
 * A client that asked for a reference may be sent a value (section 8.3.4), if it is no burden: when
 * there is no key, or when the client prefers that to a second query. The latter size covers 99 in
 * 100 counties of the United States, and once compressed keeps a refresh under 4 kB.
 */
enum { SMALL_BOUNDARY = 4096, PREFERRED_BOUNDARY = 6144 };

void lost_write_reference(struct buf *out, const char *name, const uint8_t key[LOST_KEY_SIZE])
{
    buf_puts(out, "<serviceBoundaryReference source=\"");
    buf_puts(out, name);
    buf_puts(out, "\" key=\"");
    buf_add_hex(out, key, LOST_KEY_SIZE);
    buf_puts(out, "\"/>");
}

void lost_write_boundary_of(struct buf *out, const char *name, const struct lost_request *request,
                            const struct lost_fragments *mapping)
{
    size_t small = !mapping->key             ? SMALL_BOUNDARY
                   : request->small_by_value ? PREFERRED_BOUNDARY
                                             : 0;
    if (mapping->boundary.len > 0 && (request->by_value || mapping->boundary.len <= small))
        buf_add_str(out, mapping->boundary);
    else if (mapping->key)
        lost_write_reference(out, name, mapping->key);
    else
        buf_add_str(out, mapping->reference);
}

static void write_mapping(struct buf *out, const char *name, const struct lost_request *request,
                          const struct lost_fragments *mapping)
{
    buf_puts(out, "<mapping expires=\"");
    /* Even from a server that ignored asOf: the way to it may not be today's. */
    if (request->as_of)
        lost_write_time(out, LOST_NO_CACHE);
    else if (mapping->expires_text.len > 0)
        buf_add_str(out, mapping->expires_text);
    else
        lost_write_time(out, mapping->expires);
    buf_putc(out, '"');
    buf_add_str(out, mapping->identity);
    buf_putc(out, '>');
    buf_add_str(out, mapping->names);
    buf_puts(out, "<service>");
    lost_write_service(out, request,
                       mapping->service.len > 0 ? mapping->service : str_from(request->service));
    buf_puts(out, "</service>");
    /* The boundary would not hold the client's location. */
    if (!request->moved)
        lost_write_boundary_of(out, name, request, mapping);
    buf_add_str(out, mapping->tail);
    if (request->wants_state)
        lost_write_future(out, mapping);
    buf_puts(out, "</mapping>");
}

static void write_content(struct buf *out, const char *name, const struct lost_request *request,
                          const struct lost_answer *answer)
{
    if (request->query == LOST_FIND_SERVICE) {
        for (size_t i = 0; i < answer->mapping_count; i++)
            write_mapping(out, name, request, &answer->mappings[i]);
        buf_add_str(out, answer->validation);
    } else if (request->query == LOST_GET_BOUNDARY) {
        buf_add_str(out, answer->boundary);
    } else {
        buf_puts(out, "<serviceList>");
        for (size_t i = 0; i < answer->service_count; i++) {
            buf_puts(out, i > 0 ? " " : "");
            lost_write_service(out, request, str_from(answer->services[i]));
        }
        buf_puts(out, "</serviceList>");
    }
}

static void write_path(struct buf *out, const char *name, const struct lost_request *request,
                       const struct lost_answer *answer)
{
    buf_puts(out, "<path>");
    for (size_t i = 0; i < request->path.count; i++)
        lost_write_via(out, &request->path.vias[i]);
    if (answer->path.len == 0 && !lost_path_has(&request->path, name))
        lost_write_via(out, &(struct lost_via){name});
    buf_add_str(out, answer->path);
    buf_puts(out, "</path>");
}

static bool tells_state(const struct lost_request *request, const struct lost_answer *answer)
{
    return request->wants_state && answer->state.hop_count > 0;
}

static void write_answer(struct buf *out, const char *name, const struct lost_request *request,
                         const struct lost_answer *answer)
{
    const char *query = lost_query_name(request->query);
    buf_puts(out, LOST_PROLOGUE "<");
    buf_puts(out, query);
    buf_puts(out, "Response" LOST_XMLNS ">");
    write_content(out, name, request, answer);
    buf_add_str(out, answer->warnings);
    write_path(out, name, request, answer);
    if (request->as_of && answer->as_of)
        lost_write_as_of(out, request, answer->as_of);
    buf_add_str(out, answer->extensions);
    if (request->wants_state && answer->evidence)
        buf_printf(out, "<lostd:evidence xmlns:lostd=\"" LOST_OWN_NS "\" level=\"%d\"/>",
                   (int)answer->evidence);
    if (tells_state(request, answer))
        lost_write_state(out, &answer->state);
    if (request->location.id &&
        (request->query == LOST_FIND_SERVICE || request->query == LOST_LIST_BY_LOCATION)) {
        buf_puts(out, "<locationUsed");
        xml_write_attribute(out, "id", request->location.id);
        buf_puts(out, "/>");
    }
    buf_puts(out, "</");
    buf_puts(out, query);
    buf_puts(out, "Response>");
}

void lost_write_confinement(struct buf *out, struct str boundary, int64_t expires)
{
    buf_puts(out, "<lostd:within xmlns:lostd=\"" LOST_OWN_NS "\"");
    if (expires > 0) {
        buf_puts(out, " expires=\"");
        lost_write_time(out, expires);
        buf_putc(out, '"');
    }
    buf_putc(out, '>');
    buf_add_str(out, boundary);
    buf_puts(out, "</lostd:within>");
}

void lost_write_standby(struct buf *out, const char *uri)
{
    buf_puts(out, "<lostd:standby xmlns:lostd=\"" LOST_OWN_NS "\"");
    xml_write_attribute(out, "uri", uri);
    buf_puts(out, "/>");
}

void lost_write_alternative(struct buf *out, const struct lost_alternative *alternative)
{
    buf_printf(out, "<lostd:alternative xmlns:lostd=\"" LOST_OWN_NS "\" rank=\"%zu\"",
               alternative->rank);
    xml_write_attribute(out, "target", alternative->server);
    buf_puts(out, "/>");
}

static void write_redirect(struct buf *out, const char *target,
                           const struct lost_exception *details)
{
    buf_puts(out, LOST_PROLOGUE "<redirect" LOST_XMLNS);
    xml_write_attribute(out, "target", target);
    xml_write_attribute(out, "source", details->source);
    if (details->message && details->message[0])
        lost_write_message(out, details->message, details->lang);
    else
        lost_write_message(out, "Another server answers for this location", NULL);
    if (details->extensions.len == 0) {
        buf_puts(out, "/>");
        return;
    }
    buf_putc(out, '>');
    buf_add_str(out, details->extensions);
    buf_puts(out, "</redirect>");
}

/* What would make the response invalid, or NULL. */
static const char *fault_of(const struct lost_request *request, const struct lost_answer *answer)
{
    if (answer->outcome == LOST_REDIRECT && !(answer->target && lost_name_is_valid(answer->target)))
        return "The query was redirected to a server that has no LoST name";
    if (answer->outcome != LOST_ANSWER)
        return NULL;
    if (request->query == LOST_FIND_SERVICE && answer->mapping_count == 0)
        return "The answer holds no mapping";
    if (request->query == LOST_GET_BOUNDARY && answer->boundary.len == 0)
        return "The answer holds no boundary";
    return NULL;
}

void lost_write_response(struct buf *out, const char *name, const struct lost_request *request,
                         const struct lost_answer *answer)
{
    const char *fault = fault_of(request, answer);
    if (fault) {
        lost_write_error(out, &(struct lost_exception){LOST_SERVER_ERROR, name, fault});
    } else if (answer->outcome == LOST_ANSWER) {
        write_answer(out, name, request, answer);
    } else {
        struct lost_exception details = answer->error;
        details.source = details.source ? details.source : name;
        struct buf extensions = {0};
        buf_add_str(&extensions,
                    answer->outcome == LOST_REDIRECT ? details.extensions : answer->extensions);
        if (tells_state(request, answer))
            lost_write_state(&extensions, &answer->state);
        if (answer->outcome == LOST_REDIRECT) {
            details.extensions = buf_str(&extensions);
            write_redirect(out, answer->target, &details);
        } else {
            lost_write_errors(out, &details, buf_str(&extensions));
        }
        out->failed |= extensions.failed;
        buf_free(&extensions);
    }
}
