/* Reading the whole file, to find damage before anything is written to it. */
#include "answers.h"

enum { LONGEST_CELL = 64 };

static bool value_is_sound(struct db_txn *txn, size_t table, struct str key, struct str value)
{
    struct entry_row row;
    struct held_boundary held;
    switch (table) {
    case ANSWERS_ENTRIES:
        return key.len == sizeof(struct id_key) &&
               entry_open(txn, db_decode(key.data, key.len), value, &row) &&
               checksum(row.answer, row.id) == row.answer_sum &&
               (row.shared_key || entry_check_place(txn, &row));
    case ANSWERS_TEXTS:
    case ANSWERS_REGIONS:
        return key.len == LOST_KEY_SIZE &&
               boundaries_open(txn, (const uint8_t *)key.data, value, &held) &&
               boundaries_check(txn, &held);
    case ANSWERS_NAMES:
        return key.len == LOST_KEY_SIZE && value.len == sizeof(struct id_key);
    case ANSWERS_USE:
        return key.len == sizeof(struct id_key) && value.len == sizeof(struct use);
    case ANSWERS_EXACT:
        return key.len == QUERY_HASH_SIZE && value.len == sizeof(struct id_key) &&
               entry_get(txn, db_decode(value.data, value.len), &row);
    case ANSWERS_CELLS:
        return value.len >= sizeof(struct id_key) && value.len <= LONGEST_CELL &&
               entry_get(txn, db_decode(value.data, sizeof(struct id_key)), &row);
    case ANSWERS_VERSIONS:
    case ANSWERS_FOLLOWED:
        return shared_open(txn, key, value, &value);
    case ANSWERS_SECRET:
        return value.len == SECRET_SIZE;
    default:
        /* The key ends in an id; in the civic index, then a place of four bytes. */
        if (table == ANSWERS_CIVICS && key.len > 4)
            key.len -= 4;
        else if (value.len != (table == ANSWERS_OVERLAID ? sizeof(int64_t) : 0))
            return false;
        return key.len >= sizeof(struct id_key) &&
               entry_get(txn, db_decode(key.data + key.len - 8, sizeof(struct id_key)), &row);
    }
}

static void scrub_table(struct db_txn *txn, size_t table)
{
    uint64_t left = db_count(txn, table);
    struct db_cursor cursor = db_cursor_open(txn, table);
    bool sound = true;
    for (bool more = db_move(&cursor, MDB_FIRST); more && sound;
         more = db_move(&cursor, MDB_NEXT)) {
        /* A cursor does not look at the keys in branch pages; a search does. */
        struct str found;
        sound = left-- > 0 && cursor.key.len <= DB_MAX_KEY &&
                db_get(txn, table, cursor.key, &found) && found.len == cursor.value.len &&
                value_is_sound(txn, table, cursor.key, cursor.value);
    }
    db_cursor_close(&cursor);
    db_check(txn, sound && left == 0 ? 0 : MDB_CORRUPTED);
}

void scrub_file(struct db_txn *txn, void *context)
{
    (void)context;
    for (size_t table = 0; table < ANSWERS_TABLES; table++)
        scrub_table(txn, table);
    if (db_count(txn, ANSWERS_USE) != db_count(txn, ANSWERS_ENTRIES))
        db_check(txn, MDB_CORRUPTED);
}
