/* A shortcut past libxml2 for the plain documents that nearly all queries are. */
#ifndef LOSTD_PROTO_XML_PLAIN_H
#define LOSTD_PROTO_XML_PLAIN_H

#include <lostd/xml.h>

enum { XML_PLAIN_MAX = 8192 };

/*
 * The tree that libxml2 would give, or NULL to leave the document to it. Plain means short, well
 * formed UTF-8 with ASCII names, and no reference, comment, CDATA, DOCTYPE or instruction.
 */
const struct xml_node *xml_read_plain(struct arena *arena, struct str text,
                                      const struct xml_limits *limits);

#endif
