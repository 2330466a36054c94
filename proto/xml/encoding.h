/* Bringing a document into UTF-8 before the parser sees it. */
#ifndef LOSTD_PROTO_XML_ENCODING_H
#define LOSTD_PROTO_XML_ENCODING_H

#include <lostd/base.h>

/* Leaves `text` in UTF-8 with no byte-order mark, in place or in `storage`. */
bool xml_to_utf8(struct str *text, struct buf *storage, struct error *error);

#endif
