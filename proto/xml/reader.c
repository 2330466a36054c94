/* Attributes, extensions and errors, as every reader needs them. */
#include "reader.h"

#include "base/ascii.h"

#include <lostd/lost_i3.h>

#include <stdio.h>

/* Each extension repeats the namespaces in scope, so a small message could render as a huge one. */
enum { EXTENSIONS_MAX = 1000, REPEATED_BYTES_MAX = 128 * 1024, FIRST_CAPACITY = 256 };

bool reader_fail(struct reader *reader, enum lost_code code, const char *format, ...)
{
    char message[sizeof(reader->error->message)];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(message, sizeof(message), format, args);
    va_end(args);
    return error_set_code(reader->error, (int)code, "%s", message);
}

bool reader_finish(struct reader *reader, bool ok)
{
    return reader->arena->failed ? reader_fail(reader, LOST_INTERNAL_ERROR, "out of memory") : ok;
}

bool reader_is_foreign(const struct xml_node *node)
{
    return node->ns[0] && strcmp(node->ns, LOST_NS) != 0;
}

bool lost_identifies_call(const struct xml_node *node)
{
    return xml_is(node, "urn:emergency:xml:ns:lostExt:Ids", "emergencyCallIncidentId") ||
           xml_is(node, "urn:nena:xml:ns:lostExt:Ids", "nenaCallIncidentId");
}

bool reader_is_harmless(const struct xml_node *node)
{
    return lost_identifies_call(node) ||
           xml_is(node, "urn:ietf:params:xml:ns:geopriv:conf", "confidence");
}

static size_t capacity_for(size_t len)
{
    size_t capacity = FIRST_CAPACITY;
    while (capacity <= len)
        capacity *= 2;
    return capacity;
}

static void append(struct arena *arena, struct str *to, struct str more)
{
    char *data = (char *)to->data;
    size_t len = to->len + more.len;
    if (to->len == 0 || capacity_for(len) > capacity_for(to->len)) {
        data = arena_raw(arena, capacity_for(len));
        if (!data)
            return;
        if (to->len > 0)
            memcpy(data, to->data, to->len);
    }
    memcpy(data + to->len, more.data, more.len);
    data[len] = '\0';
    *to = (struct str){data, len};
}

static size_t inherited_bytes(const struct xml_node *node)
{
    size_t bytes = 0;
    while ((node = node->parent))
        for (unsigned i = 0; i < node->namespace_count; i++)
            bytes += STR(" xmlns:=''").len + str_from(node->namespaces[i].prefix).len +
                     strlen(node->namespaces[i].uri);
    return bytes;
}

bool reader_keep(struct reader *reader, const struct xml_node *node, struct str *to)
{
    /* These are about the server that sent them, and untrue of one that passes them on. */
    if ((reader->only_foreign && !reader_is_foreign(node)) || xml_is(node, LOST_OWN_NS, "state") ||
        xml_is(node, LOST_OWN_NS, "within") || xml_is(node, LOST_OWN_NS, "evidence"))
        return true;
    if (++reader->extension_count > EXTENSIONS_MAX)
        return reader_fail(reader, LOST_BAD_REQUEST, "more than %d extension elements",
                           EXTENSIONS_MAX);
    reader->repeated_bytes += inherited_bytes(node);
    if (reader->repeated_bytes > REPEATED_BYTES_MAX)
        return reader_fail(reader, LOST_BAD_REQUEST,
                           "the extension elements inherit more than %d bytes of namespaces",
                           REPEATED_BYTES_MAX);
    if (reader->call_extensions && lost_identifies_call(node))
        to = reader->call_extensions;
    reader->unknown_extension |= !reader_is_harmless(node);

    struct buf rendered = {0};
    xml_write_node(&rendered, node);
    reader->arena->failed |= rendered.failed;
    append(reader->arena, to, buf_str(&rendered));
    buf_free(&rendered);
    return true;
}

bool reader_keep_children(struct reader *reader, const struct xml_node *node, struct str *to)
{
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
        if (!reader_keep(reader, child, to))
            return false;
    return true;
}

const char *reader_attribute(struct reader *reader, const struct xml_node *node, const char *name)
{
    const char *value = xml_attribute(node, name);
    if (!value)
        return NULL;
    struct str trimmed = str_trim(str_from(value));
    return trimmed.data[trimmed.len] ? arena_str(reader->arena, trimmed).data : trimmed.data;
}

bool reader_boolean(struct reader *reader, const struct xml_node *node, const char *name,
                    bool *value)
{
    const char *text = reader_attribute(reader, node, name);
    if (!text)
        return true;
    *value = ascii_same(text, "true") || ascii_same(text, "1");
    return *value || ascii_same(text, "false") || ascii_same(text, "0") ||
           reader_fail(reader, LOST_BAD_REQUEST, "%s must be true or false, not \"%.40s\"", name,
                       text);
}

const char *reader_language(struct reader *reader, const struct xml_node *node)
{
    for (unsigned i = 0; i < node->attribute_count; i++) {
        const struct xml_attribute *attribute = &node->attributes[i];
        if (strcmp(attribute->name, "lang") != 0)
            continue;
        struct str text = str_trim(str_from(attribute->value));
        char *tag = arena_copy(reader->arena, text.data, text.len);
        for (char *c = tag; c && *c; c++)
            if (*c == '_')
                *c = '-';
        return lost_language_is_valid(tag) ? tag : NULL;
    }
    return NULL;
}

const char *reader_source(struct reader *reader, const struct xml_node *node, const char *fallback)
{
    const char *text = xml_attribute(node, "source");
    const char *name = text ? lost_parse_name(reader->arena, text, NULL) : NULL;
    return name ? name : fallback;
}
