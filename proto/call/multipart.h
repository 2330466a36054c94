/* The parts of a MIME body (RFC 2046 section 5.1). */
#ifndef LOSTD_PROTO_CALL_MULTIPART_H
#define LOSTD_PROTO_CALL_MULTIPART_H

#include <lostd/base.h>

enum { MULTIPART_PARTS = 32, MULTIPART_DEPTH = 4 };

struct mime_part {
    const char *type; /* the value of Content-Type, or NULL */
    struct str id;    /* that of Content-ID, without its brackets */
    struct str body;
};

struct mime_parts {
    struct mime_part items[MULTIPART_PARTS];
    size_t count;
};

/* Adds the parts that hold no others. A body that is no multipart is one part. */
void multipart_split(struct arena *arena, const struct mime_part *whole, struct mime_parts *parts);

#endif
