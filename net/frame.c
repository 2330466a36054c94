/* Finds the end of an HTTP message and bounds its parts, before evhttp sees it. */
#include "frame.h"

#include "digits.h"

#include <event2/buffer.h>
#include <event2/util.h>

enum { MAX_SIZE_DIGITS = 16 };

/* Returns 0, as the number of bytes to pass on. */
static size_t fail(struct frame *frame, int status, const char *problem)
{
    frame->state = FRAME_FAILED;
    frame->status = status;
    frame->problem = problem;
    return 0;
}

static size_t fail_head_size(struct frame *frame)
{
    if (frame->state > FRAME_HEADERS)
        return fail(frame, 431, "the chunk-size lines or trailers are too large");
    return fail(frame, 431, "the headers are too large");
}

static size_t fail_body_size(struct frame *frame)
{
    return fail(frame, 413, "the body is too large");
}

static bool is_word(struct str text, struct str word)
{
    return text.len == word.len && evutil_ascii_strncasecmp(text.data, word.data, word.len) == 0;
}

static void read_start(struct frame *frame, struct str line)
{
    frame->state = FRAME_HEADERS;
    if (!frame->is_reply)
        return;
    uint64_t status;
    if (line.len < 12 || memcmp(line.data, "HTTP/1.", 7) != 0 ||
        !digits_parse((struct str){line.data + 9, 3}, &status) || status < 100 ||
        (line.len > 12 && line.data[12] != ' ')) {
        fail(frame, 400, "it is not HTTP/1");
        return;
    }
    frame->interim = status < 200;
    frame->bodiless = status == 204 || status == 304;
}

static void read_header(struct frame *frame, struct str line)
{
    const char *colon = memchr(line.data, ':', line.len);
    /* RFC 9112 sections 5.1 and 5.2: a proxy in front might read these otherwise. */
    if (!colon || colon == line.data || (uint8_t)line.data[0] <= ' ' || (uint8_t)colon[-1] <= ' ') {
        fail(frame, 400, "a header is malformed");
        return;
    }
    struct str name = {line.data, (size_t)(colon - line.data)};
    struct str value = {colon + 1, line.len - name.len - 1};
    if (is_word(name, STR("content-length"))) {
        uint64_t length;
        if (!digits_parse(str_trim(value), &length) || (frame->has_length && length != frame->left))
            fail(frame, 400, "Content-Length is not one number");
        frame->has_length = true;
        frame->left = length;
    } else if (is_word(name, STR("transfer-encoding"))) {
        if (frame->chunked || !is_word(str_trim(value), STR("chunked")))
            fail(frame, 501, "the only Transfer-Encoding supported is chunked");
        frame->chunked = true;
    }
}

static void end_head(struct frame *frame)
{
    if (frame->interim)
        *frame =
            (struct frame){true, frame->max_head, frame->max_body, FRAME_START, frame->head_size};
    else if (frame->bodiless)
        frame->state = FRAME_DONE;
    else if (frame->chunked && frame->has_length)
        fail(frame, 400, "Content-Length and Transfer-Encoding exclude each other");
    else if (frame->chunked)
        frame->state = FRAME_CHUNK_SIZE;
    else if (frame->left > frame->max_body)
        fail_body_size(frame);
    else if (frame->left > 0)
        frame->state = FRAME_BODY;
    else
        frame->state = frame->is_reply && !frame->has_length ? FRAME_UNTIL_CLOSE : FRAME_DONE;
}

static int hex_value(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'f' ? (c | 0x20) - 'a' + 10 : -1;
}

/* Returns the length of the number, which is all that evhttp can take. */
static size_t read_chunk_size(struct frame *frame, struct str line)
{
    size_t digits = 0;
    frame->left = 0;
    for (; digits < line.len && digits < MAX_SIZE_DIGITS && hex_value(line.data[digits]) >= 0;
         digits++)
        frame->left = frame->left << 4 | (uint64_t)hex_value(line.data[digits]);
    struct str extension = str_trim((struct str){line.data + digits, line.len - digits});
    if (digits == 0 || (extension.len > 0 && extension.data[0] != ';'))
        return fail(frame, 400, "a chunk size is malformed");
    frame->head_size += line.len - digits;
    if (frame->head_size > frame->max_head)
        return fail_head_size(frame);
    if (frame->left > frame->max_body - frame->body_size)
        return fail_body_size(frame);
    frame->state = frame->left ? FRAME_CHUNK : FRAME_TRAILERS;
    return digits;
}

/* `whole` includes the line's end. Returns how much of its start to pass on. */
static size_t read_line(struct frame *frame, struct str whole)
{
    struct str line = {whole.data, whole.len - 1};
    if (line.len > 0 && line.data[line.len - 1] == '\r')
        line.len--;
    if (memchr(line.data, '\r', line.len) || memchr(line.data, '\0', line.len))
        return fail(frame, 400, "a line holds a control character");
    if (frame->state == FRAME_CHUNK_SIZE || frame->state == FRAME_CHUNK_END) {
        if (whole.len != line.len + 2 || (frame->state == FRAME_CHUNK_END && line.len > 0))
            return fail(frame, 400, "a chunk is malformed");
        if (frame->state == FRAME_CHUNK_END) {
            frame->state = FRAME_CHUNK_SIZE;
            return whole.len;
        }
        size_t digits = read_chunk_size(frame, line);
        return digits == line.len ? whole.len : digits;
    }

    frame->head_size += whole.len;
    if (frame->head_size > frame->max_head)
        return fail_head_size(frame);
    if (frame->state == FRAME_TRAILERS) {
        if (line.len > 0)
            return 0;
        frame->state = FRAME_DONE;
    } else if (line.len > 0) {
        (frame->state == FRAME_START ? read_start : read_header)(frame, line);
    } else if (frame->state == FRAME_HEADERS) {
        end_head(frame);
    }
    /* Left out: empty lines before the message (RFC 9112 section 2.2), and 1xx replies. */
    return frame->state == FRAME_START || frame->interim ? 0 : whole.len;
}

static size_t read_body(struct frame *frame, size_t available)
{
    if (frame->state == FRAME_UNTIL_CLOSE) {
        if (available > frame->max_body - frame->body_size)
            return fail_body_size(frame);
        frame->body_size += available;
        return available;
    }
    size_t used = available < frame->left ? available : (size_t)frame->left;
    frame->body_size += used;
    frame->left -= used;
    if (frame->left == 0)
        frame->state = frame->state == FRAME_BODY ? FRAME_DONE : FRAME_CHUNK_END;
    return used;
}

/* Judges a line that has not ended yet. */
static void await_line(struct frame *frame, struct str start)
{
    size_t slack = frame->state > FRAME_HEADERS ? MAX_SIZE_DIGITS + 2 : 0;
    char first = start.data[0];
    if (frame->head_size + start.len > frame->max_head + slack)
        fail_head_size(frame);
    else if (frame->state == FRAME_START && first != '\r' && (first < 'A' || first > 'z'))
        fail(frame, 400, "it is not HTTP/1");
}

static void pass(struct frame *frame, struct evbuffer *out, const char *data, size_t len)
{
    if (len > 0 && frame->state != FRAME_FAILED && evbuffer_add(out, data, len) != 0)
        fail(frame, 503, "memory has run out");
}

size_t frame_feed(struct frame *frame, struct str input, struct evbuffer *out)
{
    size_t used = 0;
    size_t passed = 0;
    while (used < input.len && frame->state < FRAME_DONE) {
        struct str rest = {input.data + used, input.len - used};
        if (frame->state == FRAME_BODY || frame->state == FRAME_CHUNK ||
            frame->state == FRAME_UNTIL_CLOSE) {
            used += read_body(frame, rest.len);
            continue;
        }
        const char *end = memchr(rest.data, '\n', rest.len);
        if (!end) {
            await_line(frame, rest);
            break;
        }
        rest.len = (size_t)(end - rest.data) + 1;
        size_t kept = read_line(frame, rest);
        if (kept < rest.len) {
            pass(frame, out, input.data + passed, used + kept - passed);
            pass(frame, out, "\r\n", kept ? 2 : 0);
            passed = used + rest.len;
        }
        used += rest.len;
    }
    pass(frame, out, input.data + passed, used - passed);
    return used;
}
