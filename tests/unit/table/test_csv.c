/* Every way of saving a table gives the same rows, or a message that names the line. */
#include "table/csv.h"
#include "table/fields.h"
#include "unit.h"

#include <iconv.h>
#include <stdlib.h>

struct outcome {
    struct problems problems;
    size_t width;
    struct buf rows; /* "LINE:cell|cell|\n" */
    char *messages;
};

static size_t rate_header(void *context, const char *const *cells, size_t count)
{
    (void)context;
    return schema_rate_header(NULL, 0, cells, count);
}

static bool begin(void *context, const struct layer *layer)
{
    ((struct outcome *)context)->width = layer->column_count;
    return true;
}

static void take_row(void *context, const struct row *row)
{
    struct outcome *outcome = context;
    buf_printf(&outcome->rows, "%d:", (int)outcome->problems.subject.number);
    for (size_t i = 0; i < outcome->width; i++)
        buf_printf(&outcome->rows, "%s|", row->values[i]);
    buf_putc(&outcome->rows, '\n');
}

static void end(void *context)
{
    (void)context;
}

/* `message` is part of what is reported, or NULL if nothing may be. */
static void check(struct str bytes, const char *encoding, const char *rows, const char *message)
{
    struct outcome outcome = {0};
    size_t len;
    outcome.problems.text = open_memstream(&outcome.messages, &len);
    outcome.problems.subject.file = "t.csv";
    csv_read(bytes, encoding, &(struct row_sink){rate_header, begin, take_row, end, &outcome},
             &outcome.problems);
    assert_int_equal(fclose(outcome.problems.text), 0);
    assert_string_equal(buf_str(&outcome.rows).data, rows);
    if (message)
        assert_contains(outcome.messages, message);
    else
        assert_string_equal(outcome.messages, "");
    free(outcome.messages);
    buf_free(&outcome.rows);
}

static void check_encoded(const char *text, const char *encoding, const char *given,
                          const char *rows, const char *message)
{
    size_t left = strlen(text), size = 4 * left, room = size;
    char *bytes = malloc(size), *in = (char *)text, *out = bytes;
    iconv_t converter = iconv_open(encoding, "UTF-8");
    assert_int_equal(iconv(converter, &in, &left, &out, &room), 0);
    iconv_close(converter);
    check((struct str){bytes, size - room}, given, rows, message);
    free(bytes);
}

#define BOM "\xEF\xBB\xBF"

static void test_separators_and_line_ends(void **state)
{
    (void)state;
    static const char *const forms[] = {
        "country,A1\nAT,Wien\n",
        "country;A1\r\nAT;Wien\r\n",
        "country\tA1\rAT\tWien\r",
        "country|A1\nAT|Wien",
        "\"country\",\"A1\"\n\"AT\", \"Wien\" \n",
        " COUNTRY , a 1 \nAT,Wien\n",
        "country,A1,,\nAT,Wien,,\n,,,\n\n",
        "country,A1\nAT,Wien\ncountry,A1\n\x1A",
    };
    for (size_t i = 0; i < ARRAY_LEN(forms); i++)
        check(str_from(forms[i]), NULL, "2:AT|Wien|\n", NULL);
}

static void test_quotes_and_line_numbers(void **state)
{
    (void)state;
    check(STR("A1;A3\r\n\"a;b\";\"say \"\"x\"\"\r\ny\"\r\n\r\n1,5;5\" pipe\r\n"), NULL,
          "2:a;b|say \"x\"\ny|\n5:1,5|5\" pipe|\n", NULL);
}

static void test_titles(void **state)
{
    (void)state;
    check(STR("Centres, by town, 2024\n\ncountry;A1\n\nAT;Wien\n"), NULL, "5:AT|Wien|\n",
          "line 3: notice: taken as the header");
    check(STR("sep=;\ncountry;A1\nAT;Wien\n"), NULL, "3:AT|Wien|\n", "line 2: notice");
    check(STR("\"Best\" centres\ncountry;A1\nAT;Wien\n"), NULL, "3:AT|Wien|\n", NULL);
    check(STR("land,town\nAT,Wien\n"), NULL, "", "the first row is \"land, town\"");
    check(STR("\n\n"), NULL, "", "error: is empty");
}

static void test_unicode(void **state)
{
    (void)state;
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE"};
    for (size_t i = 0; i < ARRAY_LEN(encodings); i++)
        check_encoded(BOM "country\tA1\r\nAT\tKärnten\r\n", encodings[i], "latin1",
                      "2:AT|Kärnten|\n", NULL);
    check_encoded("country,A1\nAT,Kärnten\n", "UTF-16LE", NULL, "", "line 1: error: holds NUL");
    check_encoded("country,A1\nAT,Kärnten\n", "UTF-16LE", "utf-16le", "2:AT|Kärnten|\n", NULL);
    check(STR("\xFF\xFE"
              "A\0001\0,\0A\0003\0\n\0x"),
          NULL, "", "line 2: error: not UTF-16LE text");
}

static void test_code_pages(void **state)
{
    (void)state;
    check_encoded("A1;A3\nx;y\nKärnten;Côte-d’Or\n", "CP1252", "windows-1252",
                  "2:x|y|\n3:Kärnten|Côte-d’Or|\n", NULL);
    static const char *const others[][2] = {
        {"A1;A3\nx;Wrocław\n", "CP1250"},   {"A1;A3\nx;Москва\n", "CP1251"},
        {"A1;A3\nx;Kärnten\n", "CP850"},    {"A1;A3\nx;Kärnten\n", "MACINTOSH"},
        {"A1;A3\nx;東京都\n", "SHIFT_JIS"}, {"A1;A3\rx;Plzeň\r", "CP1250"},
        {"A1;A3\nx;Kärnten\n", "CP1252"},
    };
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        check_encoded(others[i][0], others[i][1], NULL, "", "line 2: error: not UTF-8 text");
    check_encoded(others[0][0], "CP1250", "windows-1250", "2:x|Wrocław|\n", NULL);
    check(STR("A1;A3\nK\xE4rnten;x\nx;M\xC3\xBCnchen\n"), NULL, "",
          "windows-1252 for Western Excel");
}

static void test_rows_that_do_not_fit(void **state)
{
    (void)state;
    check(STR("Lat,Lon\n48,2,16,3\n1,2\n"), NULL, "3:1|2|\n", "line 2: error: 4 cells");
    check(STR("A1,A3\nx\n"), NULL, "2:x||\n", "line 2: warning: only 1 of 2 cells");
    check(STR("A1,A3\nx,y\nx"), NULL, "2:x|y|\n", "line 3: error: the file ends after 1 of 2");
    check(STR("A1,A3\nx,\"y\nx,z\n"), NULL, "", "line 2: error: a quote is never closed");
    check(STR("A1,A3\nx,\"y\nx,\"z\"\n"), NULL, "", "line 2: error: text follows a closing");
    check(STR("A1,A3\nx,y\0\nx,y\n"), NULL, "", "error: holds NUL bytes");
}

static void test_text_longer_than_a_piece(void **state)
{
    (void)state;
    struct buf text = {0}, rows = {0};
    buf_puts(&text, BOM "A1;A3\r\n");
    for (int i = 0; i < 20000; i++) {
        buf_printf(&text, "\"𝄞 %d\";ö\r\n", i);
        buf_printf(&rows, "%d:𝄞 %d|ö|\n", i + 2, i);
    }
    check_encoded(text.data, "UTF-16LE", NULL, rows.data, NULL);
    check(buf_str(&text), NULL, rows.data, NULL);
    buf_free(&text);
    buf_free(&rows);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_separators_and_line_ends),
        cmocka_unit_test(test_quotes_and_line_numbers),
        cmocka_unit_test(test_titles),
        cmocka_unit_test(test_unicode),
        cmocka_unit_test(test_code_pages),
        cmocka_unit_test(test_rows_that_do_not_fit),
        cmocka_unit_test(test_text_longer_than_a_piece),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
