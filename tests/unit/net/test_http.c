/* The HTTP reader, on whole messages and on every way of cutting them. */
#include "rig.h"

#include "net/http.h"

/* Offers `step` more bytes at a time. Returns how many were used. */
static size_t follow(struct http_message *message, struct str text, size_t step)
{
    size_t used = 0;
    for (size_t end = 0; end < text.len && message->state < HTTP_DONE;) {
        end = text.len - end < step ? text.len : end + step;
        used += http_read(message, (struct str){text.data + used, end - used});
    }
    return used;
}

/* Leaves the result in `message`, for the caller to free. */
static void expect_body(struct http_message *message, const char *text, const char *body)
{
    struct buf input = {0};
    buf_printf(&input, "%sNEXT\r\n", text);
    for (size_t step = 1; step <= input.len; step++) {
        http_reset(message);
        assert_int_equal(follow(message, buf_str(&input), step), strlen(text));
        assert_int_equal(message->state, HTTP_DONE);
        assert_string_equal(buf_str(&message->body).data, body);
    }
    buf_free(&input);
}

static void expect_refused(struct str text, int status)
{
    for (size_t step = 1; step <= text.len; step++) {
        struct http_message request = {false, 200, 20};
        follow(&request, text, step);
        if (request.state != HTTP_FAILED || request.refusal != status)
            fail_msg("status %d for %s", request.refusal, text.data);
        http_free(&request);
    }
}

static void messages_end_where_they_say(void **state)
{
    (void)state;
    struct http_message request = {false, 200, 20};
    expect_body(&request, "GET / HTTP/1.0\n\n", "");
    expect_body(&request, "\r\n" POST("/", "0"), "");
    expect_body(&request, POST("/", "20") "a\r\n\r\n0\r\n;12345678901",
                "a\r\n\r\n0\r\n;12345678901");
    expect_body(&request, CHUNKED "A\r\n0\r\n;456789\r\n0a\r\n0123456789\r\n0\r\n\r\n",
                "0\r\n;4567890123456789");
    http_free(&request);
    struct http_message reply = {true, 200, 20};
    expect_body(&reply, "HTTP/1.1 204 None\r\nContent-Length: 5\r\n\r\n", "");
    http_free(&reply);
}

static void trailers_and_interim_replies_give_no_headers(void **state)
{
    (void)state;
    struct http_message request = {false, 200, 20};
    expect_body(&request, CHUNKED "1 ;a=\"b\"\r\nx\r\n0;c\r\nX-Forwarded-For: 10.0.0.1\r\n\r\n",
                "x");
    assert_null(http_header(&request, "X-Forwarded-For"));
    http_free(&request);
    struct http_message reply = {true, 200, 20};
    expect_body(&reply,
                "HTTP/1.1 103 Hints\r\nLocation: /\r\nContent-Length: 9\r\n\r\n"
                "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nx",
                "x");
    assert_int_equal(reply.status, 200);
    assert_null(http_header(&reply, "Location"));
    http_free(&reply);
}

static void headers_are_found_by_name_in_their_order(void **state)
{
    (void)state;
    struct http_message request = {false, 200, 20};
    expect_body(&request, "PUT /?b HTTP/1.1\r\nEmpty:\r\nA: b\r\nb:\t1: 2 \r\nB:3\r\n\r\n", "");
    assert_int_equal(request.method, NET_OTHER_METHOD);
    assert_string_equal(http_header(&request, "empty"), "");
    const char *value = http_header(&request, "B");
    assert_string_equal(value, "1: 2");
    value = http_next_header(&request, "B", value);
    assert_string_equal(value, "3");
    assert_null(http_next_header(&request, "B", value));
    http_free(&request);
}

static void a_target_gives_a_path_and_a_query(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"GET /a/b?c=d?e#f HTTP/1.1\n\n", "/a/b", "c=d?e"},
        {"GET /a://b/c HTTP/1.1\n\n", "/a://b/c", ""},
        {"GET http://a:1/b?c HTTP/1.1\n\n", "/b", "c"},
        {"GET http://a?b/c HTTP/1.1\n\n", "/", "b/c"},
        {"OPTIONS * HTTP/1.1\n\n", "*", ""},
    };
    struct http_message request = {false, 200, 20};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        expect_body(&request, cases[i][0], "");
        assert_string_equal(http_path(&request), cases[i][1]);
        assert_string_equal(http_query(&request), cases[i][2]);
    }
    http_free(&request);
    expect_refused(STR("GET /\r\n"), 400);
    expect_refused(STR("GET  HTTP/1.1\r\n"), 400);
    expect_refused(STR("GET /a b HTTP/1.1\r\n"), 400);
    expect_refused(STR("GET /\x1b HTTP/1.1\r\n"), 400);
    expect_refused(STR("GET / HTTP/1.10\r\n"), 400);
    expect_refused(STR("GET / HTTP/2.0\r\n"), 400);
}

static void the_version_and_the_options_decide_persistence(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        bool persistent;
    } cases[] = {
        {"GET / HTTP/1.1\n\n", true},
        {"GET / HTTP/1.1\nConnection: disclose\n\n", true},
        {"GET / HTTP/1.1\nConnection: keep-alive\nConnection: TE , Close\n\n", false},
        {"GET / HTTP/1.0\n\n", false},
        {"GET / HTTP/1.0\nConnection: TE, keep-alive\n\n", true},
        {"GET / HTTP/1.0\nConnection: keep-alive\nTransfer-Encoding: chunked\n\n0\r\n\r\n", false},
    };
    struct http_message request = {false, 200, 20};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        expect_body(&request, cases[i].text, "");
        assert_int_equal(http_is_persistent(&request), cases[i].persistent);
    }
    http_free(&request);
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
        cmocka_unit_test(trailers_and_interim_replies_give_no_headers),
        cmocka_unit_test(headers_are_found_by_name_in_their_order),
        cmocka_unit_test(a_target_gives_a_path_and_a_query),
        cmocka_unit_test(the_version_and_the_options_decide_persistence),
        cmocka_unit_test(a_length_that_reads_two_ways_is_refused),
        cmocka_unit_test(every_part_is_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
