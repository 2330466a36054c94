/*
 * One connection to a server. evhttp opens the socket, writes the request's head and parses the
 * reply; as in the server, the bytes pass through a stream and a frame.
 */
#include "link.h"

#include "frame.h"
#include "session.h"
#include "stream.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/http_struct.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>

enum { MAX_REPLY_HEAD = 64 << 10 };

struct link {
    struct event_base *base;
    struct destination destination;
    SSL_SESSION *resume;
    link_fn *callback;
    void *context;

    struct evhttp_connection *http; /* owns the socket, and closes it when it likes */
    struct bufferevent *bufferevent;
    struct stream stream;
    bool open, established, resumed;
    unsigned exchanges;

    bool busy, heard, reusable;
    struct frame frame;
    bool parsed; /* evhttp is done, with a `reply` or without */
    struct evhttp_request *reply;
    int cause; /* errno, when evhttp gave up */
    enum net_outcome outcome;
    struct error error;
};

static void fail(struct link *link, enum net_outcome outcome, const char *what, const char *why)
{
    if (link->outcome != NET_OK)
        return;
    link->outcome = outcome;
    error_set(&link->error, "%s%s%s", what, why ? ": " : "", why ? why : "");
}

static void fail_to_connect(struct link *link, int cause)
{
    bool local = cause == EMFILE || cause == ENFILE || cause == ENOMEM || cause == ENOBUFS;
    fail(link, local ? NET_LOCAL_FAILURE : NET_UNREACHABLE, "cannot connect",
         strerror(cause ? cause : ECONNREFUSED));
}

static void fail_for_memory(struct link *link)
{
    fail(link, NET_LOCAL_FAILURE, "out of memory", NULL);
}

static void on_parsed(struct evhttp_request *reply, void *context)
{
    struct link *link = context;
    link->cause = errno;
    link->parsed = true;
    if (reply && reply->response_code != 0) {
        evhttp_request_own(reply);
        link->reply = reply;
    }
}

static void on_socket_closing(struct evhttp_connection *http, void *context)
{
    (void)http;
    struct link *link = context;
    link->open = false;
    if (link->stream.ssl && link->established && link->exchanges == 1) {
        SSL_SESSION_free(link->resume);
        link->resume = SSL_SESSION_dup(SSL_get0_session(link->stream.ssl));
    }
    stream_close(&link->stream);
}

static void shake_hands(struct link *link)
{
    struct stream *stream = &link->stream;
    const struct destination *destination = &link->destination;
    if (!stream_handshake(stream)) {
        long verdict = destination->pinned ? X509_V_OK : SSL_get_verify_result(stream->ssl);
        if (stream->tls_failed && verdict != X509_V_OK)
            fail(link, NET_BAD_CERTIFICATE, "the certificate is refused",
                 X509_verify_cert_error_string(verdict));
        return;
    }
    struct net_fingerprint shown;
    if (destination->pinned && (!tls_peer_fingerprint(stream->ssl, &shown) ||
                                !net_fingerprint_equal(&shown, &destination->pin)))
        fail(link, NET_BAD_CERTIFICATE, "the certificate is refused", "it is not the pinned one");
    else if (!destination->pinned && !tls_peer_vouched(stream->ssl))
        fail(link, NET_BAD_CERTIFICATE, "the certificate is refused", "certificate has expired");
    link->established = link->outcome == NET_OK;
    link->resumed = SSL_session_reused(stream->ssl);
}

static void read_reply(struct link *link)
{
    char scratch[STREAM_BLOCK];
    struct stream *stream = &link->stream;
    struct frame *frame = &link->frame;
    struct str input = stream_read(stream, scratch);
    link->heard |= input.len > 0;
    size_t used = frame_feed(frame, input, bufferevent_get_input(link->bufferevent));
    stream_consume(stream, input, used);
    if (frame->state == FRAME_FAILED) {
        char limit[64];
        (void)snprintf(limit, sizeof(limit), "the limit is %zu bytes", frame->max_body);
        if (frame->status == 503)
            fail_for_memory(link);
        else if (frame->status == 413)
            fail(link, NET_BAD_REPLY, "the reply is too large", limit);
        else
            fail(link, NET_BAD_REPLY, "bad reply", frame->problem);
        return;
    }
    link->reusable = used == input.len && stream->out.len == 0 && !stream->more && !stream->ended;
    if (used > 0)
        bufferevent_trigger(link->bufferevent, EV_READ, 0);
    if (!link->parsed && frame->state == FRAME_UNTIL_CLOSE && stream->ended) {
        frame->state = FRAME_DONE;
        bufferevent_trigger_event(link->bufferevent, BEV_EVENT_READING | BEV_EVENT_EOF, 0);
    }
    bool whole = frame->state == FRAME_DONE;
    if ((link->parsed || whole) &&
        (!whole || !link->reply ||
         evbuffer_get_length(link->reply->input_buffer) != frame->body_size))
        fail(link, NET_BAD_REPLY, "bad reply", "it is not valid HTTP, or its length is unclear");
}

static void advance(struct link *link, bool readable)
{
    struct stream *stream = &link->stream;
    if (!link->established && !stream->failure) {
        shake_hands(link);
        readable = true;
    }
    if (link->established) {
        stream_flush(stream);
        /* A server that refuses a large request may have said why before it hung up. */
        if (readable || stream->failure)
            read_reply(link);
    }
    if (link->parsed || (!stream->failure && !stream->ended))
        return;
    const char *why = stream->failure ? stream->failure : "the server closed the connection";
    if (stream->out_of_memory)
        fail_for_memory(link);
    else if (link->heard)
        fail(link, NET_BAD_REPLY, "the reply is cut short", why);
    else if (stream->tls_failed && link->exchanges == 1)
        fail(link, NET_BAD_CERTIFICATE, "the TLS handshake failed", why);
    else
        fail(link, NET_UNREACHABLE, stream->failure ? "the connection failed" : "no reply", why);
}

static void conclude(struct link *link)
{
    struct evhttp_request *reply = link->reply;
    struct net_response response = {.reused = link->exchanges > 1, .resumed = link->resumed};
    if (link->outcome == NET_OK) {
        size_t len = link->frame.body_size;
        response.body =
            (struct str){len ? (char *)evbuffer_pullup(reply->input_buffer, -1) : "", len};
        if (!response.body.data)
            fail_for_memory(link);
    }
    struct error error = link->error;
    if (link->outcome == NET_OK) {
        const char *wish = evhttp_find_header(reply->input_headers, "Connection");
        response.status = reply->response_code;
        response.location = evhttp_find_header(reply->input_headers, "Location");
        link->reusable &= link->open && reply->minor >= 1 && !(wish && strcasestr(wish, "close"));
    } else {
        response.outcome = link->outcome;
        response.message = error.message;
        response.body = STR("");
        link->reusable = false;
    }
    link->busy = false;
    link->reply = NULL;
    link->callback(link, &response, link->context);
    if (reply)
        evhttp_request_free(reply);
}

static void pump(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    struct link *link = context;
    struct stream *stream = &link->stream;
    if (!link->busy) {
        /* TLS may still deliver a ticket. Anything else ends an idle connection. */
        char scratch[STREAM_BLOCK];
        if (stream_read(stream, scratch).len > 0 || stream->ended || stream->failure)
            fail(link, NET_UNREACHABLE, "the server closed the connection", NULL);
    } else if (link->outcome == NET_OK) {
        advance(link, what & EV_READ);
    }
    if (link->outcome != NET_OK || (link->busy && link->parsed))
        conclude(link);
    else if (stream->more)
        stream_wake(stream);
}

struct link *link_new(struct event_base *base, const struct destination *destination,
                      SSL_SESSION *resume)
{
    char ip[NET_ADDRESS_TEXT];
    struct link *link = calloc(1, sizeof(*link));
    if (!link)
        return NULL;
    link->base = base;
    memcpy(&link->destination, destination, sizeof(*destination));
    net_tls_ref(destination->tls);
    /* A copy, since OpenSSL spoils a session whose connection breaks. */
    link->resume = resume ? SSL_SESSION_dup(resume) : NULL;
    stream_open(&link->stream, base, -1, pump, link);
    /* evhttp could make the bufferevent, but crashes if that fails. */
    link->bufferevent = bufferevent_socket_new(base, -1, 0);
    if (link->bufferevent)
        link->http = evhttp_connection_base_bufferevent_new(
            base, NULL, link->bufferevent, net_address_format_ip(&destination->address, ip),
            destination->address.port);
    if (!link->http) {
        if (link->bufferevent)
            bufferevent_free(link->bufferevent);
        link_free(link);
        return NULL;
    }
    evhttp_connection_set_closecb(link->http, on_socket_closing, link);
    return link;
}

/* Takes over the socket that evhttp has begun to connect. Our first write waits for that. */
static void adopt(struct link *link)
{
    int fd = bufferevent_getfd(link->bufferevent);
    int cause = link->parsed ? link->cause : 0;
    socklen_t len = sizeof(cause);
    if (link->parsed || fd < 0 || getsockopt(fd, SOL_SOCKET, SO_ERROR, &cause, &len) || cause) {
        fail_to_connect(link, cause);
        return;
    }
    bufferevent_trigger_event(link->bufferevent, BEV_EVENT_CONNECTED, 0);
    if (link->parsed) {
        fail_to_connect(link, 0);
        return;
    }
    bufferevent_setfd(link->bufferevent, -1);
    bufferevent_set_timeouts(link->bufferevent, NULL, NULL);
    int on = 1;
    (void)setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));

    const struct destination *destination = &link->destination;
    stream_open(&link->stream, link->base, fd, pump, link);
    stream_listen(&link->stream, true);
    link->open = true;
    link->established = !destination->tls;
    if (link->established)
        return;
    link->stream.ssl =
        tls_connect(destination->tls, fd, destination->host, destination->pinned, link->resume);
    if (!link->stream.ssl)
        fail_for_memory(link);
}

static bool start_request(struct link *link, const struct link_request *request)
{
    char url[NET_URL_TEXT];
    char length[24];
    char *host = strchr(net_url_format(request->url, url), '/') + 2;
    host[strcspn(host, "/")] = '\0';
    (void)snprintf(length, sizeof(length), "%zu", request->body.len);
    const char *const headers[][2] = {
        {"Host", host},
        {"User-Agent", "lostd/" LOSTD_VERSION},
        {"Cache-Control", "no-cache"},
        {"Content-Type", request->content_type},
        {"Content-Length", length},
    };
    struct evhttp_request *head = evhttp_request_new(on_parsed, link);
    for (size_t i = 0; head && i < ARRAY_LEN(headers); i++) {
        if (headers[i][1] &&
            evhttp_add_header(head->output_headers, headers[i][0], headers[i][1])) {
            evhttp_request_free(head);
            return false;
        }
    }
    return head && evhttp_make_request(link->http, head, EVHTTP_REQ_POST, request->url->path) == 0;
}

void link_send(struct link *link, const struct link_request *request)
{
    struct stream *stream = &link->stream;
    link->busy = true;
    link->heard = link->parsed = link->reusable = false;
    link->frame = (struct frame){true, MAX_REPLY_HEAD, request->max_reply_size};
    if (!start_request(link, request))
        fail_for_memory(link);
    else if (link->exchanges == 0)
        adopt(link);
    link->exchanges++;

    if (link->outcome == NET_OK) {
        struct evbuffer *output = bufferevent_get_output(link->bufferevent);
        size_t len = evbuffer_get_length(output);
        if (buf_reserve(&stream->out, len + request->body.len))
            stream->out.len = (size_t)evbuffer_remove(output, stream->out.data, len);
        else
            fail_for_memory(link);
        buf_add_str(&stream->out, request->body);
        bufferevent_trigger(link->bufferevent, EV_WRITE, 0);
    }
    event_active(&stream->writable, EV_WRITE, 0);
}

void link_set_callback(struct link *link, link_fn *callback, void *context)
{
    link->callback = callback;
    link->context = context;
}

const struct destination *link_destination(const struct link *link)
{
    return &link->destination;
}

bool link_is_reusable(const struct link *link)
{
    return link->reusable;
}

const char *link_activity(const struct link *link)
{
    struct sockaddr_storage name;
    socklen_t len = sizeof(name);
    if (link->heard)
        return "the rest of the reply";
    if (getpeername(link->stream.fd, (struct sockaddr *)&name, &len) != 0)
        return "a connection";
    return link->established ? "a reply" : "the TLS handshake";
}

SSL_SESSION *link_session(const struct link *link)
{
    const SSL_SESSION *session =
        link->stream.ssl ? SSL_get0_session(link->stream.ssl) : link->resume;
    return link->exchanges == 1 && session && SSL_SESSION_is_resumable(session)
               ? SSL_SESSION_dup(session)
               : NULL;
}

void link_free(struct link *link)
{
    if (!link)
        return;
    link->established = false;
    if (link->http)
        evhttp_connection_free(link->http);
    if (link->reply)
        evhttp_request_free(link->reply);
    stream_close(&link->stream);
    SSL_SESSION_free(link->resume);
    net_tls_unref(link->destination.tls);
    free(link);
}
