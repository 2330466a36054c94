/* Whatever is finer than a town is filed under the keyed hash, so the file lists no caller's
 * street. */
#include "answers.h"

#include <errno.h>

#define TOWN                                                                                       \
    (CIVIC_BIT(CIVIC_COUNTRY) | CIVIC_BIT(CIVIC_A1) | CIVIC_BIT(CIVIC_A2) | CIVIC_BIT(CIVIC_A3) |  \
     CIVIC_BIT(CIVIC_PCN))

bool cache_hides(const struct lost_boundary *boundary)
{
    for (size_t i = 0; i < boundary->civic_count; i++) {
        if (boundary->civics[i].mask & ~TOWN)
            return true;
    }
    return false;
}

bool hide_address(struct query_hasher *hasher, struct db_txn *txn, struct arena *arena,
                  struct civic_address *address)
{
    if (!(address->mask & ~TOWN))
        return true;
    struct civic_field *fields = ARENA_COPY_ARRAY(arena, address->fields, address->count);
    if (!fields)
        return db_check(txn, ENOMEM);
    address->fields = fields;
    for (struct civic_field *field = fields; field < fields + address->count; field++) {
        if ((TOWN & CIVIC_BIT(field->element)) || !*field->key)
            continue;
        uint8_t hash[QUERY_HASH_SIZE];
        char *key = arena_raw(arena, sizeof(hash) + 1);
        if (!key)
            return db_check(txn, ENOMEM);
        if (!keyed_hash(hasher, txn, str_from(field->key), hash))
            return false;
        /* Six bits of each byte, as printable text. */
        for (size_t i = 0; i < sizeof(hash); i++)
            key[i] = (char)('0' + (hash[i] & 63));
        key[sizeof(hash)] = '\0';
        field->key = key;
        field->value = "(hidden)";
    }
    return true;
}

bool hide_boundary(struct query_hasher *hasher, struct db_txn *txn, struct arena *arena,
                   struct lost_boundary *boundary)
{
    if (!cache_hides(boundary))
        return true;
    boundary->civics = ARENA_COPY_ARRAY(arena, boundary->civics, boundary->civic_count);
    bool ok = boundary->civics || db_check(txn, ENOMEM);
    for (size_t i = 0; ok && i < boundary->civic_count; i++)
        ok = hide_address(hasher, txn, arena, &boundary->civics[i]);
    return ok;
}

void hide_rebuild(struct arena *arena, struct cache_entry *entry,
                  const struct civic_address *matched, const struct civic_address *address)
{
    struct civic_address *rebuilt = arena_alloc(arena, sizeof(*rebuilt));
    if (!rebuilt)
        return;
    rebuilt->lang = matched->lang;
    for (size_t i = 0; i < matched->count; i++) {
        const struct civic_field *field = &matched->fields[i];
        civic_add(arena, rebuilt,
                  TOWN & CIVIC_BIT(field->element) ? field : civic_counterpart(address, field));
    }
    entry->boundary = (struct lost_boundary){NULL, rebuilt, 1};
    if (entry->answer.mapping_count == 0)
        return;
    struct buf text = {0};
    lost_write_boundary(&text, &entry->boundary);
    entry->answer.mappings[0].boundary = buf_move(&text, arena);
}
