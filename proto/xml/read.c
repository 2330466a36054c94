/* Builds the light tree from libxml2's SAX events, within limits. */
#include <lostd/xml.h>

#include "base/ascii.h"
#include "encoding.h"
#include "plain.h"

#include <errno.h>
#include <libxml/parser.h>
#include <libxml/uri.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    PIECE = 256 * 1024,
    ROOT_PIECE = 4096,
    ROOT_WITHIN = 4 << 20,
    /* A context that has seen more than this is replaced, and its memory returned. */
    KEPT_NAMES = 1000,
    KEPT_BYTES = 64 * 1024,
    /* A node costs about 100 bytes, so a large document may not be all nodes. */
    FREE_NODES = 500000,
    BYTES_PER_NODE = 8,
};

/* A declaration in scope. libxml2 interns prefixes, so their addresses identify them. */
struct binding {
    const xmlChar *interned;
    const struct xml_namespace *declared;
    const struct binding *outer;
};

struct document {
    struct arena *arena;
    const struct xml_limits *limits;
    struct error *error;
    struct xml_node *root, *open, **link;
    const struct binding *bindings;
    unsigned depth, namespaces, skipped_lines;
    size_t nodes_left;
    bool has_odd_namespace; /* one whose name is no URI */
    bool root_only, stopped, failed;
    bool after_return; /* the last byte of CDATA was a CR, and the section goes on */
};

struct xml_parser {
    xmlParserCtxt *context;
    struct buf text; /* since the last tag */
    struct document document;
};

static unsigned current_line(const struct xml_parser *parser)
{
    /* libxml2 may report an error while it is still making the context. */
    const xmlParserInput *input = parser->context ? parser->context->input : NULL;
    return parser->document.skipped_lines + (input ? (unsigned)input->line : 1);
}

static void fail(struct xml_parser *parser, const char *format, ...) PRINTF_LIKE(2, 3);

static void fail(struct xml_parser *parser, const char *format, ...)
{
    struct document *document = &parser->document;
    if (document->stopped)
        return;
    char cause[256];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(cause, sizeof(cause), format, args);
    va_end(args);
    error_set(document->error, "line %u: %s", current_line(parser), cause);
    document->stopped = document->failed = true;
}

static void fail_for_memory(struct xml_parser *parser)
{
    parser->document.arena->failed = true;
    fail(parser, "out of memory");
}

static struct xml_node *add_node(struct xml_parser *parser)
{
    struct document *document = &parser->document;
    if (document->nodes_left == 0) {
        fail(parser, "too many elements for a document of this size");
        return NULL;
    }
    document->nodes_left--;
    struct xml_node *node = arena_raw(document->arena, sizeof(*node));
    if (!node) {
        fail_for_memory(parser);
        return NULL;
    }
    *node = (struct xml_node){.ns = "", .parent = document->open, .line = current_line(parser)};
    *document->link = node;
    document->link = &node->next;
    return node;
}

static void flush_text(struct xml_parser *parser)
{
    if (parser->text.failed)
        fail_for_memory(parser);
    if (parser->text.len == 0)
        return;
    struct xml_node *node = add_node(parser);
    if (node)
        node->text = arena_str(parser->document.arena, buf_str(&parser->text));
    parser->text.len = 0;
}

/* Unless it may expand entities, libxml2 hands over each ampersand of a value as "&#38;". */
static const char *copy_value(struct arena *arena, const xmlChar *value, size_t len)
{
    char *copy = arena_copy(arena, value, len);
    char *out = copy ? memchr(copy, '&', len) : NULL;
    if (!out)
        return copy;
    for (const char *in = out; *in; in += strncmp(in, "&#38;", 5) == 0 ? 5 : 1)
        *out++ = *in;
    *out = '\0';
    return copy;
}

static bool is_plain_uri(const char *text)
{
    xmlURI *uri = xmlParseURI(text);
    bool valid = uri && *text && strcmp(text, (const char *)XML_XML_NAMESPACE) != 0 &&
                 strcmp(text, "http://www.w3.org/2000/xmlns/") != 0;
    xmlFreeURI(uri);
    return valid;
}

/*
 * Blanks around a namespace name are a slip, and are dropped. Any other name that is no URI is
 * escaped into one, because it goes upstream with extension elements, and others may be stricter.
 */
static const char *mend_namespace(struct arena *arena, const char *name)
{
    if (!name || !*name)
        return name;
    struct str trimmed = str_trim(str_from(name));
    const char *mended = arena_str(arena, trimmed).data;
    if (arena->failed || is_plain_uri(mended))
        return mended;
    struct buf escaped = {0};
    for (; *name; name++)
        buf_printf(&escaped, ascii_is_alnum(*name) ? "%c" : "%%%02X", (uint8_t)*name);
    return buf_move(&escaped, arena).data;
}

static bool declare(struct document *document, struct xml_node *node, const xmlChar **pairs,
                    unsigned count)
{
    if (count == 0)
        return true;
    struct arena *arena = document->arena;
    struct binding *bindings = arena_raw(arena, count * sizeof(*bindings));
    node->namespaces = arena_raw(arena, count * sizeof(*node->namespaces));
    if (!bindings || !node->namespaces)
        return false;
    for (unsigned i = 0; i < count; i++, pairs += 2) {
        node->namespaces[i].prefix = arena_strdup(arena, (const char *)pairs[0]);
        node->namespaces[i].uri =
            pairs[1] ? copy_value(arena, pairs[1], strlen((const char *)pairs[1])) : "";
        if (document->has_odd_namespace)
            node->namespaces[i].uri = mend_namespace(arena, node->namespaces[i].uri);
        bindings[i] = (struct binding){pairs[0], &node->namespaces[i], document->bindings};
        document->bindings = &bindings[i];
    }
    node->namespace_count = count;
    document->namespaces += count;
    return true;
}

static struct xml_namespace bound(const struct document *document, const xmlChar *prefix)
{
    for (const struct binding *binding = document->bindings; binding; binding = binding->outer)
        if (binding->interned == prefix)
            return *binding->declared;
    /* Any other undeclared prefix has already been reported as an error. */
    if (prefix)
        return (struct xml_namespace){"xml", (const char *)XML_XML_NAMESPACE};
    return (struct xml_namespace){NULL, ""};
}

static bool add_attributes(struct document *document, struct xml_node *node, const xmlChar **fields,
                           unsigned count)
{
    if (count == 0)
        return true;
    struct arena *arena = document->arena;
    node->attributes = arena_raw(arena, count * sizeof(*node->attributes));
    if (!node->attributes)
        return false;
    /* Five pointers each: name, prefix, namespace, start and end of the value. */
    for (unsigned i = 0; i < count; i++, fields += 5) {
        struct xml_namespace space =
            fields[1] ? bound(document, fields[1]) : (struct xml_namespace){NULL, ""};
        node->attributes[i] = (struct xml_attribute){
            .ns = space.uri,
            .prefix = space.prefix,
            .name = arena_strdup(arena, (const char *)fields[0]),
            .value = copy_value(arena, fields[3], (size_t)(fields[4] - fields[3])),
        };
    }
    node->attribute_count = count;
    return true;
}

static void check_limits(struct xml_parser *parser, unsigned namespaces, unsigned attributes)
{
    const struct document *document = &parser->document;
    const struct xml_limits *limits = document->limits;
    if (document->depth >= limits->depth)
        fail(parser, "elements are nested more than %u deep", limits->depth);
    else if (attributes > limits->attributes)
        fail(parser, "an element has more than %u attributes", limits->attributes);
    else if (document->namespaces + namespaces > limits->namespaces)
        fail(parser, "more than %u namespaces are declared", limits->namespaces);
}

static void on_start(void *context, const xmlChar *name, const xmlChar *prefix, const xmlChar *uri,
                     int namespace_count, const xmlChar **namespaces, int attribute_count,
                     int defaulted, const xmlChar **attributes)
{
    (void)uri;
    (void)defaulted;
    struct xml_parser *parser = context;
    struct document *document = &parser->document;
    check_limits(parser, (unsigned)namespace_count, (unsigned)attribute_count);
    flush_text(parser);
    struct xml_node *node = document->stopped ? NULL : add_node(parser);
    if (node) {
        node->name = arena_strdup(document->arena, (const char *)name);
        if (!declare(document, node, namespaces, (unsigned)namespace_count) ||
            !add_attributes(document, node, attributes, (unsigned)attribute_count) ||
            document->arena->failed)
            fail_for_memory(parser);
        struct xml_namespace space = bound(document, prefix);
        node->ns = space.uri;
        node->prefix = space.prefix;
        document->open = node;
        document->link = &node->children;
        document->depth++;
        document->stopped |= document->root_only;
    }
    if (document->stopped)
        xmlStopParser(parser->context);
}

static void on_end(void *context, const xmlChar *name, const xmlChar *prefix, const xmlChar *uri)
{
    (void)name;
    (void)prefix;
    (void)uri;
    struct xml_parser *parser = context;
    struct document *document = &parser->document;
    if (document->stopped)
        return;
    flush_text(parser);
    struct xml_node *node = document->open;
    for (unsigned i = 0; i < node->namespace_count; i++)
        document->bindings = document->bindings->outer;
    document->namespaces -= node->namespace_count;
    document->depth--;
    document->link = &node->next;
    document->open = node->parent;
}

static void on_text(void *context, const xmlChar *text, int len)
{
    struct xml_parser *parser = context;
    buf_add(&parser->text, text, (size_t)len);
}

/* libxml2's push parser leaves line ends in CDATA as they are, against XML 1.0 section 2.11. */
static void on_cdata(void *context, const xmlChar *text, int len)
{
    struct xml_parser *parser = context;
    bool *after_return = &parser->document.after_return;
    for (int i = 0; i < len; i++) {
        if (text[i] != '\n' || !*after_return)
            buf_putc(&parser->text, (char)(text[i] == '\r' ? '\n' : text[i]));
        *after_return = text[i] == '\r';
    }
    /* The text lies in the parser's input, which ends in a NUL. */
    *after_return = *after_return && text[len] != ']';
}

static void on_instruction(void *context, const xmlChar *target, const xmlChar *data)
{
    struct xml_parser *parser = context;
    struct document *document = &parser->document;
    if (!document->limits->keeps_instructions || !document->open || document->stopped)
        return;
    flush_text(parser);
    struct xml_node *node = add_node(parser);
    if (!node)
        return;
    node->text = STR("");
    node->instruction = arena_printf(document->arena, "<?%s%s%s?>", (const char *)target,
                                     data && *data ? " " : "", data ? (const char *)data : "");
}

/* Called before the internal subset is read, so no entity is ever declared. */
static void on_doctype(void *context, const xmlChar *name, const xmlChar *public_id,
                       const xmlChar *system_id)
{
    (void)name;
    (void)public_id;
    (void)system_id;
    struct xml_parser *parser = context;
    fail(parser, "a DOCTYPE is not allowed");
    xmlStopParser(parser->context);
}

/* xmlns:p="" declares nothing. The code's other errors name no prefix, or a reserved one. */
static bool is_empty_declaration(const xmlError *report)
{
    return report->code == XML_NS_ERR_XML_NAMESPACE && report->str1 &&
           strncmp(report->str1, "xml", 3) != 0;
}

#if LIBXML_VERSION >= 21200
static void on_error(void *context, const xmlError *report)
#else
static void on_error(void *context, xmlError *report)
#endif
{
    struct xml_parser *parser = context;
    struct document *document = &parser->document;
    document->has_odd_namespace |= report->code == XML_WAR_NS_URI;
    if (errno != ENOMEM && (report->code == XML_WAR_NS_URI || is_empty_declaration(report)))
        return;
    if (report->level < XML_ERR_ERROR)
        return;
    /* It takes some failed allocations for faults of the document. */
    if (report->code == XML_ERR_NO_MEMORY || !report->message || errno == ENOMEM)
        fail_for_memory(parser);
    else if ((report->code == XML_ERR_DOCUMENT_END || report->code == XML_ERR_TAG_NOT_FINISHED) &&
             document->open)
        fail(parser, "the document ends inside <%.60s>", document->open->name);
    else if (report->code == XML_ERR_DOCUMENT_END && !document->root)
        fail(parser, "the document has no root element");
    else if (report->code == XML_ERR_INVALID_ENCODING)
        fail(parser, "the text is not proper UTF-8, and no label names another encoding");
    else /* Further lines quote the input. */
        fail(parser, "%.*s", (int)strcspn(report->message, "\n"), report->message);
}

static void drop_context(struct xml_parser *parser)
{
    xmlFreeParserCtxt(parser->context);
    parser->context = NULL;
    buf_free(&parser->text);
}

static bool prepare_context(struct xml_parser *parser)
{
    if (parser->context)
        return xmlCtxtResetPush(parser->context, NULL, 0, NULL, NULL) == 0;
    xmlSAXHandler handler = {
        .initialized = XML_SAX2_MAGIC,
        .startElementNs = on_start,
        .endElementNs = on_end,
        .characters = on_text,
        .ignorableWhitespace = on_text,
        .cdataBlock = on_cdata,
        .processingInstruction = on_instruction,
        .internalSubset = on_doctype,
        .serror = on_error,
    };
    parser->context = xmlCreatePushParserCtxt(&handler, parser, NULL, 0, NULL);
    if (parser->context)
        xmlCtxtUseOptions(parser->context, XML_PARSE_NONET | XML_PARSE_IGNORE_ENC);
    return parser->context;
}

static bool tag_ends_in_time(const char *tag)
{
    char quote = 0;
    for (size_t i = 0; i < XML_START_TAG_MAX; i++) {
        if (!quote && tag[i] == '>')
            return true;
        if (tag[i] == quote)
            quote = 0;
        else if (!quote && (tag[i] == '"' || tag[i] == '\''))
            quote = tag[i];
    }
    return false;
}

/*
 * libxml2 compares a tag's attributes pairwise before it calls us, so an overlong tag has to be
 * found ahead of it. No tag holds a '<'; only those far from the next one need a closer look.
 */
static bool starts_overlong_tag(struct str rest, size_t piece)
{
    if (rest.len <= XML_START_TAG_MAX)
        return false;
    const char *end = rest.data + rest.len - XML_START_TAG_MAX;
    if (end > rest.data + piece)
        end = rest.data + piece;
    const char *tag = memchr(rest.data, '<', (size_t)(end - rest.data));
    while (tag && tag < end) {
        const char *next = memrchr(tag + 1, '<', XML_START_TAG_MAX - 1);
        if (!next && tag[1] != '!' && tag[1] != '?' && !tag_ends_in_time(tag))
            return true;
        tag = next ? next : memchr(tag + 1, '<', (size_t)(end - tag - 1));
    }
    return false;
}

static void feed(struct xml_parser *parser, struct str text)
{
    struct document *document = &parser->document;
    size_t size = document->root_only ? ROOT_PIECE : PIECE;
    while (text.len > 0 && !document->stopped) {
        size_t piece = text.len < size ? text.len : size;
        if (starts_overlong_tag(text, piece))
            fail(parser, "a tag is longer than %d bytes", XML_START_TAG_MAX);
        else if (xmlParseChunk(parser->context, text.data, (int)piece, piece == text.len) != 0 &&
                 !parser->context->wellFormed)
            fail(parser, "the XML is not well formed");
        else if (xmlDictSize(parser->context->dict) > XML_DISTINCT_NAMES_MAX)
            fail(parser, "more than %d different names are used", XML_DISTINCT_NAMES_MAX);
        ascii_skip(&text, piece);
        size = PIECE;
    }
    if (document->arena->failed)
        fail_for_memory(parser);
    if (!document->root || document->open)
        fail(parser, "the document is incomplete");
}

static const struct xml_node *parse_utf8(struct xml_parser *parser, struct str text)
{
    struct document *document = &parser->document;
    for (; text.len > 0 && ascii_is_space(text.data[0]); ascii_skip(&text, 1))
        document->skipped_lines += text.data[0] == '\n';
    /* This also keeps libxml2 from guessing at another encoding. */
    if (text.len < 2 || text.data[0] != '<' || text.data[1] == '\0') {
        error_set(document->error, "line %u: %s", document->skipped_lines + 1,
                  text.len == 0 ? "the document is empty" : "not XML: no tag at the start");
        return NULL;
    }
    if (!prepare_context(parser)) {
        drop_context(parser);
        document->arena->failed = true;
        error_set(document->error, "out of memory");
        return NULL;
    }
    document->link = &document->root;
    document->nodes_left = FREE_NODES + text.len / BYTES_PER_NODE;
    errno = 0;
    feed(parser, text);
    document->arena->failed |= document->failed && errno == ENOMEM;
    xmlDict *dictionary = parser->context->dict;
    if (document->stopped || text.len > KEPT_BYTES || xmlDictSize(dictionary) > KEPT_NAMES ||
        xmlDictGetUsage(dictionary) > KEPT_BYTES)
        drop_context(parser);
    return document->failed ? NULL : document->root;
}

static const struct xml_node *parse(struct xml_parser *parser, struct str text)
{
    struct buf storage = {0};
    const struct xml_node *root = NULL;
    if (xml_to_utf8(&text, &storage, parser->document.error))
        root = parse_utf8(parser, text);
    parser->document.arena->failed |= storage.failed;
    buf_free(&storage);
    return root;
}

const struct xml_node *xml_parse(struct xml_parser *parser, struct arena *arena, struct str text,
                                 const struct xml_limits *limits, struct error *error)
{
    const struct xml_node *root = xml_read_plain(arena, text, limits);
    if (root)
        return root;
    parser->document = (struct document){.arena = arena, .limits = limits, .error = error};
    return parse(parser, text);
}

const struct xml_node *xml_parse_root(struct xml_parser *parser, struct arena *arena,
                                      struct str text, const struct xml_limits *limits,
                                      struct error *error)
{
    parser->document =
        (struct document){.arena = arena, .limits = limits, .error = error, .root_only = true};
    if (text.len > ROOT_WITHIN)
        text.len = ROOT_WITHIN;
    return parse(parser, text);
}

/* Some errors bypass the parser's handler, and would go to stderr in the middle of our log. */
static void ignore_error(void *context, const char *format, ...)
{
    (void)context;
    (void)format;
}

void xml_init(void)
{
    xmlInitParser();
    xmlSetGenericErrorFunc(NULL, ignore_error);
#if LIBXML_VERSION < 21300 /* Later ones give all of a parser's errors to its handler. */
    xmlThrDefSetGenericErrorFunc(NULL, ignore_error);
#endif
}

struct xml_parser *xml_parser_new(void)
{
    return calloc(1, sizeof(struct xml_parser));
}

void xml_parser_free(struct xml_parser *parser)
{
    if (parser)
        drop_context(parser);
    free(parser);
}
