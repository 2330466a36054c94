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

static struct str text_name(const uint8_t key[LOST_KEY_SIZE])
{
    return (struct str){(const char *)key, LOST_KEY_SIZE};
}

static uint64_t text_sum(const uint8_t key[LOST_KEY_SIZE], struct str text)
{
    return checksum(text, checksum(text_name(key), 0));
}

struct str tables_open_text(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE], struct str value)
{
    const size_t width = sizeof(uint64_t);
    if (value.len > width) {
        struct str text = {value.data + width, value.len - width};
        if (db_decode(value.data, width) == text_sum(key, text))
            return text;
    }
    db_check(txn, MDB_CORRUPTED);
    return STR("");
}

struct str tables_text(struct db_txn *txn, struct arena *arena, const uint8_t key[LOST_KEY_SIZE])
{
    struct str value;
    if (!db_get(txn, ANSWERS_TEXTS, text_name(key), &value))
        return STR("");
    return arena_str(arena, tables_open_text(txn, key, value));
}

/* Notes or forgets that an entry is among those that have `name`. */
static void set_member(struct db_txn *txn, size_t table, struct str name, uint64_t id, bool member)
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

static bool text_is_used(struct db_txn *txn, struct str name)
{
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_TEXT_USES);
    bool used = db_seek(&cursor, name) && db_starts_with(cursor.key, name);
    db_cursor_close(&cursor);
    return used;
}

static void add_text(struct db_txn *txn, const struct lost_fragments *mapping, uint64_t id)
{
    struct str name = text_name(mapping->key), text = mapping->boundary;
    char *room = text_is_used(txn, name)
                     ? NULL
                     : db_reserve(txn, ANSWERS_TEXTS, name, sizeof(uint64_t) + text.len);
    if (room) {
        db_encode(room, text_sum(mapping->key, text), sizeof(uint64_t));
        memcpy(room + sizeof(uint64_t), text.data, text.len);
    }
    set_member(txn, ANSWERS_TEXT_USES, name, id, true);
}

static void remove_text(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE], uint64_t id)
{
    set_member(txn, ANSWERS_TEXT_USES, text_name(key), id, false);
    if (!text_is_used(txn, text_name(key)))
        db_delete(txn, ANSWERS_TEXTS, text_name(key), NULL);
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
    set_member(txn, ANSWERS_SERVICES, name, entry->id, add);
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
        db_put(txn, ANSWERS_EXACT, (struct str){(const char *)entry_hash(&opened), QUERY_HASH_SIZE},
               DB_BYTES(key));
    else
        index_boundary(txn, entry, true);
    for (size_t i = 0; i < entry->answer.mapping_count; i++) {
        const struct lost_fragments *mapping = &entry->answer.mappings[i];
        if (mapping->key && mapping->boundary.len > 0)
            add_text(txn, mapping, entry->id);
    }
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
                 entry_read_place(txn, &arena, &row, &entry.boundary);
    if (found) {
        if (entry.exact) {
            char hash[QUERY_HASH_SIZE];
            memcpy(hash, entry_hash(&row), sizeof(hash));
            db_delete(txn, ANSWERS_EXACT, DB_BYTES(hash), NULL);
        } else {
            index_boundary(txn, &entry, false);
        }
        db_delete(txn, ANSWERS_OVERLAID, DB_BYTES(key), NULL);
        for (size_t i = 0; i < entry.answer.mapping_count; i++)
            if (entry.answer.mappings[i].key)
                remove_text(txn, entry.answer.mappings[i].key, id);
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
