/* The LMDB wrapper, rows, and the traps of LMDB that they guard against. */
#include "db/db_file.h"
#include "db/row.h"
#include "tests/unit/store/fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MEGABYTE = 1 << 20 };

static const struct db_table tables[] = {{"things", 0}};

static struct db *make(struct fixture *f, const char *kind, uint32_t format, uint64_t size)
{
    struct db_config config = {kind, format, tables, 1, size, MDB_NOSYNC};
    return db_new(path_in(f, "test.mdb"), &config);
}

static struct db *opened(struct fixture *f, uint64_t size)
{
    struct db *db = make(f, "store", 2, size);
    assert_true(db_open(db, &f->error));
    return db;
}

static bool write_thing(struct db *db, const char *key, size_t size, struct error *error)
{
    struct db_txn *txn = db_txn_new(db);
    char *room = db_write_begin(txn, error) ? db_reserve(txn, 0, str_from(key), size) : NULL;
    if (room)
        memset(room, 'x', size);
    bool written = db_commit(txn, error);
    db_txn_free(txn);
    return written;
}

static size_t thing_size(struct db_txn *txn, const char *key)
{
    struct str value = {0};
    assert_true(db_read_begin(txn, NULL));
    db_get(txn, 0, str_from(key), &value);
    assert_true(db_read_end(txn, NULL));
    return value.len;
}

static void a_busy_reader_forgets_its_look_ups_at_each_commit(void **state)
{
    struct db *db = opened(*state, 16 * MEGABYTE);
    struct db_txn *txn = db_txn_new(db);
    for (size_t round = 0; round < 5; round++) {
        for (int i = 0; i < 300; i++) {
            assert_int_equal(thing_size(txn, "a"), round * 3000);
            assert_int_equal(thing_size(txn, "ab"), 0);
        }
        struct str value;
        assert_true(db_recall(txn, 0, STR("a"), &value));
        assert_true(write_thing(db, "a", (round + 1) * 3000, NULL));
    }
    db_txn_free(txn);
    db_free(db);
}

static struct str contents(struct fixture *f)
{
    struct buf bytes = {0};
    assert_true(buf_read_file(&bytes, path_in(f, "test.mdb"), 16 * MEGABYTE, NULL));
    return buf_move(&bytes, &f->arena);
}

static void assert_refused(struct fixture *f, struct db *db, int code, const char *why)
{
    struct str before = contents(f);
    assert_false(db_open(db, &f->error));
    assert_int_equal(f->error.code, code);
    assert_contains(f->error.message, why);
    assert_true(str_equal(before, contents(f)));
    db_free(db);
}

static void other_files_are_refused_untouched(void **state)
{
    struct fixture *f = *state;
    struct db *db = opened(f, MEGABYTE);
    assert_true(write_thing(db, "a", MEGABYTE / 2, NULL));
    db_free(db);
    assert_refused(f, make(f, "store", 1, MEGABYTE), DB_OTHER_FORMAT, "format 2, from a newer");
    assert_refused(f, make(f, "cache", 2, MEGABYTE), MDB_INVALID, "not a file of lostd's");
    assert_int_equal(truncate(path_in(f, "test.mdb"), MEGABYTE / 4), 0);
    assert_refused(f, make(f, "store", 2, MEGABYTE), MDB_INVALID, "damaged");
}

/* Pages that are taken and freed within one transaction are never written. */
static void a_sound_file_may_end_early(void **state)
{
    struct fixture *f = *state;
    struct db *db = opened(f, 8 * MEGABYTE);
    for (int i = 0; i < 8; i++)
        assert_true(write_thing(db, "a", 10, NULL));
    struct db_txn *txn = db_txn_new(db);
    uint64_t live;
    uint64_t used;
    struct stat file;
    assert_true(db_write_begin(txn, NULL));
    assert_non_null(db_reserve(txn, 0, STR("b"), MEGABYTE));
    assert_true(db_delete(txn, 0, STR("b"), NULL));
    assert_true(db_commit(txn, NULL));
    assert_true(db_read_begin(txn, NULL));
    db_size(txn, &live, &used);
    assert_true(db_read_end(txn, NULL));
    assert_int_equal(stat(db_path(db), &file), 0);
    assert_true((uint64_t)file.st_size < used);
    db_close(db);
    assert_true(db_open(db, &f->error));
    assert_int_equal(thing_size(txn, "a"), 10);
    db_txn_free(txn);
    db_free(db);
}

static void a_reader_follows_a_map_that_another_process_outgrew(void **state)
{
    struct fixture *f = *state;
    struct db *db = opened(f, MEGABYTE);
    struct db_txn *txn = db_txn_new(db);
    assert_int_equal(thing_size(txn, "big"), 0);
    assert_false(write_thing(db, "big", 3 * MEGABYTE, &f->error));
    assert_int_equal(f->error.code, MDB_MAP_FULL);
    pid_t child = fork();
    if (child == 0)
        _exit(!write_thing(opened(f, 16 * MEGABYTE), "big", 3 * MEGABYTE, NULL));
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    assert_int_equal(thing_size(txn, "big"), 3 * MEGABYTE);
    db_txn_free(txn);
    db_free(db);
}

static void a_writer_holds_up_no_opening_and_its_death_no_writing(void **state)
{
    struct fixture *f = *state;
    int ready[2];
    char byte = 0;
    assert_int_equal(pipe(ready), 0);
    pid_t child = fork();
    if (child == 0) {
        struct db_txn *txn = db_txn_new(opened(f, MEGABYTE));
        if (db_write_begin(txn, NULL) && db_put(txn, 0, STR("half"), STR("done")) &&
            write(ready[1], &byte, 1) == 1)
            pause();
        _exit(1);
    }
    close(ready[1]);
    assert_int_equal(read(ready[0], &byte, 1), 1);
    close(ready[0]);
    struct db *db = opened(f, MEGABYTE);
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
    assert_true(write_thing(db, "a", 1, NULL));
    struct db_txn *txn = db_txn_new(db);
    assert_int_equal(thing_size(txn, "half"), 0);
    db_txn_free(txn);
    db_free(db);
}

static void there_are_many_readers_and_the_file_is_closed_on_exec(void **state)
{
    struct db *db = opened(*state, MEGABYTE);
    struct db_txn *txns[500];
    int fd;
    for (size_t i = 0; i < ARRAY_LEN(txns); i++)
        assert_true(db_read_begin(txns[i] = db_txn_new(db), NULL));
    assert_int_equal(mdb_env_get_fd(mdb_txn_env(txns[0]->mdb), &fd), 0);
    assert_true(fcntl(fd, F_GETFD) & FD_CLOEXEC);
    for (size_t i = 0; i < ARRAY_LEN(txns); i++)
        db_txn_free(txns[i]);
    db_free(db);
}

static void the_lock_file_has_no_hole_for_a_full_disk_to_fault_on(void **state)
{
    struct stat file;
    db_free(opened(*state, MEGABYTE));
    assert_int_equal(stat(path_in(*state, "test.mdb-lock"), &file), 0);
    assert_true(file.st_blocks * 512 >= file.st_size);
}

struct reading {
    struct db_txn *txn;
    atomic_bool stop, wrong;
    atomic_uint reads;
};

static void *keep_reading(void *context)
{
    struct reading *reading = context;
    while (!reading->stop) {
        struct str value;
        if (!db_read_begin(reading->txn, NULL))
            continue;
        if (db_get(reading->txn, 0, STR("a"), &value) && value.data[value.len - 1] == 'x')
            reading->reads++;
        if (!db_read_end(reading->txn, NULL))
            reading->wrong = true;
    }
    return NULL;
}

static void a_file_is_rebuilt_under_a_busy_reader(void **state)
{
    struct db *db = opened(*state, MEGABYTE);
    struct reading reading = {.txn = db_txn_new(db)};
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, keep_reading, &reading), 0);
    for (int round = 0; round < 20; round++) {
        assert_true(write_thing(db, "a", 10000, NULL));
        for (unsigned before = reading.reads; reading.reads == before;)
            usleep(100);
        db_close(db);
        assert_true(db_unlink(db, NULL));
        assert_true(db_open(db, NULL));
    }
    reading.stop = true;
    pthread_join(thread, NULL);
    assert_false(reading.wrong);
    db_txn_free(reading.txn);
    db_free(db);
}

static void root_leaves_its_files_to_the_owner_of_the_directory(void **state)
{
    struct fixture *f = *state;
    if (chown(f->directory, 4321, 4321) != 0)
        skip();
    db_free(opened(f, MEGABYTE));
    const char *const names[] = {"test.mdb", "test.mdb-lock"};
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        struct stat file;
        assert_int_equal(stat(path_in(f, names[i]), &file), 0);
        assert_int_equal(file.st_uid, 4321);
    }
}

static void rows_are_read_unaligned_and_within_bounds(void **state)
{
    struct fixture *f = *state;
    struct buf out = {0};
    buf_putc(&out, '!');
    row_write(&out, (struct str[]){STR("one"), {NULL, 0}, STR("th\0ee")}, 3);
    struct str row = {out.data + 1, out.len - 1};
    assert_string_equal(row_text(row, 0), "one");
    assert_int_equal(row_field(row, 1).len, 0);
    assert_true(str_equal(row_field(row, 2), STR("th\0ee")));
    assert_int_equal(row_field(row, 3).len, 0);
    assert_null(row_fixed(row, 0, 4));
    for (size_t len = 0; len < row.len; len++)
        assert_int_equal(row_field(arena_str(&f->arena, (struct str){row.data, len}), 2).len, 0);
    buf_free(&out);
}

static void change_at_random(struct db_txn *txn, uint32_t noise, bool growing)
{
    size_t table = (noise >> 8) % 3;
    uint32_t number = (noise >> 10) % 3000;
    /* Few keys have many duplicates, and many have few. */
    uint32_t key = table == 0 ? number : noise >> 31 ? number % 2 : number / 4;
    char value[9000] = {0};
    memcpy(value, &number, sizeof(number));
    const size_t sizes[] = {(noise >> 12) % (noise >> 29 ? 300 : sizeof(value)), 24,
                            4 + number % 99};
    struct str bytes = {value, sizes[table]};
    if (growing)
        db_put(txn, table, DB_BYTES(key), bytes);
    else
        db_delete(txn, table, DB_BYTES(key), table == 0 ? NULL : &bytes);
}

static void every_shape_of_a_sound_file_passes_the_check(void **state)
{
    static const struct db_table kinds[] = {
        {"plain", 0}, {"fixed", MDB_DUPSORT | MDB_DUPFIXED}, {"varied", MDB_DUPSORT}};
    struct db_config config = {"cache", 1, kinds, 3, 64 << 20, MDB_NOSYNC, .disposable = true};
    struct db *db = db_new(path_in(*state, "test.mdb"), &config);
    assert_true(db_open(db, NULL));
    struct db_txn *txn = db_txn_new(db);
    uint32_t noise = 1;
    for (unsigned round = 0; round < 120; round++) {
        assert_true(db_write_begin(txn, NULL));
        for (unsigned i = 0; i < (round % 10 ? 100 : 9000); i++)
            change_at_random(txn, noise = noise * 1664525 + 1013904223, round % 60 < 20);
        assert_true(db_commit(txn, NULL));
        assert_int_equal(db_check_pages(db), 0);
    }
    db_txn_free(txn);
    db_free(db);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(other_files_are_refused_untouched),
        STORE_TEST(a_sound_file_may_end_early),
        STORE_TEST(a_busy_reader_forgets_its_look_ups_at_each_commit),
        STORE_TEST(every_shape_of_a_sound_file_passes_the_check),
        STORE_TEST(a_reader_follows_a_map_that_another_process_outgrew),
        STORE_TEST(a_writer_holds_up_no_opening_and_its_death_no_writing),
        STORE_TEST(there_are_many_readers_and_the_file_is_closed_on_exec),
        STORE_TEST(the_lock_file_has_no_hole_for_a_full_disk_to_fault_on),
        STORE_TEST(a_file_is_rebuilt_under_a_busy_reader),
        STORE_TEST(root_leaves_its_files_to_the_owner_of_the_directory),
        STORE_TEST(rows_are_read_unaligned_and_within_bounds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
