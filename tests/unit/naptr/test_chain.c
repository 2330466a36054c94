/* The U-NAPTR walk, over zones given as text. */
#include "naptr/chain.h"
#include "unit.h"
#include "zone.h"

#include <stdio.h>

#define NAPTR(name, order, flags, service, regexp, target)                                         \
    name ". NAPTR " order " \"" flags "\" \"" service "\" \"" regexp "\" " target "."
#define U(name, order, service, url) NAPTR(name, order, "u", service, "!.*!" url "!", "")
#define NEXT(name, order, flags, service, target) NAPTR(name, order, flags, service, "", target)

struct world {
    const char *const *zone;
    const char *pending, *insecure; /* a name for which DNS is silent; one that is unsigned */
    struct naptr_query query;
    struct naptr_chain chain;
    struct dns_answer answers[128];
    size_t count;
    char text[2048];
};

static struct dns_view get(void *context, const char *name, enum dns_type type)
{
    struct world *world = context;
    if (world->pending && strcmp(name, world->pending) == 0)
        return (struct dns_view){.pending = true, .patience = 200};
    struct dns_query query;
    struct reply reply;
    assert_true(dns_write_query(&query, name, type, 1, true));
    zone_reply(&reply, &query, world->zone);
    assert_true(world->count < ARRAY_LEN(world->answers));
    struct dns_answer *answer = &world->answers[world->count++];
    assert_int_equal(dns_read_reply(&query, reply.bytes, reply.len, answer, NULL), DNS_ANSWERED);
    answer->secure = !world->insecure || strcmp(name, world->insecure) != 0;
    return (struct dns_view){.answer = answer};
}

/* Walks from the name "x". Gives "rank.preference URL address" for each target, or the cause. */
static const char *chain(struct world *world)
{
    struct arena arena = {0};
    struct dns_hosts hosts = {0};
    world->query.name = "x";
    world->chain.get = get;
    world->chain.context = world;
    world->chain.hosts = &hosts;
    world->chain.arena = &arena;
    naptr_chain(&world->chain, &world->query);
    const struct naptr_result *result = &world->chain.result;
    struct buf text = {0};
    for (size_t i = 0; i < result->count; i++) {
        const struct naptr_target *target = &result->targets[i];
        char address[NET_ADDRESS_TEXT];
        buf_printf(&text, "%s%u.%u %s %s", i ? ", " : "", target->rank, target->preference,
                   target->url, net_address_format(&target->address, address));
    }
    (void)snprintf(world->text, sizeof(world->text), "%s",
                   result->count ? text.data : result->error.message);
    buf_free(&text);
    arena_free(&arena);
    while (world->count > 0)
        dns_answer_free(&world->answers[--world->count]);
    return world->text;
}

#define HOSTS "a. A 192.0.2.1", "b. A 192.0.2.2", "c. A 192.0.2.3"
#define WALK(...) chain(&(struct world){.zone = LINES(__VA_ARGS__, HOSTS)})

static void order_gives_the_rank_and_preference_the_steps(void **state)
{
    (void)state;
    assert_string_equal(WALK(U("x", "200 1", "LoST:http", "http://c/"),
                             U("x", "100 50", "lost:HTTP", "http://b:81/p?q"),
                             NAPTR("x", "100 10", "U", "LOST:https", "!.*!https://a!", "")),
                        "0.0 https://a/ 192.0.2.1:443, 0.1 http://b:81/p?q 192.0.2.2:81, "
                        "1.0 http://c/ 192.0.2.3:80");
}

static void other_services_protocols_and_flags_are_ignored(void **state)
{
    (void)state;
    assert_string_equal(
        WALK(U("x", "1 1", "LIS:HELD", "http://a/"), U("x", "2 1", "LoST:ftp", "http://a/"),
             U("x", "3 1", "LoST-Validation:http", "http://a/"),
             U("x", "4 1", "LoST:https", "http://a/"), NEXT("x", "5 1", "p", "LoST:http", "a"),
             U("x", "6 1", "LoST:x-new:http", "http://b/")),
        "0.0 http://b/ 192.0.2.2:80");
}

static void every_spelling_of_the_expression_is_read(void **state)
{
    (void)state;
    static const char *const good[] = {"!.*!http://a/!", "!*.!http://a/!", "!^.*$!http://a/!",
                                       "#.*#http://a/#i", "/.*/http:\\\\/\\\\/a/"};
    static const char *const bad[] = {"",
                                      "!",
                                      "!.*!",
                                      "!.*!http://a/",
                                      "!x!http://a/!",
                                      "!(.*)!http://a/\\\\1!",
                                      "!.*!http://a/!x"};
    char line[200];
    for (size_t i = 0; i < ARRAY_LEN(good); i++) {
        (void)snprintf(line, sizeof(line), NAPTR("x", "1 1", "u", "LoST:http", "%s", ""), good[i]);
        assert_string_equal(WALK(line), "0.0 http://a/ 192.0.2.1:80");
    }
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        (void)snprintf(line, sizeof(line), NAPTR("x", "1 1", "u", "LoST:http", "%s", ""), bad[i]);
        assert_contains(WALK(line), "which is not \"!.*!URL!\"");
    }
}

static void flag_a_takes_the_default_port_and_both_families(void **state)
{
    (void)state;
    assert_string_equal(WALK(NEXT("x", "1 1", "a", "LoST:https", "a"), "a. AAAA 2001:db8::1"),
                        "0.0 https://a/ 192.0.2.1:443, 0.0 https://a/ [2001:db8::1]:443");
}

static void addresses_and_localhost_need_no_dns(void **state)
{
    (void)state;
    assert_string_equal(WALK(U("x", "1 1", "LoST:http", "http://[2001:db8::2]:8/"),
                             U("x", "2 1", "LoST:http", "http://localhost/")),
                        "0.0 http://[2001:db8::2]:8/ [2001:db8::2]:8, "
                        "1.0 http://localhost/ 127.0.0.1:80, 1.0 http://localhost/ [::1]:80");
}

static void srv_priorities_rank_before_the_next_order(void **state)
{
    (void)state;
    assert_string_equal(WALK(NEXT("x", "1 1", "s", "LoST:http", "s"), "s. SRV 20 0 82 b.",
                             "s. SRV 10 0 81 a.", "s. SRV 5 0 0 .",
                             U("x", "2 1", "LoST:http", "http://c/")),
                        "0.0 http://a:81/ 192.0.2.1:81, 1.0 http://b:82/ 192.0.2.2:82, "
                        "2.0 http://c/ 192.0.2.3:80");
}

static void srv_weights_share_the_first_place(void **state)
{
    (void)state;
    struct world world = {.zone = LINES(NEXT("x", "1 1", "s", "LoST:http", "s"),
                                        "s. SRV 1 30 80 a.", "s. SRV 1 10 80 b.", HOSTS)};
    unsigned heavy = 0;
    for (int i = 0; i < 400; i++) {
        heavy += strstr(chain(&world), "0.0 http://a/") != NULL;
        assert_int_equal(world.chain.result.count, 2);
    }
    assert_in_range(heavy, 270, 330);
}

static void a_chain_keeps_its_protocol(void **state)
{
    (void)state;
    assert_string_equal(WALK(NEXT("x", "1 1", "", "LoST:https", "y"),
                             U("y", "1 1", "LoST:http", "http://a/"),
                             U("y", "2 1", "LoST:https", "https://b/")),
                        "0.0 https://b/ 192.0.2.2:443");
    assert_string_equal(
        WALK(NEXT("x", "1 1", "", "LoST:https", "y"), U("y", "1 1", "LoST:http", "http://a/")),
        "y has no NAPTR record for LoST:https");
    assert_string_equal(
        WALK(NEXT("x", "1 1", "", "", "y"), U("y", "1 1", "LoST:http", "http://a/")),
        "0.0 http://a/ 192.0.2.1:80");
}

static void dead_ends_and_loops_are_left_for_the_next_record(void **state)
{
    (void)state;
    assert_string_equal(
        WALK(NEXT("x", "1 1", "", "LoST:http", "y"), NEXT("y", "1 1", "", "LoST:http", "x"),
             NEXT("x", "2 1", "s", "LoST:http", "none"), U("x", "3 1", "LoST:http", "http://none/"),
             U("x", "4 1", "LoST:http", "http://a/")),
        "0.0 http://a/ 192.0.2.1:80");
    assert_string_equal(
        WALK(NEXT("x", "1 1", "", "LoST:http", "y"), NEXT("y", "1 1", "", "LoST:http", "x")),
        "the NAPTR records of x form a loop");
    assert_string_equal(WALK(U("x", "1 1", "LoST:http", "http://none/")), "none has no address");
}

static void a_tree_that_fans_out_costs_bounded_work(void **state)
{
    (void)state;
#define FAN(from, to)                                                                              \
    NEXT(from, "1 1", "", "", to), NEXT(from, "2 1", "", "", to), NEXT(from, "3 1", "", "", to)
    struct world world = {.zone = LINES(FAN("x", "l1"), FAN("l1", "l2"), FAN("l2", "l3"),
                                        FAN("l3", "l4"), FAN("l4", "l5"), FAN("l5", "l6"))};
    chain(&world);
    assert_int_equal(world.chain.steps, 101);
}

static void validation_servers_come_first_and_the_others_follow(void **state)
{
    (void)state;
    struct world world = {.zone = LINES(U("x", "1 1", "LoST:http", "http://a/"),
                                        U("x", "2 1", "LoST:http", "http://b/"),
                                        U("x", "9 1", "lost-validation:http", "http://b/"), HOSTS),
                          .query = {.validation = true}};
    assert_string_equal(chain(&world), "0.0 http://b/ 192.0.2.2:80, 1.0 http://a/ 192.0.2.1:80");
    world.zone = LINES(HOSTS);
    assert_string_equal(chain(&world), "x has no NAPTR record for LoST");
}

static void a_pending_branch_hides_no_other(void **state)
{
    (void)state;
    struct world world = {.zone = LINES(U("x", "1 1", "LoST:http", "http://a/"),
                                        U("x", "2 1", "LoST:http", "http://b/"), HOSTS),
                          .pending = "a"};
    assert_contains(chain(&world), "http://b/");
    assert_false(world.chain.result.complete);
    assert_int_equal(world.chain.patience, 200);
    world.pending = "x";
    assert_contains(chain(&world), "cannot look up x NAPTR");
    assert_int_equal(world.chain.result.error.code, NAPTR_NO_ANSWER);
}

static void slow_dns_is_given_longer_before_http_stands_in_for_https(void **state)
{
    (void)state;
    struct world world = {.zone = LINES(U("x", "1 1", "LoST:https", "https://a/"),
                                        U("x", "2 1", "LoST:http", "http://b/"), HOSTS),
                          .pending = "a"};
    chain(&world);
    assert_int_equal(world.chain.tls_patience, 1200);
    world.zone = LINES(U("x", "1 1", "LoST:https", "https://a/"),
                       U("x", "2 1", "LoST:https", "https://b/"), HOSTS);
    chain(&world);
    assert_true(world.chain.tls_patience < 0);
}

static void dnssec_is_required_of_every_link(void **state)
{
    (void)state;
    static const char *const links[] = {"x", "y", "s", "a"};
    struct world world = {.zone = LINES(NEXT("x", "1 1", "", "LoST:http", "y"),
                                        NEXT("y", "1 1", "s", "LoST:http", "s"), "s. SRV 1 1 80 a.",
                                        HOSTS),
                          .chain = {.require_dnssec = true}};
    assert_contains(chain(&world), "http://a/");
    for (size_t i = 0; i < ARRAY_LEN(links); i++) {
        world.insecure = links[i];
        assert_contains(chain(&world), "not validated by DNSSEC");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(order_gives_the_rank_and_preference_the_steps),
        cmocka_unit_test(other_services_protocols_and_flags_are_ignored),
        cmocka_unit_test(every_spelling_of_the_expression_is_read),
        cmocka_unit_test(flag_a_takes_the_default_port_and_both_families),
        cmocka_unit_test(addresses_and_localhost_need_no_dns),
        cmocka_unit_test(srv_priorities_rank_before_the_next_order),
        cmocka_unit_test(srv_weights_share_the_first_place),
        cmocka_unit_test(a_chain_keeps_its_protocol),
        cmocka_unit_test(dead_ends_and_loops_are_left_for_the_next_record),
        cmocka_unit_test(a_tree_that_fans_out_costs_bounded_work),
        cmocka_unit_test(validation_servers_come_first_and_the_others_follow),
        cmocka_unit_test(a_pending_branch_hides_no_other),
        cmocka_unit_test(slow_dns_is_given_longer_before_http_stands_in_for_https),
        cmocka_unit_test(dnssec_is_required_of_every_link),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
