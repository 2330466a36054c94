/* The path of a query (RFC 5222 section 6). */
#include "base/ascii.h"
#include "message.h"

bool lost_path_has(const struct lost_path *path, const char *name)
{
    for (size_t i = 0; i < path->count; i++)
        if (ascii_same(path->vias[i].source, name))
            return true;
    return false;
}

static bool read_via(struct reader *reader, const struct xml_node *node, struct lost_via *via,
                     struct str *strays)
{
    /* A misnamed server is no reason to fail a call, but the name passed on must be valid. */
    const char *source = reader_attribute(reader, node, "source");
    via->source = lost_name_of(reader->arena, source ? source : "");
    if (!via->source)
        return false;
    if (source && ascii_same(source, via->source) && strcmp(source, via->source) != 0)
        via->spelling = source;
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
        if (!reader_keep(reader, child, reader_is_foreign(child) ? &via->extensions : strays))
            return false;
    return true;
}

bool lost_read_path(struct reader *reader, const struct xml_node *node, size_t limit,
                    struct lost_path *path, struct str *strays)
{
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child)) {
        if (!xml_is(child, LOST_NS, "via")) {
            if (!reader_keep(reader, child, strays))
                return false;
            continue;
        }
        if (path->count >= limit)
            return reader_fail(reader, LOST_BAD_REQUEST, "the path has more than %zu via elements",
                               limit);
        struct lost_via *via = ARENA_PUSH(reader->arena, path->vias, path->count);
        if (!via || !read_via(reader, child, via, strays))
            return false;
    }
    return true;
}

void lost_write_via(struct buf *out, const struct lost_via *via)
{
    buf_puts(out, "<via");
    xml_write_attribute(out, "source", via->spelling ? via->spelling : via->source);
    if (via->extensions.len == 0) {
        buf_puts(out, "/>");
        return;
    }
    buf_putc(out, '>');
    buf_add_str(out, via->extensions);
    buf_puts(out, "</via>");
}
