/*
 * Remembers where look-ups ended. While nothing is committed those places hold, and a descent of
 * the tree, which is mostly waiting for memory, shrinks to one probe of the reader's own table.
 */
#include "db.h"

#include <stdlib.h>

enum {
    KEY_MAX = 15,
    VALUE_MAX = (1 << 27) - 1,
    SLOT_BITS = 15,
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

_Static_assert(DB_MAX_TABLES <= 32, "a table's number must fit its field");

/* The slot for the key, which goes into `packed`; NULL if it is not to be remembered. */
static struct db_recalled *slot_of(const struct db_txn *txn, size_t table, struct str key,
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
    return &txn->recalled[hash >> (64 - SLOT_BITS)];
}

bool db_recall(const struct db_txn *txn, size_t table, struct str key, struct str *value)
{
    struct recall_key packed;
    const struct db_recalled *slot = slot_of(txn, table, key, &packed);
    if (!slot || slot->epoch != (uint32_t)txn->epoch || slot->table != table ||
        slot->key.words[0] != packed.words[0] || slot->key.words[1] != packed.words[1])
        return false;
    *value = (struct str){slot->data, slot->len};
    return true;
}

void db_remember(struct db_txn *txn, size_t table, struct str key, struct str value)
{
    if (!txn->recalled && !txn->writing && ++txn->look_ups == WARM_UP)
        txn->recalled = calloc((size_t)1 << SLOT_BITS, sizeof(*txn->recalled));
    struct recall_key packed;
    struct db_recalled *slot = slot_of(txn, table, key, &packed);
    if (slot && value.len <= VALUE_MAX)
        *slot = (struct db_recalled){packed, value.data, value.len & VALUE_MAX, table & 31,
                                     (uint32_t)txn->epoch};
}

void db_next_epoch(struct db_txn *txn)
{
    /* A slot holds only the low half of the epoch. */
    if ((uint32_t)++txn->epoch == 0 && txn->recalled)
        memset(txn->recalled, 0, sizeof(*txn->recalled) << SLOT_BITS);
}
