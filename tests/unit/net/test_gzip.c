/* Compressed bodies, in the reader and between our client and our server. */
#include "rig.h"

#include "net/http.h"

enum { LIMIT = 4 << 20 };

/* What `printf pong | gzip -n` writes. */
#define PONG "\x1f\x8b\x08\0\0\0\0\0\0\x03\x2b\xc8\xcf\x4b\x07\0\x4f\x41\x58\x21\x04\0\0\0"
#define GZIPPED "HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n"

static struct buf gzipped_blanks(size_t size)
{
    struct buf body = {0};
    buf_printf(&body, "%*s", (int)size, "");
    assert_true(net_gzip(&body));
    return body;
}

/* Offers `step` more bytes at a time, and then the end. Returns the most that one call inflated. */
static size_t read_reply(struct http_message *reply, struct str input, size_t step)
{
    *reply = (struct http_message){true, 1000, LIMIT};
    size_t most = 0;
    for (size_t used = 0, end = 0;
         reply->state < HTTP_DONE && (end < input.len || reply->paused);) {
        size_t before = reply->body.len;
        end = input.len - end < step ? input.len : end + step;
        used += http_read(reply, (struct str){input.data + used, end - used});
        most = reply->body.len - before > most ? reply->body.len - before : most;
    }
    http_read_end(reply);
    return most;
}

static void gzip_is_read_in_every_framing_and_damage_is_named(void **state)
{
    (void)state;
    const struct {
        struct str reply;
        const char *result;
    } cases[] = {
        {STR(GZIPPED "Content-Length: 24\r\n\r\n" PONG), "pong"},
        {STR(GZIPPED "\r\n" PONG PONG), "pongpong"},
        {STR(GZIPPED "Transfer-Encoding: chunked\r\n\r\n18\r\n" PONG "\r\n0\r\n\r\n"), "pong"},
        {STR("HTTP/1.1 200 OK\r\nContent-Encoding:\r\n X-GZIP\r\n\r\n" PONG), "pong"},
        {STR(GZIPPED "\r\n<plain/>"), "<plain/>"},
        {STR(GZIPPED "Content-Length: 23\r\n\r\n" PONG), "the gzip data is cut short"},
        {STR(GZIPPED "\r\n\x1f\x8b\x08"), "the gzip data is cut short"},
        {STR(GZIPPED "\r\n" PONG "more"), "the gzip data is damaged"},
        {STR(GZIPPED "\r\n\x1f\x8b\x08\0\0\0\0\0\0\x03\x2b\xc8\xcf\x4b\x07\0wrong sum"),
         "the gzip data is damaged"},
    };
    for (size_t i = 0; i < 2 * ARRAY_LEN(cases); i++) {
        struct http_message reply;
        read_reply(&reply, cases[i / 2].reply, i % 2 ? 1 : SIZE_MAX);
        assert_true(reply.state >= HTTP_DONE);
        assert_string_equal(reply.state == HTTP_DONE ? reply.body.data : reply.problem,
                            cases[i / 2].result);
        http_free(&reply);
    }
}

static void the_limit_holds_for_the_inflated_body_which_comes_in_steps(void **state)
{
    (void)state;
    for (size_t extra = 0; extra < 2; extra++) {
        struct buf body = gzipped_blanks(LIMIT + extra);
        struct buf input = {0};
        buf_puts(&input, GZIPPED "\r\n");
        buf_add_str(&input, buf_str(&body));
        struct http_message reply;
        assert_in_range(read_reply(&reply, buf_str(&input), SIZE_MAX), 1, 256 << 10);
        assert_int_equal(reply.body.len, LIMIT + extra);
        assert_int_equal(reply.refusal, extra ? 413 : 0);
        http_free(&reply);
        buf_free(&input);
        buf_free(&body);
    }
}

static void accept_encoding_is_read_with_its_weights(void **state)
{
    (void)state;
    static const struct {
        const char *value;
        bool accepts;
    } cases[] = {
        {"gzip", true},   {"br, GZIP ; q=0.5", true}, {"*", true},
        {"", false},      {"identity", false},        {"gzip;q=0.0", false},
        {"*;q=0", false}, {"*, gzip; Q=0", false},    {"br\r\nAccept-Encoding: gzip", true},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct buf text = {0};
        struct http_message request = {false, 1000, 1000};
        buf_printf(&text, "GET / HTTP/1.1\r\nAccept-Encoding: %s\r\n\r\n", cases[i].value);
        http_read(&request, buf_str(&text));
        assert_int_equal(http_accepts_gzip(&request), cases[i].accepts);
        http_free(&request);
        buf_free(&text);
    }
}

static void a_compressed_reply_reaches_our_client(void **state)
{
    struct rig *rig = *state;
    rig_serve(rig, "127.0.0.1", &(struct net_server_settings){0});
    struct buf body = gzipped_blanks(LIMIT);
    for (size_t less = 0; less < 2; less++) {
        struct outcome outcome;
        rig->parked = NULL;
        rig_post(rig, "http://a/later", (struct net_post){.max_reply_size = LIMIT - less},
                 &outcome);
        RIG_UNTIL(rig, rig->parked);
        assert_true(net_request_accepts_gzip(rig->parked));
        net_request_reply(rig->parked,
                          &(struct net_reply){200, "text/plain", buf_str(&body), .gzipped = true});
        RIG_UNTIL(rig, outcome.done);
        assert_int_equal(outcome.body_len, less ? 0 : LIMIT);
        assert_int_equal(outcome.response.too_large, less);
    }
    buf_free(&body);
}

static struct outcome post_blanks(struct rig *rig, const char *name, size_t size)
{
    struct outcome outcome;
    struct buf body = gzipped_blanks(size);
    struct net_post post = {.tls = rig_tls(rig, name, "server"),
                            .body = buf_str(&body),
                            .max_reply_size = (size_t)2 * LIMIT,
                            .gzipped = true};
    rig_post(rig, "https://lost.example/", post, &outcome);
    RIG_UNTIL(rig, outcome.done);
    net_tls_unref(post.tls);
    buf_free(&body);
    return outcome;
}

static void only_a_peer_may_compress_its_request(void **state)
{
    struct rig *rig = *state;
    rig_issue(rig, "server", NULL, "DNS:lost.example", 9);
    rig_issue(rig, "peer", NULL, "DNS:peer.example", 9);
    struct net_server_settings settings = {rig_tls(rig, "server", NULL), .max_peer_size = LIMIT,
                                           .peers = rig_pin(rig, "peer"), .peer_count = 1};
    rig_serve(rig, "127.0.0.1", &settings);
    net_tls_unref(settings.tls);

    struct outcome outcome = post_blanks(rig, "peer", LIMIT);
    assert_int_equal(outcome.body_len, LIMIT + 2);
    assert_true(outcome.response.takes_gzip);
    assert_int_equal(post_blanks(rig, "peer", LIMIT + 1).response.status, 413);
    outcome = post_blanks(rig, NULL, NET_GZIP_WORTHWHILE);
    assert_int_equal(outcome.response.status, 415);
    assert_false(outcome.response.takes_gzip);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gzip_is_read_in_every_framing_and_damage_is_named),
        cmocka_unit_test(the_limit_holds_for_the_inflated_body_which_comes_in_steps),
        cmocka_unit_test(accept_encoding_is_read_with_its_weights),
        RIG_TEST(a_compressed_reply_reaches_our_client),
        RIG_TEST(only_a_peer_may_compress_its_request),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
