/* Backup and restore. */
#include "fixture.h"

#include <unistd.h>

static const char *back_up_then_change(struct fixture *f)
{
    const char *path = path_in(f, "backup");
    PUT(f, "old", .region = box(f, 0, 0, 9, 9));
    commit(f);
    assert_true(store_backup(f->store, path, &f->error));
    PUT(f, "new", .region = box(f, 0, 0, 2, 2));
    commit(f);
    return path;
}

static void a_backup_is_restored_only_into_a_closed_store(void **state)
{
    struct fixture *f = *state;
    const char *path = back_up_then_change(f);
    assert_false(store_backup(f->store, path, &f->error));
    assert_contains(f->error.message, "exists");
    assert_false(store_restore(f->directory, path, 0, &f->error));
    assert_contains(f->error.message, "in use");
    close_store(f);
    assert_true(store_restore(f->directory, path, 0, &f->error));
    open_store(f, OWN_NAME);
    assert_string_equal(ask(f, SOS, point(1, 1), 8), "old");
    PUT(f, "newer", .region = box(f, 0, 0, 2, 2));
    assert_string_equal(ask(f, SOS, point(1, 1), 8), "newer old");
}

static void a_damaged_backup_leaves_the_store_as_it_was(void **state)
{
    struct fixture *f = *state;
    const char *path = back_up_then_change(f);
    const off_t lengths[] = {5 * 4096, 100, 0};
    close_store(f);
    for (size_t i = 0; i < ARRAY_LEN(lengths); i++) {
        assert_int_equal(truncate(path, lengths[i]), 0);
        assert_false(store_restore(f->directory, path, 0, &f->error));
        assert_contains(f->error.message, path);
    }
    assert_false(store_restore(f->directory, path_in(f, "absent"), 0, &f->error));
    assert_contains(f->error.message, "No such file");
    open_store(f, OWN_NAME);
    assert_string_equal(ask(f, SOS, point(1, 1), 8), "new old");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(a_backup_is_restored_only_into_a_closed_store),
        STORE_TEST(a_damaged_backup_leaves_the_store_as_it_was),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
