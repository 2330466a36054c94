/* The forms of a mapping that signatures are made over. */
#ifndef LOSTD_SYNC_WIRE_CANONICAL_H
#define LOSTD_SYNC_WIRE_CANONICAL_H

#include <lostd/xml.h>

/* Exclusive C14N without comments, leaving out `omitted` (may be NULL). False without memory. */
bool canonical_write(struct buf *out, const struct xml_node *element,
                     const struct xml_node *omitted);

/*
 * A child of the root as a document of its own, with only those of the root's namespaces that its
 * names use. Inclusive C14N covers every declaration in scope, so this is what was signed if the
 * mapping was signed alone and put into the message afterwards.
 */
struct str canonical_detach(struct arena *arena, const struct xml_node *element);

#endif
