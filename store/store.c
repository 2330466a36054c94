/* The store's tables, its readers and its state. */
#include "private.h"
#include "upgrade.h"

#include <stdlib.h>

#define TABLE_ENTRY(constant, name, flags, since) {name, flags, since},
static const struct db_table tables[] = {STORE_TABLES(TABLE_ENTRY)};

const struct db_config store_db_config = {
    .kind = "store",
    .format = STORE_FORMAT,
    .opens_older = true,
    .tables = tables,
    .table_count = TABLE_COUNT,
    .map_size = UINT64_C(256) << 30,
};

struct store_reader *store_reader_new(struct store *store)
{
    struct store_reader *reader = calloc(1, sizeof(*reader));
    if (!reader)
        return NULL;
    reader->store = store;
    reader->txn = db_txn_new(store->db);
    if (reader->txn)
        return reader;
    free(reader);
    return NULL;
}

void store_reader_free(struct store_reader *reader)
{
    if (reader)
        db_txn_free(reader->txn);
    free(reader);
}

struct db_txn *store_reader_txn(struct store_reader *reader)
{
    return reader->txn;
}

/* LMDB's codes would pass for lost_codes. */
static bool as_internal(struct error *error)
{
    if (error)
        error->code = LOST_INTERNAL_ERROR;
    return false;
}

bool store_read_begin(struct store_reader *reader, struct error *error)
{
    return db_read_begin(reader->txn, error) || as_internal(error);
}

bool store_read_end(struct store_reader *reader, struct error *error)
{
    return db_read_end(reader->txn, error) || as_internal(error);
}

bool store_is_reading(const struct store_reader *reader)
{
    return reader->txn->mdb != NULL;
}

bool store_sound(struct store_reader *reader, const struct arena *arena)
{
    return db_check(reader->txn, arena->failed ? ENOMEM : 0) && !reader->txn->failure;
}

const struct store_state *store_state(struct store_reader *reader)
{
    if (reader->state_epoch == reader->txn->epoch)
        return &reader->state;
    struct str row;
    reader->state = (struct store_state){0};
    if (db_get(reader->txn, TABLE_STATE, STATE_KEY, &row) &&
        db_check(reader->txn, row.len == sizeof(reader->state) ? 0 : MDB_CORRUPTED))
        memcpy(&reader->state, row.data, row.len);
    reader->journal = (struct journal_state){0};
    if (db_get(reader->txn, TABLE_STATE, JOURNAL_KEY, &row) &&
        db_check(reader->txn, row.len == sizeof(reader->journal) ? 0 : MDB_CORRUPTED))
        memcpy(&reader->journal, row.data, row.len);
    if (!reader->txn->failure)
        reader->state_epoch = reader->txn->epoch;
    return &reader->state;
}

bool store_is_renamed(struct store_reader *reader)
{
    const struct store_state *state = store_state(reader);
    return state->counts[STORE_COVERAGE] > 0 &&
           state->name != index_hash(str_from(reader->store->name));
}

uint64_t store_generation(struct store_reader *reader)
{
    return store_state(reader)->generation;
}

uint64_t store_last_sequence(struct store_reader *reader)
{
    return store_state(reader)->sequence;
}

static uint64_t count_of(struct store_reader *reader, struct str key)
{
    struct str value;
    return db_get(reader->txn, TABLE_STATE, key, &value) ? db_decode(value.data, value.len) : 0;
}

void store_usage(struct store_reader *reader, struct store_usage *usage)
{
    const struct store_state *state = store_state(reader);
    uint64_t live;
    *usage = (struct store_usage){.mappings = state->counts[STORE_MAPPING],
                                  .coverage = state->counts[STORE_COVERAGE],
                                  .tombstones = state->counts[STORE_TOMBSTONE],
                                  .suspended = count_of(reader, SUSPENDED_KEY),
                                  .clipped = count_of(reader, CLIPPED_KEY)};
    db_size(reader->txn, &live, &usage->bytes);
}
