/* Moves bytes through a socket, with or without TLS. */
#include "stream.h"

#include "session.h"

#include <errno.h>
#include <openssl/err.h>
#include <sys/socket.h>

enum { KEPT_CAPACITY = 4096, SENT_AT_ONCE = 256 << 10 };

static void fail(struct stream *stream, const char *failure)
{
    if (!stream->failure)
        stream->failure = failure;
}

/* strerror's text for an unknown number lives only until the next call. */
static void fail_with(struct stream *stream, int cause)
{
    const char *text = strerrordesc_np(cause);
    stream->out_of_memory |= cause == ENOMEM;
    fail(stream, text ? text : "network error");
}

void stream_open(struct stream *stream, struct event_base *base, int fd, event_callback_fn ready,
                 void *context)
{
    *stream = (struct stream){.fd = fd};
    event_assign(&stream->readable, base, fd, EV_READ | EV_PERSIST, ready, context);
    event_assign(&stream->writable, base, fd, EV_WRITE, ready, context);
}

void stream_listen(struct stream *stream, bool on)
{
    if (stream->listening == on)
        return;
    stream->listening = on;
    if (!on) {
        event_del(&stream->readable);
    } else if (event_add(&stream->readable, NULL) != 0) {
        fail_with(stream, ENOMEM);
        stream_wake(stream);
    }
}

void stream_wake(struct stream *stream)
{
    event_active(&stream->readable, EV_READ, 0);
}

void stream_yield(struct stream *stream)
{
    if (event_add(&stream->writable, &(struct timeval){0}) != 0) {
        fail_with(stream, ENOMEM);
        stream_wake(stream);
    }
}

static void await_room(struct stream *stream)
{
    if (event_add(&stream->writable, NULL) != 0)
        fail_with(stream, ENOMEM);
}

static void note_tls_result(struct stream *stream, int result)
{
    int cause = errno;
    switch (SSL_get_error(stream->ssl, result)) {
    case SSL_ERROR_WANT_READ:
        break;
    case SSL_ERROR_WANT_WRITE:
        await_room(stream);
        break;
    case SSL_ERROR_ZERO_RETURN:
        stream->ended = true;
        break;
    case SSL_ERROR_SYSCALL:
        fail_with(stream, cause ? cause : ECONNRESET);
        break;
    default:
        stream->tls_failed = !stream->failure;
        fail(stream, tls_failure());
    }
}

bool stream_handshake(struct stream *stream)
{
    ERR_clear_error();
    int result = SSL_do_handshake(stream->ssl);
    if (result != 1)
        note_tls_result(stream, result);
    return result == 1;
}

static size_t receive(struct stream *stream, char *data, size_t size)
{
    if (stream->ssl) {
        size_t got = 0;
        ERR_clear_error();
        if (!SSL_read_ex(stream->ssl, data, size, &got))
            note_tls_result(stream, 0);
        stream->more = got > 0 && SSL_has_pending(stream->ssl);
        return got;
    }
    ssize_t got = recv(stream->fd, data, size, 0);
    if (got == 0)
        stream->ended = true;
    else if (got < 0 && errno != EAGAIN && errno != EINTR)
        fail_with(stream, errno);
    return got > 0 ? (size_t)got : 0;
}

struct str stream_held(const struct stream *stream)
{
    struct str all = buf_str(&stream->held);
    return (struct str){all.data + stream->held_used, all.len - stream->held_used};
}

static void hold(struct stream *stream, const char *data, size_t len)
{
    struct buf *held = &stream->held;
    if (stream->held_used > 0) {
        held->len -= stream->held_used;
        memmove(held->data, held->data + stream->held_used, held->len);
        stream->held_used = 0;
    }
    buf_add(held, data, len);
    if (held->failed)
        fail_with(stream, ENOMEM);
}

struct str stream_read(struct stream *stream, char scratch[STREAM_BLOCK])
{
    size_t got = receive(stream, scratch, STREAM_BLOCK);
    if (stream->held.len == 0)
        return (struct str){scratch, got};
    hold(stream, scratch, got);
    return stream_held(stream);
}

void stream_consume(struct stream *stream, struct str input, size_t used)
{
    if (stream->held.len == 0) {
        if (used < input.len)
            hold(stream, input.data + used, input.len - used);
        return;
    }
    stream->held_used += used;
    if (stream->held_used == stream->held.len) {
        buf_free(&stream->held);
        stream->held_used = 0;
    }
}

static size_t transmit(struct stream *stream, const char *data, size_t len)
{
    if (stream->ssl) {
        size_t sent = 0;
        ERR_clear_error();
        if (!SSL_write_ex(stream->ssl, data, len, &sent))
            note_tls_result(stream, 0);
        return sent;
    }
    ssize_t sent = send(stream->fd, data, len, MSG_NOSIGNAL);
    if (sent < 0 && (errno == EAGAIN || errno == EINTR))
        await_room(stream);
    else if (sent < 0)
        fail_with(stream, errno);
    return sent > 0 ? (size_t)sent : 0;
}

bool stream_flush(struct stream *stream)
{
    struct buf *out = &stream->out;
    if (out->failed)
        fail_with(stream, ENOMEM);
    if (stream->failure)
        return false;
    for (uint64_t pause_at = stream->total_sent + SENT_AT_ONCE; stream->out_sent < out->len;) {
        if (stream->total_sent >= pause_at) {
            await_room(stream);
            return false;
        }
        size_t left = out->len - stream->out_sent;
        size_t sent = transmit(stream, out->data + stream->out_sent,
                               left < SENT_AT_ONCE ? left : SENT_AT_ONCE);
        if (sent == 0)
            return false;
        stream->out_sent += sent;
        stream->total_sent += sent;
        if (stream->out_sent == out->len && stream->tail.len > 0) {
            buf_free(out);
            *out = stream->tail;
            stream->tail = (struct buf){0};
            stream->out_sent = 0;
        }
    }
    stream->out_sent = 0;
    if (out->capacity > KEPT_CAPACITY)
        buf_free(out);
    out->len = 0;
    return true;
}

void stream_finish(struct stream *stream)
{
    if (stream->ssl) {
        if (!stream->failure && SSL_is_init_finished(stream->ssl))
            SSL_shutdown(stream->ssl);
        SSL_free(stream->ssl);
        ERR_clear_error();
        stream->ssl = NULL;
    }
    buf_free(&stream->held);
    buf_free(&stream->out);
    buf_free(&stream->tail);
    stream->held_used = stream->out_sent = 0;
    stream->more = false;
}

void stream_close(struct stream *stream)
{
    event_del(&stream->readable);
    event_del(&stream->writable);
    stream->listening = false;
    stream_finish(stream);
}
