/* The list of generations, walking one, and deleting those that are not listed. */
#include "generation.h"

#include <errno.h>
#include <lostd/address_datasets.h>

enum { SWEEP_KEYS = 50000 };

static const char LIST_KEY[GENERATION_SIZE];

struct str address_generation_list(struct db_txn *txn)
{
    struct str list;
    return db_get(txn, TABLE_ADDRESSES, DB_BYTES(LIST_KEY), &list) ? list : STR("");
}

bool address_generation_next(struct str *list, struct generation *generation, const char **dataset)
{
    if (list->len <= sizeof(*generation) || list->data[list->len - 1] != '\0')
        return false;
    memcpy(generation, list->data, sizeof(*generation));
    const char *name = list->data + sizeof(*generation);
    size_t size = sizeof(*generation) + strlen(name) + 1;
    *list = (struct str){list->data + size, list->len - size};
    if (dataset)
        *dataset = name;
    return true;
}

bool address_generation_find(struct db_txn *txn, const char *dataset, struct generation *generation)
{
    const char *name;
    for (struct str list = address_generation_list(txn);
         address_generation_next(&list, generation, &name);)
        if (strcmp(name, dataset) == 0)
            return true;
    return false;
}

struct generation_facts address_generation_facts(struct db_txn *txn, uint32_t generation)
{
    struct generation_facts facts = {0};
    uint8_t key[GENERATION_SIZE + 1] = {[GENERATION_SIZE] = TIER_FACTS};
    struct str value;
    db_encode(key, generation, GENERATION_SIZE);
    if (db_get(txn, TABLE_ADDRESSES, DB_BYTES(key), &value) &&
        db_check(txn, value.len >= sizeof(facts) ? 0 : MDB_CORRUPTED))
        memcpy(&facts, value.data, sizeof(facts));
    return facts;
}

void address_generation_put_facts(struct db_txn *txn, uint32_t generation,
                                  const struct generation_facts *facts)
{
    uint8_t key[GENERATION_SIZE + 1] = {[GENERATION_SIZE] = TIER_FACTS};
    db_encode(key, generation, GENERATION_SIZE);
    db_put(txn, TABLE_ADDRESSES, DB_BYTES(key), DB_BYTES(*facts));
}

static void append(struct buf *list, const struct generation *generation, const char *dataset)
{
    buf_add(list, generation, sizeof(*generation));
    buf_add(list, dataset, strlen(dataset) + 1);
}

bool address_generation_publish(struct db_txn *txn, const char *dataset,
                                const struct generation *generation)
{
    struct buf next = {0};
    struct generation other;
    const char *name;
    /* Sorted by name, so that the order of imports cannot change an answer. */
    for (struct str list = address_generation_list(txn);
         address_generation_next(&list, &other, &name);) {
        if (generation && strcmp(dataset, name) <= 0) {
            append(&next, generation, dataset);
            generation = NULL;
        }
        if (strcmp(dataset, name) != 0)
            append(&next, &other, name);
    }
    if (generation)
        append(&next, generation, dataset);
    if (next.failed)
        db_check(txn, ENOMEM);
    else if (next.len > 0)
        db_put(txn, TABLE_ADDRESSES, DB_BYTES(LIST_KEY), buf_str(&next));
    else
        db_delete(txn, TABLE_ADDRESSES, DB_BYTES(LIST_KEY), NULL);
    buf_free(&next);
    return txn->failure == 0;
}

uint32_t address_generation_unused(struct db_txn *txn)
{
    struct db_cursor cursor = db_cursor_open(txn, TABLE_ADDRESSES);
    uint64_t last = db_move(&cursor, MDB_LAST) ? db_decode(cursor.key.data, GENERATION_SIZE) : 0;
    db_cursor_close(&cursor);
    return (uint32_t)last + 1;
}

void address_walk_begin(struct walk *walk, struct db_txn *txn, uint32_t generation,
                        const uint8_t *prefix, size_t len)
{
    *walk = (struct walk){db_cursor_open(txn, TABLE_ADDRESSES), .match = GENERATION_SIZE + len,
                          .last_tier = prefix[0]};
    db_encode(walk->start, generation, GENERATION_SIZE);
    memcpy(walk->start + GENERATION_SIZE, prefix, len);
}

void address_walk_begin_records(struct walk *walk, struct db_txn *txn, uint32_t generation,
                                enum tier first)
{
    address_walk_begin(walk, txn, generation, &(uint8_t){(uint8_t)first}, 1);
    walk->last_tier = TIER_POINT;
    walk->match = GENERATION_SIZE;
}

bool address_walk_next(struct walk *walk)
{
    struct db_cursor *cursor = &walk->cursor;
    bool found = walk->started ? db_move(cursor, MDB_NEXT) : db_seek(cursor, DB_BYTES(walk->start));
    walk->started = true;
    return found && cursor->key.len == sizeof(walk->start) &&
           memcmp(cursor->key.data, walk->start, walk->match) == 0 &&
           (uint8_t)cursor->key.data[GENERATION_SIZE] <= walk->last_tier;
}

bool address_available(struct store_reader *reader)
{
    return address_generation_list(store_reader_txn(reader)).len > 0;
}

struct address_counts address_count(struct store_reader *reader, const char *dataset)
{
    struct generation generation;
    struct db_txn *txn = store_reader_txn(reader);
    if (!address_generation_find(txn, dataset, &generation))
        return (struct address_counts){0};
    return (struct address_counts){generation.points, generation.sides,
                                   address_generation_facts(txn, generation.number).aliases};
}

bool address_each(struct store_reader *reader, const char *dataset, address_visitor *visit,
                  void *context, struct error *error)
{
    struct db_txn *txn = store_reader_txn(reader);
    struct generation generation;
    if (address_generation_find(txn, dataset, &generation)) {
        struct walk walk;
        struct entry entry;
        address_walk_begin_records(&walk, txn, generation.number, TIER_ROAD);
        while (address_walk_next(&walk) &&
               (address_entry_unpack(walk.cursor.value, &entry) || db_check(txn, MDB_CORRUPTED)))
            visit(context, &entry.address);
        db_cursor_close(&walk.cursor);
    }
    return db_ok(txn, error);
}

static bool is_listed(struct db_txn *txn, uint64_t number)
{
    struct generation generation;
    for (struct str list = address_generation_list(txn);
         address_generation_next(&list, &generation, NULL);)
        if (generation.number == number)
            return true;
    return false;
}

/* Returns how many keys it deleted. */
static size_t sweep_some(struct db_txn *txn)
{
    struct db_cursor cursor = db_cursor_open(txn, TABLE_ADDRESSES);
    size_t deleted = 0;
    uint8_t start[GENERATION_SIZE];
    db_encode(start, 1, GENERATION_SIZE);
    while (deleted < SWEEP_KEYS && db_seek(&cursor, DB_BYTES(start))) {
        uint64_t number = db_decode(cursor.key.data, GENERATION_SIZE);
        db_encode(start, number + 1, GENERATION_SIZE);
        if (is_listed(txn, number))
            continue;
        do
            deleted += db_check(txn, mdb_cursor_del(cursor.mdb, 0));
        while (deleted < SWEEP_KEYS && db_move(&cursor, MDB_NEXT) &&
               db_decode(cursor.key.data, GENERATION_SIZE) == number);
    }
    db_cursor_close(&cursor);
    return deleted;
}

bool address_sweep_step(struct store *store, bool *done, struct error *error)
{
    struct store_writer *writer = store_write_begin(store, clock_wall(), error);
    if (!writer)
        return false;
    struct db_txn *txn = store_reader_txn(store_writer_reader(writer));
    *done = sweep_some(txn) == 0;
    if (!*done)
        return store_write_commit(writer, error);
    bool ok = db_ok(txn, error);
    store_write_abort(writer);
    return ok;
}

bool address_sweep(struct store *store, struct error *error)
{
    for (bool done = false; !done;)
        if (!address_sweep_step(store, &done, error))
            return false;
    return true;
}

size_t address_datasets(struct store_reader *reader, struct arena *arena,
                        struct address_dataset **datasets)
{
    struct db_txn *txn = store_reader_txn(reader);
    struct generation generation;
    const char *name;
    size_t count = 0;
    *datasets = NULL;
    for (struct str list = address_generation_list(txn);
         address_generation_next(&list, &generation, &name);) {
        const char *copy = arena_strdup(arena, name);
        struct address_dataset *slot = copy ? ARENA_PUSH(arena, *datasets, count) : NULL;
        if (!slot)
            break;
        const struct generation_facts facts = address_generation_facts(txn, generation.number);
        slot->name = copy;
        memcpy(slot->digest, facts.digest, ADDRESS_DIGEST_SIZE);
    }
    return count;
}
