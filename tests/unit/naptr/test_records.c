/* The DNS cache, with the test in place of the network: it defines question.h's functions. */
#include "naptr/records.h"
#include "unit.h"

#include <stdio.h>
#include <stdlib.h>

struct dns_question {
    dns_question_callback *callback;
    void *context;
};

/* The cache passes the event base through untouched, so it can carry the last question back. */
struct event_base {
    struct dns_question *last;
};

struct dns_question *dns_question_start(struct event_base *base, const struct dns_servers *servers,
                                        const char *name, enum dns_type type,
                                        dns_question_callback *callback, void *context)
{
    (void)servers;
    (void)name;
    (void)type;
    base->last = malloc(sizeof(*base->last));
    if (base->last)
        *base->last = (struct dns_question){callback, context};
    return base->last;
}

void dns_question_cancel(struct dns_question *question)
{
    free(question);
}

static void ignore(void *context)
{
    (void)context;
}

struct fixture {
    struct event_base base;
    struct dns_records records;
};

static int set_up(void **state)
{
    struct fixture *f = *state = calloc(1, sizeof(*f));
    if (f)
        f->records = (struct dns_records){
            .base = &f->base, .stale_max_age = 3600000, .max_size = 10000, .changed = ignore};
    return !f;
}

static int tear_down(void **state)
{
    struct fixture *f = *state;
    dns_records_flush(&f->records);
    bool balanced = f->records.size == 0 && f->records.pending == 0;
    free(f);
    return !balanced;
}

/* Ends the last question; without an answer it fails. */
static void end(struct fixture *f, struct dns_answer *answer)
{
    f->base.last->callback(f->base.last->context, &(struct dns_outcome){answer, 0, "it is down"});
    free(f->base.last);
    f->base.last = NULL;
}

static struct dns_view get(struct fixture *f, const char *name, int64_t from_now)
{
    int64_t now = clock_steady() + from_now;
    return dns_records_get(&f->records, name, DNS_A, now, now);
}

static void a_question_is_shared_and_its_answer_kept_for_the_ttl(void **state)
{
    struct fixture *f = *state;
    assert_true(get(f, "a", 0).pending);
    assert_true(get(f, "a", 0).pending);
    assert_int_equal(f->records.stats.questions, 1);
    end(f, &(struct dns_answer){.ttl = 100});
    struct dns_view view = get(f, "a", 50000);
    assert_true(view.answer && !view.stale && !view.pending);
    view = get(f, "a", 100001);
    assert_true(view.answer && view.stale && view.pending);
    assert_null(get(f, "a", 100001 + f->records.stale_max_age).answer);
    assert_int_equal(f->records.stats.questions, 2);
    assert_null(dns_records_get(&f->records, "a", DNS_AAAA, 0, 0).answer);
}

static void a_ttl_of_zero_serves_those_who_waited(void **state)
{
    struct fixture *f = *state;
    int64_t since = clock_steady();
    get(f, "a", 0);
    end(f, &(struct dns_answer){.ttl = 0});
    assert_false(dns_records_get(&f->records, "a", DNS_A, since, since + 9000).pending);
    assert_true(get(f, "a", 1).pending);
}

static void after_a_failure_stale_records_need_no_waiting(void **state)
{
    struct fixture *f = *state;
    get(f, "a", 0);
    end(f, &(struct dns_answer){.ttl = 0});
    int64_t since = clock_steady() + 1;
    assert_true(dns_records_get(&f->records, "a", DNS_A, since, since).patience > since);
    end(f, NULL);
    struct dns_view view = dns_records_get(&f->records, "a", DNS_A, since, since);
    assert_true(view.stale && !view.pending);
    assert_string_equal(view.failure, "it is down");
    int64_t later = clock_steady() + 1000;
    view = dns_records_get(&f->records, "a", DNS_A, later, later);
    assert_true(view.stale && view.pending && view.patience == later);
}

static void the_cache_is_bounded_and_keeps_what_is_used(void **state)
{
    struct fixture *f = *state;
    get(f, "pending", 0);
    get(f, "used", 0);
    end(f, &(struct dns_answer){.ttl = 1000});
    for (int i = 0; i < 1000; i++) {
        char name[16];
        (void)snprintf(name, sizeof(name), "n%d", i);
        get(f, name, 0);
        end(f, &(struct dns_answer){.ttl = 1000, .size = 100});
        dns_records_trim(&f->records);
        assert_true(f->records.size <= f->records.max_size);
        assert_non_null(get(f, "used", 0).answer);
    }
    assert_int_equal(f->records.pending, 1);
    assert_null(get(f, "n0", 0).answer);
}

static void questions_in_flight_are_bounded(void **state)
{
    struct fixture *f = *state;
    for (int i = 0; i < 256; i++) {
        char name[16];
        (void)snprintf(name, sizeof(name), "n%d", i);
        assert_true(get(f, name, 0).pending);
    }
    assert_contains(get(f, "more", 0).failure, "too many");
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(a_question_is_shared_and_its_answer_kept_for_the_ttl),
        TEST(a_ttl_of_zero_serves_those_who_waited),
        TEST(after_a_failure_stale_records_need_no_waiting),
        TEST(the_cache_is_bounded_and_keeps_what_is_used),
        TEST(questions_in_flight_are_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
