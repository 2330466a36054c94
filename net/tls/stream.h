/*
 * A socket, with or without TLS, on one persistent read event. An exchange costs one read and one
 * write, where a bufferevent adds an ioctl and two changes to the poll set.
 */
#ifndef LOSTD_NET_TLS_STREAM_H
#define LOSTD_NET_TLS_STREAM_H

#include <lostd/base.h>

#include <event2/event.h>
#include <event2/event_struct.h>
#include <openssl/ssl.h>

enum { STREAM_BLOCK = 16384 };

struct stream {
    int fd;   /* not owned */
    SSL *ssl; /* owned; set it before the first read or write */
    struct event readable, writable;
    bool listening;
    bool more;           /* TLS has input in hand, which the socket will not announce */
    bool ended;          /* nothing more will arrive */
    const char *failure; /* why it broke, or NULL */
    bool tls_failed;     /* the failure is TLS's, not the network's */
    bool out_of_memory;
    struct buf held; /* received, and used up to `held_used` */
    struct buf out;  /* add to this, then flush */
    struct buf tail; /* follows `out`, to which nothing may be added until it has gone */
    size_t held_used, out_sent;
    uint64_t total_sent;
};

/* `ready` is called when there may be something to read, or room to write. */
void stream_open(struct stream *stream, struct event_base *base, int fd, event_callback_fn ready,
                 void *context);
/* Starts or stops waiting for input. */
void stream_listen(struct stream *stream, bool on);
/* Has `ready` called from the loop, soon. */
void stream_wake(struct stream *stream);
/* The same, but only after the loop has looked at its other sockets. */
void stream_yield(struct stream *stream);
/* True once the TLS handshake is complete. */
bool stream_handshake(struct stream *stream);

/* Reads once. Returns what was held and what has come, which may lie in `scratch`. */
struct str stream_read(struct stream *stream, char scratch[STREAM_BLOCK]);
struct str stream_held(const struct stream *stream);
/* Must follow either of the two: keeps `input` from `used` on. */
void stream_consume(struct stream *stream, struct str input, size_t used);

/* True once all of `out` and `tail` is sent. Much is sent over several turns of the loop. */
bool stream_flush(struct stream *stream);
/* Ends TLS politely and drops the buffers. The socket can still be read. */
void stream_finish(struct stream *stream);
/* Also stops all events. Call it before the socket is closed; twice is harmless. */
void stream_close(struct stream *stream);

#endif
