/* The external sort, with so little memory that it makes hundreds of runs. */
#include "store/address/sorter.h"
#include "unit.h"

#include <stdio.h>

enum { COUNT = 20000, KEYS = 251 };

static void test_sorted_stable_and_complete(void **state)
{
    (void)state;
    struct sorter *sorter = sorter_new(P_tmpdir, 4096);
    for (uint32_t i = 0; i < COUNT; i++) {
        uint8_t key[KEY_SIZE] = {(uint8_t)(i * 7919 % KEYS / 16)};
        key[KEY_SIZE - 1] = (uint8_t)(i * 7919 % KEYS);
        assert_true(sorter_add(sorter, key, (struct str){(char *)&i, sizeof(i)}, NULL));
    }
    assert_true(sorter_finish(sorter, NULL));
    for (int pass = 0; pass < 2; pass++) {
        int64_t last = -1, count = 0;
        sorter_rewind(sorter);
        for (struct sorted item; sorter_next(sorter, &item); count++) {
            uint32_t i;
            memcpy(&i, item.value.data, sizeof(i));
            assert_int_equal(item.key[KEY_SIZE - 1], i * 7919 % KEYS);
            int64_t place = (int64_t)item.key[KEY_SIZE - 1] * COUNT + i;
            assert_true(place > last);
            last = place;
        }
        assert_int_equal(count, COUNT);
    }
    sorter_free(sorter);
}

static void test_no_directory(void **state)
{
    (void)state;
    struct error error;
    struct sorter *sorter = sorter_new("/nonexistent", 4096);
    assert_true(sorter_add(sorter, (uint8_t[KEY_SIZE]){0}, STR("x"), &error));
    assert_false(sorter_finish(sorter, &error));
    assert_contains(error.message, "/nonexistent: No such file");
    sorter_free(sorter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_sorted_stable_and_complete),
        cmocka_unit_test(test_no_directory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
