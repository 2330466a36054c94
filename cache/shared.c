/* Rows that many entries use. Each is a count of them, a checksum, and the value. */
#include "answers.h"

#include <errno.h>

enum { COUNT_WIDTH = 8, HEAD = COUNT_WIDTH + 8 };

bool shared_open(struct db_txn *txn, struct str key, struct str row, struct str *value)
{
    bool sound = key.len == sizeof(struct id_key) && row.len > HEAD;
    if (sound)
        *value = (struct str){row.data + HEAD, row.len - HEAD};
    sound = sound && checksum(*value, db_decode(key.data, key.len)) ==
                         db_decode(row.data + COUNT_WIDTH, HEAD - COUNT_WIDTH);
    return db_check(txn, sound ? 0 : MDB_CORRUPTED) && sound;
}

bool shared_get(struct db_txn *txn, size_t table, uint64_t key, struct str *value)
{
    struct id_key name = id_key(key);
    struct str row;
    return db_get(txn, table, DB_BYTES(name), &row) && shared_open(txn, DB_BYTES(name), row, value);
}

void shared_put(struct db_txn *txn, size_t table, uint64_t key, const struct str *value, int uses)
{
    struct id_key name = id_key(key);
    struct str row, old = {0};
    bool exists =
        db_get(txn, table, DB_BYTES(name), &row) && shared_open(txn, DB_BYTES(name), row, &old);
    int64_t count = (int64_t)((exists ? db_decode(row.data, COUNT_WIDTH) : 0) + (uint64_t)uses);
    if (count <= 0 || (!exists && !value)) {
        db_delete(txn, table, DB_BYTES(name), NULL);
        return;
    }
    uint8_t head[HEAD];
    struct buf out = {0};
    db_encode(head, (uint64_t)count, COUNT_WIDTH);
    db_encode(head + COUNT_WIDTH, checksum(value ? *value : old, key), HEAD - COUNT_WIDTH);
    buf_add(&out, head, sizeof(head));
    buf_add_str(&out, value ? *value : old);
    if (db_check(txn, out.failed ? ENOMEM : 0))
        db_put(txn, table, DB_BYTES(name), buf_str(&out));
    buf_free(&out);
}
