/* Addresses, networks, URLs, proxies' reports and the rate limit. */
#include "unit.h"

#include "net/server/proxy.h"

#include <lostd/net.h>

static struct net_address address_of(const char *text)
{
    struct net_address address;
    assert_true(net_address_parse(&address, text, 53, NULL));
    return address;
}

static void addresses_have_one_form(void **state)
{
    (void)state;
    static const char *const good[][2] = {
        {"192.0.2.1", "192.0.2.1:53"},          {"192.0.2.1:65535", "192.0.2.1:65535"},
        {"::ffff:192.0.2.1", "192.0.2.1:53"},   {"2001:DB8:0::1", "[2001:db8::1]:53"},
        {"[2001:db8::1]:8", "[2001:db8::1]:8"}, {"[fe80::1%7]", "[fe80::1%7]:53"},
    };
    static const char *const bad[] = {
        "",     "host",          "192.0.2",    "192.0.2.1:", "1.2.3.4:-1", "[::1]65",
        "[::1", "1.2.3.4:65536", "0x7f.0.0.1", "2130706433", "1.2.3.4: 1", "fe80::1%"};
    char text[NET_ADDRESS_TEXT];
    struct net_address address;
    for (size_t i = 0; i < ARRAY_LEN(good); i++) {
        struct sockaddr_storage name;
        address = address_of(good[i][0]);
        assert_string_equal(net_address_format(&address, text), good[i][1]);
        net_address_to_socket(&address, &name);
        struct net_address back = net_address_from_socket((struct sockaddr *)&name);
        assert_true(net_address_equal(&address, &back));
    }
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        if (net_address_parse(&address, bad[i], 0, NULL))
            fail_msg("%s was accepted", bad[i]);
}

static bool within(const char *network, const char *ip)
{
    struct net_cidr cidr;
    struct net_address address = address_of(ip);
    assert_true(net_cidr_parse(&cidr, network, NULL));
    return net_cidrs_contain((struct net_cidrs){&cidr, 1}, &address);
}

static void networks_end_where_they_should(void **state)
{
    (void)state;
    assert_true(within("192.0.2.0/25", "192.0.2.127"));
    assert_false(within("192.0.2.0/25", "192.0.2.128"));
    assert_true(within("192.0.2.9", "::ffff:192.0.2.9"));
    assert_false(within("192.0.2.9", "192.0.2.8"));
    assert_true(within("0.0.0.0/0", "203.0.113.1"));
    assert_false(within("0.0.0.0/0", "2001:db8::1"));
    assert_true(within("::/0", "2001:db8::1"));
    assert_false(within("::/0", "203.0.113.1"));
    assert_true(within("2001:db8::/33", "2001:db8:7fff::1"));
    assert_false(within("2001:db8::/33", "2001:db8:8000::1"));
    struct net_cidr cidr;
    struct error error;
    assert_false(net_cidr_parse(&cidr, "10.0.0.0/33", &error));
    assert_contains(error.message, "up to 32");
    assert_false(net_cidr_parse(&cidr, "10.0.0.0/", NULL));
    assert_false(net_cidr_parse(&cidr, "10/8", NULL));
}

static void learned_addresses_stay_off_this_host_and_link(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"127.255.0.1", "loopback"},
        {"::1", "loopback"},
        {"::ffff:127.0.0.1", "loopback"},
        {"::127.0.0.1", "loopback"},
        {"64:ff9b::7f00:1", "loopback"},
        {"0.1.2.3", "unspecified"},
        {"::", "unspecified"},
        {"169.254.7.7", "link-local"},
        {"febf::1", "link-local"},
        {"239.1.1.1", "multicast"},
        {"ff02::1", "multicast"},
        {"255.255.255.255", "broadcast"},
        {"10.0.0.1", ""},
        {"192.168.1.1", ""},
        {"fd00::1", ""},
        {"64:ff9b::c000:201", ""},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct net_address address = address_of(cases[i][0]);
        struct net_cidr cidr;
        const char *kind = net_address_forbidden(&address, (struct net_cidrs){0});
        assert_string_equal(kind ? kind : "", cases[i][1]);
        assert_true(net_cidr_parse(&cidr, cases[i][0], NULL));
        assert_null(net_address_forbidden(&address, (struct net_cidrs){&cidr, 1}));
    }
}

static void only_global_addresses_are_public(void **state)
{
    (void)state;
    static const char *const global[] = {"192.0.2.1", "100.128.0.1", "172.32.0.1", "2001:db8::1",
                                         "64:ff9b::192.0.2.1"};
    static const char *const others[] = {
        "10.0.0.5",        "100.64.0.1",        "127.0.0.1",    "169.254.1.1", "172.31.0.1",
        "192.168.1.1",     "255.0.0.1",         "::1",          "fd00::1",     "fe80::1",
        "::ffff:10.0.0.5", "64:ff9b::10.0.0.5", "2002:a00:5::1"};
    for (size_t i = 0; i < ARRAY_LEN(global) + ARRAY_LEN(others); i++) {
        struct net_address address =
            address_of(i < ARRAY_LEN(global) ? global[i] : others[i - ARRAY_LEN(global)]);
        assert_int_equal(net_address_is_public(&address), i < ARRAY_LEN(global));
    }
}

static void urls_are_read_strictly(void **state)
{
    (void)state;
    static const char *const good[][2] = {
        {"HTTP://Lost.Example.", "http://lost.example/"},
        {"https://a.example:443?x=1#y", "https://a.example/?x=1"},
        {"http://a.example:/b", "http://a.example/b"},
        {"https://[2001:DB8::1]:8443/a%20b", "https://[2001:db8::1]:8443/a%20b"},
    };
    static const char *const bad[] = {
        "ftp://a/",      "http://",      "http://u@a/", "http://a:0/",       "http://a:65536/",
        "http://a b/",   "http://a/b c", "http://[a]/", "http://a/\r\nX: 1", "http://[::1/",
        "http://[::1]x", "http://a..b/", "a.example",   "http://a\\.b/",     "http://[fe80::1%1]/",
    };
    struct net_url url;
    struct net_address address;
    char text[NET_URL_TEXT];
    for (size_t i = 0; i < ARRAY_LEN(good); i++) {
        assert_true(net_url_parse(&url, good[i][0], NULL));
        assert_string_equal(net_url_format(&url, text), good[i][1]);
        assert_int_equal(net_url_address(&url, &address), i == 3);
    }
    assert_int_equal(address.port, 8443);
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        if (net_url_parse(&url, bad[i], NULL))
            fail_msg("%s was accepted", bad[i]);
    struct buf long_one = {0};
    buf_printf(&long_one, "http://a/%01023d", 0);
    assert_false(net_url_parse(&url, long_one.data, NULL));
    buf_free(&long_one);
}

static void references_resolve_against_their_base(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"new", "https://a:8/v1/lost/new"},
        {"../v2/./", "https://a:8/v1/v2/"},
        {"../../../x?../y", "https://a:8/x?../y"},
        {"/top", "https://a:8/top"},
        {"?z", "https://a:8/v1/lost/old?z"},
        {"", "https://a:8/v1/lost/old?k=/"},
        {"..", "https://a:8/v1/"},
        {"//b", "https://b/"},
        {"http://c/d", "http://c/d"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct net_url url;
        char text[NET_URL_TEXT];
        assert_true(net_url_parse(&url, "https://a:8/v1/lost/old?k=/", NULL));
        assert_false(net_url_resolve(&url, &url, "file:///etc", NULL));
        assert_true(net_url_resolve(&url, &url, cases[i][0], NULL));
        assert_string_equal(net_url_format(&url, text), cases[i][1]);
    }
}

static void expect_header(struct str header, const char *expected)
{
    char text[NET_ADDRESS_TEXT];
    struct net_address client = address_of("10.0.0.1:1");
    size_t length = 0;
    for (size_t len = 1; len < header.len; len++)
        assert_int_equal(proxy_parse((struct str){header.data, len}, &client, &length),
                         PROXY_INCOMPLETE);
    assert_int_equal(proxy_parse(header, &client, &length),
                     expected ? PROXY_FOUND : PROXY_MALFORMED);
    if (!expected)
        return;
    assert_int_equal(length, header.len);
    assert_string_equal(net_address_format(&client, text), expected);
}

#define V2 "\r\n\r\n\0\r\nQUIT\n"

static void proxy_headers_name_the_client(void **state)
{
    (void)state;
    expect_header(STR("PROXY TCP4 192.0.2.7 10.0.0.2 4711 443\r\n"), "192.0.2.7:4711");
    expect_header(STR("PROXY TCP6 2001:db8::7 ::1 4711 443\r\n"), "[2001:db8::7]:4711");
    expect_header(STR("PROXY UNKNOWN\r\n"), "10.0.0.1:1");
    expect_header(STR("PROXY TCP4 nobody 10.0.0.2 1 2\r\n"), NULL);
    expect_header(STR(V2 "\x21\x11\0\x0f\xc0\0\2\7\x0a\0\0\2\x12\x67\1\xbb\4\0\0"),
                  "192.0.2.7:4711");
    expect_header(STR(V2 "\x20\0\0\0"), "10.0.0.1:1");
    expect_header(STR(V2 "\x21\x21\0\4abcd"), NULL);
    expect_header(STR(V2 "\x21\x11\xff\xff"), NULL);
    assert_int_equal(proxy_parse(STR("POST /"), NULL, NULL), PROXY_ABSENT);
}

static void forwarding_is_believed_only_from_trusted_proxies(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"10.0.0.1", "192.0.2.7", "192.0.2.7"},
        {"10.0.0.1", "10.9.9.9, 192.0.2.7 ,10.0.0.2", "192.0.2.7"},
        {"10.0.0.1", "[2001:db8::7]:4711", "2001:db8::7"},
        {"10.0.0.1", "192.0.2.7, unknown", "::"},
        {"192.0.2.8", "10.0.0.1", "192.0.2.8"},
    };
    struct net_cidr trusted;
    assert_true(net_cidr_parse(&trusted, "10.0.0.0/8", NULL));
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        char text[NET_ADDRESS_TEXT];
        struct net_address client = address_of(cases[i][0]);
        proxy_follow(str_from(cases[i][1]), (struct net_cidrs){&trusted, 1}, &client);
        assert_string_equal(net_address_format_ip(&client, text), cases[i][2]);
    }
}

static int admitted(struct net_limiter *limiter, const char *ip, unsigned rate, int64_t now)
{
    struct net_address client = address_of(ip);
    int count = 0;
    for (int i = 0; i < 100; i++)
        count += net_limiter_admit(limiter, &client, rate, 20, now);
    return count;
}

static void each_client_has_its_own_rate(void **state)
{
    (void)state;
    struct net_limiter *limiter = net_limiter_new();
    assert_int_equal(admitted(limiter, "192.0.2.1", 0, 1000), 100);
    assert_int_equal(admitted(limiter, "192.0.2.1", 10, 1000), 20);
    assert_int_equal(admitted(limiter, "192.0.2.1", 10, 1500), 5);
    assert_int_equal(admitted(limiter, "192.0.2.2", 10, 1500), 20);
    assert_int_equal(admitted(limiter, "2001:db8::1", 10, 1500), 20);
    assert_int_equal(admitted(limiter, "2001:db8::2", 10, 1500), 0);
    assert_int_equal(admitted(limiter, "2001:db8:0:1::1", 10, 1500), 20);

    /* A crowd neither suffers from the one at its limit, nor lets it off. */
    for (uint32_t i = 0; i < 500000; i++) {
        struct net_address other = net_address_from_ip(
            (uint8_t[]){10, (uint8_t)(i >> 16), (uint8_t)(i >> 8), (uint8_t)i}, 4, 0);
        assert_true(net_limiter_admit(limiter, &other, 10, 20, 1500));
    }
    assert_int_equal(admitted(limiter, "192.0.2.1", 10, 1500), 0);
    assert_int_equal(admitted(limiter, "192.0.2.1", 10, 60000), 20);
    net_limiter_free(limiter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_have_one_form),
        cmocka_unit_test(networks_end_where_they_should),
        cmocka_unit_test(learned_addresses_stay_off_this_host_and_link),
        cmocka_unit_test(only_global_addresses_are_public),
        cmocka_unit_test(urls_are_read_strictly),
        cmocka_unit_test(references_resolve_against_their_base),
        cmocka_unit_test(proxy_headers_name_the_client),
        cmocka_unit_test(forwarding_is_believed_only_from_trusted_proxies),
        cmocka_unit_test(each_client_has_its_own_rate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
