/* TLS, with our client against our server. */
#include "rig.h"

#include <unistd.h>

#define URL "https://lost.example/"
#define NAMES "DNS:lost.example,IP:192.0.2.1"

static struct net_fingerprint fingerprint_of(struct rig *rig, const char *name)
{
    char path[128];
    struct net_certificate certificate;
    assert_true(net_certificate_load(&certificate, rig_path(rig, path, name, "pem"), NULL));
    return certificate.fingerprint;
}

static void serve_as(struct rig *rig, const char *name, struct net_server_settings settings)
{
    settings.tls = rig_tls(rig, name, "ca");
    if (rig->server)
        assert_true(net_server_configure(rig->server, &settings, NULL));
    else
        rig_serve(rig, "127.0.0.1", &settings);
    net_tls_unref(settings.tls);
}

static void issue_usual(struct rig *rig)
{
    rig_issue(rig, "ca", NULL, NULL, 9);
    rig_issue(rig, "server", "ca", NAMES, 9);
    rig_issue(rig, "member", "ca", "DNS:member.example", 9);
    rig_issue(rig, "peer", NULL, "DNS:peer.example", 9);
    rig_issue(rig, "stranger", NULL, NAMES, 9);
}

/* With a context of its own, and so on a new connection, unless `post` has one. */
static struct outcome ask(struct rig *rig, const char *url, const char *name, struct net_post post)
{
    struct outcome outcome;
    post.tls = post.tls ? net_tls_ref(post.tls) : rig_tls(rig, name, "ca");
    rig_post(rig, url, post, &outcome);
    net_tls_unref(post.tls);
    RIG_UNTIL(rig, outcome.done);
    return outcome;
}

static void expect_refusal(struct rig *rig, const char *url, struct net_post post, const char *why)
{
    size_t before = rig->requests;
    struct outcome outcome = ask(rig, url, NULL, post);
    assert_contains(outcome.message, why);
    assert_int_equal(outcome.response.outcome, NET_BAD_CERTIFICATE);
    assert_int_equal(rig->requests, before);
}

static void the_server_must_be_who_the_url_says(void **state)
{
    struct rig *rig = *state;
    struct net_post post = {0};
    issue_usual(rig);
    rig_issue(rig, "expired", "ca", NAMES, -1);
    serve_as(rig, "server", (struct net_server_settings){0});
    assert_string_equal(ask(rig, URL, NULL, post).body, "[ping]");
    assert_true(rig->last.tls && !rig->last.certificate);
    assert_string_equal(ask(rig, "https://192.0.2.1/", NULL, post).body, "[ping]");
    expect_refusal(rig, "https://other.example/", post, "hostname mismatch");
    expect_refusal(rig, "https://192.0.2.2/", post, "IP address mismatch");
    serve_as(rig, "expired", (struct net_server_settings){0});
    expect_refusal(rig, URL, post, "expired");
    serve_as(rig, "stranger", (struct net_server_settings){0});
    expect_refusal(rig, URL, post, "self-signed");
    rig_serve(rig, "127.0.0.1", &(struct net_server_settings){0});
    expect_refusal(rig, URL, post, "TLS handshake failed");
}

static void the_hello_names_a_host_but_not_an_address(void **state)
{
    struct rig *rig = *state;
    struct net_tls *tls = rig_tls(rig, NULL, NULL);
    int mock = rig_listen(rig);
    static const char *const cases[][2] = {{URL, "lost.example"},
                                           {"https://192.0.2.1", "192.0.2.1"}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct outcome outcome;
        struct net_call *call = rig_post(rig, cases[i][0], (struct net_post){.tls = tls}, &outcome);
        int fd = rig_accept(rig, mock);
        char hello[4096];
        ssize_t len = 0;
        RIG_UNTIL(rig, (len = recv(fd, hello, sizeof(hello), MSG_DONTWAIT)) > 0);
        assert_int_equal(memmem(hello, (size_t)len, cases[i][1], strlen(cases[i][1])) != NULL,
                         i == 0);
        net_call_cancel(call);
    }
    net_tls_unref(tls);
}

static void a_pin_replaces_the_ca_for_that_call_alone(void **state)
{
    struct rig *rig = *state;
    issue_usual(rig);
    serve_as(rig, "peer", (struct net_server_settings){0});
    struct net_tls *tls = rig_tls(rig, NULL, "ca");
    struct net_peer *right = *rig_pin(rig, "peer");
    struct net_peer *wrong = *rig_pin(rig, "server");
    assert_string_equal(ask(rig, URL, NULL, (struct net_post){.tls = tls, .peer = right}).body,
                        "[ping]");
    expect_refusal(rig, URL, (struct net_post){.tls = tls, .peer = wrong}, "not the pinned one");
    expect_refusal(rig, URL, (struct net_post){.tls = tls}, "self-signed");
    net_tls_unref(tls);
}

static void a_resumed_session_keeps_the_clients_identity(void **state)
{
    struct rig *rig = *state;
    issue_usual(rig);
    serve_as(rig, "server", (struct net_server_settings){.idle_timeout_ms = 1});
    struct net_tls *tls = rig_tls(rig, "peer", "ca");
    struct net_fingerprint expected = fingerprint_of(rig, "peer");
    for (int i = 0; i < 3; i++) {
        rig->last_certificate = (struct net_fingerprint){0};
        struct outcome outcome = ask(rig, URL, NULL, (struct net_post){.tls = tls});
        assert_int_equal(outcome.response.resumed, i > 0);
        assert_true(net_fingerprint_equal(&rig->last_certificate, &expected));
        RIG_UNTIL(rig, net_server_count(rig->server, NET_CONNECTIONS_OPEN) == 0);
    }
    net_tls_unref(tls);
}

static void a_new_context_retires_the_connections_of_the_old(void **state)
{
    struct rig *rig = *state;
    issue_usual(rig);
    serve_as(rig, "server", (struct net_server_settings){0});
    for (int i = 0; i < 3; i++)
        assert_string_equal(ask(rig, URL, NULL, (struct net_post){0}).body, "[ping]");
    int64_t start = clock_steady();
    RIG_UNTIL(rig, net_server_count(rig->server, NET_CONNECTIONS_OPEN) == 1);
    assert_true(clock_steady() - start < 20000); /* sooner than they would have expired */
}

static void a_required_certificate_is_the_cas_or_a_peers(void **state)
{
    struct rig *rig = *state;
    struct net_post post = {0};
    issue_usual(rig);
    rig_issue(rig, "expired", "ca", NAMES, -1);
    struct net_peer **peer = rig_pin(rig, "peer");
    serve_as(rig, "server",
             (struct net_server_settings){
                 .peers = peer, .peer_count = 1, .require_client_certificate = true});
    assert_int_equal(ask(rig, URL, "member", post).response.status, 200);
    assert_int_equal(ask(rig, URL, "peer", post).response.status, 200);
    assert_int_equal(ask(rig, URL, "stranger", post).response.status, 403);
    assert_int_equal(ask(rig, URL, "expired", post).response.status, 403);
    assert_int_equal(ask(rig, URL, NULL, post).response.status, 403);
    assert_int_equal(rig->requests, 2);
}

static void only_a_current_peer_may_send_a_large_body(void **state)
{
    struct rig *rig = *state;
    issue_usual(rig);
    struct net_peer **peer = rig_pin(rig, "peer");
    struct net_server_settings settings = {
        .max_peer_size = 4 << 20, .peers = peer, .peer_count = 1};
    serve_as(rig, "server", settings);
    struct buf body = {0};
    buf_printf(&body, "%04000000d", 0);
    struct net_post post = {.body = buf_str(&body), .max_reply_size = 5 << 20};
    assert_int_equal(ask(rig, URL, "member", post).response.status, 413);
    post.tls = rig_tls(rig, "peer", "ca");
    assert_int_equal(ask(rig, URL, NULL, post).body_len, body.len + 2);
    settings.peer_count = 0;
    serve_as(rig, "server", settings);
    struct outcome outcome = ask(rig, URL, NULL, post);
    assert_true(outcome.response.reused);
    assert_int_equal(outcome.response.status, 413);
    net_tls_unref(post.tls);
    buf_free(&body);
}

static void plain_text_is_never_served_on_a_tls_port(void **state)
{
    struct rig *rig = *state;
    issue_usual(rig);
    struct net_cidr proxy;
    assert_true(net_cidr_parse(&proxy, "127.0.0.1", NULL));
    for (size_t trusted = 0; trusted < 2; trusted++) {
        serve_as(rig, "server", (struct net_server_settings){.trusted_proxies = {&proxy, trusted}});
        int fd = rig_connect(rig);
        rig_send(rig, fd, STR("P"));
        rig_send(rig, fd, STR("OST / HTTP/1.1\r\n\r\n"));
        assert_null(strstr(rig_read(rig, fd, NULL), "HTTP"));
        assert_string_equal(ask(rig, URL, NULL, (struct net_post){0}).body, "[ping]");
    }
    assert_int_equal(rig->requests, 2);
    assert_false(net_server_configure(rig->server, &(struct net_server_settings){0}, NULL));
}

static void unusable_files_are_named_with_the_cause(void **state)
{
    struct rig *rig = *state;
    issue_usual(rig);
    static const char *const cases[][4] = {
        {"server.pem", "peer.key", NULL, "peer.key: not the key of the certificate"},
        {"server.pem", "server.pem", NULL, "server.pem: not a PEM private key"},
        {"server.key", "server.key", NULL, "server.key: not a PEM certificate"},
        {"none.pem", "server.key", NULL, "none.pem: No such file"},
        {"server.pem", NULL, NULL, "together"},
        {NULL, NULL, "none.pem", "none.pem: cannot load CA certificates (No such file"},
    };
    assert_int_equal(chdir(rig->directory), 0);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct error error;
        assert_null(
            net_tls_new(&(struct net_tls_settings){cases[i][0], cases[i][1], cases[i][2]}, &error));
        assert_contains(error.message, cases[i][3]);
    }
    assert_int_equal(chdir("/"), 0);
    struct net_tls *tls = rig_tls(rig, "server", NULL);
    assert_string_equal(net_tls_certificate(tls)->subject, "/CN=server");
    assert_in_range(net_tls_certificate(tls)->not_after - clock_wall(), 8 * 86400000,
                    9 * 86400000 + 1000);
    net_tls_unref(tls);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(the_server_must_be_who_the_url_says),
        RIG_TEST(the_hello_names_a_host_but_not_an_address),
        RIG_TEST(a_pin_replaces_the_ca_for_that_call_alone),
        RIG_TEST(a_resumed_session_keeps_the_clients_identity),
        RIG_TEST(a_new_context_retires_the_connections_of_the_old),
        RIG_TEST(a_required_certificate_is_the_cas_or_a_peers),
        RIG_TEST(only_a_current_peer_may_send_a_large_body),
        RIG_TEST(plain_text_is_never_served_on_a_tls_port),
        RIG_TEST(unusable_files_are_named_with_the_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
