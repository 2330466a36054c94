/* One client's connection, from the first byte to the close. */
#include "connection.h"

#include "proxy.h"
#include "session.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/http_struct.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* A parsed body takes many times its size, and may wait seconds for another server. */
enum { LARGE_BODY = 8 << 10, HANDLED_BUDGET = 4 << 20 };

struct connection *connection_new(struct net_server *server)
{
    struct connection *connection = calloc(1, sizeof(*connection));
    struct bufferevent *bufferevent =
        connection ? bufferevent_socket_new(server->base, -1, BEV_OPT_CLOSE_ON_FREE) : NULL;
    if (!bufferevent) {
        free(connection);
        return NULL;
    }
    connection->server = server;
    connection->bufferevent = bufferevent;
    bufferevent_incref(bufferevent);
    /* One byte at a watermark of one keeps evhttp from polling the socket until we adopt it. */
    struct evbuffer *input = bufferevent_get_input(bufferevent);
    evbuffer_unfreeze(input, 0);
    if (evbuffer_add(input, "", 1) != 0) {
        connection_discard(connection);
        return NULL;
    }
    bufferevent_setwatermark(bufferevent, EV_READ, 0, 1);
    bufferevent_disable(bufferevent, EV_WRITE);
    return connection;
}

void connection_discard(struct connection *connection)
{
    if (!connection)
        return;
    bufferevent_free(connection->bufferevent);
    bufferevent_decref(connection->bufferevent);
    free(connection);
}

static void forget(struct connection *connection)
{
    struct net_server *server = connection->server;
    server->buffered -= connection->weight;
    TAILQ_REMOVE(&server->queues[connection->queue], connection, neighbours);
    server_count(server, NET_CONNECTIONS_OPEN, -1);
}

/* evhttp is about to shut the socket for writing. */
static void on_http_closed(struct evhttp_connection *http, void *context)
{
    (void)http;
    struct connection *connection = context;
    connection->http = NULL;
    connection->parsed = NULL;
}

static void stop_writing(struct connection *connection)
{
    stream_finish(&connection->stream);
    if (connection->http)
        evhttp_connection_free(connection->http);
}

void connection_close(struct connection *connection)
{
    stop_writing(connection);
    stream_close(&connection->stream);
    close(connection->stream.fd);
    bufferevent_decref(connection->bufferevent);
    forget(connection);
    free(connection);
}

static void expect_request(struct connection *connection)
{
    connection->phase = PHASE_READING;
    connection->frame = (struct frame){0};
}

static void start_protocol(struct connection *connection)
{
    struct stream *stream = &connection->stream;
    if (!connection->request.tls) {
        expect_request(connection);
        return;
    }
    connection->phase = PHASE_HANDSHAKE;
    stream->ssl = tls_accept(connection->server->settings.tls, stream->fd);
    if (!stream->ssl)
        stream->failure = "out of memory";
    else if (stream->held.len > 0)
        stream->failure = "not TLS";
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
        stream->held.len = before;
        start_protocol(connection);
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
        connection->vouched = tls_peer_vouched(stream->ssl);
        expect_request(connection);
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
    else if (status == 400 || status == 417 || status == 501)
        server_count(connection->server, NET_REQUESTS_MALFORMED, 1);
    request_write_refusal(connection, status, text);
    connection->phase = PHASE_WRITING;
}

static void refuse_frame(struct connection *connection)
{
    const struct frame *frame = &connection->frame;
    char text[160];
    if (frame->status == 413 || frame->status == 431)
        (void)snprintf(text, sizeof(text), "%s: the limit is %zu bytes", frame->problem,
                       frame->status == 413 ? frame->max_body : frame->max_head);
    else
        (void)snprintf(text, sizeof(text), "%s", frame->problem);
    refuse(connection, frame->status, text);
}

/* For each request anew, so that a reload reaches open connections. False if it is not let in. */
static bool apply_settings(struct connection *connection)
{
    const struct net_server_settings *settings = &connection->server->settings;
    connection->is_peer = false;
    for (size_t i = 0; connection->request.certificate && i < settings->peer_count; i++)
        connection->is_peer |= net_fingerprint_equal(&settings->peers[i], &connection->fingerprint);
    connection->frame.max_head = settings->max_header_size;
    connection->frame.max_body =
        connection->is_peer ? settings->max_peer_size : settings->max_request_size;
    return !connection->request.tls || !settings->require_client_certificate ||
           connection->is_peer || connection->vouched;
}

void connection_on_request(struct evhttp_request *parsed, void *server)
{
    ((struct net_server *)server)->parsed = parsed;
}

static size_t burden(const struct connection *connection)
{
    size_t size = connection->frame.body_size;
    return size > LARGE_BODY && !connection->is_peer ? size : 0;
}

/* Runs evhttp over what it has been given, and acts on what it makes of it. */
static void parse(struct connection *connection)
{
    struct net_server *server = connection->server;
    struct evbuffer *output = bufferevent_get_output(connection->bufferevent);
    server->parsed = NULL;
    bufferevent_trigger(connection->bufferevent, EV_READ, 0);
    connection->parsed = server->parsed;

    char status[sizeof("HTTP/1.1 100")] = "";
    if (evbuffer_get_length(output) > 0) {
        evbuffer_copyout(output, status, sizeof(status) - 1);
        evbuffer_drain(output, SIZE_MAX);
    }
    bufferevent_data_cb still_reading;
    bufferevent_getcb(connection->bufferevent, &still_reading, NULL, NULL, NULL);
    bool whole = connection->frame.state == FRAME_DONE;
    if (strstr(status, " 417")) {
        refuse(connection, 417, "the only expectation supported is 100-continue");
    } else if (!still_reading || whole != (connection->parsed != NULL)) {
        refuse(connection, 400, "it is not a valid HTTP request");
    } else if (!whole) {
        if (status[0])
            buf_puts(&connection->stream.out, "HTTP/1.1 100 Continue\r\n\r\n");
    } else if (!request_fill(connection)) {
        refuse(connection, 503, "memory has run out");
    } else if (connection->request.body.len != connection->frame.body_size ||
               evbuffer_get_length(bufferevent_get_input(connection->bufferevent)) > 0) {
        refuse(connection, 400, "this request cannot have such a body");
    } else if (burden(connection) && server->handled >= HANDLED_BUDGET) {
        server_count(server, NET_REQUESTS_TOO_LARGE, 1);
        refuse(connection, 503, "too many large requests are being answered; try again");
    } else {
        server->handled += burden(connection);
        connection->phase = PHASE_HANDLING;
    }
}

/* Returns how much of `input` was used. */
static size_t feed(struct connection *connection, struct str input)
{
    struct frame *frame = &connection->frame;
    if (frame->state == FRAME_START && !apply_settings(connection)) {
        refuse(connection, 403, "a client certificate that this server trusts is required");
        return input.len;
    }
    size_t used = frame_feed(frame, input, bufferevent_get_input(connection->bufferevent));
    if (frame->state == FRAME_FAILED)
        refuse_frame(connection);
    else if (used > 0)
        parse(connection);
    return used;
}

void connection_replied(struct connection *connection)
{
    connection->server->handled -= burden(connection);
    connection->phase = PHASE_WRITING;
    if (!connection->closing) {
        /* The reply was ours to write, so this only makes evhttp ready for the next request. */
        connection->parsed->chunked = 0;
        connection->parsed->flags &= ~EVHTTP_PROXY_REQUEST;
        evhttp_send_reply_end(connection->parsed);
        connection->closing = !connection->http;
    }
    connection->parsed = NULL;
    if (!connection->pumping)
        event_active(&connection->stream.writable, EV_WRITE, 0);
}

/* False while some of the reply is left. */
static bool write_reply(struct connection *connection)
{
    struct stream *stream = &connection->stream;
    size_t sent = stream->out_sent;
    if (!stream_flush(stream)) {
        if (connection->queue != QUEUE_SLOW || stream->out_sent > sent)
            server_enqueue(connection, QUEUE_SLOW);
        return false;
    }
    if (!connection->closing) {
        expect_request(connection);
        server_enqueue(connection, QUEUE_IDLE);
        return true;
    }
    if (!connection->linger && stream_held(stream).len == 0 && !stream->more)
        stream->ended = true;
    stop_writing(connection);
    connection->phase = PHASE_LINGERING;
    server_enqueue(connection, QUEUE_SLOW);
    return false;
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
        }
        if (connection->phase != PHASE_WRITING || !write_reply(connection))
            break;
    }
    if (connection->phase != PHASE_READING)
        return;
    stream_flush(stream);
    /* A peer may take as long as its message needs, provided that it keeps sending. */
    if (connection_has_begun(connection) &&
        (connection->queue == QUEUE_IDLE || (connection->is_peer && arrived)))
        server_enqueue(connection, QUEUE_SLOW);
}

bool connection_has_begun(const struct connection *connection)
{
    return connection->phase == PHASE_WRITING ||
           (connection->phase == PHASE_READING &&
            (connection->frame.state != FRAME_START || connection->stream.held.len > 0));
}

/* Closes the connection, or else sets it up to wait. */
static void settle(struct connection *connection)
{
    struct stream *stream = &connection->stream;
    bool owed = connection->phase == PHASE_HANDLING || connection->phase == PHASE_WRITING;
    /* A client that has stopped sending may still be reading. */
    if (connection->phase != PHASE_HANDLING && (stream->failure || (stream->ended && !owed))) {
        connection_close(connection);
        return;
    }
    size_t held = stream_held(stream).len;
    stream_listen(stream, !stream->failure && !stream->ended && !(owed && held >= STREAM_BLOCK));
    if (stream->listening && stream->more)
        stream_wake(stream);

    size_t weight = 0;
    if (connection->queue == QUEUE_SLOW && connection->phase != PHASE_LINGERING &&
        !connection->is_peer)
        weight = connection->frame.head_size + connection->frame.body_size + held + stream->out.len;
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
        serve(connection,
              readable ? stream_read(stream, connection->server->scratch) : stream_held(stream));
    connection->pumping = false;
    settle(connection);
}

void connection_adopt(struct connection *connection)
{
    struct bufferevent *bufferevent = connection->bufferevent;
    struct net_server *server = connection->server;
    int fd = bufferevent_getfd(bufferevent);
    void *http;
    bufferevent_getcb(bufferevent, NULL, NULL, NULL, &http);
    if (!http) {
        /* evhttp ran out of memory, before it took the bufferevent or after. */
        if (fd < 0)
            bufferevent_free(bufferevent);
        bufferevent_decref(bufferevent);
        forget(connection);
        free(connection);
        return;
    }
    connection->http = http;
    evhttp_connection_set_closecb(http, on_http_closed, connection);
    bufferevent_setfd(bufferevent, -1);
    evbuffer_drain(bufferevent_get_input(bufferevent), 1);
    bufferevent_setwatermark(bufferevent, EV_READ, 0, 0);
    /* Cancels the read that evhttp has scheduled for that byte. */
    bufferevent_trigger(bufferevent, EV_READ, 0);

    connection->remote = net_address_from_socket(evhttp_connection_get_addr(http));
    stream_open(&connection->stream, server->base, fd, pump, connection);
    if (!net_cidrs_contain(server->settings.trusted_proxies, &connection->remote))
        start_protocol(connection);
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
