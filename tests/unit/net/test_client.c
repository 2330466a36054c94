/* The client, against a socket that says what the test tells it to. */
#include "rig.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <unistd.h>

#define URL "http://lost.example:8080/a?b"
#define PONG "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\npong"

/* Has a new connection answered with `reply`, and returns its socket. */
static int exchange(struct rig *rig, int mock, const char *reply, struct outcome *outcome)
{
    rig_post(rig, URL, (struct net_post){0}, outcome);
    int fd = rig_accept(rig, mock);
    rig_read(rig, fd, "ping");
    rig_send(rig, fd, str_from(reply));
    return fd;
}

static void a_request_carries_its_headers(void **state)
{
    struct rig *rig = *state;
    int mock = rig_listen(rig);
    struct outcome outcome;
    rig_post(rig, URL, (struct net_post){0}, &outcome);
    assert_string_equal(rig_read(rig, rig_accept(rig, mock), "ping"),
                        "POST /a?b HTTP/1.1\r\nHost: lost.example:8080\r\n"
                        "User-Agent: lostd/" LOSTD_VERSION "\r\nCache-Control: no-cache\r\n"
                        "Accept-Encoding: gzip\r\n"
                        "Content-Type: application/lost+xml\r\nContent-Length: 4\r\n\r\nping");
}

static void replies_of_every_framing_are_read(void **state)
{
    struct rig *rig = *state;
    int mock = rig_listen(rig);
    static const char *const replies[] = {
        PONG,
        "HTTP/1.0 200 OK\r\n\r\npong",
        "HTTP/1.1 200 OK\r\nConnection: keep-alive\r\n\r\npong",
        "HTTP/1.1 200\nConnection: close\n\npong",
        "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\n" PONG,
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1;x\r\np\r\n3\r\nong\r\n0\r\nA: "
        "b\r\n\r\n",
        "HTTP/1.1 200 OK\r\n stray\r\nA: b\r\n\tc\r\nContent-Length:\r\n 4\r\n \r\n\r\npong",
        "HTTP/1.1 307 Elsewhere\r\nLocation: /new\r\nContent-Length: 4\r\n\r\npong",
    };
    struct outcome outcome;
    for (size_t i = 0; i < ARRAY_LEN(replies); i++) {
        rig_close(rig, exchange(rig, mock, replies[i], &outcome));
        RIG_UNTIL(rig, outcome.done);
        assert_string_equal(outcome.message, "");
        assert_string_equal(outcome.body, "pong");
    }
    assert_int_equal(outcome.response.status, 307);
    assert_string_equal(outcome.location, "/new");
}

static void failures_are_told_apart(void **state)
{
    struct rig *rig = *state;
    int mock = rig_listen(rig);
    static const struct {
        const char *reply;
        enum net_outcome outcome;
        const char *message;
    } cases[] = {
        {"", NET_UNREACHABLE, "closed the connection"},
        {"<html>", NET_BAD_REPLY, "not HTTP"},
        {"SSH-2.0-x\r\n", NET_BAD_REPLY, "not HTTP"},
        {"HTTP/1.1 200 OK\r\n", NET_BAD_REPLY, "cut short"},
        {"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\npong", NET_BAD_REPLY, "cut short"},
        {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\np\r\n", NET_BAD_REPLY,
         "cut short"},
        {"HTTP/1.1 200 OK\r\nContent-Length: 1001\r\n\r\n", NET_BAD_REPLY, "limit is 1000"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct outcome outcome;
        rig_close(rig, exchange(rig, mock, cases[i].reply, &outcome));
        RIG_UNTIL(rig, outcome.done);
        assert_contains(outcome.message, cases[i].message);
        assert_int_equal(outcome.response.outcome, cases[i].outcome);
    }
}

static void an_endless_reply_is_cut_off(void **state)
{
    struct rig *rig = *state;
    int mock = rig_listen(rig);
    static const char *const cases[][2] = {
        {"HTTP/1.1 200 OK\r\n\r\n", "a"},
        {"HTTP/1.1 200 OK\r\n", "A: b\r\n"},
        {"", "HTTP/1.1 100 Continue\r\n\r\n"},
        {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", "0"},
        {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", "1\r\na\r\n"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct outcome outcome;
        struct buf reply = {0};
        buf_puts(&reply, cases[i][0]);
        while (reply.len < 100000)
            buf_puts(&reply, cases[i][1]);
        exchange(rig, mock, reply.data, &outcome);
        RIG_UNTIL(rig, outcome.done);
        assert_contains(outcome.message, "too large");
        buf_free(&reply);
    }
}

static void a_refusal_and_a_lack_of_descriptors_differ(void **state)
{
    struct rig *rig = *state;
    rig_bind(rig);
    struct outcome outcome;
    rig_post(rig, URL, (struct net_post){0}, &outcome);
    RIG_UNTIL(rig, outcome.done);
    assert_int_equal(outcome.response.outcome, NET_UNREACHABLE);
    assert_contains(outcome.message, "Connection refused");

    struct rlimit before;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &before), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, before.rlim_max}), 0);
    rig_post(rig, URL, (struct net_post){0}, &outcome);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &before), 0);
    RIG_UNTIL(rig, outcome.done);
    assert_int_equal(outcome.response.outcome, NET_LOCAL_FAILURE);
}

static void a_trickle_times_out_and_a_cancelled_call_is_silent(void **state)
{
    struct rig *rig = *state;
    int mock = rig_listen(rig);
    struct outcome cancelled;
    struct outcome outcome;
    struct net_call *call = rig_post(rig, URL, (struct net_post){.timeout_ms = 1}, &cancelled);
    net_call_cancel(call);
    assert_string_equal(rig_read(rig, rig_accept(rig, mock), NULL), "");

    rig_post(rig, URL, (struct net_post){.timeout_ms = 200, .max_reply_size = 1 << 30}, &outcome);
    int fd = rig_accept(rig, mock);
    rig_send(rig, fd, STR("HTTP/1.1 200 OK\r\n\r\n"));
    RIG_UNTIL(rig, outcome.done || (rig_send(rig, fd, STR("a")), false));
    assert_int_equal(outcome.response.outcome, NET_TIMEOUT);
    assert_false(cancelled.done);
}

static void a_dead_kept_connection_gets_one_retry(void **state)
{
    struct rig *rig = *state;
    int mock = rig_listen(rig);
    struct outcome outcome;
    int fd = exchange(rig, mock, PONG, &outcome);
    for (int round = 0; round < 2; round++) {
        RIG_UNTIL(rig, outcome.done);
        assert_string_equal(outcome.body, "pong");
        rig_post(rig, URL, (struct net_post){0}, &outcome);
        rig_read(rig, fd, "ping");
        rig_close(rig, fd);
        fd = rig_accept(rig, mock);
        rig_read(rig, fd, "ping");
        if (round == 0)
            rig_send(rig, fd, STR(PONG));
    }
    rig_close(rig, fd);
    RIG_UNTIL(rig, outcome.done);
    assert_int_equal(outcome.response.outcome, NET_UNREACHABLE);
}

static void a_reply_that_nobody_asked_for_ends_the_connection(void **state)
{
    struct rig *rig = *state;
    int mock = rig_listen(rig);
    struct outcome outcome;
    assert_string_equal(rig_read(rig, exchange(rig, mock, PONG PONG, &outcome), NULL), "");
    assert_string_equal(outcome.body, "pong");
    int fd = exchange(rig, mock, PONG, &outcome);
    RIG_UNTIL(rig, outcome.done);
    rig_send(rig, fd, STR(PONG));
    assert_string_equal(rig_read(rig, fd, NULL), "");
}

static void calls_run_side_by_side_and_share_connections(void **state)
{
    struct rig *rig = *state;
    rig_serve(rig, "::1", &(struct net_server_settings){.max_request_size = 10});
    struct outcome slow;
    struct outcome outcome;
    rig_post(rig, "http://[::1]/later", (struct net_post){0}, &slow);
    for (int i = 0; i < 3; i++) {
        rig_post(rig, "http://[::1]/big", (struct net_post){.max_reply_size = 1 << 24}, &outcome);
        RIG_UNTIL(rig, outcome.done);
        assert_true(outcome.body_len > RIG_BIG);
        assert_int_equal(outcome.response.reused, i > 0);
    }
    assert_false(slow.done);

    struct buf body = {0};
    buf_printf(&body, "%08000000d", 0);
    rig_post(rig, "http://[::1]/", (struct net_post){.body = buf_str(&body)}, &outcome);
    buf_free(&body);
    RIG_UNTIL(rig, outcome.done);
    assert_int_equal(outcome.response.status, 413);
    assert_int_equal(net_server_count(rig->server, NET_CONNECTIONS_ACCEPTED), 2);
}

static void neither_side_delays_its_writes(void **state)
{
    struct rig *rig = *state;
    struct outcome outcome;
    rig_serve(rig, "127.0.0.1", &(struct net_server_settings){0});
    rig_post(rig, URL, (struct net_post){0}, &outcome);
    RIG_UNTIL(rig, outcome.done);
    int prompt = 0;
    for (int fd = 3; fd < 256; fd++) {
        int on = 0;
        socklen_t len = sizeof(on);
        prompt += getsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, &len) == 0 && on;
    }
    assert_int_equal(prompt, 3); /* the listener, and both ends */
}

static void a_reply_that_stalls_times_out_before_its_deadline(void **state)
{
    struct rig *rig = *state;
    int mock = rig_listen(rig);
    struct outcome outcome;
    rig_post(rig, URL, (struct net_post){.stall_ms = 300, .prefer = "a=b"}, &outcome);
    assert_contains(rig_read(rig, rig_accept(rig, mock), "ping"), "\r\nPrefer: a=b\r\n");
    RIG_UNTIL(rig, outcome.done);
    assert_int_equal(outcome.response.outcome, NET_TIMEOUT);
    assert_contains(outcome.message, "nothing arrives");
}

static void large_replies_take_turns_within_one_budget(void **state)
{
    struct rig *rig = *state;
    enum { SIZE = 1 << 20, MOST = SIZE - 100 };
    int mock = rig_listen(rig);
    struct buf filler = {0};
    buf_printf(&filler, "%*s", SIZE, "");
    struct outcome outcomes[3];
    int fds[2];
    for (size_t i = 0; i < 2; i++) {
        rig_post(rig, URL, (struct net_post){.max_reply_size = SIZE}, &outcomes[i]);
        fds[i] = rig_accept(rig, mock);
        rig_read(rig, fds[i], "ping");
        assert_true(
            rig_send(rig, fds[i], STR("HTTP/1.1 200 OK\r\nContent-Length: 1048576\r\n\r\n")));
        /* The second is short of room at a quarter, but the kernel takes a little more. */
        assert_true(rig_send(rig, fds[i], (struct str){filler.data, i ? SIZE / 4 + 9999 : MOST}));
        for (int turn = 0; turn < 200; turn++)
            rig_turn(rig, INT64_MAX);
    }
    assert_int_equal(shutdown(fds[1], SHUT_WR), 0);
    exchange(rig, mock, PONG, &outcomes[2]);
    RIG_UNTIL(rig, outcomes[2].done);
    assert_false(outcomes[1].done);
    rig_send(rig, fds[0], (struct str){filler.data, SIZE - MOST});
    RIG_UNTIL(rig, outcomes[1].done);
    assert_int_equal(outcomes[0].body_len, SIZE);
    assert_contains(outcomes[1].message, "cut short");
    buf_free(&filler);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_request_carries_its_headers),
        RIG_TEST(replies_of_every_framing_are_read),
        RIG_TEST(failures_are_told_apart),
        RIG_TEST(a_reply_that_stalls_times_out_before_its_deadline),
        RIG_TEST(large_replies_take_turns_within_one_budget),
        RIG_TEST(an_endless_reply_is_cut_off),
        RIG_TEST(a_refusal_and_a_lack_of_descriptors_differ),
        RIG_TEST(a_trickle_times_out_and_a_cancelled_call_is_silent),
        RIG_TEST(a_dead_kept_connection_gets_one_retry),
        RIG_TEST(a_reply_that_nobody_asked_for_ends_the_connection),
        RIG_TEST(calls_run_side_by_side_and_share_connections),
        RIG_TEST(neither_side_delays_its_writes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
