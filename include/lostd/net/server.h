/* The HTTP(S) server. A server belongs to one loop, and is used from that loop's thread only. */
#ifndef LOSTD_NET_SERVER_H
#define LOSTD_NET_SERVER_H

#include <lostd/net/peer.h>

struct event_base;

/*
 * Binds `count` sockets to one address, one for each worker. Fails if anything listens there
 * already, another lostd included. An IPv6 address takes IPv6 only. Port 0 picks a free one.
 */
struct net_listener *net_listener_new(const struct net_address *address, bool tls, size_t count,
                                      struct error *error);
const struct net_address *net_listener_address(const struct net_listener *listener);
/* Closes the sockets that no server has taken. */
void net_listener_free(struct net_listener *listener);

/* A number left at 0 takes the default beside it. */
struct net_server_settings {
    struct net_tls *tls;     /* with a certificate, for HTTPS listeners */
    size_t max_header_size;  /* 32 KiB */
    size_t max_request_size; /* 1 MiB */
    size_t max_peer_size;    /* the body limit for `peers`: max_request_size */
    size_t max_connections;  /* of this one server, so divide by the workers: 10,000 */
    int request_timeout_ms;  /* to send a whole request, or to take more of a reply: 10,000 */
    int idle_timeout_ms;     /* between requests: 60,000 */
    struct net_peer *const *peers;
    size_t peer_count;
    bool require_client_certificate; /* over HTTPS: one of `peers`, or one the CA vouches for */
    /* These may name the real client, by X-Forwarded-For or by the PROXY protocol (1 or 2). */
    struct net_cidrs trusted_proxies;
    /* These serve only trusted proxies, and are the only ones that take a PROXY header. */
    const struct net_address *proxy_listeners;
    size_t proxy_listener_count;
};

enum net_method { NET_POST, NET_GET, NET_HEAD, NET_OTHER_METHOD };

/*
 * It and all that it points to stay valid and unchanged until the reply, even if the client has
 * gone. Other threads may read the fields meanwhile.
 */
struct net_request {
    enum net_method method;
    const char *path;  /* not decoded */
    const char *query; /* after the "?", not decoded; "" if there is none */
    struct str body;   /* not terminated; inflated, if a peer has sent it with gzip */
    struct net_address client;
    bool tls;
    const struct net_fingerprint *certificate; /* whose key the client holds, or NULL */
    bool vouched;                              /* that certificate is valid under our CA */
    const char *peer; /* the name of the peer that the client is, or NULL */
};

struct net_header {
    const char *name, *value;
};

struct net_reply {
    int status;
    const char *content_type;
    struct str body;
    const struct net_header *headers; /* one with a control character is left out */
    size_t header_count;
    bool gzipped; /* `body` is from net_gzip; only if net_request_accepts_gzip */
    /*
     * The buffer that `body` is the whole of, or NULL. The server may take a large one over in
     * place of a copy, and leaves it zeroed. Such replies have a budget of their own.
     */
    struct buf *storage;
};

/* Must see to it that the request gets exactly one reply, now or later. */
typedef void net_handler_fn(struct net_request *request, void *context);

/* The value of a header, or NULL. */
const char *net_request_header(const struct net_request *request, const char *name);
/* The values of all such headers, joined by commas; "" if there is none. */
const char *net_request_headers(const struct net_request *request, const char *name,
                                struct arena *arena);
/* Whether the reply may be compressed. Like the headers, it may be asked from any thread. */
bool net_request_accepts_gzip(const struct net_request *request);
/* The decoded value of a query parameter. NULL if it is absent or holds a NUL. */
const char *net_request_parameter(const struct net_request *request, const char *name,
                                  struct arena *arena);
/* Copies the reply and ends the request. Never calls the handler before it returns. */
void net_request_reply(struct net_request *request, const struct net_reply *reply);
/* A plain HTTP error with one line of text. */
void net_request_refuse(struct net_request *request, int status, const char *text);

/* What the server dealt with by itself. */
enum net_counter {
    NET_CONNECTIONS_OPEN, /* a gauge */
    NET_CONNECTIONS_ACCEPTED,
    NET_CONNECTIONS_EVICTED, /* slow or idle, closed to make room */
    NET_REQUESTS_TIMED_OUT,
    NET_REQUESTS_TOO_LARGE,
    NET_REQUESTS_MALFORMED,
    NET_HANDSHAKES_FAILED,
    NET_HANDSHAKES_WEAK, /* completed, but without forward secrecy or authenticated encryption */
    NET_ACCEPTS_FAILED,
    NET_COUNTER_COUNT
};

/* May be made on another thread while the loop is not yet running. Copies the settings. */
struct net_server *net_server_new(struct event_base *base,
                                  const struct net_server_settings *settings,
                                  net_handler_fn *handler, void *context, struct error *error);
/* Takes over the listener's socket number `index`. */
bool net_server_listen(struct net_server *server, struct net_listener *listener, size_t index,
                       struct error *error);
/* Open connections stay, under the new limits. On failure the old settings remain. */
bool net_server_configure(struct net_server *server, const struct net_server_settings *settings,
                          struct error *error);
/* From any thread. */
uint64_t net_server_count(const struct net_server *server, enum net_counter counter);
/*
 * Stops listening, closes idle connections and lets the others finish their request. Calls `done`
 * from the loop when none is left; the caller sets its own deadline.
 */
void net_server_drain(struct net_server *server, void (*done)(void *context), void *context);
/* Requests that still have no reply become invalid. */
void net_server_free(struct net_server *server);

#endif
