/* What the server's files share. */
#ifndef LOSTD_NET_SERVER_CONNECTION_H
#define LOSTD_NET_SERVER_CONNECTION_H

#include <lostd/net/server.h>

#include "net/http.h"
#include "net/tls/stream.h"

#include <stdatomic.h>
#include <sys/queue.h>
#include <time.h>

struct net_listener {
    struct net_address address;
    bool tls;
    size_t count;
    int fds[]; /* -1 once taken */
};

enum phase {
    PHASE_PROXY, /* a PROXY header must come */
    PHASE_HANDSHAKE,
    PHASE_READING,
    PHASE_HANDLING,
    PHASE_WRITING,
    PHASE_LINGERING /* closing with input unread would reset the connection, and lose the reply */
};

/* Whom a connection waits for. Each queue is in order of `since`. */
enum queue { QUEUE_SLOW, QUEUE_IDLE, QUEUE_HANDLER, QUEUE_COUNT };

struct connection {
    struct net_request request; /* first, so that a request leads to its connection */
    struct net_server *server;
    TAILQ_ENTRY(connection) neighbours;
    enum queue queue;
    int64_t since;
    size_t weight;   /* its share of the server's `buffered` */
    size_t transfer; /* its share of the server's `transfers` */

    enum phase phase;
    struct stream stream;
    struct http_message message; /* the request, until it has its reply */

    struct net_address remote;
    struct net_fingerprint fingerprint;
    struct net_peer *peer;    /* a reference to the one that it is, or NULL */
    uint64_t peer_generation; /* of the settings under which its certificate was judged, */
    int64_t peer_until;       /* and the wall time until which that holds */
    bool pumping;
    bool closing, linger; /* after this reply */
};

struct net_server {
    struct event_base *base;
    struct net_server_settings settings;
    struct arena settings_memory;
    uint64_t generation; /* of the settings, from 1 */
    net_handler_fn *handler;
    void *context;

    LIST_HEAD(, port) ports;
    struct connection *spare; /* memory for the next client, so that none is accepted and dropped */
    bool accepting;
    struct event *tick;

    TAILQ_HEAD(, connection) queues[QUEUE_COUNT];
    size_t buffered;  /* bytes of unfinished requests and unsent replies */
    size_t transfers; /* bytes of the large replies that were handed over and are being sent */
    size_t handled;   /* bytes of large bodies that await their replies */
    _Atomic uint64_t counters[NET_COUNTER_COUNT];

    bool draining;
    void (*drained)(void *context);
    void *drained_context;

    time_t date_time;
    char date[48]; /* the Date header */
    char scratch[STREAM_BLOCK];
};

/* server.c */
void server_count(struct net_server *server, enum net_counter counter, int change);
/* Moves a connection to the end of a queue, and starts its clock. */
void server_enqueue(struct connection *connection, enum queue queue);
/* Notes what a connection buffers. May close others, to stay within the server's budget. */
void server_weigh(struct connection *connection, size_t weight);
/* The same for a reply that was handed over, which never makes way for a request. */
void server_note_transfer(struct connection *connection, size_t size);

/* connection.c */
/* `connection` is zeroed, but for its server and its place in a queue. Takes over `fd`. */
void connection_open(struct connection *connection, int fd, const struct net_address *remote,
                     const struct net_address *listener, bool tls);
/* Carries on once a reply is in the stream's buffer. */
void connection_replied(struct connection *connection);
/* Whether any of a request has come. */
bool connection_has_begun(const struct connection *connection);
void connection_time_out(struct connection *connection);
void connection_close(struct connection *connection);

/* connection_peer.c */
/* Sets `peer` by the present settings. Returns whether they let this client in at all. */
bool connection_identify(struct connection *connection, const struct net_address *client);

/* request.c */
/* Fills in `request` from `message`. */
void request_fill(struct connection *connection);
/* Adds a plain error to the stream's buffer, and marks the connection for closing. */
void request_write_refusal(struct connection *connection, int status, const char *text);

#endif
