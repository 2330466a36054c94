/* The server, as seen from bare sockets. */
#include "rig.h"

#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#define SERVE(rig, ...) rig_serve(rig, "127.0.0.1", &(struct net_server_settings){__VA_ARGS__})

static uint64_t count(const struct rig *rig, enum net_counter counter)
{
    return net_server_count(rig->server, counter);
}

static int begin(struct rig *rig, const char *text)
{
    int fd = rig_connect(rig);
    assert_true(rig_send(rig, fd, str_from(text)));
    return fd;
}

static void expect_echo(struct rig *rig, int fd)
{
    assert_true(rig_send(rig, fd, STR(POST("/", "2") "hi")));
    assert_contains(rig_read(rig, fd, "[hi]"), "HTTP/1.1 200 OK\r\nDate: ");
}

static void release(struct rig *rig)
{
    RIG_UNTIL(rig, rig->parked);
    net_request_reply(rig->parked, &(struct net_reply){200, "text/plain", STR("[late]")});
    rig->parked = NULL;
}

static void a_connection_carries_many_requests_however_they_are_cut(void **state)
{
    struct rig *rig = *state;
    rig_serve(rig, "::1", &(struct net_server_settings){0});
    int fd = rig_connect(rig);
    struct str text =
        STR(POST("http://a/x", "1") "a\r\n" CHUNKED "1;x=y\r\nb\r\n1\r\nc\r\n0\r\n\r\n");
    for (size_t i = 0; i < text.len; i++)
        assert_true(rig_send(rig, fd, (struct str){text.data + i, 1}));
    assert_contains(rig_read(rig, fd, "[bc]"), "Content-Length: 3\r\n\r\n[a]HTTP/1.1 200");
    expect_echo(rig, fd);
    assert_true(net_address_is_loopback(&rig->last.client) && !rig->last.tls);
}

static void pipelined_requests_wait_their_turn(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, 0);
    struct buf text = {0};
    buf_puts(&text, POST("/later", "0"));
    for (int i = 0; i < 1000; i++)
        buf_printf(&text, POST("/", "3") "%03d", i);
    int fd = begin(rig, text.data);
    RIG_UNTIL(rig, rig->parked);
    assert_int_equal(rig->requests, 1);
    release(rig);
    assert_int_equal(rig->requests, 1);
    const char *replies = strstr(rig_read(rig, fd, "[999]"), "[late]");
    for (int i = 0; i < 1000 && replies; i++) {
        buf_clear(&text);
        buf_printf(&text, "[%03d]", i);
        replies = strstr(replies, text.data);
    }
    assert_non_null(replies);
    buf_free(&text);
}

static void a_connection_closes_when_the_client_expects_it(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, 0);
    int fd = begin(rig, "POST / HTTP/1.0\r\nContent-Length: 1\r\n\r\na");
    assert_contains(rig_read(rig, fd, NULL), "Connection: close\r\nContent-Length: 3\r\n\r\n[a]");
    fd = begin(rig, "GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n");
    assert_contains(rig_read(rig, fd, "[]"), "Connection: keep-alive");
    assert_true(rig_send(rig, fd, STR("HEAD / HTTP/1.1\r\nConnection: TE, close\r\n\r\n")));
    const char *reply = rig_read(rig, fd, NULL);
    assert_string_equal(strstr(reply, "Content-Length"), "Content-Length: 2\r\n\r\n");
    RIG_UNTIL(rig, count(rig, NET_CONNECTIONS_OPEN) == 0);
}

static void a_stray_byte_does_not_turn_the_close_into_a_reset(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, 0);
    /* One read takes exactly the request. */
    struct buf text = {0};
    buf_printf(&text, "POST / HTTP/1.0\r\nPad: %016358d\r\n\r\n\r\n", 0);
    assert_int_equal(text.len, 16384 + 2);
    int fd = begin(rig, text.data);
    buf_free(&text);
    RIG_UNTIL(rig, rig->requests == 1 && count(rig, NET_CONNECTIONS_OPEN) == 0);
    char reply[1024];
    assert_true(recv(fd, reply, sizeof(reply), 0) > 0);
    assert_int_equal(recv(fd, reply, sizeof(reply), 0), 0);
}

static void continue_is_sent_only_for_a_body_that_fits(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, .max_request_size = 2);
    int fd = begin(rig, POST("/", "2\r\nExpect: 100-continue"));
    assert_string_equal(rig_read(rig, fd, "\r\n\r\n"), "HTTP/1.1 100 Continue\r\n\r\n");
    assert_true(rig_send(rig, fd, STR("ok")));
    assert_memory_equal(rig_read(rig, fd, "[ok]"), "HTTP/1.1 200", 12);
    assert_true(rig_send(rig, fd, STR(POST("/", "3\r\nExpect: 100-continue"))));
    assert_memory_equal(rig_read(rig, fd, NULL), "HTTP/1.1 413", 12);
}

static void bad_requests_get_a_plain_error(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, 0);
    static const char *const cases[][2] = {
        {"\x16\x03\x01", "400"},
        {"nonsense\r\n", "400"},
        {"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "400"},
        {"HEAD / HTTP/1.1\r\nContent-Length: 18\r\n\r\nGET / HTTP/1.1\r\n\r\n", "400"},
        {POST("/", "1\r\nExpect: more") "a", "417"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const char *reply = rig_read(rig, begin(rig, cases[i][0]), NULL);
        assert_memory_equal(reply + 9, cases[i][1], 3);
        assert_contains(reply, "text/plain");
    }
    assert_int_equal(rig->requests, 0);
    assert_int_equal(count(rig, NET_REQUESTS_MALFORMED), ARRAY_LEN(cases));
}

static void a_client_that_sends_too_much_can_still_read_why(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, .max_request_size = 1000, .max_header_size = 500, .request_timeout_ms = 60000);
    static const char *const cases[][2] = {
        {POST("/", "8000000"), "the body is too large: the limit is 1000 bytes"},
        {"GET /", "the headers are too large: the limit is 500 bytes"},
        {CHUNKED, "the chunk-size lines or trailers are too large"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct buf text = {0};
        buf_printf(&text, "%s%08000000d", cases[i][0], 0);
        int fd = begin(rig, text.data);
        assert_contains(rig_read(rig, fd, NULL), cases[i][1]);
        buf_free(&text);
    }
    assert_int_equal(count(rig, NET_REQUESTS_TOO_LARGE), 3);
}

static void a_handler_sees_the_request_and_cannot_split_the_reply(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, 0);
    int fd = begin(rig, "GET /later?a&ab=1%262+3&nul=%00 HTTP/1.1\r\nhOST: admin:1\r\n\r\n");
    RIG_UNTIL(rig, rig->parked);
    struct arena arena = {0};
    assert_int_equal(rig->last.method, NET_GET);
    assert_string_equal(net_request_header(rig->parked, "Host"), "admin:1");
    assert_string_equal(net_request_parameter(rig->parked, "a", &arena), "");
    assert_string_equal(net_request_parameter(rig->parked, "ab", &arena), "1&2 3");
    assert_null(net_request_parameter(rig->parked, "nul", &arena));
    assert_null(net_request_parameter(rig->parked, "b", &arena));
    arena_free(&arena);
    struct net_header headers[] = {{"Bad", "x\r\n Set-Cookie: y"}, {"Good", "z"}};
    net_request_reply(rig->parked, &(struct net_reply){404, NULL, STR("[]"), headers, 2});
    assert_contains(rig_read(rig, fd, "[]"), "GMT\r\nGood: z\r\nContent-Length");
}

static void a_late_reply_reaches_a_half_closed_client_and_survives_a_gone_one(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, 0);
    int fd = begin(rig, POST("/later", "0") POST("/big", "0"));
    shutdown(fd, SHUT_WR);
    release(rig);
    assert_true(strlen(rig_read(rig, fd, NULL)) > RIG_BIG);

    fd = begin(rig, POST("/later", "4") "body");
    RIG_UNTIL(rig, rig->parked);
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    rig_close(rig, fd);
    rig_turn(rig, clock_steady() + 30000); /* the server sees the reset */
    assert_true(str_equal(rig->parked->body, STR("body")));
    release(rig);
    RIG_UNTIL(rig, count(rig, NET_CONNECTIONS_OPEN) == 0);
}

static void trickling_does_not_extend_the_deadline(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, .request_timeout_ms = 200);
    int fd = begin(rig, POST("/", "1000000"));
    char first;
    RIG_UNTIL(rig,
              !rig_send(rig, fd, STR("a")) || recv(fd, &first, 1, MSG_PEEK | MSG_DONTWAIT) > 0);
    assert_int_equal(count(rig, NET_REQUESTS_TIMED_OUT), 1);
    assert_contains(rig_read(rig, begin(rig, "POST /"), NULL), "408 Request Timeout");
    assert_string_equal(rig_read(rig, rig_connect(rig), NULL), "");

    begin(rig, POST("/big", "0") POST("/big", "0"));
    RIG_UNTIL(rig, count(rig, NET_REQUESTS_TIMED_OUT) == 4);
}

static void idleness_ends_but_waiting_for_the_handler_does_not(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, 0);
    int waiting = begin(rig, POST("/later", "0"));
    int idle = rig_connect(rig);
    expect_echo(rig, idle);
    struct net_server_settings brief = {.request_timeout_ms = 1, .idle_timeout_ms = 100};
    assert_true(net_server_configure(rig->server, &brief, NULL));
    assert_string_equal(rig_read(rig, idle, NULL), "");
    release(rig);
    assert_contains(rig_read(rig, waiting, NULL), "[late]");
}

static void a_newcomer_displaces_the_oldest_slow_connection(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, .max_connections = 4, .request_timeout_ms = 60000);
    int waiting = begin(rig, POST("/later", "0"));
    RIG_UNTIL(rig, rig->parked);
    int oldest = begin(rig, "POST");
    for (int i = 0; i < 40; i++)
        begin(rig, "POST");
    int newcomer = begin(rig, POST("/", "1") "a");
    for (int i = 0; i < 40; i++)
        rig_connect(rig);
    assert_contains(rig_read(rig, newcomer, "[a]"), "200 OK");
    assert_string_equal(rig_read(rig, oldest, NULL), "");
    assert_int_equal(count(rig, NET_CONNECTIONS_OPEN), 4);
    release(rig);
    assert_contains(rig_read(rig, waiting, "[late]"), "200 OK");
}

static void when_all_await_replies_a_newcomer_waits_too(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, .max_connections = 1);
    int first = begin(rig, POST("/later", "0"));
    RIG_UNTIL(rig, rig->parked);
    int second = begin(rig, POST("/", "1") "b");
    release(rig);
    assert_contains(rig_read(rig, first, "[late]"), "200 OK");
    assert_contains(rig_read(rig, second, "[b]"), "200 OK");
}

static void unfinished_bodies_share_one_budget(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, .request_timeout_ms = 60000);
    int light = begin(rig, POST("/", "2") "a");
    struct buf text = {0};
    buf_printf(&text, POST("/", "1000001") "%01000000d", 0);
    for (int i = 0; i < 60; i++)
        begin(rig, text.data);
    buf_free(&text);
    RIG_UNTIL(rig, count(rig, NET_CONNECTIONS_EVICTED) >= 20);
    assert_true(rig_send(rig, light, STR("b")));
    assert_contains(rig_read(rig, light, "[ab]"), "200 OK");
}

static void large_requests_cannot_pile_up_in_the_handler(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, .max_request_size = 5000000);
    struct buf text = {0};
    buf_printf(&text, POST("/later", "5000000") "%05000000d", 0);
    for (int round = 0; round < 2; round++) {
        begin(rig, text.data);
        RIG_UNTIL(rig, rig->parked);
        assert_contains(rig_read(rig, begin(rig, text.data), NULL), "503 Service Unavailable");
        expect_echo(rig, rig_connect(rig));
        release(rig);
    }
    buf_free(&text);
}

static void running_out_of_descriptors_neither_spins_nor_locks_out(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, .request_timeout_ms = 60000);
    for (int i = 0; i < 20; i++)
        rig_connect(rig);
    int fd = rig_connect(rig);
    struct rlimit before;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &before), 0);

    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, before.rlim_max}), 0);
    int64_t start = clock_steady();
    RIG_UNTIL(rig, count(rig, NET_ACCEPTS_FAILED) == 4);
    int64_t taken = clock_steady() - start;
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){(rlim_t)fd + 10, before.rlim_max}),
                     0);
    expect_echo(rig, fd);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &before), 0);
    assert_true(taken >= 200);
    assert_true(count(rig, NET_CONNECTIONS_EVICTED) > 0);
}

static const char *client_of(struct rig *rig, struct str text, char ip[NET_ADDRESS_TEXT])
{
    int fd = rig_connect(rig);
    for (size_t i = 0; i < text.len; i++)
        assert_true(rig_send(rig, fd, (struct str){text.data + i, 1}));
    rig_read(rig, fd, "[]");
    return net_address_format_ip(&rig->last.client, ip);
}

static void only_a_trusted_proxy_may_name_the_client(void **state)
{
#define FORWARDED POST("/", "0\r\nX-Forwarded-For: 192.0.2.1\r\nX-Forwarded-For: 192.0.2.2")
#define PROXIED "PROXY TCP4 192.0.2.3 127.0.0.1 1 2\r\n" FORWARDED
    struct rig *rig = *state;
    char ip[NET_ADDRESS_TEXT];
    SERVE(rig, 0);
    assert_string_equal(client_of(rig, STR(FORWARDED), ip), "127.0.0.1");
    assert_contains(rig_read(rig, begin(rig, PROXIED), NULL), "400 Bad Request");

    struct net_cidr proxy;
    assert_true(net_cidr_parse(&proxy, "127.0.0.1", NULL));
    SERVE(rig, .trusted_proxies = {&proxy, 1});
    assert_string_equal(client_of(rig, STR(FORWARDED), ip), "192.0.2.2");
    assert_string_equal(client_of(rig, STR(POST("/", "0")), ip), "127.0.0.1");
    /* Even from a trusted proxy, only the listeners for it take a PROXY header. */
    assert_contains(rig_read(rig, begin(rig, PROXIED), NULL), "400 Bad Request");
}

static void set_flag(void *flag)
{
    *(bool *)flag = true;
}

static void draining_finishes_what_has_begun(void **state)
{
    struct rig *rig = *state;
    SERVE(rig, 0);
    int idle = rig_connect(rig);
    expect_echo(rig, idle);
    int silent = rig_connect(rig);
    int waiting = begin(rig, POST("/later", "0"));
    int unaccepted = rig_connect(rig);
    assert_true(send(unaccepted, "POST", 4, 0) == 4);
    bool drained = false;
    net_server_drain(rig->server, set_flag, &drained);
    assert_string_equal(rig_read(rig, idle, NULL), "");
    assert_string_equal(rig_read(rig, silent, NULL), "");
    assert_true(rig_send(rig, unaccepted, STR(" / HTTP/1.1\r\n\r\n")));
    assert_contains(rig_read(rig, unaccepted, NULL), "Connection: close");
    assert_false(drained);
    release(rig);
    assert_contains(rig_read(rig, waiting, NULL), "[late]");
    RIG_UNTIL(rig, drained);
}

static void workers_share_a_port_but_daemons_do_not(void **state)
{
    (void)state;
    struct net_address address;
    struct error error;
    assert_true(net_address_parse(&address, "127.0.0.1", 0, NULL));
    struct net_listener *first = net_listener_new(&address, false, 4, NULL);
    assert_non_null(first);
    assert_null(net_listener_new(net_listener_address(first), false, 4, &error));
    assert_contains(error.message, strerror(EADDRINUSE));
    net_listener_free(first);
}

static int hand_over(struct rig *rig, size_t size)
{
    int fd = rig_connect(rig);
    rig->parked = NULL;
    rig_send(rig, fd, STR(POST("/later", "0")));
    RIG_UNTIL(rig, rig->parked);
    struct buf body = {0};
    assert_true(buf_reserve(&body, size));
    memset(body.data, 'a', body.len = size - 3);
    buf_puts(&body, "end");
    net_request_reply(rig->parked,
                      &(struct net_reply){200, "text/plain", buf_str(&body), .storage = &body});
    assert_null(body.data);
    return fd;
}

static void replies_that_are_handed_over_have_a_budget_of_their_own(void **state)
{
    struct rig *rig = *state;
    enum { SIZE = 50 << 20 };
    rig_serve(rig, "127.0.0.1", &(struct net_server_settings){.request_timeout_ms = 60000});
    int first = hand_over(rig, SIZE);
    rig_send(rig, rig_connect(rig), STR(POST("/", "9") "half"));
    assert_in_range(strlen(rig_read(rig, first, "end")), SIZE, SIZE + 200);
    for (int i = 0; i < 4; i++) {
        assert_int_equal(net_server_count(rig->server, NET_CONNECTIONS_EVICTED), 0);
        hand_over(rig, SIZE);
    }
    assert_int_equal(net_server_count(rig->server, NET_CONNECTIONS_EVICTED), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(replies_that_are_handed_over_have_a_budget_of_their_own),
        RIG_TEST(a_connection_carries_many_requests_however_they_are_cut),
        RIG_TEST(pipelined_requests_wait_their_turn),
        RIG_TEST(a_connection_closes_when_the_client_expects_it),
        RIG_TEST(a_stray_byte_does_not_turn_the_close_into_a_reset),
        RIG_TEST(continue_is_sent_only_for_a_body_that_fits),
        RIG_TEST(bad_requests_get_a_plain_error),
        RIG_TEST(a_client_that_sends_too_much_can_still_read_why),
        RIG_TEST(a_handler_sees_the_request_and_cannot_split_the_reply),
        RIG_TEST(a_late_reply_reaches_a_half_closed_client_and_survives_a_gone_one),
        RIG_TEST(trickling_does_not_extend_the_deadline),
        RIG_TEST(idleness_ends_but_waiting_for_the_handler_does_not),
        RIG_TEST(a_newcomer_displaces_the_oldest_slow_connection),
        RIG_TEST(when_all_await_replies_a_newcomer_waits_too),
        RIG_TEST(unfinished_bodies_share_one_budget),
        RIG_TEST(large_requests_cannot_pile_up_in_the_handler),
        RIG_TEST(running_out_of_descriptors_neither_spins_nor_locks_out),
        RIG_TEST(only_a_trusted_proxy_may_name_the_client),
        RIG_TEST(draining_finishes_what_has_begun),
        RIG_TEST(workers_share_a_port_but_daemons_do_not),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
