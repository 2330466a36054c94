/* Whole datasets of addresses: listing them, reading them in parts, and taking them out of use. */
#include "generation.h"
#include "store/private.h"

#include <lostd/address_datasets.h>

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <math.h>
#include <sys/file.h>
#include <unistd.h>

_Static_assert(sizeof(((struct address_position *)0)->key) >= KEY_SIZE, "a position holds a key");

bool address_each_of_all(struct store_reader *reader, address_visitor *visit, void *context,
                         struct error *error)
{
    struct generation generation;
    const char *dataset;
    for (struct str list = address_generation_list(store_reader_txn(reader));
         address_generation_next(&list, &generation, &dataset);) {
        if (!address_each(reader, dataset, visit, context, error))
            return false;
    }
    return true;
}

bool address_dataset_digest(struct store_reader *reader, const char *dataset,
                            uint8_t digest[ADDRESS_DIGEST_SIZE])
{
    struct db_txn *txn = store_reader_txn(reader);
    struct generation generation;
    if (!address_generation_find(txn, dataset, &generation))
        return false;
    const struct generation_facts facts = address_generation_facts(txn, generation.number);
    memcpy(digest, facts.digest, ADDRESS_DIGEST_SIZE);
    return true;
}

void address_dataset_read(struct store_reader *reader, const char *dataset,
                          struct address_position *position, size_t limit, address_visitor *visit,
                          void *context)
{
    struct db_txn *txn = store_reader_txn(reader);
    struct generation generation;
    struct walk walk;
    struct entry entry;
    position->at_end = true;
    if (!address_generation_find(txn, dataset, &generation))
        return;
    address_walk_begin_records(&walk, txn, generation.number, TIER_ALIAS);
    if (position->key[0])
        memcpy(walk.start + GENERATION_SIZE, position->key, KEY_SIZE);
    while (address_walk_next(&walk)) {
        if (limit-- == 0) {
            memcpy(position->key, walk.cursor.key.data + GENERATION_SIZE, KEY_SIZE);
            position->at_end = false;
            break;
        }
        if (!db_check(txn, address_entry_unpack(walk.cursor.value, &entry) ? 0 : MDB_CORRUPTED))
            break;
        visit(context, &entry.address);
    }
    db_cursor_close(&walk.cursor);
}

bool address_is_sound(const struct address *address)
{
    bool is_alias = address->kind == ADDRESS_ALIAS && !address_is_whole(address),
         is_line = !is_alias && address->kind != ADDRESS_POINT;
    if (address->kind > ADDRESS_ALIAS || address->parity > ADDRESS_BOTH ||
        address->point_count == 0 || (!is_line && address->point_count > 1))
        return false;
    for (size_t i = 0; i < address->point_count; i++) {
        struct geo_point point = address->points[i];
        bool is_break = i > 0 && isnan(point.lon) && isnan(point.lat);
        if (!is_break && !(fabs(point.lon) <= 360 && fabs(point.lat) <= 90))
            return false;
    }
    return !is_alias || (address->from <= CIVIC_KNOWN &&
                         address->values[address->from < CIVIC_KNOWN ? address->from : CIVIC_RD]);
}

bool address_as_called(const struct address *address, const char *values[CIVIC_KNOWN])
{
    memcpy((void *)values, (const void *)address->values, sizeof(address->values));
    if (address->kind == ADDRESS_ALIAS && address->from < CIVIC_KNOWN)
        values[address->from] = address->id;
    return address->kind != ADDRESS_ALIAS || address->from != CIVIC_KNOWN;
}

void address_dataset_withdraw(struct store_writer *writer, const char *dataset)
{
    address_history_note(writer, dataset, NULL);
    address_generation_publish(store_reader_txn(store_writer_reader(writer)), dataset, NULL);
}

struct address_batch *address_batch_beside(struct store *store, struct arena *arena, int64_t now)
{
    char *path = arena_strdup(arena, db_path(store->db));
    return path ? address_batch_new(dirname(store->is_nameless ? dirname(path) : path), now) : NULL;
}

int address_lock(struct store *store, struct error *error)
{
    int lock =
        openat(store->directory, "import.lock", O_RDONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0644);
    if (lock >= 0 && flock(lock, LOCK_EX | LOCK_NB) == 0)
        return lock;
    if (errno == EWOULDBLOCK)
        error_set_code(error, EWOULDBLOCK, "lostimport is at work");
    else
        error_set(error, "import.lock: %s", strerror(errno));
    address_unlock(lock);
    return -1;
}

void address_unlock(int lock)
{
    if (lock >= 0)
        close(lock);
}
