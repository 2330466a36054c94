/* Adding an entry to every table that knows of it, and taking it out again. */
#include "answers.h"

#include <errno.h>

bool id_list_add(struct id_list *list, struct db_txn *txn, struct arena *arena, uint64_t id)
{
    uint64_t *slot = ARENA_PUSH(arena, list->ids, list->count);
    if (slot)
        *slot = id;
    return db_check(txn, slot ? 0 : ENOMEM);
}

struct index tables_index(struct db_txn *txn, const char *service, bool is_civic)
{
    return (struct index){txn, is_civic ? ANSWERS_CIVICS : ANSWERS_CELLS,
                          index_hash(str_from(service))};
}

void tables_set_member(struct db_txn *txn, size_t table, struct str name, uint64_t id, bool member)
{
    char bytes[DB_MAX_KEY];
    struct str key = {bytes, name.len + sizeof(id)};
    if (key.len > sizeof(bytes))
        return;
    memcpy(bytes, name.data, name.len);
    db_encode(bytes + name.len, id, sizeof(id));
    if (member)
        db_put(txn, table, key, STR(""));
    else
        db_delete(txn, table, key, NULL);
}

static void index_boundary(struct db_txn *txn, const struct cache_entry *entry, bool add)
{
    const struct lost_boundary *boundary = &entry->boundary;
    struct index index = tables_index(txn, entry->service, !boundary->region);
    if (boundary->region)
        (add ? geo_index_add : geo_index_remove)(&index, entry->id, boundary->region);
    else
        (add ? civic_index_add : civic_index_remove)(&index, entry->id, boundary->civics,
                                                     boundary->civic_count);
    struct str name = {entry->service, strlen(entry->service) + 1};
    /*
     * Any client can make up a service that is then substituted, so these are counted unnamed. A
     * file of an earlier release may still hold one under its name.
     */
    bool is_substitute = *entry->scope == *CACHE_SUBSTITUTE_SCOPE;
    tables_set_member(txn, ANSWERS_SERVICES, name, entry->id, add && !is_substitute);
    if (is_substitute)
        tables_set_member(txn, ANSWERS_SERVICES, (struct str){"", 1}, entry->id, add);
}

static size_t hash_table_of(const struct cache_entry *entry)
{
    return entry_is_named(entry) ? ANSWERS_NAMES : ANSWERS_EXACT;
}

void tables_add(struct db_txn *txn, const struct cache_entry *entry, struct str row,
                const struct use *use)
{
    struct id_key key = id_key(entry->id);
    struct entry_row opened;
    if (!entry_open(txn, entry->id, row, &opened))
        return;
    db_put(txn, ANSWERS_ENTRIES, DB_BYTES(key), row);
    db_put(txn, ANSWERS_USE, DB_BYTES(key), DB_BYTES(*use));
    if (entry->exact)
        db_put(txn, hash_table_of(entry),
               (struct str){(const char *)entry_hash(&opened), QUERY_HASH_SIZE}, DB_BYTES(key));
    else
        index_boundary(txn, entry, true);
}

bool tables_remove(struct db_txn *txn, uint64_t id)
{
    struct id_key key = id_key(id);
    struct str value;
    struct entry_row row;
    struct cache_entry entry;
    struct arena arena = {0};
    bool found = db_get(txn, ANSWERS_ENTRIES, DB_BYTES(key), &value) &&
                 entry_open(txn, id, value, &row) && entry_read(txn, &arena, &row, &entry) &&
                 entry_borrow_place(txn, &arena, &row, &entry.boundary);
    if (found) {
        if (entry.exact) {
            char hash[QUERY_HASH_SIZE];
            memcpy(hash, entry_hash(&row), sizeof(hash));
            db_delete(txn, hash_table_of(&entry), DB_BYTES(hash), NULL);
        } else {
            index_boundary(txn, &entry, false);
        }
        db_delete(txn, ANSWERS_OVERLAID, DB_BYTES(key), NULL);
        followed_release(txn, &entry.answer.state);
        versions_release(txn, &entry);
        for (size_t i = 0; i < entry.answer.mapping_count; i++)
            if (entry.answer.mappings[i].key)
                boundaries_release(txn, entry.answer.mappings[i].key, id);
        db_delete(txn, ANSWERS_ENTRIES, DB_BYTES(key), NULL);
    }
    db_delete(txn, ANSWERS_USE, DB_BYTES(key), NULL);
    arena_free(&arena);
    return found;
}

int64_t tables_expiry(struct db_txn *txn, uint64_t id, int64_t expires)
{
    struct id_key key = id_key(id);
    struct str value;
    int64_t noted = expires;
    if (db_get(txn, ANSWERS_OVERLAID, DB_BYTES(key), &value) && value.len == sizeof(noted))
        memcpy(&noted, value.data, sizeof(noted));
    return noted < expires ? noted : expires;
}

void tables_overlay(struct db_txn *txn, uint64_t id, int64_t expires)
{
    struct id_key key = id_key(id);
    expires = tables_expiry(txn, id, expires);
    db_put(txn, ANSWERS_OVERLAID, DB_BYTES(key), DB_BYTES(expires));
}

bool tables_get_use(struct db_txn *txn, uint64_t id, struct use *use)
{
    struct id_key key = id_key(id);
    struct str value;
    if (!db_get(txn, ANSWERS_USE, DB_BYTES(key), &value) || value.len != sizeof(*use))
        return false;
    memcpy(use, value.data, sizeof(*use));
    return true;
}

void tables_put_use(struct db_txn *txn, uint64_t id, struct use use)
{
    struct id_key key = id_key(id);
    db_put(txn, ANSWERS_USE, DB_BYTES(key), DB_BYTES(use));
}

uint64_t tables_newest(struct db_txn *txn)
{
    struct db_cursor last = db_cursor_open(txn, ANSWERS_ENTRIES);
    uint64_t id = db_move(&last, MDB_LAST) ? db_decode(last.key.data, last.key.len) : 0;
    db_cursor_close(&last);
    return id;
}
