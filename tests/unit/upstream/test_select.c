/* Server selection, with the time given by the test. */
#include "unit.h"

#include <lostd/select.h>

#include <stdio.h>

enum { A, B, C, NONE = -1 };

struct world {
    struct select *select;
    struct select_choice choices[3];
    size_t count;
    int64_t now;
};

#define CHOICE(url_, rank_, preference_)                                                           \
    {                                                                                              \
        .target = {.url = (url_), .rank = (rank_), .preference = (preference_) }                   \
    }
#define WORLD(count_, ...)                                                                         \
    {                                                                                              \
        select_new(8), {__VA_ARGS__}, count_, 1000000                                              \
    }

static int index_of(const struct world *w, const struct select_choice *choice)
{
    return choice ? (int)(choice - w->choices) : NONE;
}

static int pick(struct world *w)
{
    return index_of(w, select_pick(w->select, w->choices, w->count, true));
}

static int probe(struct world *w)
{
    return index_of(w, select_probe(w->select, w->choices, w->count, &w->choices[pick(w)], w->now));
}

static bool report(struct world *w, int which, enum select_event event, int64_t elapsed)
{
    struct select_report news = {event, "x.example", &w->choices[which].target, elapsed, "refused"};
    return select_report(w->select, &news, w->now);
}

static void the_faster_wins_within_a_rank_but_not_across(void **state)
{
    (void)state;
    struct world w =
        WORLD(3, CHOICE("http://a/", 0, 0), CHOICE("http://b/", 0, 0), CHOICE("http://c/", 1, 0));
    report(&w, C, SELECT_REPLY, 1);
    assert_int_equal(pick(&w), A);
    report(&w, A, SELECT_REPLY, 40);
    assert_int_equal(pick(&w), B);
    report(&w, B, SELECT_REPLY, 20);
    assert_int_equal(pick(&w), B);
    report(&w, B, SELECT_REPLY, 60); /* one outlier is smoothed away */
    assert_int_equal(pick(&w), B);
    report(&w, B, SELECT_SLOW, 300);
    assert_int_equal(pick(&w), A);
    w.choices[A].tried = w.choices[B].tried = true;
    assert_int_equal(pick(&w), C);
    w.choices[C].tried = true;
    assert_int_equal(pick(&w), NONE);
    select_free(w.select);
}

static void preference_holds_unless_the_favourite_is_much_slower(void **state)
{
    (void)state;
    struct world w = WORLD(2, CHOICE("http://a/", 0, 0), CHOICE("http://b/", 0, 1));
    report(&w, A, SELECT_REPLY, 90);
    report(&w, B, SELECT_REPLY, 1);
    assert_int_equal(pick(&w), A);
    report(&w, A, SELECT_REPLY, 290);
    assert_int_equal(pick(&w), B);
    select_free(w.select);
}

static void speed_never_turns_https_into_http(void **state)
{
    (void)state;
    struct world w = WORLD(2, CHOICE("http://a/", 0, 0), CHOICE("https://a/", 0, 0));
    report(&w, A, SELECT_REPLY, 1);
    report(&w, B, SELECT_REPLY, 900);
    w.now += 3600000;
    assert_int_equal(pick(&w), B);
    assert_int_equal(probe(&w), NONE);
    w.choices[B].target.preference = 1;
    assert_int_equal(pick(&w), A);
    assert_int_equal(index_of(&w, select_pick(w.select, w.choices, w.count, false)), B);
    select_free(w.select);
}

static void a_failing_target_is_probed_ever_more_rarely_until_it_replies(void **state)
{
    (void)state;
    struct world w = WORLD(2, CHOICE("http://a/", 0, 0), CHOICE("http://b/", 1, 0));
    static const int64_t waits[] = {1000, 2000, 4000, 8000, 16000, 32000, 60000, 60000};
    for (size_t i = 0; i < ARRAY_LEN(waits); i++) {
        assert_int_equal(report(&w, A, SELECT_FAILURE, 0), i == 0);
        assert_int_equal(pick(&w), B);
        w.now += waits[i] - 1;
        assert_int_equal(probe(&w), NONE);
        w.now++;
        assert_int_equal(probe(&w), A);
        assert_int_equal(probe(&w), NONE);
    }
    assert_true(report(&w, A, SELECT_REPLY, 5));
    assert_int_equal(pick(&w), A);
    select_free(w.select);
}

static void failures_in_flight_together_back_off_once(void **state)
{
    (void)state;
    struct world w = WORLD(1, CHOICE("http://a/", 0, 0));
    for (int i = 0; i < 100; i++, w.now++)
        report(&w, A, SELECT_FAILURE, 3000);
    const struct select_health *health = select_next(w.select, NULL);
    assert_int_equal(health->streak, 1);
    assert_int_equal(health->failures, 100);
    assert_string_equal(health->server, "x.example");
    assert_string_equal(health->url, "http://a/");
    assert_string_equal(health->last_error, "refused");
    assert_int_equal(pick(&w), A); /* there is nothing better */
    select_free(w.select);
}

static void a_slow_target_is_measured_again_in_time(void **state)
{
    (void)state;
    struct world w = WORLD(2, CHOICE("http://a/", 0, 0), CHOICE("http://b/", 0, 0));
    report(&w, A, SELECT_REPLY, 900);
    report(&w, B, SELECT_REPLY, 50);
    assert_int_equal(probe(&w), NONE);
    w.now += 300000;
    assert_int_equal(probe(&w), A);
    report(&w, A, SELECT_REPLY, 10);
    assert_int_equal(pick(&w), A);
    select_free(w.select);
}

static void a_bad_certificate_bars_http_until_a_good_one_is_seen(void **state)
{
    (void)state;
    struct world w =
        WORLD(3, CHOICE("https://a/", 0, 0), CHOICE("http://b/", 1, 0), CHOICE("https://c/", 2, 0));
    report(&w, A, SELECT_BAD_CERTIFICATE, 1);
    report(&w, A, SELECT_FAILURE, 1);
    assert_int_equal(pick(&w), C);
    w.choices[A].tried = w.choices[C].tried = true;
    assert_int_equal(pick(&w), NONE);
    report(&w, A, SELECT_REPLY, 1);
    assert_int_equal(pick(&w), B);
    select_free(w.select);
}

static void the_table_is_bounded_and_keeps_what_is_used(void **state)
{
    (void)state;
    char url[32];
    struct world w = WORLD(2, CHOICE("http://a/", 0, 0), CHOICE(url, 0, 0));
    for (int i = 0; i < 100; i++) {
        (void)snprintf(url, sizeof(url), "http://n%d/", i);
        report(&w, A, SELECT_REPLY, 1);
        report(&w, B, SELECT_REPLY, 1);
    }
    size_t count = 0, replies = 0;
    for (const struct select_health *h = NULL; (h = select_next(w.select, h)); count++)
        replies += h->replies;
    assert_int_equal(count, 8);
    assert_int_equal(replies, 107);
    select_free(w.select);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_faster_wins_within_a_rank_but_not_across),
        cmocka_unit_test(preference_holds_unless_the_favourite_is_much_slower),
        cmocka_unit_test(speed_never_turns_https_into_http),
        cmocka_unit_test(a_failing_target_is_probed_ever_more_rarely_until_it_replies),
        cmocka_unit_test(failures_in_flight_together_back_off_once),
        cmocka_unit_test(a_slow_target_is_measured_again_in_time),
        cmocka_unit_test(a_bad_certificate_bars_http_until_a_good_one_is_seen),
        cmocka_unit_test(the_table_is_bounded_and_keeps_what_is_used),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
