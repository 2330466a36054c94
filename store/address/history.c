/*
 * What each import did to a dataset's addresses. A row is a sign and then: for DATASET or
 * NEW_DATASET its name, which the following rows belong to; for ADDED the hash of the address; for
 * REMOVED the address. A first import thus takes one row, and a later one a row for each
 * difference.
 */
#include "generation.h"

#include "store/journal/journal.h"

#include <errno.h>
#include <xxhash.h>

enum sign { DATASET = 'd', NEW_DATASET = 'n', ADDED = '+', REMOVED = '-' };

static void note(struct store_writer *writer, enum sign sign, struct str bytes)
{
    buf_clear(&writer->row);
    buf_putc(&writer->row, (char)sign);
    buf_add_str(&writer->row, bytes);
    if (db_check(writer->reader.txn, writer->row.failed ? ENOMEM : 0))
        journal_note(writer, HISTORY_ADDRESS, buf_str(&writer->row));
}

static uint64_t hash_of(struct str packed)
{
    return XXH3_64bits(packed.data, packed.len);
}

void address_history_note(struct store_writer *writer, const char *dataset,
                          const struct generation *generation)
{
    struct db_txn *txn = writer->reader.txn;
    struct generation before;
    bool existed = address_generation_find(txn, dataset, &before);
    if (writer->is_conversion || (!existed && !generation))
        return;
    store_touch(writer);
    writer->has_new_addresses = true;
    if (!writer->cause.dataset)
        store_write_cause(writer, &(struct store_cause){.dataset = dataset});
    note(writer, existed ? DATASET : NEW_DATASET, (struct str){dataset, strlen(dataset) + 1});
    if (!existed) {
        writer->addresses_added += generation->points + generation->sides;
        return;
    }

    struct walk old, new;
    address_walk_begin_records(&old, txn, before.number, TIER_ALIAS);
    address_walk_begin_records(&new, txn, generation ? generation->number : 0, TIER_ALIAS);
    bool has_old = address_walk_next(&old), has_new = generation && address_walk_next(&new);
    while (has_old || has_new) {
        int order = has_old && has_new ? memcmp(old.cursor.key.data + GENERATION_SIZE,
                                                new.cursor.key.data + GENERATION_SIZE, KEY_SIZE)
                                       : has_new - has_old;
        uint64_t hash = order > 0 ? hash_of(new.cursor.value) : 0;
        if (order != 0)
            note(writer, order < 0 ? REMOVED : ADDED,
                 order < 0 ? old.cursor.value : DB_BYTES(hash));
        writer->addresses_removed += order < 0;
        writer->addresses_added += order > 0;
        has_old = order <= 0 ? address_walk_next(&old) : has_old;
        has_new = order >= 0 ? address_walk_next(&new) : has_new;
    }
    db_cursor_close(&old.cursor);
    db_cursor_close(&new.cursor);
}

size_t address_datasets_changed(struct store_reader *reader, uint64_t number, struct arena *arena,
                                const char ***names)
{
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_HISTORY);
    struct history_key key;
    size_t count = 0;
    *names = NULL;
    while (history_next(&cursor, HISTORY_ADDRESS, number + 1, 0, &key)) {
        const char **slot =
            cursor.value.data[0] == DATASET ? ARENA_PUSH(arena, *names, count) : NULL;
        if (slot)
            *slot = cursor.value.data + 1;
    }
    db_cursor_close(&cursor);
    return count;
}

struct tour {
    struct db_txn *txn;
    struct id_set seen;
    address_visitor *visit;
    void *context;
};

/* The first that is heard of an address tells whether it was there. */
static void offer(struct tour *tour, struct str packed)
{
    struct entry entry;
    if (id_set_add(&tour->seen, tour->txn, hash_of(packed)) &&
        db_check(tour->txn, address_entry_unpack(packed, &entry) ? 0 : MDB_CORRUPTED))
        tour->visit(tour->context, &entry.address);
}

void address_each_at(struct store_reader *reader, uint64_t number, const char *dataset,
                     address_visitor *visit, void *context)
{
    struct tour tour = {reader->txn, .visit = visit, .context = context};
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_HISTORY);
    struct history_key key;
    bool is_ours = false, was_absent = false;
    while (!was_absent && history_next(&cursor, HISTORY_ADDRESS, number + 1, 0, &key)) {
        struct str rest = {cursor.value.data + 1, cursor.value.len - 1};
        char sign = cursor.value.data[0];
        uint64_t hash;
        if (sign == DATASET || sign == NEW_DATASET) {
            is_ours = strcmp(rest.data, dataset) == 0;
            was_absent = is_ours && sign == NEW_DATASET;
        } else if (is_ours && sign == REMOVED) {
            offer(&tour, rest);
        } else if (is_ours) {
            memcpy(&hash, rest.data, sizeof(hash));
            id_set_add(&tour.seen, tour.txn, hash);
        }
    }
    db_cursor_close(&cursor);

    struct generation generation;
    if (!was_absent && address_generation_find(reader->txn, dataset, &generation)) {
        struct walk walk;
        struct entry entry;
        address_walk_begin_records(&walk, reader->txn, generation.number, TIER_ALIAS);
        while (address_walk_next(&walk)) {
            if (!id_set_has(&tour.seen, hash_of(walk.cursor.value)) &&
                db_check(tour.txn,
                         address_entry_unpack(walk.cursor.value, &entry) ? 0 : MDB_CORRUPTED))
                visit(context, &entry.address);
        }
        db_cursor_close(&walk.cursor);
    }
    id_set_free(&tour.seen);
}
