/* A dataset's new addresses: sorted, compared with the old ones, and written as a generation. */
#include "generation.h"
#include "sorter.h"

#include <stdlib.h>
#include <xxhash.h>

enum { SORT_MEMORY = 16 << 20, STAGE_BYTES = 8 << 20, RECENT = 1 << 14 };

struct address_batch {
    struct sorter *sorter;
    int64_t now;
    struct generation generation;
    struct arena scratch;
    struct buf value;
    /* Summaries seen lately. This spares the sorter most repeats; merging drops the rest. */
    uint64_t recent[RECENT];
};

struct address_batch *address_batch_new(const char *directory, int64_t now)
{
    struct address_batch *batch = calloc(1, sizeof(*batch));
    if (!batch)
        return NULL;
    batch->now = now;
    batch->sorter = sorter_new(directory, SORT_MEMORY);
    if (batch->sorter)
        return batch;
    free(batch);
    return NULL;
}

void address_batch_free(struct address_batch *batch)
{
    if (!batch)
        return;
    sorter_free(batch->sorter);
    arena_free(&batch->scratch);
    buf_free(&batch->value);
    free(batch);
}

static bool pack(struct address_batch *batch, const struct entry *entry, uint64_t mask,
                 struct error *error)
{
    buf_clear(&batch->value);
    address_entry_pack(&batch->value, entry, mask);
    return !batch->value.failed || error_set(error, "out of memory");
}

static bool emit(struct address_batch *batch, uint8_t key[KEY_SIZE], uint64_t identity,
                 struct error *error)
{
    db_encode(key + KEY_IDENTITY, identity, sizeof(identity));
    return sorter_add(batch->sorter, key, buf_str(&batch->value), error);
}

static uint64_t hash_elements(uint64_t hash, const struct entry *entry, uint64_t mask)
{
    for (mask &= entry->mask; mask; mask &= mask - 1) {
        int i = __builtin_ctzll(mask);
        hash = address_entry_hash(hash + (uint64_t)i, entry->keys[i]);
    }
    return hash;
}

static bool is_recent(struct address_batch *batch, uint64_t identity)
{
    uint64_t *slot = &batch->recent[identity % RECENT], before = *slot;
    *slot = identity;
    return before == identity;
}

/* Turns the entry into the summary of its street and of its place. */
static bool summarise(struct address_batch *batch, struct entry *entry, struct error *error)
{
    struct address *address = &entry->address;
    if (address->expires <= batch->now)
        return true;
    int64_t period[] = {address->effective > batch->now ? address->effective : 0, address->expires};
    uint64_t place = hash_elements(XXH3_64bits(period, sizeof(period)), entry, PLACE_ELEMENTS);
    uint64_t street = hash_elements(place + 1, entry, STREET_ELEMENTS);
    if (is_recent(batch, street))
        return true;
    struct geo_point sample = address_entry_spot(address, 0.5);
    address->kind = ADDRESS_POINT;
    address->id = "";
    address->effective = period[0];
    address->points = &sample;
    address->point_count = 1;
    uint8_t key[KEY_SIZE];
    address_entry_key(key, TIER_STREET, entry->keys);
    bool ok = pack(batch, entry, PLACE_ELEMENTS | STREET_ELEMENTS, error) &&
              emit(batch, key, street, error);
    if (ok && !is_recent(batch, place)) {
        address_entry_place_key(key, CIVIC_KNOWN, NULL);
        ok = pack(batch, entry, PLACE_ELEMENTS, error) && emit(batch, key, place, error);
        for (uint64_t mask = entry->mask & PLACE_ELEMENTS; ok && mask; mask &= mask - 1) {
            address_entry_place_key(key, __builtin_ctzll(mask), entry->keys[__builtin_ctzll(mask)]);
            ok = emit(batch, key, place, error);
        }
    }
    address->points = NULL;
    return ok;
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
    return pack(batch, entry, UINT64_MAX, error);
}

bool address_batch_add(struct address_batch *batch, const struct address *address,
                       struct error *error)
{
    struct entry entry;
    uint64_t identity = 0;
    uint8_t key[KEY_SIZE];
    if (!prepare(batch, address, &entry, &identity, error))
        return false;
    if (address->kind == ADDRESS_POINT)
        batch->generation.point_elements |= entry.mask;
    else
        batch->generation.road_elements |= entry.mask;
    address_entry_key(key, address->kind == ADDRESS_POINT ? TIER_POINT : TIER_ROAD, entry.keys);
    db_encode(key + KEY_CONTENT, XXH3_64bits(batch->value.data, batch->value.len), 8);
    return emit(batch, key, identity, error) && summarise(batch, &entry, error);
}

bool address_batch_finish(struct address_batch *batch, struct error *error)
{
    return sorter_finish(batch->sorter, error);
}

bool address_batch_add_id(struct address_batch *batch, const struct address *address,
                          struct error *error)
{
    struct entry entry;
    uint64_t identity = 0;
    uint8_t key[KEY_SIZE] = {TIER_ID};
    if (!*address->id)
        return true;
    if (!prepare(batch, address, &entry, &identity, error))
        return false;
    db_encode(key + KEY_STREET, identity, sizeof(identity));
    return emit(batch, key, identity, error);
}

bool address_batch_each_duplicate(struct address_batch *batch, address_visitor *visit,
                                  void *context, struct error *error)
{
    if (!sorter_finish(batch->sorter, error))
        return false;
    sorter_rewind(batch->sorter);
    struct entry entry;
    for (struct sorted item, last = {0}; sorter_next(batch->sorter, &item); last = item)
        if (last.key && memcmp(last.key, item.key, KEY_SIZE) == 0 &&
            address_entry_unpack(item.value, &entry))
            visit(context, &entry.address);
    return true;
}

/* `item` holds the one before, or zeros. */
static bool next_distinct(struct address_batch *batch, struct sorted *item, uint64_t *repeated)
{
    for (const uint8_t *last = item->key; sorter_next(batch->sorter, item);) {
        if (!last || memcmp(last, item->key, KEY_SIZE) != 0)
            return true;
        *repeated += item->key[0] >= TIER_ROAD;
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
    if (old.data == new.data)
        observer->pair(observer->context, first, first);
    else
        observer->pair(observer->context, first,
                       address_entry_unpack(new, &after) ? &after.address : NULL);
}

static void count_change(struct comparison *comparison, char sign, struct str value)
{
    struct address_changes *changes = comparison->changes;
    const struct address_observer *observer = comparison->observer;
    struct entry entry;
    changes->added += sign == '+';
    changes->changed += sign == '~';
    changes->removed += sign == '-';
    if ((sign != '-' && !observer->change) || !address_entry_unpack(value, &entry))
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
    bool existed = txn && address_generation_find(txn, dataset, &old), has_new;
    *changes = (struct address_changes){0};
    if (existed)
        address_walk_begin_records(&walk, txn, old.number);
    sorter_rewind(batch->sorter);
    do
        has_new = next_distinct(batch, &item, &changes->repeated);
    while (has_new && item.key[0] < TIER_ROAD);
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
            has_new = next_distinct(batch, &item, &changes->repeated);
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

/* Writes from `item` on, as much as suits one transaction. Returns whether there is more. */
static bool stage_some(struct address_batch *batch, struct db_txn *txn, struct sorted *item,
                       const struct address_observer *observer)
{
    struct generation *generation = &batch->generation;
    if (generation->number == 0)
        generation->number = address_generation_unused(txn);
    struct db_cursor cursor = db_cursor_open(txn, TABLE_ADDRESSES);
    uint8_t key[GENERATION_SIZE + KEY_SIZE];
    db_encode(key, generation->number, GENERATION_SIZE);
    uint64_t repeated = 0;
    bool more = true;
    for (size_t bytes = 0; more && bytes < STAGE_BYTES && txn->failure == 0;) {
        memcpy(key + GENERATION_SIZE, item->key, KEY_SIZE);
        MDB_val name = {sizeof(key), key}, value = {item->value.len, (void *)item->value.data};
        db_check(txn, mdb_cursor_put(cursor.mdb, &name, &value, MDB_APPEND));
        bytes += sizeof(key) + item->value.len;
        generation->points += item->key[0] == TIER_POINT;
        generation->sides += item->key[0] == TIER_ROAD;
        if (observer->progress && item->key[0] >= TIER_ROAD)
            observer->progress(observer->context, generation->points + generation->sides);
        more = next_distinct(batch, item, &repeated);
    }
    db_cursor_close(&cursor);
    return more;
}

bool address_batch_stage(struct address_batch *batch, struct store *store,
                         const struct address_observer *observer, struct error *error)
{
    struct sorted item;
    sorter_rewind(batch->sorter);
    for (bool more = sorter_next(batch->sorter, &item); more;) {
        struct store_writer *writer = store_write_begin(store, clock_wall(), error);
        if (!writer)
            return false;
        more = stage_some(batch, store_reader_txn(store_writer_reader(writer)), &item, observer);
        if (!store_write_commit(writer, error))
            return false;
    }
    /* The final transaction may need the disk space. */
    sorter_free(batch->sorter);
    batch->sorter = NULL;
    return true;
}

bool address_batch_publish(struct address_batch *batch, struct store_writer *writer,
                           const char *dataset, struct error *error)
{
    struct db_txn *txn = store_reader_txn(store_writer_reader(writer));
    address_generation_publish(txn, dataset, batch->generation.number ? &batch->generation : NULL);
    store_touch(writer);
    return db_ok(txn, error);
}
