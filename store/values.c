/* Named values. Each row holds the whole name, since a long one does not fit into a key. */
#include "private.h"

enum { VALUE_NAME, VALUE_DATA, VALUE_FIELDS };
enum { PLAIN_KEY = 400 };

struct value_key {
    char bytes[PLAIN_KEY + LOST_KEY_SIZE];
};

static struct str make_key(struct value_key *key, const char *name)
{
    struct str text = str_from(name);
    if (text.len <= PLAIN_KEY)
        return text;
    memcpy(key->bytes, text.data, PLAIN_KEY);
    lost_boundary_key(text, (uint8_t *)key->bytes + PLAIN_KEY);
    return DB_BYTES(key->bytes);
}

bool store_get_value(struct store_reader *reader, const char *key, struct str *value)
{
    struct value_key room;
    struct str row;
    if (!db_get(reader->txn, TABLE_VALUES, make_key(&room, key), &row))
        return false;
    *value = row_field(row, VALUE_DATA);
    return true;
}

void store_each_value(struct store_reader *reader, const char *prefix, store_value_visitor *visit,
                      void *context)
{
    struct str start = {prefix, strnlen(prefix, PLAIN_KEY)};
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_VALUES);
    for (bool more = db_seek(&cursor, start); more && str_starts_with(cursor.key, start);
         more = db_move(&cursor, MDB_NEXT)) {
        struct str name = row_field(cursor.value, VALUE_NAME);
        if (str_starts_with(name, str_from(prefix)) &&
            !visit(context, name.data, row_field(cursor.value, VALUE_DATA)))
            break;
    }
    db_cursor_close(&cursor);
}

bool store_put_value(struct store_writer *writer, const char *key, struct str value,
                     struct error *error)
{
    /* Copied first: both may have been read from the pages that are about to change. */
    struct db_txn *txn = writer->reader.txn;
    struct value_key room;
    buf_clear(&writer->row);
    row_write(&writer->row, (struct str[]){str_from(key), value}, VALUE_FIELDS);
    struct str row = buf_str(&writer->row);
    if (db_check(txn, writer->row.failed ? ENOMEM : 0))
        db_put(txn, TABLE_VALUES, make_key(&room, row_text(row, VALUE_NAME)), row);
    return db_ok(txn, error);
}

bool store_delete_value(struct store_writer *writer, const char *key, struct error *error)
{
    struct value_key room;
    db_delete(writer->reader.txn, TABLE_VALUES, make_key(&room, key), NULL);
    return db_ok(writer->reader.txn, error);
}
