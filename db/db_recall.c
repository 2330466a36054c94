/*
 * Remembers where look-ups ended. While nothing is committed those places hold, and a descent of
 * the tree, which is mostly waiting for memory, shrinks to one probe of the reader's own table.
 */
#include "db.h"

#include <stdlib.h>

enum {
    KEY_MAX = 15,
    VALUE_MAX = (1 << 27) - 1,
    SET_BITS = 14,
    WAYS =
        2, /* slots that a key may lie in; together they fill one line of the processor's cache */
    CACHE_LINE = 64,
    PREFETCHED = 16 * CACHE_LINE,
    WARM_UP = 256, /* look-ups before a reader is worth a table */
};

struct recall_key {
    uint64_t words[2];
};

struct db_recalled {
    struct recall_key key;
    const char *data;
    uint32_t len : 27, table : 5;
    uint32_t epoch;
};

enum { TABLE_SIZE = WAYS * sizeof(struct db_recalled) << SET_BITS };

_Static_assert(DB_MAX_TABLES <= 32, "a table's number must fit its field");

/* The slots for the key, which goes into `packed`; NULL if it is not to be remembered. */
static struct db_recalled *slots_of(const struct db_txn *txn, size_t table, struct str key,
                                    struct recall_key *packed)
{
    if (!txn->recalled || txn->writing || txn->failure || key.len == 0 || key.len > KEY_MAX)
        return NULL;
    uint8_t bytes[sizeof(*packed)] = {[KEY_MAX] = (uint8_t)key.len};
    memcpy(bytes, key.data, key.len);
    memcpy(packed, bytes, sizeof(bytes));
    uint64_t hash = (packed->words[0] + table) * UINT64_C(0x9e3779b97f4a7c15);
    hash = (hash ^ hash >> 32 ^ packed->words[1]) * UINT64_C(0xd6e8feb86659fd93);
    hash = (hash ^ hash >> 32) * UINT64_C(0xd6e8feb86659fd93);
    return &txn->recalled[(hash >> (64 - SET_BITS)) * WAYS];
}

/* The caller reads most of a value, and would otherwise wait for one line after another. */
static void prefetch(struct str value)
{
    for (size_t at = 0; at < value.len && at < PREFETCHED; at += CACHE_LINE)
        __builtin_prefetch(value.data + at);
}

bool db_recall(const struct db_txn *txn, size_t table, struct str key, struct str *value)
{
    if (!txn->writing && txn->empty_tables >> table & 1) {
        *value = (struct str){0};
        return true;
    }
    struct recall_key packed;
    const struct db_recalled *slot = slots_of(txn, table, key, &packed);
    for (size_t way = 0; slot && way < WAYS; way++, slot++) {
        if (slot->epoch == (uint32_t)txn->epoch && slot->table == table &&
            slot->key.words[0] == packed.words[0] && slot->key.words[1] == packed.words[1]) {
            *value = (struct str){slot->data, slot->len};
            prefetch(*value);
            return true;
        }
    }
    return false;
}

static void forget_all(struct db_recalled *slots)
{
    if (slots)
        memset(slots, 0, TABLE_SIZE);
}

void db_remember(struct db_txn *txn, size_t table, struct str key, struct str value)
{
    if (txn->writing || txn->failure)
        return;
    if (!value.data && db_count(txn, table) == 0) {
        txn->empty_tables |= UINT32_C(1) << table;
        return;
    }
    if (!txn->recalled && ++txn->look_ups == WARM_UP) {
        txn->recalled = aligned_alloc(CACHE_LINE, TABLE_SIZE);
        forget_all(txn->recalled);
    }
    struct recall_key packed;
    struct db_recalled *slot = slots_of(txn, table, key, &packed);
    if (!slot || value.len > VALUE_MAX)
        return;
    memmove(slot + 1, slot, (WAYS - 1) * sizeof(*slot));
    *slot = (struct db_recalled){packed, value.data, value.len & VALUE_MAX, table & 31,
                                 (uint32_t)txn->epoch};
}

void db_next_epoch(struct db_txn *txn)
{
    txn->empty_tables = 0;
    /* A slot holds only the low half of the epoch. */
    if ((uint32_t)++txn->epoch == 0)
        forget_all(txn->recalled);
}
