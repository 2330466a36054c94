/* Transactions and cursors. */
#include "db_file.h"

#include <stdlib.h>

enum { CACHE_LINE = 64, REMAP_TRIES = 3 };

struct db_txn *db_txn_new(struct db *db)
{
    /* Whole cache lines, so that threads do not share one. */
    size_t size = (sizeof(struct db_txn) + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    struct db_txn *txn = aligned_alloc(CACHE_LINE, size);
    if (!txn)
        return NULL;
    memset(txn, 0, size);
    txn->db = db;
    pthread_mutex_lock(&db->mutex);
    txn->next = db->txns;
    db->txns = txn;
    pthread_mutex_unlock(&db->mutex);
    return txn;
}

void db_txn_release(struct db_txn *txn)
{
    for (size_t i = 0; i < DB_MAX_TABLES; i++) {
        mdb_cursor_close(txn->spare[i]);
        txn->spare[i] = NULL;
    }
    mdb_txn_abort(txn->reader);
    txn->reader = NULL;
    txn->snapshot = 0;
}

void db_txn_free(struct db_txn *txn)
{
    if (!txn)
        return;
    db_abort(txn);
    pthread_mutex_lock(&txn->db->mutex);
    struct db_txn **link = &txn->db->txns;
    while (*link != txn)
        link = &(*link)->next;
    *link = txn->next;
    db_txn_release(txn);
    pthread_mutex_unlock(&txn->db->mutex);
    free(txn->recalled);
    free(txn);
}

static void leave(struct db_txn *txn)
{
    txn->mdb = NULL;
    atomic_store_explicit(&txn->active, false, memory_order_release);
}

static bool enter(struct db_txn *txn)
{
    for (;;) {
        atomic_store(&txn->active, true);
        enum db_state state = atomic_load(&txn->db->state);
        if (state == DB_STATE_OPEN)
            return true;
        leave(txn);
        if (state == DB_STATE_CLOSED)
            return false;
        db_nap();
    }
}

static int start_read(struct db_txn *txn)
{
    int result = txn->reader ? mdb_txn_renew(txn->reader)
                             : mdb_txn_begin(txn->db->env, NULL, MDB_RDONLY, &txn->reader);
    if (result) {
        db_txn_release(txn);
        return result;
    }
    txn->mdb = txn->reader;
    size_t snapshot = mdb_txn_id(txn->mdb);
    if (snapshot != txn->snapshot)
        db_next_epoch(txn);
    txn->snapshot = snapshot;
    return 0;
}

static int start_write(struct db_txn *txn)
{
    /* The snapshot of a process that was killed would keep pages from being used again. */
    int result = mdb_reader_check(txn->db->env, NULL);
    return result ? result : mdb_txn_begin(txn->db->env, NULL, 0, &txn->mdb);
}

static bool begin(struct db_txn *txn, bool writing, struct error *error)
{
    txn->writing = writing;
    for (int tries = 1;; tries++) {
        txn->failure = !enter(txn) ? DB_CLOSED : writing ? start_write(txn) : start_read(txn);
        if (!txn->failure)
            return true;
        leave(txn);
        if (txn->failure != MDB_MAP_RESIZED || tries == REMAP_TRIES ||
            (txn->failure = db_remap(txn->db)))
            return db_ok(txn, error);
    }
}

bool db_read_begin(struct db_txn *txn, struct error *error)
{
    return begin(txn, false, error);
}

bool db_write_begin(struct db_txn *txn, struct error *error)
{
    return begin(txn, true, error);
}

void db_abort(struct db_txn *txn)
{
    if (txn->mdb && txn->writing)
        mdb_txn_abort(txn->mdb);
    else if (txn->mdb)
        mdb_txn_reset(txn->mdb);

    leave(txn);
}

bool db_read_end(struct db_txn *txn, struct error *error)
{
    db_abort(txn);
    return db_ok(txn, error);
}

bool db_commit(struct db_txn *txn, struct error *error)
{
    if (txn->failure) {
        db_abort(txn);
    } else {
        txn->failure = mdb_txn_commit(txn->mdb);
        leave(txn);
    }
    return db_ok(txn, error);
}

bool db_check(struct db_txn *txn, int result)
{
    if (result && result != MDB_NOTFOUND && !txn->failure)
        txn->failure = result;
    return !result;
}

bool db_ok(const struct db_txn *txn, struct error *error)
{
    return !txn->failure || db_explain(txn->db, txn->failure, error);
}

MDB_dbi db_dbi(const struct db_txn *txn, size_t table)
{
    return txn->db->dbis[table];
}

static MDB_stat table_stat(struct db_txn *txn, size_t table)
{
    MDB_stat stat = {0};
    if (!txn->failure)
        db_check(txn, mdb_stat(txn->mdb, db_dbi(txn, table), &stat));
    return stat;
}

uint64_t db_count(struct db_txn *txn, size_t table)
{
    return table_stat(txn, table).ms_entries;
}

void db_size(struct db_txn *txn, uint64_t *live, uint64_t *file)
{
    MDB_envinfo info;
    *live = *file = 0;
    if (txn->failure || !db_check(txn, mdb_env_info(txn->db->env, &info)))
        return;
    for (size_t table = 0; table < txn->db->config.table_count; table++) {
        if (!db_dbi(txn, table))
            continue; /* see leaves_older */

        MDB_stat stat = table_stat(txn, table);
        *live += (stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages) *
                 (uint64_t)stat.ms_psize;
        *file = (info.me_last_pgno + 1) * (uint64_t)stat.ms_psize;
    }
}

static MDB_val to_val(struct str bytes)
{
    return (MDB_val){bytes.len, (void *)(bytes.data ? bytes.data : "")};
}

static struct str from_val(MDB_val val)
{
    return (struct str){val.mv_data, val.mv_size};
}

bool db_get(struct db_txn *txn, size_t table, struct str key, struct str *value)
{
    struct str found = {0};
    if (!txn->failure && !db_recall(txn, table, key, &found)) {
        MDB_val name = to_val(key);
        MDB_val data;
        if (db_check(txn, mdb_get(txn->mdb, db_dbi(txn, table), &name, &data)))
            found = from_val(data);
        db_remember(txn, table, key, found);
    }
    if (found.data)
        *value = found;
    return found.data != NULL;
}

static bool put(struct db_txn *txn, size_t table, struct str key, struct str value, unsigned flags)
{
    MDB_val name = to_val(key);
    MDB_val data = to_val(value);
    return !txn->failure &&
           db_check(txn, mdb_put(txn->mdb, db_dbi(txn, table), &name, &data, flags));
}

bool db_put(struct db_txn *txn, size_t table, struct str key, struct str value)
{
    return put(txn, table, key, value, 0);
}

bool db_append(struct db_txn *txn, size_t table, struct str key, struct str value)
{
    return put(txn, table, key, value, MDB_APPEND);
}

char *db_reserve(struct db_txn *txn, size_t table, struct str key, size_t size)
{
    MDB_val name = to_val(key);
    MDB_val room = {size, NULL};
    if (txn->failure ||
        !db_check(txn, mdb_put(txn->mdb, db_dbi(txn, table), &name, &room, MDB_RESERVE)))
        return NULL;
    return room.mv_data;
}

bool db_delete(struct db_txn *txn, size_t table, struct str key, const struct str *value)
{
    MDB_val name = to_val(key);
    MDB_val data = to_val(value ? *value : STR(""));
    return !txn->failure &&
           db_check(txn, mdb_del(txn->mdb, db_dbi(txn, table), &name, value ? &data : NULL));
}

struct db_cursor db_cursor_open(struct db_txn *txn, size_t table)
{
    struct db_cursor cursor = {.txn = txn, .table = table};
    if (txn->failure)
        return cursor;
    if (!txn->writing && txn->spare[table]) {
        cursor.mdb = txn->spare[table];
        txn->spare[table] = NULL;
        db_check(txn, mdb_cursor_renew(txn->mdb, cursor.mdb));
    } else {
        db_check(txn, mdb_cursor_open(txn->mdb, db_dbi(txn, table), &cursor.mdb));
    }
    return cursor;
}

void db_cursor_close(struct db_cursor *cursor)
{
    if (!cursor->mdb)
        return;
    if (!cursor->txn->writing && !cursor->txn->spare[cursor->table])
        cursor->txn->spare[cursor->table] = cursor->mdb;
    else
        mdb_cursor_close(cursor->mdb);
    cursor->mdb = NULL;
}

bool db_move(struct db_cursor *cursor, MDB_cursor_op op)
{
    MDB_val key = to_val(cursor->key);
    MDB_val value = to_val(cursor->value);
    if (cursor->txn->failure ||
        !db_check(cursor->txn, mdb_cursor_get(cursor->mdb, &key, &value, op)))
        return false;
    cursor->key = from_val(key);
    cursor->value = from_val(value);
    return true;
}

bool db_seek(struct db_cursor *cursor, struct str key)
{
    cursor->key = key;
    return db_move(cursor, key.len > 0 ? MDB_SET_RANGE : MDB_FIRST);
}
