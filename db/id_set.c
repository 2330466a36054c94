/* Sets of record ids. */
#include "id_set.h"

#include <errno.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

struct id_entry {
    uint64_t id;
    UT_hash_handle hh;
};

static unsigned spread(uint64_t id)
{
    return (unsigned)((id * UINT64_C(0x9e3779b97f4a7c15)) >> 32);
}

bool id_set_has(const struct id_set *set, uint64_t id)
{
    for (size_t i = 0; i < set->count; i++) {
        if (set->small[i] == id)
            return true;
    }
    struct id_entry *entry;
    HASH_FIND_BYHASHVALUE(hh, set->large, &id, sizeof(id), spread(id), entry);
    return entry != NULL;
}

bool id_set_add(struct id_set *set, struct db_txn *txn, uint64_t id)
{
    if (id_set_has(set, id))
        return false;
    if (set->count < ID_SET_SMALL) {
        set->small[set->count++] = id;
        return true;
    }
    struct id_entry *entry = arena_alloc(&set->arena, sizeof(*entry));
    if (entry) {
        entry->id = id;
        HASH_ADD_BYHASHVALUE(hh, set->large, id, sizeof(id), spread(id), entry);
    }
    return db_check(txn, entry && entry->hh.tbl ? 0 : ENOMEM);
}

void id_set_free(struct id_set *set)
{
    HASH_CLEAR(hh, set->large);
    arena_free(&set->arena);
    set->count = 0;
}
