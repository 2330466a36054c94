/* Writes a mapping, whole or as the pieces that answers are made of. */
#include "base/ascii.h"
#include "message.h"

#include <stdlib.h>

static void write_time(struct buf *out, const char *name, const char *as_received, int64_t time)
{
    if (as_received) {
        xml_write_attribute(out, name, as_received);
        return;
    }
    buf_printf(out, " %s=\"", name);
    lost_write_time(out, time);
    buf_putc(out, '"');
}

static void write_identity(struct buf *out, const struct lost_mapping *mapping)
{
    bool respelt = mapping->source_text && ascii_same(mapping->source_text, mapping->source);
    write_time(out, "lastUpdated", mapping->last_updated_text, mapping->last_updated);
    xml_write_attribute(out, "source", respelt ? mapping->source_text : mapping->source);
    xml_write_attribute(out, "sourceId", mapping->source_id);
}

static void write_name(struct buf *out, const char *lang, const char *text)
{
    buf_puts(out, "<displayName");
    xml_write_attribute(out, "xml:lang", lost_language_is_valid(lang) ? lang : "und");
    buf_putc(out, '>');
    xml_write_text(out, text);
    buf_puts(out, "</displayName>");
}

static void write_names(struct buf *out, const struct lost_mapping *mapping)
{
    for (size_t i = 0; i < mapping->name_count; i++)
        if (str_trim(str_from(mapping->names[i].text)).len > 0)
            write_name(out, mapping->names[i].lang, mapping->names[i].text);
}

/* Kamailio crashes on a mapping without one. */
static void make_up_name(struct buf *out, const struct lost_mapping *mapping)
{
    const char *colon = mapping->uri_count > 0 ? strchr(mapping->uris[0], ':') : NULL;
    if (colon && colon[1] && colon[1] != '/')
        write_name(out, "en", colon + 1);
    else if (mapping->uri_count > 0)
        write_name(out, "en", mapping->uris[0]);
    else
        write_name(out, "en", mapping->server ? mapping->server : mapping->source);
}

static void write_reference(struct buf *out, const struct lost_mapping *mapping)
{
    if (!mapping->reference_key || !mapping->reference_source)
        return;
    buf_puts(out, "<serviceBoundaryReference");
    xml_write_attribute(out, "source", mapping->reference_source);
    xml_write_attribute(out, "key", mapping->reference_key);
    buf_puts(out, "/>");
}

static void write_tail(struct buf *out, const struct lost_mapping *mapping)
{
    for (size_t i = 0; i < mapping->uri_count; i++)
        xml_write_element(out, "uri", mapping->uris[i]);
    if (lost_number_is_valid(mapping->number))
        xml_write_element(out, "serviceNumber", mapping->number);
    buf_add_str(out, mapping->extensions);
}

static void write_own(struct buf *out, const struct lost_mapping *mapping)
{
    if (mapping->effective != 0) {
        buf_puts(out, "<lostd:effective xmlns:lostd=\"" LOST_OWN_NS "\">");
        lost_write_time(out, mapping->effective);
        buf_puts(out, "</lostd:effective>");
    }
    if (mapping->server && strcmp(mapping->server, mapping->source) != 0) {
        buf_puts(out, "<lostd:server xmlns:lostd=\"" LOST_OWN_NS "\">");
        xml_write_text(out, mapping->server);
        buf_puts(out, "</lostd:server>");
    }
    if (mapping->overrides)
        buf_puts(out, "<lostd:overrides xmlns:lostd=\"" LOST_OWN_NS "\"/>");
    for (size_t i = 0; i < mapping->diversion_count; i++) {
        buf_puts(out, "<lostd:diverted xmlns:lostd=\"" LOST_OWN_NS "\"");
        xml_write_attribute(out, "from", mapping->diversions[i].from);
        xml_write_attribute(out, "to", mapping->diversions[i].to);
        if (mapping->diversions[i].until != LOST_NO_EXPIRATION)
            write_time(out, "until", NULL, mapping->diversions[i].until);
        buf_puts(out, "/>");
    }
}

void lost_write_mapping(struct buf *out, const struct lost_mapping *mapping)
{
    buf_puts(out, "<mapping" LOST_XMLNS);
    write_time(out, "expires", mapping->expires_text, mapping->expires);
    write_identity(out, mapping);
    buf_putc(out, '>');
    if (!mapping->deleted) {
        write_names(out, mapping);
        xml_write_element(out, "service", mapping->service);
        size_t before = out->len;
        lost_write_boundary(out, &mapping->boundary);
        if (out->len == before)
            write_reference(out, mapping);
        write_tail(out, mapping);
        write_own(out, mapping);
    }
    buf_puts(out, "</mapping>");
}

static void write_sorted_uris(struct buf *out, struct arena *arena,
                              const struct lost_mapping *mapping)
{
    const char **sorted = arena_array(arena, mapping->uri_count, sizeof(*sorted));
    if (!sorted || mapping->uri_count == 0)
        return;
    memcpy(sorted, mapping->uris, mapping->uri_count * sizeof(*sorted));
    qsort(sorted, mapping->uri_count, sizeof(*sorted), compare_strings);
    for (size_t i = 0; i < mapping->uri_count; i++) {
        buf_puts(out, i > 0 ? " " : "");
        buf_puts(out, sorted[i]);
    }
}

static struct str take(struct arena *arena, struct buf *out)
{
    struct str piece = arena_str(arena, buf_str(out));
    arena->failed |= out->failed;
    buf_clear(out);
    return piece;
}

bool lost_render_mapping(struct arena *arena, const struct lost_mapping *mapping,
                         struct lost_fragments *fragments)
{
    *fragments = (struct lost_fragments){
        .expires = mapping->expires,
        .expires_text = arena_str(arena, str_from(mapping->expires_text)),
        .service = arena_str(arena, str_from(mapping->service)),
        .future = mapping->future,
    };
    struct buf out = {0};
    write_identity(&out, mapping);
    fragments->identity = take(arena, &out);
    write_names(&out, mapping);
    if (out.len == 0)
        make_up_name(&out, mapping);
    fragments->names = take(arena, &out);
    write_tail(&out, mapping);
    fragments->tail = take(arena, &out);
    write_sorted_uris(&out, arena, mapping);
    fragments->uris = take(arena, &out);
    write_reference(&out, mapping);
    fragments->reference = buf_move(&out, arena);
    return !arena->failed;
}

/* write_tail puts the URIs first. */
static struct str after_uris(struct str tail)
{
    while (ascii_take(&tail, "<uri>")) {
        const char *end = memchr(tail.data, '>', tail.len);
        tail = (struct str){end + 1, tail.len - (size_t)(end + 1 - tail.data)};
    }
    return tail;
}

bool lost_fragments_uris(struct arena *arena, const struct lost_fragments *mapping,
                         const char ***uris, size_t *count)
{
    struct str rest = mapping->uris;
    *uris = NULL;
    *count = 0;
    for (struct str word; (word = ascii_word(&rest)).len > 0;) {
        const char **slot = ARENA_PUSH(arena, *uris, *count);
        if (slot)
            *slot = arena_str(arena, word).data;
    }
    return !arena->failed;
}

bool lost_fragments_divert(struct arena *arena, struct lost_fragments *mapping, const char **uris,
                           size_t count)
{
    struct lost_mapping diverted = {.source = "",
                                    .source_id = "",
                                    .uris = uris,
                                    .uri_count = count,
                                    .extensions = after_uris(mapping->tail)};
    struct lost_fragments rendered;
    if (!lost_render_mapping(arena, &diverted, &rendered))
        return false;
    mapping->names = rendered.names;
    mapping->tail = rendered.tail;
    mapping->uris = rendered.uris;
    return true;
}
