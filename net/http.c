/* Finds the parts of an HTTP message and its end, and bounds each (RFC 9112 sections 6 and 7). */
#include "http.h"

#include "base/ascii.h"
#include "inflater.h"

enum { MAX_SIZE_DIGITS = 16, KEPT_CAPACITY = 2048 };

/* The most that one http_read inflates: about a millisecond's work. */
enum { INFLATED_AT_ONCE = 256 << 10 };

void http_fail(struct http_message *message, int refusal, const char *problem)
{
    message->state = HTTP_FAILED;
    message->refusal = refusal;
    message->problem = problem;
}

static void fail_head_size(struct http_message *message)
{
    http_fail(message, 431,
              message->state > HTTP_HEADERS ? "the chunk-size lines or trailers are too large"
                                            : "the headers are too large");
}

static void fail_body_size(struct http_message *message)
{
    http_fail(message, 413, "the body is too large");
}

/* Its size still counts, so that a run of them ends. */
static void skip_interim_reply(struct http_message *message)
{
    size_t head_size = message->head_size;
    http_reset(message);
    message->head_size = head_size;
}

static void end_body(struct http_message *message)
{
    message->state = HTTP_DONE;
    if (message->inflater && !inflater_is_complete(message->inflater))
        http_fail(message, 400, "the gzip data is cut short");
    inflater_free(message->inflater);
    message->inflater = NULL;
}

static void end_head(struct http_message *message)
{
    http_end_headers(message);
    if (message->state == HTTP_FAILED)
        return;
    if (message->is_reply && message->status < 200)
        skip_interim_reply(message);
    else if (message->status == 204 || message->status == 304)
        message->state = HTTP_DONE;
    else if (message->chunked && message->has_length)
        http_fail(message, 400, "Content-Length and Transfer-Encoding exclude each other");
    else if (message->method == NET_HEAD && (message->chunked || message->left > 0))
        http_fail(message, 400, "a HEAD request cannot have a body");
    else if (message->chunked)
        message->state = HTTP_CHUNK_SIZE;
    else if (message->left > message->max_body)
        fail_body_size(message);
    else if (message->left > 0)
        message->state = HTTP_BODY;
    else
        message->state = message->is_reply && !message->has_length ? HTTP_UNTIL_CLOSE : HTTP_DONE;
}

static void read_chunk_size(struct http_message *message, struct str line)
{
    size_t digits = 0;
    message->left = 0;
    for (; digits < line.len && digits < MAX_SIZE_DIGITS && ascii_hex(line.data[digits]) >= 0;
         digits++)
        message->left = message->left << 4 | (uint64_t)ascii_hex(line.data[digits]);
    struct str extension = str_trim((struct str){line.data + digits, line.len - digits});
    message->head_size += line.len - digits;
    if (digits == 0 || (extension.len > 0 && extension.data[0] != ';'))
        http_fail(message, 400, "a chunk size is malformed");
    else if (message->head_size > message->max_head)
        fail_head_size(message);
    else if (message->left > message->max_body - message->body_size)
        fail_body_size(message);
    else
        message->state = message->left ? HTTP_CHUNK : HTTP_TRAILERS;
}

static void read_chunk_line(struct http_message *message, struct str line, bool has_cr)
{
    if (!has_cr || (message->state == HTTP_CHUNK_END && line.len > 0))
        http_fail(message, 400, "a chunk is malformed");
    else if (message->state == HTTP_CHUNK_END)
        message->state = HTTP_CHUNK_SIZE;
    else
        read_chunk_size(message, line);
}

/* Passes over trailers, and over empty lines before the message (RFC 9112 section 2.2). */
static void read_head_line(struct http_message *message, struct str line, bool has_cr)
{
    message->head_size += line.len + has_cr + 1;
    if (message->head_size > message->max_head)
        fail_head_size(message);
    else if (message->state == HTTP_START && line.len > 0)
        http_read_start_line(message, line);
    else if (message->state == HTTP_HEADERS && line.len > 0)
        http_read_header(message, line);
    else if (message->state == HTTP_HEADERS)
        end_head(message);
    else if (message->state == HTTP_TRAILERS && line.len == 0)
        end_body(message);
}

/* Judges a line that has not ended yet. */
static void await_line(struct http_message *message, struct str start)
{
    size_t slack = message->state > HTTP_HEADERS ? MAX_SIZE_DIGITS + 2 : 0;
    if (message->head_size + start.len > message->max_head + slack)
        fail_head_size(message);
}

/* Returns the bytes used, which is none unless the line is whole. */
static size_t read_line(struct http_message *message, struct str input)
{
    char first = input.data[0];
    /* TLS on a plain port, say, need never send the end of a line. */
    if (message->state == HTTP_START && first != '\r' && first != '\n' &&
        (first < 'A' || first > 'z')) {
        http_fail(message, 400, "it is not HTTP/1");
        return 0;
    }
    const char *end = memchr(input.data, '\n', input.len);
    if (!end) {
        await_line(message, input);
        return 0;
    }
    bool has_cr = end > input.data && end[-1] == '\r';
    struct str line = {input.data, (size_t)(end - input.data) - has_cr};
    if (memchr(line.data, '\r', line.len) || memchr(line.data, '\0', line.len))
        http_fail(message, 400, "a line holds a control character");
    else if (message->state == HTTP_CHUNK_SIZE || message->state == HTTP_CHUNK_END)
        read_chunk_line(message, line, has_cr);
    else
        read_head_line(message, line, has_cr);
    return line.len + has_cr + 1;
}

/* A proxy may inflate a body and leave the header, so the first byte has the last word. */
static void begin_body(struct http_message *message, char first)
{
    if (!message->says_gzip || first != GZIP_FIRST_BYTE)
        return;
    if (!message->is_reply && !message->takes_gzip)
        http_fail(message, 415, "only a peer may send a compressed request");
    else if (!(message->inflater = inflater_new()))
        message->body.failed = true;
}

/* Returns the bytes used. Pauses once the body has reached `pause_at` bytes. */
static size_t inflate_body(struct http_message *message, struct str input, size_t pause_at)
{
    struct buf *body = &message->body;
    struct str rest = input;
    /* One byte beyond the limit tells a body that is too large from one that just fits. */
    size_t end = pause_at <= message->max_body ? pause_at : message->max_body + 1;
    if (!inflater_run(message->inflater, &rest, body, end - body->len))
        http_fail(message, 400, "the gzip data is damaged");
    else if (body->len > message->max_body)
        fail_body_size(message);
    else
        message->paused = rest.len > 0;
    return input.len - rest.len;
}

static size_t copy_body(struct http_message *message, struct str input)
{
    /* A length is believed once a quarter of it has come. Doubling on would overshoot it. */
    if (message->state == HTTP_BODY &&
        (message->body.len + message->left) / 4 <= message->body.len + input.len)
        buf_reserve(&message->body, (size_t)message->left);
    buf_add_str(&message->body, input);
    return input.len;
}

static size_t read_body(struct http_message *message, struct str input, size_t pause_at)
{
    bool counted = message->state != HTTP_UNTIL_CLOSE;
    if (counted && input.len > message->left)
        input.len = (size_t)message->left;
    if (input.len > message->max_body - message->body_size)
        fail_body_size(message);
    else if (message->body_size == 0)
        begin_body(message, input.data[0]);
    if (message->state == HTTP_FAILED)
        return 0;
    size_t used =
        message->inflater ? inflate_body(message, input, pause_at) : copy_body(message, input);
    message->body_size += used;
    message->left -= counted ? used : 0;
    if (message->state == HTTP_BODY && message->left == 0)
        end_body(message);
    else if (message->state == HTTP_CHUNK && message->left == 0)
        message->state = HTTP_CHUNK_END;
    return used;
}

size_t http_read(struct http_message *message, struct str input)
{
    size_t used = 0;
    size_t pause_at = message->body.len + INFLATED_AT_ONCE;
    message->paused = false;
    for (size_t step = 1;
         step > 0 && used < input.len && message->state < HTTP_DONE && !message->paused;
         used += step) {
        struct str rest = {input.data + used, input.len - used};
        bool in_body = message->state == HTTP_BODY || message->state == HTTP_CHUNK ||
                       message->state == HTTP_UNTIL_CLOSE;
        step = in_body ? read_body(message, rest, pause_at) : read_line(message, rest);
        if (message->head.failed || message->body.failed)
            http_fail(message, 503, "memory has run out");
    }
    return used;
}

void http_read_end(struct http_message *message)
{
    if (message->state == HTTP_UNTIL_CLOSE)
        end_body(message);
}

static struct buf emptied(struct buf buf)
{
    if (buf.capacity > KEPT_CAPACITY)
        buf_free(&buf);
    buf_clear(&buf);
    return buf;
}

void http_reset(struct http_message *message)
{
    inflater_free(message->inflater);
    *message = (struct http_message){message->is_reply, message->max_head, message->max_body,
                                     emptied(message->head), emptied(message->body)};
}

void http_free(struct http_message *message)
{
    buf_free(&message->head);
    buf_free(&message->body);
    inflater_free(message->inflater);
    message->inflater = NULL;
}
