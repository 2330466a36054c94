/* One client's connection, from the first byte to the close. */
#include "connection.h"

#include "net/tls/session.h"
#include "proxy.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* A parsed body takes many times its size, and may wait seconds for another server. */
enum { LARGE_BODY = 8 << 10, HANDLED_BUDGET = 4 << 20 };

/* A reply up to this size may wait for the end of the loop's turn. */
enum { SMALL_REPLY = 4096 };

void connection_close(struct connection *connection)
{
    struct net_server *server = connection->server;
    stream_close(&connection->stream);
    close(connection->stream.fd);
    http_free(&connection->message);
    net_peer_unref(connection->peer);
    server->buffered -= connection->weight;
    server->transfers -= connection->transfer;
    TAILQ_REMOVE(&server->queues[connection->queue], connection, neighbours);
    server_count(server, NET_CONNECTIONS_OPEN, -1);
    free(connection);
}

static void start_protocol(struct connection *connection)
{
    struct stream *stream = &connection->stream;
    if (!connection->request.tls) {
        connection->phase = PHASE_READING;
        return;
    }
    connection->phase = PHASE_HANDSHAKE;
    stream->ssl = tls_accept(connection->server->settings.tls, stream->fd);
    if (!stream->ssl)
        stream->failure = "out of memory";
    else if (stream->held.len > 0)
        stream->failure = "not TLS";
}

static void turn_away(struct connection *connection, const char *why)
{
    char text[NET_ADDRESS_TEXT];
    server_count(connection->server, NET_REQUESTS_MALFORMED, 1);
    log_at(LOG_WARNING, "refused %s on a listener for the PROXY protocol: %s",
           net_address_format_ip(&connection->remote, text), why);
    connection->stream.failure = why;
}

/* Peeks first, so as to take nothing from the socket that belongs to TLS. */
static void read_proxy_header(struct connection *connection)
{
    struct stream *stream = &connection->stream;
    char *scratch = connection->server->scratch;
    ssize_t got = recv(stream->fd, scratch, 512, MSG_PEEK);
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    size_t before = stream->held.len;
    buf_add(&stream->held, scratch, got > 0 ? (size_t)got : 0);
    size_t length = stream->held.len;
    enum proxy_result result = PROXY_MALFORMED;
    if (got > 0 && !stream->held.failed)
        result = proxy_parse(buf_str(&stream->held), &connection->remote, &length);
    if (result == PROXY_ABSENT) {
        turn_away(connection, "it sent no PROXY header");
        return;
    }
    size_t wanted = result == PROXY_FOUND ? length - before : (size_t)got;
    if (result == PROXY_MALFORMED || recv(stream->fd, scratch, wanted, 0) != (ssize_t)wanted) {
        if (got > 0)
            server_count(connection->server, NET_REQUESTS_MALFORMED, 1);
        stream->failure = "no PROXY header";
    } else if (result == PROXY_FOUND) {
        buf_free(&stream->held);
        start_protocol(connection);
    }
}

static void shake_hands(struct connection *connection)
{
    struct stream *stream = &connection->stream;
    if (stream_handshake(stream)) {
        if (tls_peer_fingerprint(stream->ssl, &connection->fingerprint))
            connection->request.certificate = &connection->fingerprint;
        connection->request.vouched = tls_peer_vouched(stream->ssl);
        server_count(connection->server, NET_HANDSHAKES_WEAK, tls_is_weak(stream->ssl));
        connection->phase = PHASE_READING;
    } else if (stream->tls_failed) {
        char text[NET_ADDRESS_TEXT];
        server_count(connection->server, NET_HANDSHAKES_FAILED, 1);
        log_at(LOG_DEBUG, "TLS handshake with %s failed: %s",
               net_address_format(&connection->remote, text), stream->failure);
    }
}

static void refuse(struct connection *connection, int status, const char *text)
{
    if (status == 413 || status == 431)
        server_count(connection->server, NET_REQUESTS_TOO_LARGE, 1);
    else if (status == 400 || status == 415 || status == 417 || status == 501)
        server_count(connection->server, NET_REQUESTS_MALFORMED, 1);
    request_write_refusal(connection, status, text);
    connection->phase = PHASE_WRITING;
    http_reset(&connection->message);
}

static void refuse_message(struct connection *connection)
{
    const struct http_message *message = &connection->message;
    char text[160];
    if (message->refusal == 413 || message->refusal == 431)
        (void)snprintf(text, sizeof(text), "%s: the limit is %zu bytes", message->problem,
                       message->refusal == 413 ? message->max_body : message->max_head);
    else
        (void)snprintf(text, sizeof(text), "%s", message->problem);
    refuse(connection, message->refusal, text);
}

/* For each request anew, so that a reload reaches open connections. */
static bool let_in(struct connection *connection, const struct net_address *client)
{
    if (connection_identify(connection, client))
        return true;
    refuse(connection, 403, "a client certificate that this server trusts is required");
    return false;
}

static void apply_limits(struct connection *connection)
{
    const struct net_server_settings *settings = &connection->server->settings;
    /* A stranger could make us hold a thousand times what it sends. */
    connection->message.takes_gzip = connection->peer != NULL;
    connection->message.max_head = settings->max_header_size;
    connection->message.max_body =
        connection->peer ? settings->max_peer_size : settings->max_request_size;
}

static size_t burden(const struct connection *connection)
{
    size_t size = connection->message.body.len;
    return size > LARGE_BODY && !connection->peer ? size : 0;
}

static void take_request(struct connection *connection)
{
    struct net_server *server = connection->server;
    request_fill(connection);
    /* Again, since a proxy may have named the client, or a reload come during a long body. */
    if (!let_in(connection, &connection->request.client))
        return;
    if (burden(connection) && server->handled >= HANDLED_BUDGET) {
        server_count(server, NET_REQUESTS_TOO_LARGE, 1);
        refuse(connection, 503, "too many large requests are being answered; try again");
        return;
    }
    server->handled += burden(connection);
    connection->phase = PHASE_HANDLING;
}

/* Returns how much of `input` was used. */
static size_t feed(struct connection *connection, struct str input)
{
    struct http_message *message = &connection->message;
    if (message->state == HTTP_START) {
        if (!let_in(connection, &connection->remote))
            return input.len;
        apply_limits(connection);
    }
    size_t used = http_read(message, input);
    if (message->state == HTTP_FAILED) {
        refuse_message(connection);
    } else if (message->state == HTTP_DONE) {
        take_request(connection);
    } else if (message->state > HTTP_HEADERS && message->asks_continue) {
        message->asks_continue = false;
        buf_puts(&connection->stream.out, "HTTP/1.1 100 Continue\r\n\r\n");
    }
    return used;
}

void connection_replied(struct connection *connection)
{
    connection->server->handled -= burden(connection);
    connection->phase = PHASE_WRITING;
    http_reset(&connection->message);
    if (!connection->pumping)
        event_active(&connection->stream.writable, EV_WRITE, 0);
}

/* False while some of the reply is left. */
static bool write_reply(struct connection *connection)
{
    struct stream *stream = &connection->stream;
    uint64_t sent = stream->total_sent;
    if (!stream_flush(stream)) {
        if (connection->queue != QUEUE_SLOW || stream->total_sent > sent)
            server_enqueue(connection, QUEUE_SLOW);
        return false;
    }
    server_note_transfer(connection, 0);
    if (!connection->closing) {
        connection->phase = PHASE_READING;
        server_enqueue(connection, QUEUE_IDLE);
        return true;
    }
    if (!connection->linger && stream_held(stream).len == 0 && !stream->more)
        stream->ended = true;
    stream_finish(stream);
    /* Even just before the close, which would send a reset alone if a stray byte came. */
    (void)shutdown(stream->fd, SHUT_WR);
    connection->phase = PHASE_LINGERING;
    server_enqueue(connection, QUEUE_SLOW);
    return false;
}

/*
 * Answering all that is ready, then sending it all, keeps either code in the processor's cache. But
 * a full server needs connections that it can close for a newcomer.
 */
static bool may_defer(const struct connection *connection)
{
    const struct net_server *server = connection->server;
    return connection->stream.out.len <= SMALL_REPLY &&
           net_server_count(server, NET_CONNECTIONS_OPEN) < server->settings.max_connections;
}

/* Serves the requests that have come, one after the other, until one has to wait. */
static void serve(struct connection *connection, struct str input)
{
    struct net_server *server = connection->server;
    struct stream *stream = &connection->stream;
    bool arrived = input.len > 0;
    for (;; input = stream_held(stream)) {
        bool reading = connection->phase == PHASE_READING && input.len > 0;
        stream_consume(stream, input, reading ? feed(connection, input) : 0);
        if (reading && connection->phase == PHASE_HANDLING) {
            server_enqueue(connection, QUEUE_HANDLER);
            server->handler(&connection->request, server->context);
            if (connection->phase == PHASE_WRITING && may_defer(connection)) {
                event_active(&stream->writable, EV_WRITE, 0);
                return;
            }
        }
        if (connection->phase != PHASE_WRITING || !write_reply(connection))
            break;
    }
    if (connection->phase != PHASE_READING)
        return;
    stream_flush(stream);
    /* A peer may take as long as its message needs, provided that it keeps sending. */
    if (connection_has_begun(connection) &&
        (connection->queue == QUEUE_IDLE || (connection->peer && arrived)))
        server_enqueue(connection, QUEUE_SLOW);
}

bool connection_has_begun(const struct connection *connection)
{
    return connection->phase == PHASE_WRITING ||
           (connection->phase == PHASE_READING &&
            (connection->message.state != HTTP_START || connection->stream.held.len > 0));
}

/* Closes the connection, or else sets it up to wait. */
static void settle(struct connection *connection)
{
    struct stream *stream = &connection->stream;
    bool owed = connection->phase == PHASE_HANDLING || connection->phase == PHASE_WRITING;
    /* A client that has stopped sending may still be reading. */
    bool finished = stream->ended && !owed && !connection->message.paused;
    if (connection->phase != PHASE_HANDLING && (stream->failure || finished)) {
        connection_close(connection);
        return;
    }
    size_t held = stream_held(stream).len;
    stream_listen(stream, !stream->failure && !stream->ended && !(owed && held >= STREAM_BLOCK));
    if (connection->message.paused)
        stream_yield(stream);
    else if (stream->listening && stream->more)
        stream_wake(stream);

    size_t weight = 0;
    if (connection->queue == QUEUE_SLOW && connection->phase != PHASE_LINGERING &&
        !connection->peer && connection->transfer == 0)
        weight = connection->message.head.capacity + connection->message.body.capacity + held +
                 stream->out.len;
    if (weight != connection->weight)
        server_weigh(connection, weight);
}

static void pump(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    struct connection *connection = context;
    struct stream *stream = &connection->stream;
    bool readable = what & EV_READ;
    connection->pumping = true;
    if (connection->phase == PHASE_PROXY)
        read_proxy_header(connection);
    if (connection->phase == PHASE_HANDSHAKE && !stream->failure) {
        shake_hands(connection);
        readable = true;
    }
    if (connection->phase == PHASE_LINGERING)
        stream_read(stream, connection->server->scratch);
    else if (connection->phase >= PHASE_READING && !stream->failure)
        serve(connection, readable && !connection->message.paused
                              ? stream_read(stream, connection->server->scratch)
                              : stream_held(stream));
    connection->pumping = false;
    settle(connection);
}

void connection_open(struct connection *connection, int fd, const struct net_address *remote,
                     const struct net_address *listener, bool tls)
{
    struct net_server *server = connection->server;
    const struct net_server_settings *settings = &server->settings;
    connection->remote = *remote;
    connection->request.tls = tls;
    stream_open(&connection->stream, server->base, fd, pump, connection);
    bool proxied = false;
    for (size_t i = 0; i < settings->proxy_listener_count; i++)
        proxied |= net_address_equal(&settings->proxy_listeners[i], listener);
    if (!proxied)
        start_protocol(connection);
    else if (!net_cidrs_contain(settings->trusted_proxies, remote))
        turn_away(connection, "it is no trusted proxy");
    settle(connection);
}

void connection_time_out(struct connection *connection)
{
    if (connection->queue == QUEUE_SLOW && connection->phase != PHASE_LINGERING)
        server_count(connection->server, NET_REQUESTS_TIMED_OUT, 1);
    if (connection->phase == PHASE_READING && connection_has_begun(connection)) {
        request_write_refusal(connection, 408, "the request took too long to arrive");
        stream_flush(&connection->stream);
    }
    connection_close(connection);
}
