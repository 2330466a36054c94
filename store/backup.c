/* Backing the store up, and restoring it. */
#include "private.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#define RESTORE_FILE STORE_FILE ".restoring"

enum { COPY_STEP = 1 << 30 };

/* Closes the file. Returns `failure`, or else the errno of what went wrong here. */
static int finish_file(int fd, int failure)
{
    if (!failure && fsync(fd) != 0)
        failure = errno;
    if (close(fd) != 0 && !failure)
        failure = errno;
    return failure;
}

static bool write_copy(MDB_env *env, const char *path, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640);
    if (fd < 0)
        return error_set(error, "%s: %s", path, strerror(errno));
    int failure = finish_file(fd, mdb_env_copyfd2(env, fd, MDB_CP_COMPACT));
    if (failure)
        unlink(path);
    return !failure || error_set(error, "%s: %s", path, mdb_strerror(failure));
}

bool store_backup(struct store *store, const char *path, struct error *error)
{
    /* LMDB takes a snapshot of its own. Ours keeps the map in place meanwhile. */
    struct store_reader *reader = store_reader_new(store);
    if (!reader)
        return error_set(error, "out of memory");
    bool done =
        store_read_begin(reader, error) && write_copy(mdb_txn_env(reader->txn->mdb), path, error);
    store_reader_free(reader);
    return done;
}

static bool copy_in(const char *from, uint64_t size, const char *to, struct error *error)
{
    int in = open(from, O_RDONLY | O_CLOEXEC);
    if (in < 0)
        return error_set(error, "%s: %s", from, strerror(errno));
    int out = open(to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0660);
    int failure = out < 0 ? errno : 0;
    ssize_t total = 0;
    if (out >= 0) {
        ssize_t sent;
        while ((sent = sendfile(out, in, NULL, size ? size - (uint64_t)total : COPY_STEP)) > 0)
            total += sent;
        failure = finish_file(out, sent < 0 ? errno : 0);
    }
    close(in);
    if (failure)
        return error_set(error, "cannot copy %s to %s: %s", from, to, strerror(failure));
    return total > 0 || error_set(error, "%s: the file is empty", from);
}

/* Reads every entry, and compares the records with the counts that the store keeps. */
static void check_tables(struct store_reader *reader)
{
    uint64_t counts[STORE_TOMBSTONE + 1] = {0};
    struct db_txn *txn = reader->txn;
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        struct db_cursor cursor = db_cursor_open(txn, table);
        uint64_t entries = 0;
        for (; db_move(&cursor, MDB_NEXT); entries++) {
            struct store_record record;
            if (table == TABLE_RECORDS && record_read(0, cursor.value, &record))
                counts[record.kind]++;
        }
        db_cursor_close(&cursor);
        db_check(txn, entries == db_count(txn, table) ? 0 : MDB_CORRUPTED);
    }
    for (size_t kind = 0; kind < ARRAY_LEN(counts); kind++)
        db_check(txn, counts[kind] == store_state(reader)->counts[kind] ? 0 : MDB_CORRUPTED);
}

/* Sync must then find out what its peers have that the backup lacks. */
static bool mark_restored(struct store *store, struct error *error)
{
    struct store_writer *writer = store_write_begin(store, 0, error);
    if (writer && store_put_value(writer, STORE_RESTORED, STR(""), error))
        return store_write_commit(writer, error);
    store_write_abort(writer);
    return false;
}

static bool check_copy(struct db *db, struct error *error)
{
    struct store_reader *reader = store_reader_new(&(struct store){.db = db});
    if (!reader)
        return error_set(error, "out of memory");
    bool sound = db_open(db, error) && store_read_begin(reader, error);
    if (sound) {
        check_tables(reader);
        sound = store_read_end(reader, error);
    }
    store_reader_free(reader);
    sound = sound && mark_restored(&(struct store){.db = db}, error);
    db_close(db);
    return sound;
}

static bool replace_store(int directory, struct db *copy, const char *path, uint64_t size,
                          struct error *error)
{
    if (!db_unlink(copy, error) || !copy_in(path, size, db_path(copy), error))
        return false;
    if (!check_copy(copy, error))
        return error_prefix(error, "%s cannot be restored", path);
    if (renameat(directory, RESTORE_FILE, directory, STORE_FILE) != 0 || fsync(directory) != 0)
        return error_set(error, "%s: %s", db_path(copy), strerror(errno));
    return true;
}

static bool restore_into(int directory, const char *data_dir, const char *path, uint64_t size,
                         struct error *error)
{
    if (flock(directory, LOCK_EX | LOCK_NB) != 0)
        return error_set(error, "%s: %s", data_dir,
                         errno == EWOULDBLOCK
                             ? "the store is in use; stop lostd and any lostimport first"
                             : strerror(errno));
    struct buf name = {0};
    buf_printf(&name, "%s/" RESTORE_FILE, data_dir);
    struct db *copy = name.failed ? NULL : db_new(name.data, &store_db_config);
    buf_free(&name);
    if (!copy)
        return error_set(error, "out of memory");
    bool done = replace_store(directory, copy, path, size, error);
    db_unlink(copy, NULL);
    db_free(copy);
    return done;
}

bool store_restore(const char *data_dir, const char *path, uint64_t size, struct error *error)
{
    if (mkdir(data_dir, 0750) != 0 && errno != EEXIST)
        return error_set(error, "%s: cannot create the directory: %s", data_dir, strerror(errno));
    int directory = open(data_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return error_set(error, "%s: %s", data_dir, strerror(errno));
    bool done = restore_into(directory, data_dir, path, size, error);
    close(directory);
    return done;
}
