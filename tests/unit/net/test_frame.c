/* The framing follower, on whole messages and on every way of cutting them. */
#include "rig.h"

#include "net/frame.h"

#include <event2/buffer.h>

/* Offers `step` more bytes at a time. Returns how many were used. */
static size_t follow(struct frame *frame, struct str message, size_t step, struct buf *passed)
{
    struct evbuffer *out = evbuffer_new();
    size_t used = 0;
    for (size_t end = 0; end < message.len && frame->state < FRAME_DONE;) {
        end = message.len - end < step ? message.len : end + step;
        used += frame_feed(frame, (struct str){message.data + used, end - used}, out);
    }
    buf_add(passed, evbuffer_pullup(out, -1), evbuffer_get_length(out));
    evbuffer_free(out);
    return used;
}

static void expect_passed(bool is_reply, const char *message, const char *expected)
{
    struct buf input = {0};
    buf_printf(&input, "%sNEXT\r\n", message);
    for (size_t step = 1; step <= input.len; step++) {
        struct frame frame = {is_reply, 200, 20};
        struct buf passed = {0};
        assert_int_equal(follow(&frame, buf_str(&input), step, &passed), strlen(message));
        assert_int_equal(frame.state, FRAME_DONE);
        assert_string_equal(passed.data, expected ? expected : message);
        buf_free(&passed);
    }
    buf_free(&input);
}

static void expect_refused(struct str message, int status)
{
    for (size_t step = 1; step <= message.len; step++) {
        struct frame frame = {false, 200, 20};
        struct buf passed = {0};
        follow(&frame, message, step, &passed);
        if (frame.state != FRAME_FAILED || frame.status != status)
            fail_msg("status %d for %s", frame.status, message.data);
        buf_free(&passed);
    }
}

static void messages_end_where_they_say(void **state)
{
    (void)state;
    expect_passed(false, "GET / HTTP/1.0\n\n", NULL);
    expect_passed(false, POST("/", "20") "a\r\n\r\n0\r\n;12345678901", NULL);
    expect_passed(false, CHUNKED "A\r\n0\r\n;456789\r\n0a\r\n0123456789\r\n0\r\n\r\n", NULL);
    expect_passed(true, "HTTP/1.1 204 None\r\nContent-Length: 5\r\n\r\n", NULL);
}

static void what_evhttp_would_misread_is_left_out(void **state)
{
    (void)state;
    expect_passed(false, "\r\n" POST("/", "0"), POST("/", "0"));
    expect_passed(false, CHUNKED "1 ;a=\"b\"\r\nx\r\n0;c\r\nX-Forwarded-For: 10.0.0.1\r\n\r\n",
                  CHUNKED "1\r\nx\r\n0\r\n\r\n");
    expect_passed(true,
                  "HTTP/1.1 103 Hints\r\nContent-Length: 9\r\n\r\n"
                  "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nx",
                  "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nx");
}

static void a_length_that_reads_two_ways_is_refused(void **state)
{
    (void)state;
    expect_refused(STR(POST("/", "+1")), 400);
    expect_refused(STR(POST("/", "1, 1")), 400);
    expect_refused(STR(POST("/", "1\r\nContent-Length: 2")), 400);
    expect_refused(STR(POST("/", "1\r\nTransfer-Encoding: chunked")), 400);
    expect_refused(STR(POST("/", "1\r\nTransfer-Encoding : chunked")), 400);
    expect_refused(STR(POST("/", "1\r\n Folded: 2")), 400);
    expect_refused(STR(POST("/", "1\r\nA: b\rTransfer-Encoding: chunked")), 400);
    expect_refused(STR(POST("/", "1\r\nA: \0")), 400);
    expect_refused(STR("POST / HTTP/1.1\r\nTransfer-Encoding: gzip, chunked\r\n"), 501);
    expect_refused(STR(CHUNKED "0x1\r\n"), 400);
    expect_refused(STR(CHUNKED "-1\r\n"), 400);
    expect_refused(STR(CHUNKED "1;a\nx\r\n"), 400);
    expect_refused(STR(CHUNKED "1\r\nxy\r\n"), 400);
    expect_refused(STR(CHUNKED "10000000000000001\r\n"), 400);
}

static void every_part_is_bounded(void **state)
{
    (void)state;
    expect_refused(STR(POST("/", "21")), 413);
    expect_refused(STR(POST("/", "18446744073709551617")), 413);
    expect_refused(STR(CHUNKED "1\r\nx\r\n14\r\n"), 413);
    expect_refused(STR(CHUNKED "1\r\nx\r\nffffffffffffffff\r\n"), 413);
    static const char *const endless[][2] = {
        {"", "\r\n"},
        {"GET /", "a"},
        {"GET / HTTP/1.1\r\n", "A: b\r\n"},
        {CHUNKED, "0"},
        {CHUNKED "1;", "a"},
        {CHUNKED, "1;abcdefghijklmnop\r\nx\r\n"},
        {CHUNKED "0\r\n", "A: b\r\n"},
    };
    for (size_t i = 0; i < ARRAY_LEN(endless); i++) {
        struct buf message = {0};
        buf_puts(&message, endless[i][0]);
        while (message.len < 400)
            buf_puts(&message, endless[i][1]);
        expect_refused(buf_str(&message), 431);
        buf_free(&message);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(messages_end_where_they_say),
        cmocka_unit_test(what_evhttp_would_misread_is_left_out),
        cmocka_unit_test(a_length_that_reads_two_ways_is_refused),
        cmocka_unit_test(every_part_is_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
