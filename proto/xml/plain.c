/* Reads plain documents. It refuses none: wherever there is doubt, it gives up. */
#include "plain.h"

#include "base/ascii.h"

#include <utf8proc.h>

#define XML_NS "http://www.w3.org/XML/1998/namespace"
#define XMLNS_NS "http://www.w3.org/2000/xmlns/"

enum { MAX_ATTRIBUTES = 16, MAX_IN_SCOPE = 32 };

enum { BLANK = 1, NAME_START = 2, NAME = 4, HOST = 8, PATH = 16, TEXT = 32 };

/* clang-format off */
__extension__ static const uint8_t classes[256] = {
    ['\t'] = BLANK, ['\n'] = BLANK, ['\r'] = BLANK, [' '] = BLANK | TEXT,
    ['!'] = TEXT, ['#' ... '%'] = TEXT, ['(' ... ','] = TEXT, [';'] = TEXT, ['=' ... '@'] = TEXT,
    ['[' ... '\\'] = TEXT, ['^'] = TEXT, ['`'] = TEXT, ['{' ... '~'] = TEXT,
    ['/'] = PATH | TEXT, [':'] = PATH | TEXT,
    ['-' ... '.'] = NAME | HOST | PATH | TEXT, ['0' ... '9'] = NAME | HOST | PATH | TEXT,
    ['_'] = NAME_START | NAME | PATH | TEXT,
    ['A' ... 'Z'] = NAME_START | NAME | HOST | PATH | TEXT,
    ['a' ... 'z'] = NAME_START | NAME | HOST | PATH | TEXT,
};
/* clang-format on */

struct scanner {
    struct arena *arena;
    const struct xml_limits *limits;
    const char *start, *at, *end; /* a NUL stands at the end */
    char *strings;                /* a second copy, cut into the tree's strings */
    struct xml_node *open, **link;
    unsigned line, depth, in_scope;
    struct xml_namespace scope[MAX_IN_SCOPE];
};

static const char *skip(const char *at, unsigned class)
{
    while (classes[(uint8_t)*at] & class)
        at++;
    return at;
}

/* Whether there were any. */
static bool skip_blanks(struct scanner *scanner)
{
    const char *start = scanner->at;
    for (; classes[(uint8_t)*scanner->at] & BLANK; scanner->at++)
        scanner->line += *scanner->at == '\n';
    return scanner->at > start;
}

static bool take(struct scanner *scanner, const char *word)
{
    const char *at = scanner->at;
    for (; *word; word++, at++)
        if (*at != *word)
            return false;
    scanner->at = at;
    return true;
}

/* Ends the string that began at `start`. */
static const char *cut(const struct scanner *scanner, const char *start)
{
    scanner->strings[scanner->at - scanner->start] = '\0';
    return scanner->strings + (start - scanner->start);
}

static const char *take_ncname(struct scanner *scanner)
{
    const char *start = scanner->at;
    if (!(classes[(uint8_t)*start] & NAME_START))
        return NULL;
    scanner->at = skip(start, NAME);
    return cut(scanner, start);
}

static bool take_name(struct scanner *scanner, const char **prefix, const char **name)
{
    *prefix = NULL;
    *name = take_ncname(scanner);
    if (*name && take(scanner, ":")) {
        *prefix = *name;
        *name = take_ncname(scanner);
    }
    return *name != NULL;
}

/* One character beyond ASCII. */
static bool take_wide(struct scanner *scanner)
{
    if ((uint8_t)*scanner->at < 0x80)
        return false;
    utf8proc_int32_t code;
    utf8proc_ssize_t len =
        utf8proc_iterate((const uint8_t *)scanner->at, scanner->end - scanner->at, &code);
    if (len <= 0 || code >= 0xfffe)
        return false;
    scanner->at += len;
    return true;
}

/* From the equals sign on. */
static const char *take_value(struct scanner *scanner)
{
    if (!take(scanner, "=") || (*scanner->at != '"' && *scanner->at != '\''))
        return NULL;
    char quote = *scanner->at++;
    const char *start = scanner->at;
    do
        scanner->at = skip(scanner->at, TEXT);
    while (take_wide(scanner));
    if (*scanner->at != quote)
        return NULL;
    const char *value = cut(scanner, start);
    scanner->at++;
    return value;
}

static bool take_declaration(struct scanner *scanner)
{
    const char *value = take(scanner, " version") ? take_value(scanner) : NULL;
    if (!value || strcmp(value, "1.0") != 0)
        return false;
    if (take(scanner, " encoding") &&
        !((value = take_value(scanner)) && ascii_same(value, "utf-8")))
        return false;
    if (take(scanner, " standalone") &&
        !((value = take_value(scanner)) && (strcmp(value, "yes") == 0 || strcmp(value, "no") == 0)))
        return false;
    skip_blanks(scanner);
    return take(scanner, "?>");
}

/* Two forms that are certain to be URIs. */
static bool is_plain_namespace(const char *uri)
{
    if (strncmp(uri, "urn:", 4) == 0)
        return classes[(uint8_t)uri[4]] & NAME && *skip(uri + 4, PATH) == '\0';
    if (strncmp(uri, "http://", 7) != 0 || strcmp(uri, XML_NS) == 0 || strcmp(uri, XMLNS_NS) == 0)
        return false;
    const char *path = ascii_is_letter(uri[7]) ? skip(uri + 7, HOST) : "";
    return *path == '/' && *skip(path, PATH) == '\0';
}

/* Its place in the scope, counted from 1; or 0. */
static unsigned find_prefix(const struct scanner *scanner, const char *prefix)
{
    unsigned place = scanner->in_scope;
    for (; place > 0; place--) {
        const char *other = scanner->scope[place - 1].prefix;
        if (prefix && other ? strcmp(prefix, other) == 0 : prefix == other)
            break;
    }
    return place;
}

static bool declare(struct scanner *scanner, struct xml_node *node, const char *prefix,
                    const char *uri)
{
    if (scanner->in_scope == MAX_IN_SCOPE || scanner->in_scope >= scanner->limits->namespaces ||
        (prefix && strncmp(prefix, "xml", 3) == 0) || !is_plain_namespace(uri) ||
        find_prefix(scanner, prefix) > scanner->in_scope - node->namespace_count)
        return false;
    scanner->scope[scanner->in_scope++] = (struct xml_namespace){prefix, uri};
    node->namespace_count++;
    return true;
}

/* NULL if the prefix is not declared. */
static const char *resolve(const struct scanner *scanner, const char *prefix)
{
    unsigned place = find_prefix(scanner, prefix);
    return place ? scanner->scope[place - 1].uri : prefix ? NULL : "";
}

static bool resolve_attributes(const struct scanner *scanner, const struct xml_node *node)
{
    for (unsigned i = 0; i < node->attribute_count; i++) {
        struct xml_attribute *attribute = &node->attributes[i];
        if (attribute->prefix) {
            bool is_lang =
                strcmp(attribute->prefix, "xml") == 0 && strcmp(attribute->name, "lang") == 0;
            attribute->ns = is_lang ? XML_NS : resolve(scanner, attribute->prefix);
        }
        if (!attribute->ns)
            return false;
        for (unsigned j = 0; j < i; j++)
            if (strcmp(node->attributes[j].name, attribute->name) == 0)
                return false;
    }
    return true;
}

static void *keep(const struct scanner *scanner, const void *items, size_t size)
{
    return size ? arena_copy(scanner->arena, items, size) : NULL;
}

static bool take_attributes(struct scanner *scanner, struct xml_node *node)
{
    struct xml_attribute found[MAX_ATTRIBUTES];
    while (skip_blanks(scanner) && *scanner->at != '>' && *scanner->at != '/') {
        struct xml_attribute next = {.ns = ""};
        if (!take_name(scanner, &next.prefix, &next.name) || !(next.value = take_value(scanner)))
            return false;
        if (strcmp(next.prefix ? next.prefix : next.name, "xmlns") == 0) {
            if (!declare(scanner, node, next.prefix ? next.name : NULL, next.value))
                return false;
        } else if (node->attribute_count < MAX_ATTRIBUTES &&
                   node->attribute_count < scanner->limits->attributes) {
            found[node->attribute_count++] = next;
        } else {
            return false;
        }
    }
    node->attributes = keep(scanner, found, node->attribute_count * sizeof(*found));
    node->namespaces = keep(scanner, &scanner->scope[scanner->in_scope - node->namespace_count],
                            node->namespace_count * sizeof(*node->namespaces));
    return !scanner->arena->failed && resolve_attributes(scanner, node);
}

static struct xml_node *add_node(struct scanner *scanner)
{
    struct xml_node *node = arena_raw(scanner->arena, sizeof(*node));
    if (!node)
        return NULL;
    *node = (struct xml_node){.ns = "", .parent = scanner->open, .line = scanner->line};
    *scanner->link = node;
    scanner->link = &node->next;
    return node;
}

static void close_element(struct scanner *scanner)
{
    struct xml_node *node = scanner->open;
    scanner->in_scope -= node->namespace_count;
    scanner->depth--;
    scanner->link = &node->next;
    scanner->open = node->parent;
}

static bool take_start_tag(struct scanner *scanner)
{
    struct xml_node *node = scanner->depth < scanner->limits->depth ? add_node(scanner) : NULL;
    if (!node || !take_name(scanner, &node->prefix, &node->name) ||
        !take_attributes(scanner, node) || !(node->ns = resolve(scanner, node->prefix)))
        return false;
    node->line = scanner->line;
    scanner->open = node;
    scanner->link = &node->children;
    scanner->depth++;
    if (take(scanner, "/"))
        close_element(scanner);
    return take(scanner, ">");
}

static bool take_end_tag(struct scanner *scanner)
{
    const struct xml_node *node = scanner->open;
    if ((node->prefix && !(take(scanner, node->prefix) && take(scanner, ":"))) ||
        !take(scanner, node->name))
        return false;
    close_element(scanner);
    return take(scanner, ">");
}

/* XML 1.0 section 2.11. Each CR here stands before an LF. Returns the new length. */
static size_t drop_returns(char *text)
{
    size_t len = 0;
    for (const char *in = text; *in; in++)
        if (*in != '\r')
            text[len++] = *in;
    text[len] = '\0';
    return len;
}

static bool take_text(struct scanner *scanner)
{
    const char *start = scanner->at;
    bool returns = false;
    while (*(scanner->at = skip(scanner->at, TEXT)) != '<') {
        char next = *scanner->at;
        if (next == '\n' || next == '\t' || next == '"' || next == '\'' ||
            (next == '\r' && scanner->at[1] == '\n')) {
            scanner->line += next == '\n';
            returns |= next == '\r';
            scanner->at++;
        } else if (!take_wide(scanner)) {
            return false;
        }
    }
    if (scanner->at == start)
        return true;
    struct xml_node *node = add_node(scanner);
    if (!node)
        return false;
    node->text = (struct str){cut(scanner, start), (size_t)(scanner->at - start)};
    if (returns)
        node->text.len = drop_returns(scanner->strings + (start - scanner->start));
    return true;
}

const struct xml_node *xml_read_plain(struct arena *arena, struct str text,
                                      const struct xml_limits *limits)
{
    char *copy = text.len <= XML_PLAIN_MAX ? arena_copy(arena, text.data, text.len) : NULL;
    char *strings = copy ? arena_copy(arena, text.data, text.len) : NULL;
    if (!strings)
        return NULL;
    struct xml_node *root = NULL;
    struct scanner scanner = {arena, limits, copy, copy, copy + text.len, strings, NULL, &root, 1};
    if (take(&scanner, "<?xml") && !take_declaration(&scanner))
        return NULL;
    skip_blanks(&scanner);
    bool plain = take(&scanner, "<") && take_start_tag(&scanner);
    while (plain && scanner.open)
        plain = take_text(&scanner) && take(&scanner, "<") &&
                (take(&scanner, "/") ? take_end_tag(&scanner) : take_start_tag(&scanner));
    skip_blanks(&scanner);
    return plain && scanner.at == scanner.end ? root : NULL;
}
