/* Base64 on one line (RFC 4648 section 4). */
#ifndef LOSTD_SYNC_WIRE_BASE64_H
#define LOSTD_SYNC_WIRE_BASE64_H

#include <lostd/base.h>

void base64_write(struct buf *out, const void *data, size_t len);
/* Appends the bytes. False if the text is empty or not base64, or memory has run out. */
bool base64_read(struct buf *out, struct str text);

#endif
