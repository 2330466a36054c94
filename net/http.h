/*
 * Reads one HTTP/1 message (RFC 9112) from bytes as they come, within limits. A length that could
 * be read in two ways is refused, so that a proxy in front cannot see other messages than we do.
 */
#ifndef LOSTD_NET_HTTP_H
#define LOSTD_NET_HTTP_H

#include <lostd/net/server.h>

enum http_state {
    HTTP_START,
    HTTP_HEADERS,
    HTTP_BODY,
    HTTP_UNTIL_CLOSE,
    HTTP_CHUNK_SIZE,
    HTTP_CHUNK,
    HTTP_CHUNK_END,
    HTTP_TRAILERS,
    HTTP_DONE,
    HTTP_FAILED
};

/* Start with the first three fields set and the rest zero. */
struct http_message {
    bool is_reply;
    size_t max_head; /* for the headers, the trailers and the chunk extensions together */
    size_t max_body; /* both as sent and as inflated */

    /*
     * Pairs of terminated strings: a request's path and query, then each header's name and value.
     */
    struct buf head;
    struct buf body;

    bool takes_gzip; /* may be set for a request; a reply always does */

    enum http_state state;
    size_t head_size, body_size; /* as sent */
    uint64_t left;               /* of the body or the chunk */
    enum net_method method;
    int status; /* a reply's */
    bool is_1_0, chunked, has_length;
    bool asks_close, asks_keep_alive, asks_continue;
    bool says_gzip;
    struct inflater *inflater; /* while a gzip body is being read */
    bool paused;               /* see http_read */

    int refusal;         /* for HTTP_FAILED: the HTTP status that fits, */
    const char *problem; /* and the cause */
};

/*
 * Returns the bytes used; offer the rest again with more. A little gzip can inflate to a great
 * deal, so it may stop early and set `paused`: then offer the rest on the loop's next turn.
 */
size_t http_read(struct http_message *message, struct str input);
/* Says that no more will come, which is the end of a reply that states no length. */
void http_read_end(struct http_message *message);
/* Makes ready for the next message, keeping the limits and a little memory. */
void http_reset(struct http_message *message);
void http_free(struct http_message *message);

/* These need the whole head. Their results last until the reset. */
const char *http_path(const struct http_message *request);
const char *http_query(const struct http_message *request);
/* The value of the first such header, or NULL. Trailers are not headers. */
const char *http_header(const struct http_message *message, const char *name);
/* The next such header's value after `value`, which one of these two has returned. */
const char *http_next_header(const struct http_message *message, const char *name,
                             const char *value);
/* Whether the connection may carry another message. */
bool http_is_persistent(const struct http_message *message);
/* Whether Accept-Encoding allows gzip. In a reply, that speaks of requests (RFC 7694). */
bool http_accepts_gzip(const struct http_message *message);

/* Between http.c and http_head.c. Lines come without their end, and hold no CR or NUL. */
void http_fail(struct http_message *message, int refusal, const char *problem);
void http_read_start_line(struct http_message *message, struct str line);
void http_read_header(struct http_message *message, struct str line);
void http_end_headers(struct http_message *message);

#endif
