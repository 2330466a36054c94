/* Arenas, buffers, errors and the log. */
#include "unit.h"

#include <lostd/base.h>

#include <stdio.h>
#include <unistd.h>

static void pushed_items_survive_growth(void **state)
{
    (void)state;
    struct arena arena = {0};
    size_t *items = NULL;
    size_t count = 0;
    for (size_t i = 0; i < 100000; i++)
        *ARENA_PUSH(&arena, items, count) = i;
    for (size_t i = 0; i < count; i++)
        assert_int_equal(items[i], i);
    assert_int_equal(count, 100000);
    arena_free(&arena);
}

static void impossible_sizes_fail_and_are_remembered(void **state)
{
    (void)state;
    struct arena arena = {0};
    struct buf buf = {0};
    assert_null(arena_array(&arena, SIZE_MAX / 2, 4));
    assert_true(arena.failed);
    arena_reset(&arena);
    assert_false(arena.failed);
    buf_puts(&buf, "kept");
    assert_false(buf_reserve(&buf, SIZE_MAX));
    buf_puts(&buf, "dropped");
    assert_string_equal(buf.data, "kept");
    assert_int_equal(buf_move(&buf, &arena).len, 0);
    assert_true(arena.failed);
    arena_free(&arena);
}

static void text_stays_text(void **state)
{
    (void)state;
    struct buf buf = {0};
    buf_add_json(&buf, "a\"\\\n\xff\xc3\xa4");
    assert_string_equal(buf.data, "\"a\\\"\\\\\\u000a\\ufffd\xc3\xa4\"");
    buf_clear(&buf);
    buf_add_printable(&buf, "\x1b[2J\r\n\xc2\x9b\xc3\xa4\xc3");
    assert_string_equal(buf.data, "\\x1b[2J\\x0d\\x0a\\xc2\\x9b\xc3\xa4\\xc3");
    buf_clear(&buf);
    buf_printf(&buf, "%1000d|", 7);
    assert_int_equal(buf.len, 1001);
    assert_string_equal(buf.data + 999, "7|");
    buf_free(&buf);
}

static void a_prefix_keeps_the_code(void **state)
{
    (void)state;
    struct error error;
    assert_false(error_set_code(&error, 7, "cause"));
    assert_false(error_prefix(&error, "file:%d", 3));
    assert_string_equal(error.message, "file:3: cause");
    assert_int_equal(error.code, 7);
}

static void repeats_are_throttled_but_records_are_not(void **state)
{
    (void)state;
    FILE *file = tmpfile();
    int saved = dup(STDERR_FILENO);
    assert_true(file && dup2(fileno(file), STDERR_FILENO) >= 0);
    for (int i = 0; i < 50; i++) {
        log_at(LOG_ERROR, "again %d\n", i);
        log_at(LOG_DEBUG, "hidden");
        log_record("audit", "change %d", i);
    }
    assert_true(dup2(saved, STDERR_FILENO) >= 0 && close(saved) == 0);
    assert_int_equal(fseek(file, 0, SEEK_SET), 0);
    int errors = 0;
    int others = 0;
    for (char line[128]; fgets(line, sizeof(line), file);)
        ++*(strstr(line, "error: again") ? &errors : &others);
    assert_int_equal(errors, 10);
    assert_int_equal(others, 50);
    assert_int_equal(fclose(file), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pushed_items_survive_growth),
        cmocka_unit_test(impossible_sizes_fail_and_are_remembered),
        cmocka_unit_test(text_stays_text),
        cmocka_unit_test(a_prefix_keeps_the_code),
        cmocka_unit_test(repeats_are_throttled_but_records_are_not),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
