/* Finding the locations of a SIP call: the parts of its body that Geolocation names, and its
 * references. */
#include "base/ascii.h"
#include "multipart.h"

#include <lostd/lost_call.h>

enum { OPEN_ELEMENTS_MAX = 32, GEOLOCATION_VALUES_MAX = 16 };

/*
 * Equipment that miscounts a body's length cuts its end off. This is the document up to the last
 * location-info that is whole, with the elements around that closed; or else nothing.
 */
static struct str mend_end(struct arena *arena, struct str text)
{
    struct str open[OPEN_ELEMENTS_MAX];
    struct buf ending = {0}, mended = {0};
    const char *start = arena_str(arena, text).data, *whole = NULL;
    size_t depth = 0;
    for (const char *tag = start, *end; tag && (tag = strchr(tag, '<')) && (end = strchr(tag, '>'));
         tag = end) {
        static const char wanted[] = "location-info";
        if (tag[1] == '/' && depth > 0) {
            struct str name = open[--depth];
            if (!memmem(name.data, name.len, wanted, strlen(wanted)))
                continue;
            whole = end + 1;
            buf_clear(&ending);
            for (size_t i = depth; i-- > 0;)
                buf_printf(&ending, "</%.*s>", (int)open[i].len, open[i].data);
        } else if (!strchr("/!?", tag[1]) && end[-1] != '/' && depth < OPEN_ELEMENTS_MAX) {
            open[depth++] = (struct str){tag + 1, strcspn(tag + 1, " \t\r\n>")};
        }
    }
    if (whole) {
        buf_add(&mended, start, (size_t)(whole - start));
        buf_add_str(&mended, buf_str(&ending));
    }
    buf_free(&ending);
    return buf_move(&mended, arena);
}

static const struct xml_node *parse(const struct lost_call *call, struct str text)
{
    struct error error;
    while (text.len > 1 && ascii_is_space(text.data[0]))
        ascii_skip(&text, 1);
    const struct xml_node *root =
        xml_parse(call->parser, call->arena, text, &call->limits->xml, &error);
    return root ? root
                : xml_parse(call->parser, call->arena, mend_end(call->arena, text),
                            &call->limits->xml, &error);
}

void lost_call_add_document(struct lost_call *call, struct str text, bool by_reference)
{
    const struct xml_node *root = text.len > 0 ? parse(call, text) : NULL;
    if (root)
        lost_call_add_root(call, root, by_reference);
}

/* Other XML parts may hold an address, such as the provider's, that is not the caller's. */
static void add_part(struct lost_call *call, const struct mime_part *part, bool only_pidf)
{
    struct buf storage = {0};
    if (part->body.len == 0 || (only_pidf && part->type && !strcasestr(part->type, "xml")))
        return;
    const struct xml_node *root = parse(call, xml_apply_charset(part->body, part->type, &storage));
    if (root && (!only_pidf || xml_is(root, NULL, "presence")))
        lost_call_add_root(call, root, false);
    buf_free(&storage);
}

/* RFC 2392: a cid URL is the Content-ID, percent-encoded. Some phones encode both. */
static bool is_named(struct str id, struct str url)
{
    if (str_equal(id, url))
        return true;
    for (; url.len > 0 && id.len > 0; ascii_skip(&id, 1)) {
        bool is_encoded = url.len >= 3 && url.data[0] == '%' && ascii_hex(url.data[1]) >= 0 &&
                          ascii_hex(url.data[2]) >= 0;
        if (id.data[0] != (is_encoded ? (char)(16 * ascii_hex(url.data[1]) + ascii_hex(url.data[2]))
                                      : url.data[0]))
            return false;
        ascii_skip(&url, is_encoded ? 3 : 1);
    }
    return url.len == 0 && id.len == 0;
}

/* The next URI of the header, which may lack its brackets. */
static struct str take_uri(const char **header)
{
    const char *at = *header + strspn(*header, ", \t");
    bool has_brackets = *at == '<';
    struct str uri = {at + has_brackets, strcspn(at + has_brackets, has_brackets ? ">" : ",;")};
    *header = uri.data + uri.len + strcspn(uri.data + uri.len, ",");
    return str_trim(uri);
}

void lost_call_read(struct lost_call *call, const char *geolocation, const char *content_type,
                    struct str body)
{
    struct mime_parts parts;
    parts.count = 0;
    multipart_split(call->arena, &(struct mime_part){content_type, .body = body}, &parts);
    for (size_t values = 0; *geolocation && values < GEOLOCATION_VALUES_MAX; values++) {
        struct str uri = take_uri(&geolocation), rest = uri;
        struct lost_location location;
        if (ascii_take(&rest, "cid:")) {
            for (struct mime_part *part = parts.items; part < parts.items + parts.count; part++) {
                if (rest.len == 0 || !is_named(part->id, rest))
                    continue;
                add_part(call, part, false);
                part->body = STR("");
            }
        } else if (ascii_take(&rest, "geo:")) {
            const char *text = arena_copy(call->arena, uri.data, uri.len);
            if (text && lost_parse_location(call->arena, text, &location, NULL))
                lost_call_add_location(call, &location);
        } else if ((ascii_take(&rest, "https://") || ascii_take(&rest, "http://")) &&
                   call->reference_count < LOST_CALL_REFERENCES &&
                   (call->references[call->reference_count] =
                        arena_copy(call->arena, uri.data, uri.len))) {
            call->reference_count++;
        }
    }
    /* A part that is not named may be somebody else's location, so it is only the last resort. */
    for (size_t i = 0, named = call->count; named == 0 && i < parts.count; i++)
        add_part(call, &parts.items[i], parts.items[i].body.data != body.data);
}
