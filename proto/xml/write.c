/* Writes XML on one line, in a way that canonicalisation cannot tell from the original. */
#include <lostd/xml.h>

#define REPLACEMENT "\xef\xbf\xbd"

static const struct {
    const char *character, *written;
} escapes[] = {
    {"&", "&amp;"},
    {"<", "&lt;"},
    {">", "&gt;"},
    {"\"", "&quot;"},
    {"\n", "&#10;"},
    {"\r", "&#13;"},
    {"\t", "&#9;"},
    {"\xc2\x85", "&#133;"},
    {"\xe2\x80\xa8", "&#8232;"},
    {"\xe2\x80\xa9", "&#8233;"},
    {"\xef\xbf\xbe", REPLACEMENT},
    {"\xef\xbf\xbf", REPLACEMENT},
};

static bool is_plain(uint8_t c)
{
    return c >= ' ' && c < 0x80 && c != '&' && c != '<' && c != '>' && c != '"';
}

/* Returns the number of bytes taken. */
static size_t write_special(struct buf *out, const char *text)
{
    struct str character = {text, utf8_sequence((struct str){text, strnlen(text, 4)})};
    for (size_t i = 0; i < ARRAY_LEN(escapes); i++) {
        if (text[0] == escapes[i].character[0] &&
            str_equal(character, str_from(escapes[i].character))) {
            buf_puts(out, escapes[i].written);
            return character.len;
        }
    }
    buf_add_str(out, character.len > 1 ? character : STR(REPLACEMENT));
    return character.len > 1 ? character.len : 1;
}

void xml_write_text(struct buf *out, const char *text)
{
    while (text && *text) {
        size_t len = 0;
        while (is_plain((uint8_t)text[len]))
            len++;
        buf_add(out, text, len);
        text += len;
        if (*text)
            text += write_special(out, text);
    }
}

static void write_name(struct buf *out, const char *prefix, const char *name)
{
    if (prefix) {
        buf_puts(out, prefix);
        buf_putc(out, ':');
    }
    buf_puts(out, name);
}

static void write_qualified(struct buf *out, const char *prefix, const char *name,
                            const char *value)
{
    buf_putc(out, ' ');
    write_name(out, prefix, name);
    buf_puts(out, "=\"");
    xml_write_text(out, value);
    buf_putc(out, '"');
}

void xml_write_attribute(struct buf *out, const char *name, const char *value)
{
    write_qualified(out, NULL, name, value);
}

void xml_write_element(struct buf *out, const char *name, const char *text)
{
    buf_putc(out, '<');
    buf_puts(out, name);
    buf_putc(out, '>');
    xml_write_text(out, text);
    buf_puts(out, "</");
    buf_puts(out, name);
    buf_putc(out, '>');
}

static void write_declaration(struct buf *out, const struct xml_namespace *space)
{
    if (space->prefix)
        write_qualified(out, "xmlns", space->prefix, space->uri);
    else
        write_qualified(out, NULL, "xmlns", space->uri);
}

void xml_write_foreign_attribute(struct buf *out, const struct xml_node *node, unsigned index)
{
    const struct xml_attribute *attribute = &node->attributes[index];
    unsigned first = 0;
    while (!node->attributes[first].prefix ||
           strcmp(node->attributes[first].prefix, attribute->prefix) != 0)
        first++;
    if (first == index)
        write_qualified(out, "xmlns", attribute->prefix, attribute->ns);
    write_qualified(out, attribute->prefix, attribute->name, attribute->value);
}

static bool uses_no_namespace(const struct xml_node *node)
{
    bool found = !node->ns[0];
    for (const struct xml_node *child = xml_first(node); child && !found; child = xml_next(child))
        found = uses_no_namespace(child);
    return found;
}

/* All of them, since a prefix may also occur in text or in a signature's prefix list. */
static void write_inherited(struct buf *out, const struct xml_node *node)
{
    for (const struct xml_node *above = node->parent; above; above = above->parent) {
        for (unsigned i = 0; i < above->namespace_count; i++) {
            const struct xml_namespace *space = &above->namespaces[i];
            const char *in_force = xml_resolve(node, space->prefix);
            if (in_force == space->uri && (space->prefix || in_force[0]))
                write_declaration(out, space);
        }
    }
    /* Wherever this is pasted, it must not pick up the default namespace there. */
    struct xml_node alone = {.namespaces = node->namespaces,
                             .namespace_count = node->namespace_count};
    const char *inherited = xml_resolve(node, NULL);
    if (!xml_resolve(&alone, NULL) && (!inherited || !inherited[0]) && uses_no_namespace(node))
        xml_write_attribute(out, "xmlns", "");
}

static void write_tree(struct buf *out, const struct xml_node *node, bool top)
{
    if (!node->name) {
        buf_puts(out, node->instruction);
        xml_write_text(out, node->text.data);
        return;
    }
    buf_putc(out, '<');
    write_name(out, node->prefix, node->name);
    for (unsigned i = 0; i < node->namespace_count; i++)
        write_declaration(out, &node->namespaces[i]);
    if (top)
        write_inherited(out, node);
    for (unsigned i = 0; i < node->attribute_count; i++) {
        const struct xml_attribute *attribute = &node->attributes[i];
        write_qualified(out, attribute->prefix, attribute->name, attribute->value);
    }
    if (!node->children) {
        buf_puts(out, "/>");
        return;
    }
    buf_putc(out, '>');
    for (const struct xml_node *child = node->children; child; child = child->next)
        write_tree(out, child, false);
    buf_puts(out, "</");
    write_name(out, node->prefix, node->name);
    buf_putc(out, '>');
}

void xml_write_node(struct buf *out, const struct xml_node *node)
{
    write_tree(out, node, true);
}
