/* Fails each allocation of ours and libevent's in turn: a call may fail, but never lie. */
#include "rig.h"

#include <event2/event.h>
#include <stdlib.h>

/* The allocation that takes the countdown to zero fails, and so do `more` after it. */
static long countdown, more;

static bool fails(void)
{
    return countdown > 0 ? --countdown == 0 : more > 0 && more--;
}

/* The linker's --wrap leads here, and fixes these names. */
void *real_malloc(size_t size) __asm__("__real_malloc");
void *real_calloc(size_t count, size_t size) __asm__("__real_calloc");
void *real_realloc(void *block, size_t size) __asm__("__real_realloc");
void *flaky_malloc(size_t size) __asm__("__wrap_malloc");
void *flaky_calloc(size_t count, size_t size) __asm__("__wrap_calloc");
void *flaky_realloc(void *block, size_t size) __asm__("__wrap_realloc");

void *flaky_malloc(size_t size)
{
    return fails() ? NULL : real_malloc(size);
}

void *flaky_calloc(size_t count, size_t size)
{
    return fails() ? NULL : real_calloc(count, size);
}

void *flaky_realloc(void *block, size_t size)
{
    return fails() ? NULL : real_realloc(block, size);
}

/* Returns how many calls failed. */
static int sweep(struct rig *rig, const char *url, struct net_tls *tls, long in_a_row)
{
    int failures = 0;
    for (long turn = 1;; turn++) {
        struct outcome outcome;
        countdown = turn;
        more = in_a_row - 1;
        bool made = rig_post(rig, url, (struct net_post){.tls = tls, .timeout_ms = 100}, &outcome);
        RIG_UNTIL(rig, !made || outcome.done);
        bool spared = countdown > 0;
        countdown = more = 0;
        if (made && outcome.response.status == 200) {
            assert_string_equal(outcome.body, "[ping]");
            assert_int_equal(rig->last.tls, tls != NULL);
            if (spared)
                return failures;
        } else {
            failures++;
        }
        net_client_free(rig->client);
        rig->client = net_client_new(rig->base);
        RIG_UNTIL(rig, net_server_count(rig->server, NET_CONNECTIONS_OPEN) == 0);
    }
}

static void http_survives_any_failed_allocation(void **state)
{
    struct rig *rig = *state;
    rig_serve(rig, "127.0.0.1", &(struct net_server_settings){0});
    assert_true(sweep(rig, "http://a/", NULL, 1) > 5);
    assert_true(sweep(rig, "http://a/", NULL, 20) > 5);
}

static void https_survives_any_failed_allocation(void **state)
{
    struct rig *rig = *state;
    rig_issue(rig, "server", NULL, "DNS:a", 9);
    struct net_tls *tls = rig_tls(rig, "server", "server");
    rig_serve(rig, "127.0.0.1", &(struct net_server_settings){.tls = tls});
    assert_true(sweep(rig, "https://a/", tls, 1) > 5);
    net_tls_unref(tls);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(http_survives_any_failed_allocation),
        RIG_TEST(https_survives_any_failed_allocation),
    };
    event_set_mem_functions(flaky_malloc, flaky_realloc, free);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
