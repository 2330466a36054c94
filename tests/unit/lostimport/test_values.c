/* Dates, cells and the names of columns. */
#include "cmd/lostimport/load/dates.h"
#include "table/cells.h"
#include "table/fields.h"
#include "unit.h"

/* date -u -d 2024-02-01 +%s */
static const int64_t FEBRUARY_1 = 1706745600000, HOUR = 3600000;

static void test_date_spellings(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        double hours;
        enum date_order order;
    } cases[] = {
        {"2024-02-01", 0},
        {"2024/2/1", 0},
        {"20240201", 0},
        {"1.2.2024", 0},
        {"1. 2. 2024", 0},
        {"01.02.24 13.30", 13.5},
        {"1 Feb 2024", 0},
        {"01-FEB-24", 0},
        {"Thursday, February 1st, 2024", 0},
        {"1706745600000", 0},
        {"2024-02-01T13:30:00Z", 13.5},
        {"2024-02-01 13:30:00.000000 UTC", 13.5},
        {"2024/02/01 13:30:00+01", 12.5},
        {"2024-02-01T00:00:00-05:30", 5.5},
        {"2024-01-31T24:00:00", 0},
        {"2/1/2024 12:00:00 AM", 0, DATE_MONTH_FIRST},
        {"2/1/24 1:30 pm", 13.5, DATE_MONTH_FIRST},
        {"01/02/2024", 0, DATE_DAY_FIRST},
        {"01-02-2024", 0, DATE_DAY_FIRST},
        {"02/02/2024", 24},
        {"1/31/2024", -24},
        {"31/1/2024", -24},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        int64_t time;
        struct error error;
        if (!date_parse(cases[i].text, cases[i].order, &time, &error))
            fail_msg("%s", error.message);
        assert_int_equal(time, FEBRUARY_1 + (int64_t)(cases[i].hours * (double)HOUR));
    }
}

static void test_dates_refused(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"01/02/2024", "--date-order"}, {"45323", "day number"},
        {"31.12.99", "century"},        {"2023-02-29", "not a date"},
        {"2024-13-01", "not a date"},   {"2024-02", "not a date"},
        {"soon", "not a date"},         {"2024-02-01 25:00", "not a date"},
        {"2024-02-011", "not a date"},  {"2024-02-01 10:00 EST", "not a date"},
        {"13/13/2024", "not a date"},   {"Feb Mar 2024", "not a date"},
    };
    int64_t time;
    struct error error;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        if (date_parse(cases[i][0], DATE_ORDER_UNKNOWN, &time, &error))
            fail_msg("%s was accepted", cases[i][0]);
        assert_contains(error.message, cases[i][1]);
    }
    assert_false(date_parse("1/31/2024", DATE_DAY_FIRST, &time, &error));
    assert_contains(error.message, "with the day first");
}

static void test_cells(void **state)
{
    (void)state;
    struct arena arena = {0};
    double value;
    assert_string_equal(cell_clean(&arena, "\xC2\xA0 Wien\t\xE2\x80\x8B"), "Wien");
    assert_string_equal(cell_clean(&arena, "=\"01234\""), "01234");
    assert_string_equal(cell_clean(&arena, "'01234"), "01234");
    assert_string_equal(cell_clean(&arena, "'s-Hertogenbosch"), "'s-Hertogenbosch");
    assert_null(cell_clean(&arena, " <Null> "));
    assert_non_null(cell_damage("1,23457E+11"));
    assert_non_null(cell_damage("#REF!"));
    assert_null(cell_damage("#4"));
    assert_string_equal(cell_clean(&arena, "1.120E+02"), "112");
    assert_string_equal(cell_clean(&arena, "4.235E+01"), "4.235E+01");
    assert_string_equal(cell_whole(&arena, "112.0", true), "112");
    assert_string_equal(cell_whole(&arena, "1,234", true), "1234");
    assert_string_equal(cell_whole(&arena, "12 000", true), "12000");
    assert_string_equal(cell_whole(&arena, "110 001", false), "110 001");
    assert_string_equal(cell_whole(&arena, "12.5", true), "12.5");
    assert_null(cell_whole(&arena, "1.000", true));
    assert_true(cell_is_date("2-Jan") && cell_is_date("Feb-12") && cell_is_date("02. Mrz"));
    assert_true(cell_is_date("2024/01/02") && cell_is_date("1/2/2024") && cell_is_date("12:00 AM"));
    assert_false(cell_is_date("12 1/2") || cell_is_date("12/3/14") || cell_is_date("2001-2003"));
    assert_false(cell_is_date("12a") || cell_is_date("2 Marina") || cell_is_date("2024"));
    assert_true(cell_coordinate("−16,375°", &value) && value == -16.375);
    assert_false(cell_coordinate("1.234,5", &value));
    assert_false(cell_coordinate("48 N", &value));
    assert_string_equal(cell_restore_postcode(&arena, "US", "2134"), "02134");
    assert_string_equal(cell_restore_postcode(&arena, "fi", "100"), "00100");
    assert_null(cell_restore_postcode(&arena, "AT", "101"));
    assert_null(cell_restore_postcode(&arena, "US", "02134"));
    assert_null(cell_restore_postcode(&arena, NULL, "2134"));
    arena_free(&arena);
}

static void test_column_names(void **state)
{
    (void)state;
    static const struct {
        const char *name;
        int field;
        enum side side;
        const char *variant;
    } cases[] = {
        {" service uri ", FIELD_URI},
        {"SERVICEURI_2", FIELD_URI, SIDE_BOTH, "2"},
        {"DsplayName_de_AT", FIELD_NAME, SIDE_BOTH, "de-AT"},
        {"Inc_Muni", CIVIC_A3},
        {"IncMuni_L", CIVIC_A3, SIDE_LEFT},
        {"A1_R", CIVIC_A1, SIDE_RIGHT},
        {"PostCode_L", CIVIC_PC, SIDE_LEFT},
        {"St_PreSep", CIVIC_STPS},
        {"UnitValue", CIVIC_UNIT_VALUE},
        {"ToAddr_R", FIELD_TO, SIDE_RIGHT},
    };
    struct meaning meaning;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_true(field_named(cases[i].name, &meaning));
        assert_int_equal(meaning.field, cases[i].field);
        assert_int_equal(meaning.side, cases[i].side);
        assert_string_equal(meaning.variant, cases[i].variant ? cases[i].variant : "");
    }
    static const char *const others[] = {"name",  "LSt_Name",   "PostCodeEx",
                                         "Valid", "FloorIndex", ""};
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        assert_false(field_named(others[i], &meaning));
}

static void test_templates(void **state)
{
    (void)state;
    struct arena arena = {0};
    struct setting setting;
    struct error error;
    assert_true(setting_parse(&arena, "NGUID=a{{{id}", &setting, &error));
    assert_int_equal(setting.piece_count, 3);
    assert_true(str_equal(setting.pieces[1].text, STR("{")));
    assert_true(setting.pieces[2].is_column && str_equal(setting.pieces[2].text, STR("id")));
    assert_false(setting_parse(&arena, "NGUID={id", &setting, &error));
    assert_false(setting_parse(&arena, "Colour=red", &setting, &error));
    assert_contains(error.message, "Colour is not a field");
    arena_free(&arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_date_spellings), cmocka_unit_test(test_dates_refused),
        cmocka_unit_test(test_cells),          cmocka_unit_test(test_column_names),
        cmocka_unit_test(test_templates),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
