/* What both indexes share: the service's hash, and the groups of keys in use. */
#include "index.h"

#include <xxhash.h>

enum { SERVICE_WIDTH = 8 };

uint64_t index_hash(struct str name)
{
    return XXH3_64bits(name.data, name.len);
}

/* The first group that is not less than `*group`. */
static bool seek_group(const struct index *index, size_t width, uint64_t *group)
{
    char key[SERVICE_WIDTH + sizeof(*group)];
    db_encode(key, index->service, SERVICE_WIDTH);
    db_encode(key + SERVICE_WIDTH, *group, width);
    struct db_cursor cursor = db_cursor_open(index->txn, index->table);
    bool found = db_seek(&cursor, (struct str){key, SERVICE_WIDTH + width}) &&
                 cursor.key.len >= SERVICE_WIDTH + width &&
                 str_starts_with(cursor.key, (struct str){key, SERVICE_WIDTH});
    if (found)
        *group = db_decode(cursor.key.data + SERVICE_WIDTH, width);
    db_cursor_close(&cursor);
    return found;
}

static bool seek_next_group(const struct index *index, size_t width, uint64_t *group)
{
    if (*group == UINT64_MAX >> (64 - 8 * width))
        return false;
    ++*group;
    return seek_group(index, width, group);
}

static void learn(const struct index *index, size_t width, struct db_memo *memo)
{
    *memo = (struct db_memo){index->txn->epoch, index->service, index->table, 0, {0}};
    uint64_t group = 0;
    for (bool more = seek_group(index, width, &group); more && memo->count < DB_MEMO_VALUES;
         more = seek_next_group(index, width, &group))
        memo->values[memo->count++] = group;
}

void index_groups_start(struct index_groups *groups, const struct index *index, size_t width)
{
    struct db_txn *txn = index->txn;
    struct db_memo *memo = &txn->memos[(index->service + index->table) % DB_MEMOS];
    groups->index = index;
    groups->width = width;
    groups->position = 0;
    if (!txn->writing && memo->epoch == txn->epoch && memo->key == index->service &&
        memo->table == index->table) {
        groups->known = *memo;
        return;
    }
    learn(index, width, &groups->known);
    if (!txn->writing && !txn->failure)
        *memo = groups->known;
}

bool index_groups_next(struct index_groups *groups)
{
    if (groups->position < groups->known.count) {
        groups->group = groups->known.values[groups->position++];
        return true;
    }
    return groups->known.count == DB_MEMO_VALUES &&
           seek_next_group(groups->index, groups->width, &groups->group);
}
