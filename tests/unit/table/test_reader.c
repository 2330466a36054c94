/* Tables of locations and of named columns, as the daemon and the tools read them. */
#include "unit.h"

#include <lostd/table.h>

static bool note_location(void *out, const struct table_row *row, struct error *error)
{
    struct arena arena = {0};
    struct lost_location location;
    buf_printf(out, "%d:", (int)row->line);
    if (table_location(&arena, row, &location, error))
        lost_write_location_text(out, &location);
    else
        buf_puts(out, error->message);
    buf_putc(out, '\n');
    arena_free(&arena);
    return true;
}

static void check(struct table_reader reader, const char *text, const char *rows,
                  const char *failure)
{
    struct buf out = {0};
    struct error error;
    reader.context = &out;
    assert_int_equal(table_read("t.csv", str_from(text), &reader, &error), !failure);
    assert_string_equal(buf_str(&out).data, rows);
    if (failure)
        assert_contains(error.message, failure);
    buf_free(&out);
}

static void test_locations(void **state)
{
    (void)state;
    struct table_reader reader = {.row = note_location};
    check(reader, "Customers\ncountry;RD;PC;Lat;Lon\nus;Main;2134;1;2\nus;;;48,2;16,5\n;;;91;0\n",
          "3:country=US RD=Main PC=02134\n4:48.2,16.5\n"
          "5:\"91, 0\" cannot be a latitude and a longitude in degrees\n",
          NULL);
    reader.settings = (const char *[]){"country=AT", "A3={Ort}"};
    reader.setting_count = 2;
    reader.encoding = "windows-1252";
    check(reader, "Ort\nK\xF6ln\n", "2:country=AT A3=Köln\n", NULL);
}

static void test_rows_that_do_not_fit(void **state)
{
    (void)state;
    struct table_reader reader = {.row = note_location};
    check(reader, "Lat,Lon\n1,2\n1,2,3\n4,5\n", "2:1,2\n", "t.csv: line 3: 3 cells");
    reader.takes_faulty_rows = true;
    check(reader, "Lat,Lon\n\"1\"x,2\n4,5\n",
          "2:text follows a closing quote: a quote is missing, or is not doubled\n3:4,5\n", NULL);
    check(reader, "Lat,Lon\n\"1,2\n4,5\n", "", "line 2: a quote is never closed");
}

static void test_confidential(void **state)
{
    (void)state;
    struct table_reader reader = {.row = note_location, .confidential = true};
    check(reader, "Ann \"A\" Lee,5 Main\n", "", "the first row is \"...\"");
    check(reader, "country,RD\nMain,x\n",
          "2:country: \"...\" is not a code of two or three letters, such as US\n", NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_locations),
        cmocka_unit_test(test_rows_that_do_not_fit),
        cmocka_unit_test(test_confidential),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
