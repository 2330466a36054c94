/* One connection to a server: connecting, the TLS handshake, a request and its reply. */
#include "link.h"

#include "net/http.h"
#include "net/timer.h"
#include "net/tls/stream.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { MAX_REPLY_HEAD = 64 << 10, LARGE_REPLY = 256 << 10 };

/* Probes keep a firewall from forgetting a quiet connection, and find out when it has. */
enum { PROBE_AFTER_SECONDS = 10, PROBE_EVERY_SECONDS = 2, PROBES = 3 };

struct link {
    struct event_base *base;
    struct destination destination;
    SSL_SESSION *resume;
    link_fn *callback;
    void *context;

    struct stream stream; /* we own its socket */
    bool established, resumed, rebuffed;
    int64_t trusted_until; /* wall time */
    struct event watchdog, stall;
    int connect_timeout_ms, stall_ms;

    struct link_downloads *downloads;
    TAILQ_ENTRY(link) neighbours;
    size_t counted; /* its share of `downloads`, among which it stands unless this is 0 */
    unsigned exchanges;

    bool busy, heard, reusable;
    struct http_message reply;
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
    fail(link, local ? NET_LOCAL_FAILURE : NET_UNREACHABLE, "cannot connect", strerror(cause));
}

static void fail_for_memory(struct link *link)
{
    fail(link, NET_LOCAL_FAILURE, "out of memory", NULL);
}

static void shake_hands(struct link *link)
{
    struct stream *stream = &link->stream;
    const struct tls_target *target = &link->destination.target;
    const char *refusal = NULL;
    if (stream_handshake(stream)) {
        refusal = tls_check_server(target, stream->ssl, &link->trusted_until);
        link->established = !refusal;
        link->resumed = SSL_session_reused(stream->ssl);
    } else if (stream->tls_failed && !target->peer &&
               SSL_get_verify_result(stream->ssl) != X509_V_OK) {
        refusal = X509_verify_cert_error_string(SSL_get_verify_result(stream->ssl));
    }
    if (refusal)
        fail(link, NET_BAD_CERTIFICATE, "the certificate is refused", refusal);
}

static void restart_stall_timer(struct link *link)
{
    if (link->stall_ms > 0 && !timer_arm(&link->stall, link->stall_ms))
        fail_for_memory(link);
}

/*
 * Notes the size of the reply so far, and stops reading if the large replies hold too much
 * together. The oldest always goes on, so each gets its turn.
 */
static bool must_wait(struct link *link)
{
    struct link_downloads *downloads = link->downloads;
    size_t size = link->reply.body.len;
    if (size < LARGE_REPLY)
        return false;
    if (link->counted == 0)
        TAILQ_INSERT_TAIL(&downloads->links, link, neighbours);
    downloads->bytes += size - link->counted;
    link->counted = size;
    bool waits = downloads->bytes > link->reply.max_body && link != TAILQ_FIRST(&downloads->links);
    stream_listen(&link->stream, !waits);
    if (waits)
        event_del(&link->stall);
    return waits;
}

static void stop_timers_and_make_way(struct link *link)
{
    event_del(&link->watchdog);
    event_del(&link->stall);
    if (link->counted == 0)
        return;
    TAILQ_REMOVE(&link->downloads->links, link, neighbours);
    link->downloads->bytes -= link->counted;
    link->counted = 0;
    struct link *other;
    TAILQ_FOREACH(other, &link->downloads->links, neighbours)
    if (!other->stream.listening) {
        stream_listen(&other->stream, true);
        restart_stall_timer(other);
        stream_wake(&other->stream);
    }
}

static void read_reply(struct link *link)
{
    char scratch[STREAM_BLOCK];
    struct stream *stream = &link->stream;
    struct http_message *reply = &link->reply;
    struct str input = reply->paused ? stream_held(stream) : stream_read(stream, scratch);
    link->heard |= input.len > 0;
    if (input.len > 0)
        restart_stall_timer(link);
    size_t used = http_read(reply, input);
    stream_consume(stream, input, used);
    if (stream->ended)
        http_read_end(reply);
    if (reply->state == HTTP_FAILED) {
        char limit[64];
        (void)snprintf(limit, sizeof(limit), "the limit is %zu bytes", reply->max_body);
        if (reply->refusal == 503)
            fail_for_memory(link);
        else if (reply->refusal == 413)
            fail(link, NET_BAD_REPLY, "the reply is too large", limit);
        else
            fail(link, NET_BAD_REPLY, "bad reply", reply->problem);
        return;
    }
    link->reusable = used == input.len && stream->out.len == 0 && !stream->more && !stream->ended &&
                     !stream->failure && !reply->is_1_0 && http_is_persistent(reply);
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
        if (readable || link->reply.paused || stream->failure)
            read_reply(link);
    }
    if (link->reply.state == HTTP_DONE || (!stream->failure && !stream->ended))
        return;
    const char *why = stream->failure ? stream->failure : "the server closed the connection";
    link->rebuffed = link->outcome == NET_OK && !link->heard && link->exchanges == 1 &&
                     (link->established || stream->tls_failed);
    if (stream->out_of_memory)
        fail_for_memory(link);
    else if (link->heard)
        fail(link, NET_BAD_REPLY, "the reply is cut short", why);
    else if (stream->tls_failed && link->exchanges == 1)
        fail(link, NET_BAD_CERTIFICATE, "the TLS handshake failed", why);
    else
        fail(link, NET_UNREACHABLE, stream->failure ? "the connection failed" : "no reply", why);
}

/* Seconds or a date (RFC 9110 section 10.2.3). Bounded, so that one slip silences nobody for long.
 */
static int64_t read_retry_after(const char *text)
{
    enum { LONGEST_SECONDS = 3600 };
    struct tm date = {0};
    if (!text)
        return 0;
    int64_t seconds = strptime(text, "%a, %d %b %Y %H:%M:%S GMT", &date)
                          ? timegm(&date) - clock_wall() / 1000
                          : strtoll(text, NULL, 10);
    return 1000 * (seconds < 0 ? 0 : seconds < LONGEST_SECONDS ? seconds : LONGEST_SECONDS);
}

static void conclude(struct link *link)
{
    /* These outlive the link, which the callback may free or use again. */
    struct http_message reply = link->reply;
    struct error error = link->error;
    link->reply = (struct http_message){0};
    struct net_response response = {.outcome = link->outcome,
                                    .body = STR(""),
                                    .reused = link->exchanges > 1,
                                    .resumed = link->resumed};
    if (link->outcome == NET_OK) {
        response.status = reply.status;
        response.location = http_header(&reply, "Location");
        response.content_type = http_header(&reply, "Content-Type");
        response.takes_gzip = http_accepts_gzip(&reply);
        response.retry_after = read_retry_after(http_header(&reply, "Retry-After"));
        response.body = buf_str(&reply.body);
        response.storage = &reply.body;
    } else {
        response.message = error.message;
        response.too_large = reply.refusal == 413;
        link->reusable = false;
    }
    link->busy = false;
    stop_timers_and_make_way(link);
    link->callback(link, &response, link->context);
    http_free(&reply);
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
    if (link->outcome != NET_OK || link->reply.state == HTTP_DONE)
        conclude(link);
    else if (must_wait(link))
        return;
    else if (link->reply.paused)
        stream_yield(stream);
    else if (stream->more)
        stream_wake(stream);
}

/* Whether the kernel is sending data again, and has had no acknowledgement for so long. */
static bool is_unacknowledged(int fd, int milliseconds)
{
    struct tcp_info info;
    socklen_t size = sizeof(info);
    return getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &size) == 0 && info.tcpi_retransmits > 0 &&
           info.tcpi_last_ack_recv >= (unsigned)milliseconds;
}

static bool is_connected(int fd)
{
    struct sockaddr_storage name;
    socklen_t len = sizeof(name);
    return getpeername(fd, (struct sockaddr *)&name, &len) == 0;
}

static void time_out(struct link *link, enum net_outcome outcome, const char *what,
                     int milliseconds)
{
    char why[96];
    (void)snprintf(why, sizeof(why), "timed out after %d ms, waiting for %s", milliseconds,
                   link_activity(link));
    fail(link, outcome, what, why);
    conclude(link);
}

static void on_stall(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct link *link = context;
    time_out(link, NET_TIMEOUT, "nothing arrives", link->stall_ms);
}

static void on_watchdog(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct link *link = context;
    if (!link->established || !is_connected(link->stream.fd) ||
        is_unacknowledged(link->stream.fd, link->connect_timeout_ms))
        time_out(link, NET_UNREACHABLE, "cannot connect", link->connect_timeout_ms);
}

void destination_hold(const struct destination *destination)
{
    net_tls_ref(destination->target.tls);
    net_peer_ref(destination->target.peer);
}

void destination_release(const struct destination *destination)
{
    net_tls_unref(destination->target.tls);
    net_peer_unref(destination->target.peer);
}

struct link *link_new(struct event_base *base, struct link_downloads *downloads,
                      const struct destination *destination, SSL_SESSION *resume)
{
    struct link *link = calloc(1, sizeof(*link));
    if (!link)
        return NULL;
    link->base = base;
    link->downloads = downloads;
    memcpy(&link->destination, destination, sizeof(*destination));
    destination_hold(destination);
    link->trusted_until = INT64_MAX;
    event_assign(&link->watchdog, base, -1, EV_PERSIST, on_watchdog, link);
    event_assign(&link->stall, base, -1, 0, on_stall, link);
    /* A copy, since OpenSSL spoils a session whose connection breaks. */
    link->resume = resume ? SSL_SESSION_dup(resume) : NULL;
    stream_open(&link->stream, base, -1, pump, link);
    return link;
}

static void set_option(int fd, int level, int option, int value)
{
    (void)setsockopt(fd, level, option, &value, sizeof(value));
}

/* Returns -1 and sets errno if the attempt has failed already. */
static int start_connecting(const struct net_address *address)
{
    struct sockaddr_storage name;
    socklen_t len = net_address_to_socket(address, &name);
    int fd = socket(name.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, PROBE_AFTER_SECONDS);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, PROBE_EVERY_SECONDS);
    set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, PROBES);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    int cause = 0;
    socklen_t size = sizeof(cause);
    if ((connect(fd, (struct sockaddr *)&name, len) != 0 && errno != EINPROGRESS) ||
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &cause, &size) != 0)
        cause = errno;
    if (cause == 0)
        return fd;
    close(fd);
    errno = cause;
    return -1;
}

/* The first write waits until the socket is connected. */
static void open_socket(struct link *link)
{
    const struct destination *destination = &link->destination;
    int fd = start_connecting(&destination->address);
    if (fd < 0) {
        fail_to_connect(link, errno);
        return;
    }
    stream_open(&link->stream, link->base, fd, pump, link);
    stream_listen(&link->stream, true);
    link->established = !destination->target.tls;
    if (link->established)
        return;
    link->stream.ssl = tls_connect(&destination->target, fd, link->resume);
    if (!link->stream.ssl)
        fail_for_memory(link);
}

static void write_request(struct buf *out, const struct net_post *request)
{
    char url[NET_URL_TEXT];
    char *host = strchr(net_url_format(request->url, url), '/') + 2;
    host[strcspn(host, "/")] = '\0';
    buf_reserve(out, request->body.len + 256);
    buf_printf(out,
               "%s %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: lostd/" LOSTD_VERSION
               "\r\nCache-Control: no-cache\r\nAccept-Encoding: gzip\r\n",
               request->get ? "GET" : "POST", request->url->path, host);
    if (request->accept)
        buf_printf(out, "Accept: %s\r\n", request->accept);
    if (request->content_type)
        buf_printf(out, "Content-Type: %s\r\n", request->content_type);
    if (request->prefer)
        buf_printf(out, "Prefer: %s\r\n", request->prefer);
    if (request->gzipped)
        buf_puts(out, "Content-Encoding: gzip\r\n");
    if (!request->get)
        buf_printf(out, "Content-Length: %zu\r\n", request->body.len);
    buf_puts(out, "\r\n");
    buf_add_str(out, request->body);
}

void link_send(struct link *link, const struct net_post *request)
{
    link->busy = true;
    link->heard = link->reusable = false;
    link->reply = (struct http_message){true, MAX_REPLY_HEAD, request->max_reply_size};
    if (link->exchanges++ == 0)
        open_socket(link);
    write_request(&link->stream.out, request);
    link->connect_timeout_ms = request->connect_timeout_ms;
    link->stall_ms = request->stall_ms;
    restart_stall_timer(link);
    if (link->stream.out.failed ||
        (link->connect_timeout_ms > 0 && !timer_arm(&link->watchdog, link->connect_timeout_ms)))
        fail_for_memory(link);
    event_active(&link->stream.writable, EV_WRITE, 0);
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
    return link->reusable && link->trusted_until > clock_wall();
}

bool link_has_heard(const struct link *link)
{
    return link->heard;
}

bool link_was_rebuffed(const struct link *link)
{
    return link->rebuffed;
}

const char *link_activity(const struct link *link)
{
    if (link->heard)
        return "the rest of the reply";
    if (!is_connected(link->stream.fd))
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
    stop_timers_and_make_way(link);
    stream_close(&link->stream);
    if (link->stream.fd >= 0)
        close(link->stream.fd);
    http_free(&link->reply);
    SSL_SESSION_free(link->resume);
    destination_release(&link->destination);
    free(link);
}
