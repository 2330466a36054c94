/* The HTTP(S) client. A client belongs to one loop, and is used from that loop's thread only. */
#ifndef LOSTD_NET_CLIENT_H
#define LOSTD_NET_CLIENT_H

#include <lostd/net/peer.h>

struct event_base;

/* One request. All of it is copied. The caller has looked the address up and applied its rules. */
struct net_post {
    const struct net_url *url;  /* gives the Host header, SNI and the name to check */
    struct net_address address; /* where to connect, port included */
    struct net_tls *tls;        /* needed for an https URL */
    struct net_peer *peer;      /* if set, its pins and its CA replace our CA and the URL's name */
    bool get;                   /* GET in place of POST, with no body */
    const char *accept;         /* the Accept header, or NULL; a constant, which is not copied */
    const char *content_type;
    struct str body;
    int timeout_ms; /* for everything, from connecting to the last byte */
    /*
     * If not 0: the time to connect and shake hands, and to have any of the request acknowledged.
     */
    int connect_timeout_ms;
    /*
     * If not 0: when a kept-alive connection has been silent this long, ask on a new one as well.
     */
    int hedge_ms;
    int stall_ms;          /* if not 0: the longest wait for the reply's next byte, or its first */
    const char *prefer;    /* the Prefer header (RFC 7240), or NULL */
    size_t max_reply_size; /* once inflated */
    bool gzipped;          /* `body` is from net_gzip; only for a server that `takes_gzip` */
};

enum net_outcome {
    NET_OK,              /* a whole HTTP reply, of any status */
    NET_UNREACHABLE,     /* refused, no route, or closed before a byte of the reply */
    NET_TIMEOUT,         /* no whole reply in time */
    NET_BAD_CERTIFICATE, /* or any other refusal in the TLS handshake: never fall back to HTTP */
    NET_BAD_REPLY,       /* not HTTP, cut short or too large */
    NET_LOCAL_FAILURE    /* out of memory or descriptors: says nothing about the server */
};

/* Valid during the callback only. */
struct net_response {
    enum net_outcome outcome;
    const char *message; /* the cause, unless NET_OK; it does not repeat the URL */
    bool too_large;      /* NET_BAD_REPLY because of max_reply_size */
    int status;
    struct str body;     /* inflated; not terminated */
    struct buf *storage; /* of `body`, if NET_OK: to keep it, copy this and zero the original */
    const char *content_type; /* or NULL */
    bool takes_gzip;          /* the server says that our requests may be compressed (RFC 7694) */
    const char *location;     /* the Location header, or NULL */
    int64_t retry_after;      /* the Retry-After header in milliseconds, up to an hour; or 0 */
    bool reused;              /* went over a kept-alive connection */
    bool resumed;             /* the connection's TLS session was resumed */
};

/* May post and cancel other calls, but not free the client. */
typedef void net_response_fn(const struct net_response *response, void *context);

/*
 * Keeps idle connections and TLS sessions, apart for each address, host and peer, until a call
 * brings another TLS context. Idle connections keep the loop from running dry. NULL when memory has
 * run out. While the large replies under way hold more than a call's `max_reply_size` together, all
 * but the oldest of them wait.
 */
struct net_client *net_client_new(struct event_base *base);
/*
 * Sends `Cache-Control: no-cache` and offers gzip. The request may arrive twice: it is sent again
 * if a kept-alive connection turns out dead. Calls `done` once, from the loop, never before
 * returning; the call is invalid from then on. Returns NULL, and calls nothing, only when memory
 * has run out.
 */
struct net_call *net_client_post(struct net_client *client, const struct net_post *post,
                                 net_response_fn *done, void *context);
/* `done` will not be called. */
void net_call_cancel(struct net_call *call);
/* Cancels the calls that remain. */
void net_client_free(struct net_client *client);

#endif
