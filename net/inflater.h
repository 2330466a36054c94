/* Inflates a gzip body (RFC 1952) piece by piece, so that an event loop can do it between calls. */
#ifndef LOSTD_NET_INFLATER_H
#define LOSTD_NET_INFLATER_H

#include <lostd/base.h>

enum { GZIP_FIRST_BYTE = 0x1f };

/* NULL when memory has run out. */
struct inflater *inflater_new(void);
/*
 * Appends at most `room` bytes to `out`, and moves `input` past what it has used. False if the
 * data is damaged, or with `out->failed` set if memory has run out.
 */
bool inflater_run(struct inflater *inflater, struct str *input, struct buf *out, size_t room);
/* Whether the input so far ends with a checksum that is right. */
bool inflater_is_complete(const struct inflater *inflater);
void inflater_free(struct inflater *inflater); /* NULL is allowed */

#endif
