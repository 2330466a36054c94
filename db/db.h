/*
 * An LMDB file with a format version and named tables, and transactions on it that take no lock
 * to read. Failures are sticky: a lookup that fails finds nothing, later calls do nothing, and
 * db_read_end or db_commit reports the cause.
 */
#ifndef LOSTD_DB_DB_H
#define LOSTD_DB_DB_H

#include <lostd/base.h>

#include <lmdb.h>
#include <stdatomic.h>

enum { DB_MAX_TABLES = 24, DB_MAX_KEY = 511 };

/* Values of `error->code` and `txn->failure`, besides errno values and LMDB's own. */
enum { DB_CLOSED = -1, DB_OTHER_FORMAT = -2, DB_SAME_PID = -3 };

struct db_table {
    const char *name;
    unsigned flags; /* such as MDB_DUPSORT */
    uint32_t since; /* the first format that has it */
};

struct db_config {
    const char *kind; /* "store" or "cache": kept in the file, and used in messages */
    uint32_t format;
    const struct db_table *tables; /* static; a table is known by its place here */
    size_t table_count;
    uint64_t map_size; /* halved while the address space cannot hold it */
    unsigned flags;    /* more flags for mdb_env_open, such as MDB_NOMETASYNC */

    bool opens_older;  /* its user converts a file of an earlier format */
    bool leaves_older; /* such a file gets no new table, so its user must keep off those */
    bool disposable;   /* one thread writes it, no other process, and it may be damaged */
};

/* Touches no file, and starts closed. NULL when memory has run out. */
struct db *db_new(const char *path, const struct db_config *config);
void db_free(struct db *db); /* after its transactions are freed */
/*
 * Creates the file if need be. One that exists is not written to, so no writer is waited for. A
 * disposable one is read through first, since LMDB would overrun memory on a bad page.
 */
bool db_open(struct db *db, struct error *error);
/* Waits for the transactions under way. Until db_open, new ones fail at once with DB_CLOSED. */
void db_close(struct db *db);
/* Deletes the files of a closed database. */
bool db_unlink(struct db *db, struct error *error);
const char *db_path(const struct db *db);

uint32_t db_format(const struct db *db); /* of the open file */

struct db_txn;
/* For the thread that writes a disposable file. */

/* Writes what `txn` sees to a new file, in full pages, with no trace of what was deleted. */
bool db_copy(struct db_txn *txn, const char *path, struct error *error);
/*
 * Opens the file again with another size of map, after putting `replacement` in its place unless
 * that is NULL. Transactions wait meanwhile, and do not fail.
 */
bool db_reopen(struct db *db, const char *replacement, uint64_t map_size, struct error *error);
/* Returns once every transaction that was under way in this process has ended. New ones go on. */
void db_outwait_readers(struct db *db);

/* What a reader has learnt about its snapshot, and keeps for as long as that is the newest. */
enum { DB_MEMOS = 8, DB_MEMO_VALUES = 16 };
struct db_memo {
    uint64_t epoch, key;
    size_t table, count;
    uint64_t values[DB_MEMO_VALUES];
};

/* Serves one thread at a time, for any number of reads or writes in turn. */
struct db_txn {
    MDB_txn *mdb;   /* NULL between transactions */
    int failure;    /* the first one; 0 if none */
    bool writing;   /* then nothing may be remembered by `epoch` */
    uint64_t epoch; /* stays the same, and above 0, while reads see the same snapshot */
    struct db_memo memos[DB_MEMOS];

    /* Private. */
    struct db *db;
    struct db_txn *next;
    atomic_bool active;
    MDB_txn *reader;
    size_t snapshot;
    MDB_cursor *spare[DB_MAX_TABLES];
    struct db_recalled *recalled;
    size_t look_ups;
    uint32_t empty_tables; /* a bit for each that is known to be empty in this epoch */
};

struct db_txn *db_txn_new(struct db *db);
void db_txn_free(struct db_txn *txn);

/* `error->code` is the failure. After a begin that failed there is nothing to end. */
bool db_read_begin(struct db_txn *txn, struct error *error);
bool db_read_end(struct db_txn *txn, struct error *error);
/* Waits for other writers. The thread that begins must also commit or abort. */
bool db_write_begin(struct db_txn *txn, struct error *error);
bool db_commit(struct db_txn *txn, struct error *error);
void db_abort(struct db_txn *txn);

/*
 * Notes an LMDB result, an errno value or MDB_CORRUPTED. True only for 0; MDB_NOTFOUND is benign.
 */
bool db_check(struct db_txn *txn, int result);
/* False, with a message, if the transaction has failed. */
bool db_ok(const struct db_txn *txn, struct error *error);
MDB_dbi db_dbi(const struct db_txn *txn, size_t table);
uint64_t db_count(struct db_txn *txn, size_t table);
/* Pages that hold data, and all pages up to the last one used, both in bytes. */
void db_size(struct db_txn *txn, uint64_t *live, uint64_t *file);

/* For reads of one snapshot. A value whose `data` is NULL stands for a key that is absent. */
bool db_recall(const struct db_txn *txn, size_t table, struct str key, struct str *value);
void db_remember(struct db_txn *txn, size_t table, struct str key, struct str value);
/* The snapshot has changed, so all that was remembered is void. */
void db_next_epoch(struct db_txn *txn);

/* What is read is valid until the transaction ends or, in a write, until the next change. */
bool db_get(struct db_txn *txn, size_t table, struct str key, struct str *value);
bool db_put(struct db_txn *txn, size_t table, struct str key, struct str value);
/*
 * For a key above all others in the table: this fills pages, where db_put leaves them half empty.
 */
bool db_append(struct db_txn *txn, size_t table, struct str key, struct str value);
/* Room for a value, to be filled before the next change; or NULL. */
char *db_reserve(struct db_txn *txn, size_t table, struct str key, size_t size);
/* Whether it was there. With MDB_DUPSORT, `value` picks one duplicate; NULL takes all. */
bool db_delete(struct db_txn *txn, size_t table, struct str key, const struct str *value);

/* Cursors may nest, and must be closed before the transaction ends. Opening one is cheap. */
struct db_cursor {
    struct str key, value;
    struct db_txn *txn;
    MDB_cursor *mdb;
    size_t table;
};

struct db_cursor db_cursor_open(struct db_txn *txn, size_t table);
void db_cursor_close(struct db_cursor *cursor);
/* Any LMDB operation, with `key` and `value` going in and coming out. */
bool db_move(struct db_cursor *cursor, MDB_cursor_op op);
/* To the first key that is not less than `key`. */
bool db_seek(struct db_cursor *cursor, struct str key);

/* The bytes of a variable, as a key or a value. */
#define DB_BYTES(object) ((struct str){(const char *)&(object), sizeof(object)})

/* Numbers in keys are big-endian, so that they sort. `width` is 1 to 8 bytes. */
static inline void db_encode(void *to, uint64_t number, size_t width)
{
    for (uint8_t *bytes = to; width-- > 0; number >>= 8)
        bytes[width] = (uint8_t)number;
}

static inline uint64_t db_decode(const void *from, size_t width)
{
    uint64_t number = 0;
    for (size_t i = 0; i < width; i++)
        number = number << 8 | ((const uint8_t *)from)[i];
    return number;
}

#endif
