/* The server as a whole: accepting, time limits, making room, and draining. */
#include "connection.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    ACCEPT_BATCH = 32, /* before the connections we have get their turn */
    TICK_MS = 100,
    GRACE_MS = 500, /* a healthy client has sent its request by then */
    BUFFER_BUDGET = 32 << 20,
    TRANSFER_BUDGET = 128 << 20, /* besides the newest, so that no size is too large to send */
};

#define NEEDS_CERTIFICATE "an https listener needs a TLS certificate and key"

/* One listening socket. */
struct port {
    LIST_ENTRY(port) neighbours;
    struct net_server *server;
    struct event acceptable;
    struct net_address address;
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

void server_note_transfer(struct connection *connection, size_t size)
{
    struct net_server *server = connection->server;
    server->transfers += size - connection->transfer;
    connection->transfer = size;
    /* The queue begins with those that have taken nothing for longest. */
    struct connection *next = size > 0 ? TAILQ_FIRST(&server->queues[QUEUE_SLOW]) : NULL;
    while (next && server->transfers - size > TRANSFER_BUDGET) {
        struct connection *other = next;
        next = TAILQ_NEXT(other, neighbours);
        if (other != connection && other->transfer > 0 && !other->pumping)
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

/* Clients wait in the kernel's backlog until the next tick. */
static void pause_accepting(struct net_server *server)
{
    struct port *port;
    LIST_FOREACH(port, &server->ports, neighbours)
    event_del(&port->acceptable);
    server->accepting = false;
    schedule_tick(server, TICK_MS);
}

static void resume_accepting(struct net_server *server)
{
    bool all = true;
    struct port *port;
    LIST_FOREACH(port, &server->ports, neighbours)
    all &= event_add(&port->acceptable, NULL) == 0;
    server->accepting = true;
    if (!all)
        pause_accepting(server);
}

static bool is_full(const struct net_server *server)
{
    return net_server_count(server, NET_CONNECTIONS_OPEN) >= server->settings.max_connections &&
           TAILQ_EMPTY(&server->queues[QUEUE_SLOW]) && TAILQ_EMPTY(&server->queues[QUEUE_IDLE]);
}

static void admit(struct port *port, int fd, const struct net_address *remote)
{
    struct net_server *server = port->server;
    struct connection *connection = server->spare;
    server->spare = NULL;
    while (net_server_count(server, NET_CONNECTIONS_OPEN) >= server->settings.max_connections &&
           make_room(server))
        continue;
    server_count(server, NET_CONNECTIONS_ACCEPTED, 1);
    server_count(server, NET_CONNECTIONS_OPEN, 1);
    *connection = (struct connection){.server = server, .since = clock_steady()};
    TAILQ_INSERT_TAIL(&server->queues[QUEUE_SLOW], connection, neighbours);
    connection_open(connection, fd, remote, &port->address, port->tls);
    schedule_tick(server, TICK_MS);
}

/* Out of descriptors or memory, as a rule. Frees some, or else rests rather than spin. */
static void recover(struct net_server *server, int cause)
{
    log_at(LOG_WARNING, "cannot accept a connection: %s", strerror(cause));
    server_count(server, NET_ACCEPTS_FAILED, 1);
    /* More than one, so that upstream connections and files find a descriptor too. */
    uint64_t wanted = 1 + net_server_count(server, NET_CONNECTIONS_OPEN) / 16;
    uint64_t freed = 0;
    while (freed < wanted && make_room(server))
        freed++;
    if (freed == 0)
        pause_accepting(server);
}

/* False when there is no point in trying again at once. */
static bool accept_one(struct port *port)
{
    struct net_server *server = port->server;
    if (is_full(server)) {
        pause_accepting(server);
        return false;
    }
    if (!server->spare && !(server->spare = malloc(sizeof(*server->spare)))) {
        recover(server, ENOMEM);
        return false;
    }
    struct sockaddr_storage name;
    socklen_t len = sizeof(name);
    int fd = accept4(event_get_fd(&port->acceptable), (struct sockaddr *)&name, &len,
                     SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
            recover(server, errno);
        return false;
    }
    struct net_address remote = net_address_from_socket((struct sockaddr *)&name);
    admit(port, fd, &remote);
    return true;
}

static void on_acceptable(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct port *port = context;
    /* Few enough that each newcomer gets to speak before it could be displaced by the next. */
    size_t few = port->server->settings.max_connections / 8;
    for (size_t i = 0; i < ACCEPT_BATCH && i <= few && accept_one(port); i++)
        continue;
}

static void close_ports(struct net_server *server)
{
    for (struct port *port = LIST_FIRST(&server->ports), *next; port; port = next) {
        next = LIST_NEXT(port, neighbours);
        event_del(&port->acceptable);
        close(event_get_fd(&port->acceptable));
        free(port);
    }
    LIST_INIT(&server->ports);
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
    close_ports(server);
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
    expire(server, QUEUE_SLOW, now - server->settings.request_timeout_ms);
    expire(server, QUEUE_IDLE, now - server->settings.idle_timeout_ms);
    if (server->draining)
        drain(server, now);
    if (!server->accepting)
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

static void release_settings(struct net_server *server)
{
    net_tls_unref(server->settings.tls);
    for (size_t i = 0; i < server->settings.peer_count; i++)
        net_peer_unref(server->settings.peers[i]);
    arena_free(&server->settings_memory);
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
    struct net_cidrs *proxies = &copy.trusted_proxies;
    copy.peers = ARENA_COPY_ARRAY(&memory, copy.peers, copy.peer_count);
    proxies->items = ARENA_COPY_ARRAY(&memory, proxies->items, proxies->count);
    copy.proxy_listeners =
        ARENA_COPY_ARRAY(&memory, copy.proxy_listeners, copy.proxy_listener_count);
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
    for (size_t i = 0; i < copy.peer_count; i++)
        net_peer_ref(copy.peers[i]);
    release_settings(server);
    server->generation++;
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
        server->tick = evtimer_new(base, on_tick, server);
        if (server->tick && net_server_configure(server, settings, NULL))
            return server;
    }
    net_server_free(server);
    error_set(error, "out of memory");
    return NULL;
}

bool net_server_listen(struct net_server *server, struct net_listener *listener, size_t index,
                       struct error *error)
{
    if (listener->tls && !net_tls_certificate(server->settings.tls))
        return error_set(error, NEEDS_CERTIFICATE);
    struct port *port = malloc(sizeof(*port));
    if (!port)
        return error_set(error, "out of memory");
    *port = (struct port){.server = server, .address = listener->address, .tls = listener->tls};
    event_assign(&port->acceptable, server->base, listener->fds[index], EV_READ | EV_PERSIST,
                 on_acceptable, port);
    if (server->accepting && event_add(&port->acceptable, NULL) != 0) {
        free(port);
        return error_set(error, "out of memory");
    }
    listener->fds[index] = -1;
    LIST_INSERT_HEAD(&server->ports, port, neighbours);
    return true;
}

void net_server_free(struct net_server *server)
{
    if (!server)
        return;
    for (size_t i = 0; i < QUEUE_COUNT; i++) {
        for (struct connection *connection = TAILQ_FIRST(&server->queues[i]), *next; connection;
             connection = next) {
            next = TAILQ_NEXT(connection, neighbours);
            connection_close(connection);
        }
    }
    close_ports(server);
    free(server->spare);
    if (server->tick)
        event_free(server->tick);
    release_settings(server);
    free(server);
}
