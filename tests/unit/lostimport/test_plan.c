/* The rules for lastUpdated, and for an import that needs --force. */
#include "unit.h"

#include "cmd/lostimport/plan.h"

static void test_last_updated(void **state)
{
    (void)state;
    const int64_t now = 1000500;
    assert_int_equal(plan_time(5000, 0, now), 5000);
    assert_int_equal(plan_time(0, 0, now), 1000000);
    assert_int_equal(plan_time(5000, 5000, now), 1000000);
    assert_int_equal(plan_time(now + 1, 5000, now), 1000000);
    assert_int_equal(plan_time(0, 1000000, now), 1001000);
    int64_t previous = 0;
    for (int i = 0; i < 500; i++) {
        int64_t next = plan_time(5000, previous, now);
        assert_in_range(next, previous + 1, now + 61000);
        previous = next;
    }
}

static void test_drastic_imports(void **state)
{
    (void)state;
    assert_false(plan_is_drastic(0, 0, 0, 0));
    assert_false(plan_is_drastic(2, 2, 2, 2));
    assert_false(plan_is_drastic(2, 1, 2, 2));
    assert_false(plan_is_drastic(100, 50, 50, 50));
    assert_false(plan_is_drastic(100, 100, 100, 0));
    assert_true(plan_is_drastic(1, 0, 1, 0));
    assert_true(plan_is_drastic(100, 49, 51, 0));
    assert_true(plan_is_drastic(10, 10, 10, 10));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_last_updated),
        cmocka_unit_test(test_drastic_imports),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
