/* Decimal numbers, with the C library as the oracle. */
#include "fixture.h"

#include <stdio.h>
#include <stdlib.h>

static void test_numbers_read_as_strtod_reads_them(void **state)
{
    (void)state;
    for (int i = 0; i < 20000; i++) {
        char text[64];
        (void)snprintf(text, sizeof(text), i % 5 ? "%.*f" : "%+.*E", i % 23, uniform(-180, 180));
        double value;
        assert_true(geo_parse_number(str_from(text), &value));
        assert_near(value, strtod(text, NULL), 0);
    }
    double value;
    assert_true(geo_parse_number((struct str){".5x", 2}, &value) && value == 0.5);
    assert_true(geo_parse_number(STR("7."), &value) && value == 7);
}

static void test_what_is_no_decimal_number_is_refused(void **state)
{
    (void)state;
    const char *bad[] = {"",   "-",    ".",   "1,5", "1 ",    "1e",
                         "e1", "0x10", "nan", "inf", "1e999", "--1"};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        double value;
        assert_false(geo_parse_number(str_from(bad[i]), &value));
    }
}

static void test_written_numbers_are_short_and_read_back_exactly(void **state)
{
    (void)state;
    struct buf text = {0};
    const double samples[] = {0, -0.0, 16.37, -0.001, 180, 48.20849, 1e20};
    for (size_t i = 0; i < ARRAY_LEN(samples); i++) {
        geo_write_number(&text, samples[i]);
        buf_putc(&text, ' ');
    }
    assert_string_equal(text.data, "0 0 16.37 -0.001 180 48.20849 1e+20 ");
    for (int i = 0; i < 20000; i++) {
        double value = uniform(-1, 1) * pow(10, i % 40 - 20), back;
        buf_clear(&text);
        geo_write_number(&text, value);
        assert_true(geo_parse_number(buf_str(&text), &back));
        assert_near(back, value, 0);
    }
    buf_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_numbers_read_as_strtod_reads_them),
        cmocka_unit_test(test_what_is_no_decimal_number_is_refused),
        cmocka_unit_test(test_written_numbers_are_short_and_read_back_exactly),
    };
    return cmocka_run_group_tests(tests, NULL, free_arena);
}
