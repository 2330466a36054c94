/* What the civic files share, and civic addresses as XML. */
#ifndef LOSTD_PROTO_CIVIC_INTERNAL_H
#define LOSTD_PROTO_CIVIC_INTERNAL_H

#include "proto/xml/reader.h"

#define CIVIC_NS "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"
#define CIVIC_EXT_NS CIVIC_NS ":ext"
#define CIVIC_NENA_NS "urn:nena:xml:ns:pidf:nenaCivicAddr"
#define CIVIC_NENA2_NS CIVIC_NENA_NS "2"

enum { CIVIC_FIELDS_MAX = 128 };

/* A field with its element, namespace and name, and nothing else. */
struct civic_field civic_known_field(enum civic_element element);
/* Likewise for a name in a namespace; an unknown one borrows both strings. */
struct civic_field civic_field_named(const char *ns, const char *name);
/* Gives `field` its value and key, and adds it. Extensions may repeat. */
bool civic_put(struct arena *arena, struct civic_address *address, struct civic_field field,
               const char *value, struct error *error);
/* A copy with each run of white space as one space, and none at the ends. */
char *civic_collapse(struct arena *arena, struct str text);

/* The customary prefix of a namespace, or NULL. */
const char *civic_prefix(const char *ns);
bool civic_is_address(const struct xml_node *node);
/* Elements that are no fields go to `extensions`; if that is NULL they are an error. */
bool civic_read(struct reader *reader, const struct xml_node *node, struct civic_address *address,
                struct str *extensions);
void civic_write(struct buf *out, const struct civic_address *address);

#endif
