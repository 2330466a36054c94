/* Times, names, service URNs, URIs and keys. */
#include "fixture.h"

#include <time.h>

static void reads_times(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"2007-01-01T01:44:33Z", "2007-01-01T01:44:33Z"},
        {" 2007-01-01T01:44:33 ", "2007-01-01T01:44:33Z"},
        {"2026-12-22T03:40:33-00:0", "2026-12-22T03:40:33Z"},
        {"2035-08-21T22:58:03.01-05:00", "2035-08-22T03:58:03.01Z"},
        {"2024-03-01T00:00:00.123999+0530", "2024-02-29T18:30:00.123Z"},
        {"2024-03-01T00:00:00+00:30", "2024-02-29T23:30:00Z"},
        {"2023-12-31T24:00:00Z", "2024-01-01T00:00:00Z"},
        {"9999-12-31T23:59:59-14:00", "9999-12-31T23:59:59.999Z"},
    };
    int64_t time;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_true(lost_parse_time(cases[i][0], &time));
        lost_write_time(&out, time);
        assert_string_equal(written(), cases[i][1]);
    }
    static const char *const bad[] = {
        "",
        "2024-01-01",
        "2023-02-29T00:00:00Z",
        "2024-01-00T00:00:00Z",
        "2035-08-21T32:58:03Z",
        "2024-01-01T24:00:01Z",
        "2024-01-01T00:00:00-05:0",
        "2024-01-01T00:00:00.Z",
        "2024-01-01T00:00:00Z+01:00",
        "0000-01-01T00:00:00Z",
        "NO-CACHE",
    };
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_false(lost_parse_time(bad[i], &time));
}

static void writes_dates_as_libc_does(void **state)
{
    (void)state;
    for (time_t seconds = -30000000000; seconds < 250000000000; seconds += 9999991) {
        struct tm fields;
        char expected[32];
        assert_true(strftime(expected, sizeof(expected), "%FT%TZ", gmtime_r(&seconds, &fields)));
        buf_clear(&out);
        lost_write_time(&out, (int64_t)seconds * 1000);
        assert_string_equal(out.data, expected);
    }
    buf_clear(&out);
    lost_write_time(&out, LOST_NO_CACHE);
    lost_write_time(&out, LOST_NO_EXPIRATION);
    assert_string_equal(written(), "NO-CACHENO-EXPIRATION");
}

static void reads_names(void **state)
{
    (void)state;
    assert_string_equal(lost_parse_name(&arena, " ECRF-1.Example. ", &error), "ecrf-1.example");
    static const char *const bad[] = {"",      "localhost", "a..b", ".a.b", "a_b.example",
                                      "a.b-c", "http://a.b"};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_null(lost_parse_name(&arena, bad[i], &error));
    assert_false(lost_name_is_valid(repeated("", "a", 64, ".example")));
    assert_false(lost_name_is_valid(repeated("", "a.", 127, "a")));
}

static void gives_each_url_a_name_of_its_own(void **state)
{
    (void)state;
    assert_string_equal(lost_name_of(&arena, "https://Lost.example/"), "lost.example");
    const char *one = lost_name_of(&arena, "http://127.0.0.1:8001/lost");
    assert_true(lost_name_is_valid(one));
    assert_contains(one, ".127.0.0.1");
    assert_string_not_equal(one, lost_name_of(&arena, "http://127.0.0.1:8002/lost"));
    assert_true(lost_name_is_valid(lost_name_of(&arena, "http://[::1]/")));
}

static const char *chain_of(const char *service)
{
    struct lost_chain chain;
    assert_true(lost_service_chain(&arena, lost_parse_service(&arena, service, &error), &chain));
    for (size_t i = 0; i < chain.count; i++)
        buf_printf(&out, "%s%s", strrchr(chain.services[i], ':') + 1,
                   i + 1 == chain.exact ? "|" : " ");
    return written();
}

static void knows_the_tree_of_services(void **state)
{
    (void)state;
    assert_string_equal(chain_of(" URN:Service:SOS.Fire.forest\n"),
                        "sos.fire.forest|sos.fire sos ");
    assert_string_equal(chain_of("urn:service:test.sos.fire"),
                        "test.sos.fire sos.fire|test.sos sos ");
    assert_string_equal(chain_of("urn:service:test"), "test|");
    assert_string_equal(chain_of("urn:emergency:service:responder.ems"),
                        "responder.ems|responder ");
    assert_true(lost_service_within("urn:service:sos.fire", "urn:service:sos"));
    assert_false(lost_service_within("urn:service:sos2", "urn:service:sos"));
    assert_string_equal(lost_service_step(&arena, NULL, "urn:service:a.b.c"), "urn:service:a");
    assert_string_equal(lost_service_step(&arena, "urn:service:a", "urn:service:a.b.c"),
                        "urn:service:a.b");
    assert_null(lost_service_step(&arena, "urn:service:a", "urn:service:a"));
    static const char *const bad[] = {"sos",
                                      "urn:sos",
                                      "urn:service:",
                                      "urn:service:sos.",
                                      "urn:service:a..b",
                                      "urn:service:a b",
                                      "urn:service:<",
                                      "urn:service:1.2.3.4.5.6.7.8.9"};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_null(lost_parse_service(&arena, bad[i], &error));
}

static void checks_uris(void **state)
{
    (void)state;
    static const char *const good[] = {"sip:psap@example.org;transport=tls", "tel:+43-1-112",
                                       "sips:psap@[2001:db8::1]:5061",
                                       "https://example.org/a%20b?c=d&e", "xmpp:köln@example.org"};
    static const char *const bad[] = {"",           "psap@example.org", "sip:",
                                      "sip:a b@c",  "<sip:a@b>",        "sip:a@b\r\nX: y",
                                      "sip:100%@b", "http://a:port/",   "sip:a@b\xc2\xa0"};
    for (size_t i = 0; i < ARRAY_LEN(good); i++)
        assert_true(lost_uri_check(good[i], &error));
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_false(lost_uri_check(bad[i], &error));
}

static void derives_keys_by_sha256(void **state)
{
    (void)state;
    uint8_t key[LOST_KEY_SIZE];
    uint8_t expected[LOST_KEY_SIZE];
    lost_boundary_key(STR("abc"), key);
    assert_true(lost_parse_key("BA7816BF8F01CFEA414140de5dae2223", expected));
    assert_memory_equal(key, expected, sizeof(key));
    assert_false(lost_parse_key("ba7816bf", key));
    assert_false(lost_parse_key("ga7816bf8f01cfea414140de5dae2223", key));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_times),
        cmocka_unit_test(writes_dates_as_libc_does),
        cmocka_unit_test(reads_names),
        cmocka_unit_test(gives_each_url_a_name_of_its_own),
        cmocka_unit_test(knows_the_tree_of_services),
        cmocka_unit_test(checks_uris),
        cmocka_unit_test(derives_keys_by_sha256),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
