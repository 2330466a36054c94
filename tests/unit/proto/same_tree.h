/* Holds the reader of plain XML to libxml2. For the unit tests and the fuzz targets. */
#ifndef LOSTD_TESTS_SAME_TREE_H
#define LOSTD_TESTS_SAME_TREE_H

#include "proto/xml/plain.h"

static inline bool same_string(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static inline bool same_node(const struct xml_node *a, const struct xml_node *b)
{
    if (!a->name || !b->name)
        return a->name == b->name && str_equal(a->text, b->text) && !a->text.data[a->text.len];
    bool same = same_string(a->name, b->name) && same_string(a->prefix, b->prefix) &&
                same_string(a->ns, b->ns) && a->line == b->line &&
                a->attribute_count == b->attribute_count &&
                a->namespace_count == b->namespace_count;
    for (unsigned i = 0; same && i < a->attribute_count; i++) {
        const struct xml_attribute *x = &a->attributes[i], *y = &b->attributes[i];
        same = same_string(x->name, y->name) && same_string(x->prefix, y->prefix) &&
               same_string(x->ns, y->ns) && same_string(x->value, y->value);
    }
    for (unsigned i = 0; same && i < a->namespace_count; i++)
        same = same_string(a->namespaces[i].prefix, b->namespaces[i].prefix) &&
               same_string(a->namespaces[i].uri, b->namespaces[i].uri);
    return same;
}

static inline bool same_trees(const struct xml_node *a, const struct xml_node *b,
                              const struct xml_node *parent)
{
    for (; a && b; a = a->next, b = b->next)
        if (a->parent != parent || !same_node(a, b) || !same_trees(a->children, b->children, a))
            return false;
    return a == b;
}

enum plain_verdict { PLAIN_DECLINES, PLAIN_AGREES, PLAIN_DIFFERS };

static inline enum plain_verdict judge_plain(struct xml_parser *parser, struct str text,
                                             const struct xml_limits *limits)
{
    struct arena arena = {0};
    enum plain_verdict verdict = PLAIN_DECLINES;
    const struct xml_node *plain = xml_read_plain(&arena, text, limits);
    if (plain) {
        /* A comment at the end changes no tree, and leaves the document to libxml2. */
        struct str longer = str_from(arena_printf(&arena, "%.*s<!---->", (int)text.len, text.data));
        struct error error;
        bool same = longer.len == text.len + 7 && !xml_read_plain(&arena, longer, limits) &&
                    same_trees(plain, xml_parse(parser, &arena, longer, limits, &error), NULL);
        verdict = same ? PLAIN_AGREES : PLAIN_DIFFERS;
    }
    arena_free(&arena);
    return verdict;
}

#endif
