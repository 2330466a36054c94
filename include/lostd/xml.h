/* XML from strangers, read within limits into a light tree; and XML written on one line. */
#ifndef LOSTD_XML_H
#define LOSTD_XML_H

#include <lostd/base.h>

struct xml_attribute {
    const char *ns, *prefix, *name; /* `ns` is "" for none; `prefix` may be NULL */
    const char *value;
};

struct xml_namespace {
    const char *prefix; /* NULL for the default namespace */
    const char *uri;
};

/* An element, or (when `name` is NULL) a run of text. Comments are dropped, CDATA is text. */
struct xml_node {
    const char *ns, *prefix, *name;
    struct str text;         /* of a text node; NUL-terminated */
    const char *instruction; /* with keeps_instructions, "<?target data?>" in an empty text node */
    struct xml_attribute *attributes;
    struct xml_namespace *namespaces; /* those declared here */
    unsigned attribute_count, namespace_count;
    unsigned line; /* where an element's start tag ends */
    struct xml_node *parent, *children, *next;
};

struct xml_limits {
    unsigned depth;
    unsigned attributes;     /* of one element */
    unsigned namespaces;     /* declarations in scope at once */
    bool keeps_instructions; /* processing instructions, which a signature covers */
};

enum { XML_START_TAG_MAX = 32768, XML_DISTINCT_NAMES_MAX = 20000 };

/* Once per process, before any thread starts. */
void xml_init(void);

/* A parser serves one thread, and is reused for speed. NULL when memory has run out. */
struct xml_parser *xml_parser_new(void);
void xml_parser_free(struct xml_parser *parser);

/*
 * The tree lives wholly in the arena. Any DOCTYPE is refused. The error names line and cause;
 * `arena->failed` tells a lack of memory from a bad document.
 */
const struct xml_node *xml_parse(struct xml_parser *parser, struct arena *arena, struct str text,
                                 const struct xml_limits *limits, struct error *error);
/* As xml_parse, but stops after the root's start tag: for telling large messages apart. */
const struct xml_node *xml_parse_root(struct xml_parser *parser, struct arena *arena,
                                      struct str text, const struct xml_limits *limits,
                                      struct error *error);

/*
 * For a document that came by HTTP, before it is parsed: the charset of `content_type`, which may
 * be NULL, ranks below a byte-order mark and above the declaration (RFC 7303 section 3.2). In the
 * rare case that this changes the reading, the result lies in `storage`, which must start empty and
 * which the caller frees. The result is empty if memory has run out.
 */
struct str xml_apply_charset(struct str text, const char *content_type, struct buf *storage);

/* A NULL `ns` matches any namespace. */
bool xml_is(const struct xml_node *node, const char *ns, const char *name);
const struct xml_node *xml_child(const struct xml_node *node, const char *ns, const char *name);
/* Elements only: for (c = xml_first(node); c; c = xml_next(c)). */
const struct xml_node *xml_first(const struct xml_node *node);
const struct xml_node *xml_next(const struct xml_node *node);
/* An attribute in no namespace, or NULL. */
const char *xml_attribute(const struct xml_node *node, const char *name);
/* The element's own text, trimmed; never NULL. */
const char *xml_text(struct arena *arena, const struct xml_node *node);
/* The namespace that `prefix` (NULL: the default) stands for at `node`, or NULL. */
const char *xml_resolve(const struct xml_node *node, const char *prefix);
/* Whether `text` is an NCName: a name with no prefix. */
bool xml_is_name(const char *text);
/* Whether `text` is an xsd:anyURI. */
bool xml_is_uri(const char *text);

/* For text and attribute values alike. Line breaks become references; non-XML becomes U+FFFD. */
void xml_write_text(struct buf *out, const char *text);
/* A space, then name="value". */
void xml_write_attribute(struct buf *out, const char *name, const char *value);
/* The element's attribute number `index`, which has a prefix, declaring that on its first use. */
void xml_write_foreign_attribute(struct buf *out, const struct xml_node *node, unsigned index);
/* <name>text</name> */
void xml_write_element(struct buf *out, const char *name, const char *text);
/* The element and all below it, declaring the namespaces in scope so that it stands alone. */
void xml_write_node(struct buf *out, const struct xml_node *node);

/* xsd:base64Binary, on one line. The reader takes no white space within. */
void base64_write(struct buf *out, const void *data, size_t len);
bool base64_read(struct buf *out, struct str text);

#endif
