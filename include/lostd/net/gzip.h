/* Compressing a body for HTTP (RFC 9110 section 8.4.1.3). The client and the server inflate. */
#ifndef LOSTD_NET_GZIP_H
#define LOSTD_NET_GZIP_H

#include <lostd/base.h>

/* A smaller body crosses in a packet or two as it is, so it is not worth compressing. */
enum { NET_GZIP_WORTHWHILE = 2 << 10 };

/*
 * Replaces the contents of `body` by their gzip form. Returns false and leaves them as they are if
 * they are too small to be worth it, or memory has run out. From any thread; it takes time in
 * proportion to the size, so keep a large body off the loops that answer calls.
 */
bool net_gzip(struct buf *body);

#endif
