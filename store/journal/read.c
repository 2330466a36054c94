/* Reading the journal, and the records as they were. */
#include "journal.h"

/* Beyond either, a follower does better to ask again about everything. */
enum { ENTRIES_BACK = 10000, CHANGE_BYTES = 4 << 20 };

uint64_t store_last_entry(struct store_reader *reader)
{
    store_state(reader);
    return reader->journal.last;
}

uint64_t store_digest(struct store_reader *reader)
{
    store_state(reader);
    return reader->journal.digest;
}

uint64_t store_diversions_digest(struct store_reader *reader)
{
    store_state(reader);
    return reader->journal.diversions;
}

void store_history_start(struct store_reader *reader, uint64_t *number, int64_t *time)
{
    store_state(reader);
    *number = reader->journal.start;
    *time = reader->journal.start_time;
}

static const struct entry_head *head_of(struct db_cursor *cursor)
{
    const struct entry_head *head = row_fixed(cursor->value, ENTRY_HEAD, sizeof(*head));
    db_check(cursor->txn, head ? 0 : MDB_CORRUPTED);
    return head;
}

bool store_next_entry(struct store_reader *reader, uint64_t number, struct store_entry *entry)
{
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_JOURNAL);
    struct id_key key = id_key(number + 1);
    const struct entry_head *head = db_seek(&cursor, DB_BYTES(key)) ? head_of(&cursor) : NULL;
    struct str row = cursor.value;
    if (head)
        *entry = (struct store_entry){db_decode(cursor.key.data, cursor.key.len),
                                      head->time,
                                      row_text(row, ENTRY_USER),
                                      {row_text(row, ENTRY_PEER), row_text(row, ENTRY_DATASET),
                                       row_text(row, ENTRY_FILE), row_text(row, ENTRY_HASH),
                                       row_text(row, ENTRY_ACTION)},
                                      head->added,
                                      head->changed,
                                      head->removed,
                                      head->addresses_added,
                                      head->addresses_removed};
    db_cursor_close(&cursor);
    return head != NULL;
}

bool store_changes_since(struct store_reader *reader, uint64_t digest, struct buf *out)
{
    if (digest == store_digest(reader))
        return true;
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_JOURNAL);
    const struct entry_head *head;
    size_t bytes = 0, count = 0;
    bool found = false;
    while (!found && count++ < ENTRIES_BACK && db_move(&cursor, MDB_PREV) &&
           (head = head_of(&cursor))) {
        bytes += row_field(cursor.value, ENTRY_CHANGE).len;
        found = head->digest_before == digest;
    }
    if (found && bytes > CHANGE_BYTES)
        lost_write_change(out, &(struct lost_change){.everything = true});
    for (bool more = found && bytes <= CHANGE_BYTES; more; more = db_move(&cursor, MDB_NEXT))
        buf_add_str(out, row_field(cursor.value, ENTRY_CHANGE));
    db_cursor_close(&cursor);
    return found;
}

bool history_next(struct db_cursor *cursor, enum history_kind kind, uint64_t first, uint64_t second,
                  struct history_key *key)
{
    if (!cursor->key.data)
        *key = history_key(kind, first, second);
    bool found = (cursor->key.data ? db_move(cursor, MDB_NEXT) : db_seek(cursor, DB_BYTES(*key))) &&
                 cursor->key.len == sizeof(*key) && (uint8_t)cursor->key.data[0] == kind;
    if (found)
        memcpy(key, cursor->key.data, sizeof(*key));
    return found;
}

/* False if there was none, or it matched nothing. */
static bool record_at(struct store_reader *reader, uint64_t id, uint64_t number,
                      struct store_record *record)
{
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_HISTORY);
    struct history_key key;
    struct id_key name = id_key(id);
    struct str row = {0};
    if (history_next(&cursor, HISTORY_VERSION, id, number + 1, &key) &&
        db_decode(key.first, sizeof(key.first)) == id)
        row = cursor.value;
    else
        db_get(reader->txn, TABLE_RECORDS, DB_BYTES(name), &row);
    db_cursor_close(&cursor);
    return row.len > 0 && db_check(reader->txn, record_read(id, row, record) ? 0 : MDB_CORRUPTED) &&
           record_is_indexed(record);
}

void store_each_change(struct store_reader *reader, uint64_t number, store_change_visitor *visit,
                       void *context)
{
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_HISTORY);
    struct history_key key;
    for (bool more = true; more && history_next(&cursor, HISTORY_RECORD, number, 0, &key) &&
                           db_decode(key.first, sizeof(key.first)) == number;) {
        uint64_t id = db_decode(key.second, sizeof(key.second));
        struct store_record before, after;
        bool was = record_at(reader, id, number - 1, &before),
             is = record_at(reader, id, number, &after);
        more = (!was && !is) || visit(context, was ? &before : NULL, is ? &after : NULL);
    }
    db_cursor_close(&cursor);
}

void store_each_at(struct store_reader *reader, uint64_t number, store_visitor *visit,
                   void *context)
{
    struct store_record record;
    for (uint64_t id = 1; id <= store_state(reader)->last_id && !reader->txn->failure; id++) {
        if (record_at(reader, id, number, &record) && !visit(context, &record))
            return;
    }
}

bool store_entry_names(const struct store_entry *entry, const char *dataset)
{
    size_t len = strlen(dataset), gap = strlen(STORE_CAUSE_SEPARATOR);
    for (const char *at = entry->cause.dataset; at;) {
        if (strncmp(at, dataset, len) == 0 &&
            (!at[len] || strncmp(at + len, STORE_CAUSE_SEPARATOR, gap) == 0))
            return true;
        at = strstr(at, STORE_CAUSE_SEPARATOR);
        at = at ? at + gap : NULL;
    }
    return false;
}
