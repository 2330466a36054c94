/*
 * Follows where an HTTP/1 message ends (RFC 9112 sections 6 and 7), ahead of evhttp, which parses
 * it. evhttp thus gets one message at a time, within the limits, with no chunk extensions (which
 * it refuses), no trailers (which it takes for headers), and no length that reads two ways.
 */
#ifndef LOSTD_NET_FRAME_H
#define LOSTD_NET_FRAME_H

#include <lostd/base.h>

struct evbuffer;

enum frame_state {
    FRAME_START,
    FRAME_HEADERS,
    FRAME_BODY,
    FRAME_UNTIL_CLOSE,
    FRAME_CHUNK_SIZE,
    FRAME_CHUNK,
    FRAME_CHUNK_END,
    FRAME_TRAILERS,
    FRAME_DONE,
    FRAME_FAILED
};

/* Set the first three fields and zero the rest, for each message. */
struct frame {
    bool is_reply;
    size_t max_head; /* for the headers, the trailers and the chunk extensions together */
    size_t max_body;

    enum frame_state state;
    size_t head_size, body_size;
    uint64_t left; /* of the body or the chunk */
    bool chunked, has_length;
    bool interim, bodiless; /* by a reply's status */
    int status;             /* for FRAME_FAILED: the HTTP status that fits, */
    const char *problem;    /* and the cause */
};

/* Adds to `out` what evhttp should see. Returns the bytes used; offer the rest again with more. */
size_t frame_feed(struct frame *frame, struct str input, struct evbuffer *out);

#endif
