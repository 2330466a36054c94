/* Exclusive XML canonicalisation (RFC 3741) of the light tree. */
#include "canonical.h"

#include <stdlib.h>

/* The namespaces that the output has declared around an element. */
struct scope {
    const struct xml_namespace *declared;
    size_t count;
    const struct scope *outer;
};

static void write_escaped(struct buf *out, const char *text, const char *special)
{
    static const char characters[] = "&<>\"\t\n\r";
    static const char *const references[] = {"&amp;", "&lt;",  "&gt;", "&quot;",
                                             "&#x9;", "&#xA;", "&#xD;"};
    while (*text) {
        size_t len = strcspn(text, special);
        buf_add(out, text, len);
        text += len;
        if (*text)
            buf_puts(out, references[strchr(characters, *text++) - characters]);
    }
}

static void write_name(struct buf *out, const char *prefix, const char *name)
{
    buf_puts(out, prefix);
    buf_puts(out, prefix && name ? ":" : "");
    buf_puts(out, name);
}

static void write_attribute(struct buf *out, const char *prefix, const char *name,
                            const char *value)
{
    buf_putc(out, ' ');
    write_name(out, prefix, name);
    buf_puts(out, "=\"");
    write_escaped(out, value, "&<\"\t\n\r");
    buf_putc(out, '"');
}

static int by_prefix(const void *left, const void *right)
{
    const struct xml_namespace *a = left, *b = right;
    return strcmp(a->prefix ? a->prefix : "", b->prefix ? b->prefix : "");
}

static int by_name(const void *left, const void *right)
{
    const struct xml_attribute *a = left, *b = right;
    int order = strcmp(a->ns, b->ns);
    return order ? order : strcmp(a->name, b->name);
}

static bool is_declared(const struct scope *scope, const struct xml_namespace *space)
{
    for (; scope; scope = scope->outer) {
        for (size_t i = 0; i < scope->count; i++) {
            if (by_prefix(&scope->declared[i], space) == 0)
                return strcmp(scope->declared[i].uri, space->uri) == 0;
        }
    }
    return space->prefix ? strcmp(space->prefix, "xml") == 0 : !*space->uri;
}

/* An element declares what its own names use, unless the output has declared it already. */
static bool write_start(struct buf *out, struct arena *arena, const struct xml_node *node,
                        struct scope *scope)
{
    size_t count = node->attribute_count;
    struct xml_namespace *spaces = arena_raw(arena, (count + 1) * sizeof(*spaces));
    struct xml_attribute *attributes = arena_raw(arena, (count + 1) * sizeof(*attributes));
    if (!spaces || !attributes)
        return false;
    scope->declared = spaces;
    const struct xml_namespace own = {node->prefix, node->ns};
    if (!is_declared(scope, &own))
        spaces[scope->count++] = own;
    for (size_t i = 0; i < count; i++) {
        attributes[i] = node->attributes[i];
        const struct xml_namespace used = {attributes[i].prefix, attributes[i].ns};
        if (used.prefix && !is_declared(scope, &used))
            spaces[scope->count++] = used;
    }
    qsort(spaces, scope->count, sizeof(*spaces), by_prefix);
    qsort(attributes, count, sizeof(*attributes), by_name);
    buf_putc(out, '<');
    write_name(out, node->prefix, node->name);
    for (size_t i = 0; i < scope->count; i++)
        write_attribute(out, "xmlns", spaces[i].prefix, spaces[i].uri);
    for (size_t i = 0; i < count; i++)
        write_attribute(out, attributes[i].prefix, attributes[i].name, attributes[i].value);
    buf_putc(out, '>');
    return true;
}

static bool write_node(struct buf *out, struct arena *arena, const struct xml_node *node,
                       const struct xml_node *omitted, const struct scope *outer)
{
    if (!node->name) {
        buf_puts(out, node->instruction);
        write_escaped(out, node->text.data, "&<>\r");
        return true;
    }
    struct scope scope = {.outer = outer};
    bool ok = write_start(out, arena, node, &scope);
    for (const struct xml_node *child = node->children; ok && child; child = child->next)
        ok = child == omitted || write_node(out, arena, child, omitted, &scope);
    buf_puts(out, "</");
    write_name(out, node->prefix, node->name);
    buf_putc(out, '>');
    return ok;
}

bool canonical_write(struct buf *out, const struct xml_node *element,
                     const struct xml_node *omitted)
{
    struct arena arena = {0};
    bool ok = write_node(out, &arena, element, omitted, NULL);
    arena_free(&arena);
    return ok && !out->failed;
}

static bool stands_for(const struct xml_node *node, const char *prefix,
                       const struct xml_namespace *space)
{
    return by_prefix(&(struct xml_namespace){prefix}, space) == 0 &&
           xml_resolve(node, prefix) == space->uri;
}

static bool uses(const struct xml_node *node, const struct xml_namespace *space)
{
    bool used = stands_for(node, node->prefix, space);
    for (unsigned i = 0; !used && i < node->attribute_count; i++)
        used = node->attributes[i].prefix && stands_for(node, node->attributes[i].prefix, space);
    for (const struct xml_node *child = xml_first(node); child && !used; child = xml_next(child))
        used = uses(child, space);
    return used;
}

struct str canonical_detach(struct arena *arena, const struct xml_node *element)
{
    const struct xml_node *root = element->parent;
    struct xml_node parent = {
        .namespaces = arena_array(arena, root->namespace_count + 1, sizeof(*root->namespaces))};
    for (unsigned i = 0; parent.namespaces && i < root->namespace_count; i++) {
        if (uses(element, &root->namespaces[i]))
            parent.namespaces[parent.namespace_count++] = root->namespaces[i];
    }
    struct xml_node alone = *element;
    struct buf text = {0};
    alone.parent = &parent;
    if (parent.namespaces)
        xml_write_node(&text, &alone);
    return buf_move(&text, arena);
}
