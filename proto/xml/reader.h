/* What the readers of one message share: memory, the error, and what becomes of extensions. */
#ifndef LOSTD_PROTO_XML_READER_H
#define LOSTD_PROTO_XML_READER_H

#include <lostd/lost.h>

struct reader {
    struct arena *arena;
    struct error *error;
    /* Drop the unknown elements that the schema does not allow as extensions. */
    bool only_foreign;
    /* If set, where elements that identify a call go, wherever they were found. */
    struct str *call_extensions;

    bool unknown_extension;
    size_t extension_count, repeated_bytes;
    size_t curves; /* circles and the like that were turned into polygons */
};

/* Sets the error and returns false. */
bool reader_fail(struct reader *reader, enum lost_code code, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* The last step of a public reader: whatever was read while memory was short is not trusted. */
bool reader_finish(struct reader *reader, bool ok);

/* Whether the schema allows the element at an extension point. */
bool reader_is_foreign(const struct xml_node *node);
/* Whether the element is an extension that cannot change an answer. */
bool reader_is_harmless(const struct xml_node *node);
/* Appends the rendered element to `to`, which starts empty and grows only here. */
bool reader_keep(struct reader *reader, const struct xml_node *node, struct str *to);
bool reader_keep_children(struct reader *reader, const struct xml_node *node, struct str *to);

/* An attribute without white space at its ends, or NULL. */
const char *reader_attribute(struct reader *reader, const struct xml_node *node, const char *name);
/* Leaves `value` alone if the attribute is absent. */
bool reader_boolean(struct reader *reader, const struct xml_node *node, const char *name,
                    bool *value);
/* The element's own xml:lang as a valid tag, or NULL. */
const char *reader_language(struct reader *reader, const struct xml_node *node);
/* The name in the attribute `source`, or `fallback` if that is missing or invalid. */
const char *reader_source(struct reader *reader, const struct xml_node *node, const char *fallback);

#endif
