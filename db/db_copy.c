/* Copying a database row by row. LMDB's own copy keeps each page as it is, slack and all. */
#include "db_file.h"

#include <errno.h>
#include <unistd.h>

enum { BYTES_PER_COMMIT = 16 << 20 };

static bool copy_table(struct db_txn *from, struct db_txn *to, size_t table, struct error *error)
{
    struct db_cursor cursor = db_cursor_open(from, table);
    struct str last = {0};
    size_t bytes = 0;
    bool ok = db_write_begin(to, error);
    while (ok && !to->failure && db_move(&cursor, MDB_NEXT)) {
        MDB_val key = {cursor.key.len, (void *)cursor.key.data},
                value = {cursor.value.len, (void *)cursor.value.data};
        db_check(to, mdb_put(to->mdb, db_dbi(to, table), &key, &value,
                             str_equal(last, cursor.key) ? MDB_APPENDDUP : MDB_APPEND));
        last = cursor.key;
        if ((bytes += key.mv_size + value.mv_size) >= BYTES_PER_COMMIT) {
            bytes = 0;
            ok = db_commit(to, error) && db_write_begin(to, error);
        }
    }
    db_cursor_close(&cursor);
    return ok && db_commit(to, error) && db_ok(from, error);
}

bool db_copy(struct db_txn *txn, const char *path, struct error *error)
{
    struct db_config config = txn->db->config;
    uint64_t live, file;
    db_size(txn, &live, &file);
    config.map_size = 2 * file + BYTES_PER_COMMIT;
    struct db *copy = db_new(path, &config);
    struct db_txn *to = copy ? db_txn_new(copy) : NULL;
    if (!to) {
        db_free(copy);
        return error_set(error, "out of memory");
    }
    bool ok = db_unlink(copy, error) && db_open(copy, error);
    for (size_t table = 0; ok && table < config.table_count; table++)
        ok = copy_table(txn, to, table, error);
    int failure = ok ? mdb_env_sync(copy->env, 1) : 0;
    ok = ok && (!failure || db_explain(copy, failure, error));
    if (!ok)
        db_unlink(copy, NULL);
    else
        (void)unlink(copy->lock_path);
    db_txn_free(to);
    db_free(copy);
    return ok;
}
