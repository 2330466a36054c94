/* A dataset's new addresses: sorted, compared with the old ones, and written as a generation. */
#include "batch.h"

#include "sorter.h"
#include "store/spelling.h"
#include "summary.h"

#include <stdlib.h>
#include <xxhash.h>

enum { SORT_MEMORY = 16 << 20, STAGE_BYTES = 8 << 20 };

struct address_batch {
    struct sorter *sorter;
    struct summariser *summariser;
    struct generation generation;
    struct generation_facts facts;
    struct arena scratch;
    struct buf value;
    /* Records are staged first, then their summaries. `item` is the next, if there is `more`. */
    struct sorter *staging;
    struct sorted item;
    bool more;
};

struct address_batch *address_batch_new(const char *directory, int64_t now)
{
    struct address_batch *batch = calloc(1, sizeof(*batch));
    if (!batch)
        return NULL;
    batch->sorter = sorter_new(directory, SORT_MEMORY);
    batch->summariser = summariser_new(directory, SORT_MEMORY, now, &batch->generation);
    if (batch->sorter && batch->summariser)
        return batch;
    address_batch_free(batch);
    return NULL;
}

void address_batch_free(struct address_batch *batch)
{
    if (!batch)
        return;
    sorter_free(batch->sorter);
    summariser_free(batch->summariser);
    arena_free(&batch->scratch);
    buf_free(&batch->value);
    free(batch);
}

static bool emit(struct address_batch *batch, uint8_t key[KEY_SIZE], uint64_t identity,
                 struct error *error)
{
    db_encode(key + KEY_IDENTITY, identity, sizeof(identity));
    return sorter_add(batch->sorter, key, buf_str(&batch->value), error);
}

static bool prepare(struct address_batch *batch, const struct address *address, struct entry *entry,
                    uint64_t *identity, struct error *error)
{
    arena_reset(&batch->scratch);
    if (!address_entry_init(&batch->scratch, entry, address))
        return error_set(error, "an address is not UTF-8, or memory has run out");
    if (address->expires == LOST_NO_CACHE)
        entry->address.expires = LOST_NO_EXPIRATION;
    *identity = XXH3_64bits_withSeed(address->id, strlen(address->id), address->kind);
    buf_clear(&batch->value);
    address_entry_pack(&batch->value, entry, UINT64_MAX);
    return !batch->value.failed || error_set(error, "out of memory");
}

bool address_batch_add(struct address_batch *batch, const struct address *address,
                       struct error *error)
{
    struct entry entry;
    uint64_t identity = 0;
    uint8_t key[KEY_SIZE] = {TIER_ALIAS};
    if (!prepare(batch, address, &entry, &identity, error))
        return false;
    if (address->kind == ADDRESS_POINT) {
        key[0] = TIER_POINT;
        batch->generation.point_elements |= entry.mask;
        db_encode(key + KEY_NUMBER, address_entry_number_hash(entry.keys), 4);
    } else if (address->kind != ADDRESS_ALIAS) {
        key[0] = TIER_ROAD;
        batch->generation.road_elements |= entry.mask;
    }
    db_encode(key + KEY_STREET, address_entry_hash_elements(0, &entry, CIVIC_BIT(CIVIC_RD)), 4);
    db_encode(key + KEY_PLACE, address_entry_hash_elements(0, &entry, TOWN_ELEMENTS), 4);
    db_encode(key + KEY_CONTENT, XXH3_64bits(batch->value.data, batch->value.len), 8);
    return emit(batch, key, identity, error);
}

bool address_batch_add_packed(struct address_batch *batch, struct str packed, struct error *error)
{
    struct entry entry;
    return address_entry_unpack(packed, &entry) ? address_batch_add(batch, &entry.address, error)
                                                : error_set(error, "an address is damaged");
}

bool address_batch_finish(struct address_batch *batch, struct error *error)
{
    return sorter_finish(batch->sorter, error);
}

/* `item` holds the one before, or zeros. */
static bool next_distinct(struct sorter *sorter, struct sorted *item, uint64_t *repeated)
{
    for (const uint8_t *last = item->key; sorter_next(sorter, item);) {
        if (!last || memcmp(last, item->key, KEY_SIZE) != 0)
            return true;
        ++*repeated;
    }
    return false;
}

struct comparison {
    const struct address_observer *observer;
    struct address_changes *changes;
    /* An entry that only one side has. The next such may be the same address, changed. */
    struct sorted odd;
    char odd_sign;
};

/* A value that is absent is empty. */
static void tell_pair(const struct address_observer *observer, struct str old, struct str new)
{
    struct entry before, after;
    if (!observer->pair)
        return;
    const struct address *first = address_entry_unpack(old, &before) ? &before.address : NULL;
    const struct address *second = first;
    if (old.data != new.data)
        second = address_entry_unpack(new, &after) ? &after.address : NULL;
    if ((first && first->kind != ADDRESS_ALIAS) || (second && second->kind != ADDRESS_ALIAS))
        observer->pair(observer->context, first, second);
}

static void count_change(struct comparison *comparison, char sign, struct str value)
{
    struct address_changes *changes = comparison->changes;
    const struct address_observer *observer = comparison->observer;
    struct entry entry;
    changes->added += sign == '+';
    changes->changed += sign == '~';
    changes->removed += sign == '-';
    if ((sign != '-' && !observer->change) || !address_entry_unpack(value, &entry) ||
        entry.address.kind == ADDRESS_ALIAS)
        return;
    changes->removed_named += sign == '-' && *entry.address.id;
    if (observer->change)
        observer->change(observer->context, sign, &entry.address);
}

static void note_odd(struct comparison *comparison, char sign, struct sorted item)
{
    char pending = comparison->odd_sign;
    if (pending && sign && pending != sign &&
        memcmp(comparison->odd.key, item.key, KEY_CONTENT) == 0) {
        count_change(comparison, '~', sign == '+' ? item.value : comparison->odd.value);
        tell_pair(comparison->observer, sign == '+' ? comparison->odd.value : item.value,
                  sign == '+' ? item.value : comparison->odd.value);
        comparison->odd_sign = 0;
        return;
    }
    if (pending)
        count_change(comparison, pending, comparison->odd.value);
    if (pending)
        tell_pair(comparison->observer, pending == '-' ? comparison->odd.value : STR(""),
                  pending == '+' ? comparison->odd.value : STR(""));
    comparison->odd = item;
    comparison->odd_sign = sign;
}

bool address_batch_compare(struct address_batch *batch, struct store_reader *reader,
                           const char *dataset, const struct address_observer *observer,
                           struct address_changes *changes, struct error *error)
{
    struct db_txn *txn = reader ? store_reader_txn(reader) : NULL;
    struct comparison comparison = {observer, changes};
    struct generation old;
    struct walk walk = {0};
    struct sorted item = {0};
    bool existed = txn && address_generation_find(txn, dataset, &old);
    *changes = (struct address_changes){0};
    if (existed)
        address_walk_begin_records(&walk, txn, old.number, TIER_ALIAS);
    sorter_rewind(batch->sorter);
    bool has_new = next_distinct(batch->sorter, &item, &changes->repeated);
    bool has_old = existed && address_walk_next(&walk);
    for (uint64_t done = 1; has_new || has_old; done++) {
        struct sorted stored = {0};
        if (has_old)
            stored = (struct sorted){(const uint8_t *)walk.cursor.key.data + GENERATION_SIZE,
                                     walk.cursor.value};
        int order = has_new && has_old ? memcmp(item.key, stored.key, KEY_SIZE) : has_old - has_new;
        if (order == 0 && observer->pairs_unchanged)
            tell_pair(observer, item.value, item.value);
        if (order == 0)
            changes->unchanged++;
        else
            note_odd(&comparison, order < 0 ? '+' : '-', order < 0 ? item : stored);
        if (order <= 0)
            has_new = next_distinct(batch->sorter, &item, &changes->repeated);
        if (order >= 0)
            has_old = address_walk_next(&walk);
        if (observer->progress)
            observer->progress(observer->context, done);
    }
    note_odd(&comparison, 0, item);
    if (existed)
        db_cursor_close(&walk.cursor);
    return !txn || db_ok(txn, error);
}

static bool note_record(struct address_batch *batch, const struct address_observer *observer,
                        struct error *error)
{
    struct generation *generation = &batch->generation;
    const uint8_t *key = batch->item.key;
    uint8_t chain[ADDRESS_DIGEST_SIZE + KEY_SIZE];
    memcpy(mempcpy(chain, batch->facts.digest, ADDRESS_DIGEST_SIZE), key, KEY_SIZE);
    XXH128_hash_t digest = XXH3_128bits(chain, sizeof(chain));
    memcpy(batch->facts.digest, &digest, ADDRESS_DIGEST_SIZE);
    generation->points += key[0] == TIER_POINT;
    generation->sides += key[0] == TIER_ROAD;
    batch->facts.aliases += key[0] == TIER_ALIAS;
    if (observer->progress)
        observer->progress(observer->context, generation->points + generation->sides);
    return summariser_add(batch->summariser, batch->item, error);
}

/* Writes as much as suits one transaction. */
static bool stage_some(struct address_batch *batch, const struct address_observer *observer,
                       struct db_txn *txn, struct error *error)
{
    struct generation *generation = &batch->generation;
    struct sorted *item = &batch->item;
    if (generation->number == 0)
        generation->number = address_generation_unused(txn);
    struct db_cursor cursor = db_cursor_open(txn, TABLE_ADDRESSES);
    uint8_t key[GENERATION_SIZE + KEY_SIZE];
    db_encode(key, generation->number, GENERATION_SIZE);
    uint64_t repeated = 0;
    bool ok = true;
    for (size_t bytes = 0; ok && batch->more && bytes < STAGE_BYTES && txn->failure == 0;) {
        memcpy(key + GENERATION_SIZE, item->key, KEY_SIZE);
        MDB_val name = {sizeof(key), key}, value = {item->value.len, (void *)item->value.data};
        db_check(txn, mdb_cursor_put(cursor.mdb, &name, &value, MDB_APPEND));
        bytes += sizeof(key) + item->value.len;
        ok = item->key[0] > TIER_POINT || note_record(batch, observer, error);
        batch->more = next_distinct(batch->staging, item, &repeated);
    }
    db_cursor_close(&cursor);
    return ok;
}

static void begin_staging(struct address_batch *batch, struct sorter *sorter)
{
    batch->staging = sorter;
    sorter_rewind(sorter);
    batch->more = sorter_next(sorter, &batch->item);
}

static bool begin_summaries(struct address_batch *batch, struct error *error)
{
    uint64_t spellings = 0;
    struct sorter *summaries = summariser_finish(batch->summariser, &spellings, error);
    if (!summaries)
        return false;
    batch->facts.spellings = spellings;
    /* The later transactions may need the disk space. */
    sorter_free(batch->sorter);
    batch->sorter = NULL;
    begin_staging(batch, summaries);
    return true;
}

bool address_batch_stage_step(struct address_batch *batch, struct store *store,
                              const struct address_observer *observer, bool *done,
                              struct error *error)
{
    if (!batch->staging && batch->sorter)
        begin_staging(batch, batch->sorter);
    if (!batch->more && batch->sorter && !begin_summaries(batch, error))
        return false;
    *done = !batch->more;
    if (*done) {
        summariser_free(batch->summariser);
        batch->summariser = NULL;
        return true;
    }
    struct store_writer *writer = store_write_begin(store, clock_wall(), error);
    if (!writer)
        return false;
    if (stage_some(batch, observer, store_reader_txn(store_writer_reader(writer)), error))
        return store_write_commit(writer, error);
    store_write_abort(writer);
    return false;
}

bool address_batch_stage(struct address_batch *batch, struct store *store,
                         const struct address_observer *observer, struct error *error)
{
    for (bool done = false; !done;)
        if (!address_batch_stage_step(batch, store, observer, &done, error))
            return false;
    return true;
}

bool address_batch_publish(struct address_batch *batch, struct store_writer *writer,
                           const char *dataset, struct error *error)
{
    struct db_txn *txn = store_reader_txn(store_writer_reader(writer));
    const struct generation *generation = batch->generation.number ? &batch->generation : NULL;
    if (generation)
        address_generation_put_facts(txn, generation->number, &batch->facts);
    address_history_note(writer, dataset, generation);
    address_generation_publish(txn, dataset, generation);
    spelling_note_version(txn);

    return db_ok(txn, error);
}
