/*
 * One copy of each boundary, by its key, for as long as an entry uses it. A small boundary is kept
 * as text, ready to be sent. A large one is kept as a region, which takes a third of the room, is
 * searched in place by every entry that has it, and is rendered only for a client that wants it.
 */
#include "answers.h"

#include <errno.h>

enum { SUM_WIDTH = sizeof(uint64_t) };

static struct str key_bytes(const uint8_t key[LOST_KEY_SIZE])
{
    return (struct str){(const char *)key, LOST_KEY_SIZE};
}

bool cache_shares_region(const struct geo_region *region)
{
    return region && geo_region_size(region) > LARGEST_OWN_REGION;
}

bool cache_has_room(const struct cache *cache, const struct geo_region *region, struct str text)
{
    /* Half of the room that eviction keeps free, or the usual share of an entry. */
    return cache_shares_region(region) ? geo_region_size(region) <= cache->limit / 8
                                       : text.len + 2 * LARGEST_OWN_REGION <= cache->limit / 16;
}

bool boundaries_open(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE], struct str value,
                     struct held_boundary *held)
{
    if (value.len <= SUM_WIDTH) {
        db_check(txn, MDB_CORRUPTED);
        return false;
    }
    *held = (struct held_boundary){.bytes = {value.data + SUM_WIDTH, value.len - SUM_WIDTH},
                                   .sum = db_decode(value.data, SUM_WIDTH),
                                   .seed = checksum(key_bytes(key), 0)};
    return true;
}

bool boundaries_get(struct db_txn *txn, size_t table, const uint8_t key[LOST_KEY_SIZE],
                    struct held_boundary *held)
{
    struct str value;
    return db_get(txn, table, key_bytes(key), &value) && boundaries_open(txn, key, value, held);
}

bool boundaries_check(struct db_txn *txn, const struct held_boundary *held)
{
    return db_check(txn, checksum(held->bytes, held->seed) == held->sum ? 0 : MDB_CORRUPTED);
}

struct str boundaries_text(struct db_txn *txn, struct arena *arena,
                           const uint8_t key[LOST_KEY_SIZE], size_t limit)
{
    struct held_boundary held;
    return boundaries_get(txn, ANSWERS_TEXTS, key, &held) && held.bytes.len <= limit &&
                   boundaries_check(txn, &held)
               ? arena_str(arena, held.bytes)
               : STR("");
}

const struct geo_region *boundaries_region(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE])
{
    struct held_boundary held;
    return boundaries_get(txn, ANSWERS_REGIONS, key, &held) ? (const void *)held.bytes.data : NULL;
}

static void put_once(struct db_txn *txn, size_t table, const uint8_t key[LOST_KEY_SIZE],
                     struct str bytes)
{
    struct str value;
    char *room = db_get(txn, table, key_bytes(key), &value)
                     ? NULL
                     : db_reserve(txn, table, key_bytes(key), SUM_WIDTH + bytes.len);
    if (!room)
        return;
    db_encode(room, checksum(bytes, checksum(key_bytes(key), 0)), SUM_WIDTH);
    memcpy(room + SUM_WIDTH, bytes.data, bytes.len);
}

static bool is_used(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE])
{
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_TEXT_USES);
    bool used = db_seek(&cursor, key_bytes(key)) && str_starts_with(cursor.key, key_bytes(key));
    db_cursor_close(&cursor);
    return used;
}

bool boundaries_hold(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE], struct str text,
                     const struct geo_region *region, uint64_t id)
{
    if (cache_shares_region(region))
        put_once(txn, ANSWERS_REGIONS, key,
                 (struct str){(const char *)region, geo_region_size(region)});
    else if (text.len > 0)
        put_once(txn, ANSWERS_TEXTS, key, text);
    else if (!is_used(txn, key))
        return false;
    tables_set_member(txn, ANSWERS_TEXT_USES, key_bytes(key), id, true);
    return true;
}

void boundaries_release(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE], uint64_t id)
{
    tables_set_member(txn, ANSWERS_TEXT_USES, key_bytes(key), id, false);
    if (is_used(txn, key))
        return;
    db_delete(txn, ANSWERS_TEXTS, key_bytes(key), NULL);
    db_delete(txn, ANSWERS_REGIONS, key_bytes(key), NULL);
}
