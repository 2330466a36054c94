/* The server as a whole: accepting, time limits, making room, and draining. */
#include "connection.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>

enum {
    ACCEPT_BATCH = 32, /* before the connections we have get their turn */
    TICK_MS = 100,
    GRACE_MS = 500, /* a healthy client has sent its request by then */
    BUFFER_BUDGET = 32 << 20,
};

#define NEEDS_CERTIFICATE "an https listener needs a TLS certificate and key"

/* One listening socket. Each has its own evhttp, which is how we learn where a client came in. */
struct port {
    LIST_ENTRY(port) neighbours;
    struct net_server *server;
    struct evhttp *http;
    struct evhttp_bound_socket *socket; /* NULL once closed */
    struct event *trouble;
    bool tls;
};

void server_count(struct net_server *server, enum net_counter counter, int change)
{
    /* There is one writer, so no locked instruction is needed. */
    atomic_store_explicit(&server->counters[counter],
                          net_server_count(server, counter) + (uint64_t)change,
                          memory_order_relaxed);
}

uint64_t net_server_count(const struct net_server *server, enum net_counter counter)
{
    return atomic_load_explicit(&server->counters[counter], memory_order_relaxed);
}

void server_enqueue(struct connection *connection, enum queue queue)
{
    struct net_server *server = connection->server;
    TAILQ_REMOVE(&server->queues[connection->queue], connection, neighbours);
    TAILQ_INSERT_TAIL(&server->queues[queue], connection, neighbours);
    connection->queue = queue;
    if (queue != QUEUE_HANDLER)
        connection->since = clock_steady();
}

static void evict(struct connection *connection)
{
    server_count(connection->server, NET_CONNECTIONS_EVICTED, 1);
    connection_close(connection);
}

void server_weigh(struct connection *connection, size_t weight)
{
    struct net_server *server = connection->server;
    server->buffered += weight - connection->weight;
    connection->weight = weight;
    size_t budget = BUFFER_BUDGET + 2 * server->settings.max_request_size;
    if (server->buffered - weight <= budget)
        return;
    /* Only the heavy ones go, and enough of them that this walk is rare. */
    size_t heavy = budget / 2 / net_server_count(server, NET_CONNECTIONS_OPEN);
    struct connection *next = TAILQ_FIRST(&server->queues[QUEUE_SLOW]);
    while (next && server->buffered - weight > budget / 4 * 3) {
        struct connection *other = next;
        next = TAILQ_NEXT(other, neighbours);
        if (other != connection && other->weight > heavy)
            evict(other);
    }
}

/* Closes the connection least likely to be missed. False if all are waiting for us. */
static bool make_room(struct net_server *server)
{
    struct connection *slow = TAILQ_FIRST(&server->queues[QUEUE_SLOW]);
    struct connection *idle = TAILQ_FIRST(&server->queues[QUEUE_IDLE]);
    if (slow && (!idle || slow->since <= idle->since || clock_steady() - slow->since > GRACE_MS))
        evict(slow);
    else if (idle)
        evict(idle);
    return slow || idle;
}

static void schedule_tick(struct net_server *server, int milliseconds)
{
    struct timeval delay = {0, milliseconds * 1000};
    if (milliseconds == 0 || !evtimer_pending(server->tick, NULL))
        evtimer_add(server->tick, &delay);
}

static void set_accepting(struct net_server *server, bool on)
{
    if (server->accepting == on)
        return;
    server->accepting = on;
    struct port *port;
    LIST_FOREACH(port, &server->ports, neighbours)
    {
        if (!port->socket)
            continue;
        struct evconnlistener *listener = evhttp_bound_socket_get_listener(port->socket);
        if (!on)
            evconnlistener_disable(listener);
        else if (evconnlistener_enable(listener) != 0)
            server->accepting = false;
    }
}

static bool is_over_limit(const struct net_server *server)
{
    return net_server_count(server, NET_CONNECTIONS_OPEN) > server->settings.max_connections;
}

/* Where it cannot, clients wait in the kernel's backlog until the next tick. */
static void resume_accepting(struct net_server *server)
{
    if (!server->spare)
        server->spare = connection_new(server);
    if (!server->spare)
        make_room(server);
    bool full =
        net_server_count(server, NET_CONNECTIONS_OPEN) >= server->settings.max_connections &&
        TAILQ_EMPTY(&server->queues[QUEUE_SLOW]) && TAILQ_EMPTY(&server->queues[QUEUE_IDLE]);
    set_accepting(server, server->spare && !full);
    if (!server->accepting)
        schedule_tick(server, TICK_MS);
}

static void adopt_arrival(struct net_server *server)
{
    struct connection *connection = server->arrival;
    if (!connection)
        return;
    server->arrival = NULL;
    server_count(server, NET_CONNECTIONS_ACCEPTED, 1);
    server_count(server, NET_CONNECTIONS_OPEN, 1);
    while (is_over_limit(server) && make_room(server))
        continue;
    connection->since = clock_steady();
    TAILQ_INSERT_TAIL(&server->queues[QUEUE_SLOW], connection, neighbours);
    connection_adopt(connection);
    schedule_tick(server, TICK_MS);
}

static void on_adoption(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct net_server *server = context;
    adopt_arrival(server);
    server->accepted_in_a_row = 0;
    resume_accepting(server);
}

/*
 * evhttp has accepted a socket. Given NULL it would serve that on its own, in plain text and with
 * no limits, so we accept only while a spare connection is at hand.
 */
static struct bufferevent *on_accept(struct event_base *base, void *context)
{
    (void)base;
    struct port *port = context;
    struct net_server *server = port->server;
    adopt_arrival(server);
    server->arrival = server->spare;
    server->arrival->request.tls = port->tls;
    server->spare = connection_new(server);
    if (!server->spare)
        make_room(server);
    /* Each newcomer gets to speak before it could be displaced by the next. */
    server->accepted_in_a_row++;
    if (!server->spare || server->accepted_in_a_row >= ACCEPT_BATCH ||
        server->accepted_in_a_row > server->settings.max_connections / 8)
        set_accepting(server, false);
    event_active(server->adoption, 0, 0);
    return server->arrival->bufferevent;
}

/*
 * evhttp keeps this callback's argument for itself, so the way to the server is an event that
 * never fires otherwise: that of a listening socket becoming writable.
 */
static void on_accept_error(struct evconnlistener *listener, void *http)
{
    (void)http;
    log_at(LOG_WARNING, "cannot accept a connection: %s", strerror(errno));
    event_base_active_by_fd(evconnlistener_get_base(listener), evconnlistener_get_fd(listener),
                            EV_WRITE);
}

/* Out of descriptors or memory, as a rule. Frees some, or else rests rather than spin. */
static void on_trouble(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct net_server *server = context;
    server_count(server, NET_ACCEPTS_FAILED, 1);
    /* More than one, so that upstream connections and files find a descriptor too. */
    uint64_t wanted = 1 + net_server_count(server, NET_CONNECTIONS_OPEN) / 16;
    uint64_t freed = 0;
    while (freed < wanted && make_room(server))
        freed++;
    if (freed == 0) {
        set_accepting(server, false);
        schedule_tick(server, TICK_MS);
    }
}

static void close_socket(struct port *port)
{
    if (port->trouble)
        event_free(port->trouble);
    if (port->socket)
        evhttp_del_accept_socket(port->http, port->socket);
    port->trouble = NULL;
    port->socket = NULL;
}

/* Ends what has waited since `limit` or before. */
static void expire(struct net_server *server, enum queue queue, int64_t limit)
{
    struct connection *next = TAILQ_FIRST(&server->queues[queue]);
    while (next && next->since <= limit) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, neighbours);
        connection_time_out(connection);
    }
}

static void drain(struct net_server *server, int64_t now)
{
    struct port *port;
    LIST_FOREACH(port, &server->ports, neighbours)
    close_socket(port);
    expire(server, QUEUE_IDLE, now);
    struct connection *next = TAILQ_FIRST(&server->queues[QUEUE_SLOW]);
    while (next && now - next->since > GRACE_MS) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, neighbours);
        if (!connection_has_begun(connection))
            connection_close(connection);
    }
}

/* One timer serves all connections, so a request touches none. */
static void on_tick(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct net_server *server = context;
    int64_t now = clock_steady();
    adopt_arrival(server);
    expire(server, QUEUE_SLOW, now - server->settings.request_timeout_ms);
    expire(server, QUEUE_IDLE, now - server->settings.idle_timeout_ms);
    if (server->draining)
        drain(server, now);
    resume_accepting(server);
    if (net_server_count(server, NET_CONNECTIONS_OPEN) > 0) {
        schedule_tick(server, server->draining ? TICK_MS / 10 : TICK_MS);
    } else if (server->drained) {
        void (*drained)(void *) = server->drained;
        server->drained = NULL;
        drained(server->drained_context);
    }
}

void net_server_drain(struct net_server *server, void (*done)(void *context), void *context)
{
    server->draining = true;
    server->drained = done;
    server->drained_context = context;
    /* One more turn of the loop takes in the clients and requests that are already here. */
    schedule_tick(server, 0);
}

static size_t or_default(size_t value, size_t fallback)
{
    return value ? value : fallback;
}

bool net_server_configure(struct net_server *server, const struct net_server_settings *settings,
                          struct error *error)
{
    struct port *port;
    LIST_FOREACH(port, &server->ports, neighbours)
    if (port->tls && !net_tls_certificate(settings->tls))
        return error_set(error, NEEDS_CERTIFICATE);

    struct net_server_settings copy = *settings;
    struct arena memory = {0};
    if (copy.peer_count)
        copy.peers = (void *)arena_copy(&memory, copy.peers, copy.peer_count * sizeof(*copy.peers));
    struct net_cidrs *proxies = &copy.trusted_proxies;
    if (proxies->count)
        proxies->items =
            (void *)arena_copy(&memory, proxies->items, proxies->count * sizeof(*proxies->items));
    if (memory.failed) {
        arena_free(&memory);
        return error_set(error, "out of memory");
    }
    copy.max_header_size = or_default(copy.max_header_size, 32 << 10);
    copy.max_request_size = or_default(copy.max_request_size, 1 << 20);
    if (copy.max_peer_size < copy.max_request_size)
        copy.max_peer_size = copy.max_request_size;
    copy.max_connections = or_default(copy.max_connections, 10000);
    copy.request_timeout_ms = copy.request_timeout_ms > 0 ? copy.request_timeout_ms : 10000;
    copy.idle_timeout_ms = copy.idle_timeout_ms > 0 ? copy.idle_timeout_ms : 60000;

    net_tls_ref(copy.tls);
    net_tls_unref(server->settings.tls);
    arena_free(&server->settings_memory);
    server->settings = copy;
    server->settings_memory = memory;
    return true;
}

struct net_server *net_server_new(struct event_base *base,
                                  const struct net_server_settings *settings,
                                  net_handler_fn *handler, void *context, struct error *error)
{
    struct net_server *server = calloc(1, sizeof(*server));
    if (server) {
        server->base = base;
        server->handler = handler;
        server->context = context;
        server->accepting = true;
        for (size_t i = 0; i < QUEUE_COUNT; i++)
            TAILQ_INIT(&server->queues[i]);
        server->adoption = event_new(base, -1, 0, on_adoption, server);
        server->tick = evtimer_new(base, on_tick, server);
        server->spare = connection_new(server);
        if (server->adoption && server->tick && server->spare &&
            net_server_configure(server, settings, NULL))
            return server;
    }
    net_server_free(server);
    error_set(error, "out of memory");
    return NULL;
}

static void port_free(struct port *port)
{
    close_socket(port);
    if (port->http)
        evhttp_free(port->http);
    free(port);
}

bool net_server_listen(struct net_server *server, struct net_listener *listener, size_t index,
                       struct error *error)
{
    if (listener->tls && !net_tls_certificate(server->settings.tls))
        return error_set(error, NEEDS_CERTIFICATE);
    int fd = listener->fds[index];
    struct port *port = calloc(1, sizeof(*port));
    if (!port)
        return error_set(error, "out of memory");
    *port = (struct port){.server = server, .tls = listener->tls, .http = evhttp_new(server->base)};
    port->trouble = event_new(server->base, fd, EV_WRITE | EV_PERSIST, on_trouble, server);
    struct evconnlistener *acceptor = NULL;
    if (port->http && port->trouble && event_add(port->trouble, NULL) == 0)
        acceptor = evconnlistener_new(server->base, NULL, NULL,
                                      LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd);
    if (acceptor) {
        listener->fds[index] = -1;
        port->socket = evhttp_bind_listener(port->http, acceptor);
    }
    if (!port->socket) {
        port_free(port);
        if (acceptor)
            evconnlistener_free(acceptor);
        return error_set(error, "out of memory");
    }
    evconnlistener_set_error_cb(acceptor, on_accept_error);
    if (!server->accepting)
        evconnlistener_disable(acceptor);
    evhttp_set_allowed_methods(port->http, UINT16_MAX);
    evhttp_set_bevcb(port->http, on_accept, port);
    evhttp_set_gencb(port->http, connection_on_request, server);
    LIST_INSERT_HEAD(&server->ports, port, neighbours);
    return true;
}

void net_server_free(struct net_server *server)
{
    if (!server)
        return;
    adopt_arrival(server);
    for (size_t i = 0; i < QUEUE_COUNT; i++) {
        for (struct connection *connection = TAILQ_FIRST(&server->queues[i]), *next; connection;
             connection = next) {
            next = TAILQ_NEXT(connection, neighbours);
            connection_close(connection);
        }
    }
    for (struct port *port = LIST_FIRST(&server->ports), *next; port; port = next) {
        next = LIST_NEXT(port, neighbours);
        port_free(port);
    }
    connection_discard(server->spare);
    if (server->adoption)
        event_free(server->adoption);
    if (server->tick)
        event_free(server->tick);
    net_tls_unref(server->settings.tls);
    arena_free(&server->settings_memory);
    free(server);
}
