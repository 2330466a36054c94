/*
 * The civic index. A key is the service, the mask of elements, a hash of each known element in
 * order, the record's id and the boundary's place in the record. The value is the boundary itself,
 * against which every match is checked.
 */
#include "index.h"

#include <errno.h>

enum { HEAD = 8 + CIVIC_INDEX_GROUP, HASH = 4, TAIL = 8 + 4, SEEK_COST = 16, UNPACK_COST = 32 };

#define KNOWN_ELEMENTS (~CIVIC_BIT(CIVIC_OTHER))

struct pattern {
    uint8_t key[HEAD + CIVIC_OTHER * HASH + TAIL];
    size_t hashes;
    uint64_t fixed; /* a bit for each hash that the address decides; the others are zero */
};

static void make_pattern(struct pattern *pattern, const struct index *index, uint64_t mask,
                         const struct civic_address *address)
{
    db_encode(pattern->key, index->service, 8);
    db_encode(pattern->key + 8, mask, CIVIC_INDEX_GROUP);
    pattern->hashes = 0;
    pattern->fixed = 0;
    for (uint64_t left = mask & KNOWN_ELEMENTS; left; left &= left - 1) {
        const struct civic_field *field =
            civic_get(address, (enum civic_element)__builtin_ctzll(left));
        db_encode(pattern->key + HEAD + pattern->hashes * HASH,
                  field ? index_hash(str_from(field->key)) : 0, HASH);
        pattern->fixed |= (uint64_t)(field != NULL) << pattern->hashes++;
    }
}

void civic_index_file(const struct index *index, uint64_t id, size_t place,
                      const struct civic_address *key, const struct civic_address *boundary,
                      bool add)
{
    struct pattern pattern;
    make_pattern(&pattern, index, key->mask, key);
    size_t len = HEAD + pattern.hashes * HASH;
    db_encode(pattern.key + len, id, 8);
    db_encode(pattern.key + len + 8, place, TAIL - 8);
    struct str name = {(const char *)pattern.key, len + TAIL};
    if (!add) {
        db_delete(index->txn, index->table, name, NULL);
        return;
    }
    struct buf packed = {0};
    civic_pack(&packed, boundary);
    db_check(index->txn, packed.failed ? ENOMEM : 0);
    db_put(index->txn, index->table, name, buf_str(&packed));
    buf_free(&packed);
}

bool civic_index_add(const struct index *index, uint64_t id, const struct civic_address *civics,
                     size_t count)
{
    for (size_t i = 0; i < count; i++)
        civic_index_file(index, id, i, &civics[i], &civics[i], true);
    return !index->txn->failure;
}

bool civic_index_remove(const struct index *index, uint64_t id, const struct civic_address *civics,
                        size_t count)
{
    for (size_t i = 0; i < count; i++)
        civic_index_file(index, id, i, &civics[i], &civics[i], false);
    return !index->txn->failure;
}

static bool spend(const struct civic_scan *scan, int64_t cost)
{
    return !scan->budget || (*scan->budget -= cost) >= 0;
}

/* The place of the first hash in which the key departs from the pattern, or `pattern->hashes`. */
static size_t first_mismatch(const struct pattern *pattern, const char *key)
{
    size_t place = 0;
    while (place < pattern->hashes &&
           (!(pattern->fixed >> place & 1) ||
            memcmp(key + HEAD + place * HASH, pattern->key + HEAD + place * HASH, HASH) == 0))
        place++;
    return place;
}

/* Moves on to where the next key that fits could be, given a mismatch at `place`. */
static bool skip(struct db_cursor *cursor, const struct pattern *pattern, size_t place)
{
    uint8_t target[sizeof(pattern->key)];
    size_t len = HEAD + pattern->hashes * HASH;
    size_t keep = HEAD + place * HASH;
    if (memcmp(cursor->key.data + keep, pattern->key + keep, HASH) > 0) {
        /* Too far under this prefix: go past all keys that share the last free hash before it. */
        uint64_t unfixed = ~pattern->fixed & ((UINT64_C(1) << place) - 1);
        if (!unfixed)
            return false;
        keep = HEAD + (size_t)(64 - __builtin_clzll(unfixed)) * HASH;
        len += TAIL;
        memset(target, 0xff, len);
    } else {
        memcpy(target, pattern->key, len);
    }
    memcpy(target, cursor->key.data, keep);
    return db_seek(cursor, (struct str){(const char *)target, len});
}

static bool offer(const struct civic_scan *scan, const struct db_cursor *cursor,
                  const struct civic_address *address, bool contained)
{
    struct civic_address boundary = {0};
    struct str packed = cursor->value;
    if (!civic_unpack(scan->arena, &packed, &boundary))
        return db_check(scan->index.txn, scan->arena->failed ? ENOMEM : MDB_CORRUPTED);
    if (!scan->unchecked &&
        !(contained ? civic_contains(&boundary, address) : civic_compatible(&boundary, address)))
        return true;
    return scan->visit(scan->context, db_decode(cursor->key.data + cursor->key.len - TAIL, 8),
                       &boundary);
}

static bool scan_mask(const struct civic_scan *scan, uint64_t mask,
                      const struct civic_address *address, bool contained)
{
    struct pattern pattern;
    make_pattern(&pattern, &scan->index, mask, address);
    struct str start = {(const char *)pattern.key, HEAD + pattern.hashes * HASH};
    struct db_cursor cursor = db_cursor_open(scan->index.txn, scan->index.table);
    bool whole = true;
    bool more = db_seek(&cursor, start);
    while (whole && more && cursor.key.len == start.len + TAIL &&
           memcmp(cursor.key.data, pattern.key, HEAD) == 0) {
        size_t place = first_mismatch(&pattern, cursor.key.data);
        if (place < pattern.hashes) {
            more = skip(&cursor, &pattern, place);
            whole = !more || spend(scan, SEEK_COST);
        } else {
            whole = offer(scan, &cursor, address, contained) && spend(scan, UNPACK_COST);
            more = db_move(&cursor, MDB_NEXT);
        }
    }
    db_cursor_close(&cursor);
    return whole && !scan->index.txn->failure;
}

static bool scan_masks(const struct civic_scan *scan, const struct civic_address *address,
                       bool contained)
{
    struct index_groups masks;
    for (index_groups_start(&masks, &scan->index, CIVIC_INDEX_GROUP); index_groups_next(&masks);) {
        if ((!contained || !(masks.group & ~address->mask)) &&
            !scan_mask(scan, masks.group, address, contained))
            return false;
    }
    return !scan->index.txn->failure;
}

bool civic_index_match(const struct civic_scan *scan, const struct civic_address *address)
{
    return scan_masks(scan, address, true);
}

bool civic_index_compatible(const struct civic_scan *scan, const struct civic_address *address)
{
    return scan_masks(scan, address, false);
}

bool civic_index_scan(const struct civic_scan *scan, uint64_t mask,
                      const struct civic_address *address)
{
    return scan_mask(scan, mask, address, false);
}
