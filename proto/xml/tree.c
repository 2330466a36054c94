/* Finding things in the light tree, and checking XML's simple types. */
#include <lostd/xml.h>

#include <errno.h>
#include <libxml/tree.h>
#include <libxml/uri.h>

bool xml_is(const struct xml_node *node, const char *ns, const char *name)
{
    return node && node->name && strcmp(node->name, name) == 0 &&
           (!ns || strcmp(node->ns, ns) == 0);
}

static const struct xml_node *element_from(const struct xml_node *node)
{
    while (node && !node->name)
        node = node->next;
    return node;
}

const struct xml_node *xml_first(const struct xml_node *node)
{
    return node ? element_from(node->children) : NULL;
}

const struct xml_node *xml_next(const struct xml_node *node)
{
    return element_from(node->next);
}

const struct xml_node *xml_child(const struct xml_node *node, const char *ns, const char *name)
{
    const struct xml_node *child = xml_first(node);
    while (child && !xml_is(child, ns, name))
        child = xml_next(child);
    return child;
}

const char *xml_attribute(const struct xml_node *node, const char *name)
{
    for (unsigned i = 0; node && i < node->attribute_count; i++)
        if (!node->attributes[i].prefix && strcmp(node->attributes[i].name, name) == 0)
            return node->attributes[i].value;
    return NULL;
}

const char *xml_text(struct arena *arena, const struct xml_node *node)
{
    const struct xml_node *first = node ? node->children : NULL;
    if (!first)
        return "";
    if (!first->name && !first->next) {
        struct str text = str_trim(first->text);
        return text.data[text.len] == '\0' ? text.data : arena_str(arena, text).data;
    }
    struct buf joined = {0};
    for (const struct xml_node *child = first; child; child = child->next)
        buf_add_str(&joined, child->text);
    const char *text = arena_str(arena, str_trim(buf_str(&joined))).data;
    arena->failed |= joined.failed;
    buf_free(&joined);
    return text;
}

const char *xml_resolve(const struct xml_node *node, const char *prefix)
{
    for (; node; node = node->parent) {
        for (unsigned i = 0; i < node->namespace_count; i++) {
            const char *declared = node->namespaces[i].prefix;
            if (declared && prefix ? strcmp(declared, prefix) == 0 : declared == prefix)
                return node->namespaces[i].uri;
        }
    }
    return NULL;
}

bool xml_is_name(const char *text)
{
    for (struct str rest = str_from(text); rest.len > 0;) {
        size_t len = utf8_sequence(rest);
        /* libxml2 prints a complaint about what is not a character. */
        if (len == 0 || (uint8_t)rest.data[0] >= 0xef || (uint8_t)rest.data[0] <= ' ')
            return false;
        rest = (struct str){rest.data + len, rest.len - len};
    }
    return xmlValidateNCName((const xmlChar *)text, 0) == 0;
}

bool xml_is_uri(const char *text)
{
    /* A URI that could not be checked for lack of memory is not thereby wrong. */
    xmlChar *plain = xmlStrdup((const xmlChar *)text);
    if (!plain)
        return true;
    /* The type allows what would be escaped, and brackets as in sip:psap@[2001:db8::1]. */
    const char *colon = strchr(text, ':');
    bool opaque = colon && colon[1] != '/';
    for (xmlChar *c = plain; *c; c++)
        if (*c >= 0x7f || strchr(" <>\"{}|\\^`", *c) || (opaque && strchr("[]", *c)))
            *c = '_';
    errno = 0;
    xmlURI *uri = xmlParseURI((const char *)plain);
    bool valid = uri || errno == ENOMEM;
    xmlFreeURI(uri);
    xmlFree(plain);
    return valid;
}
