/*
 * Effective and Expire times. A timer stays after it has passed, so that a clock that is set back
 * crosses it again and undoes what the wrong time did.
 */
#include "journal/journal.h"
#include "private.h"

struct timer_key {
    uint8_t time[8], id[8];
};

static struct timer_key timer_key(int64_t time, uint64_t id)
{
    struct timer_key key;
    db_encode(key.time, (uint64_t)time ^ (UINT64_C(1) << 63), sizeof(key.time));
    db_encode(key.id, id, sizeof(key.id));
    return key;
}

void timers_update(struct store_writer *writer, const struct store_record *record, bool add)
{
    const int64_t times[] = {record->effective ? record->effective : LOST_NO_EXPIRATION,
                             record_end(record)};
    for (size_t i = 0; i < ARRAY_LEN(times); i++) {
        struct timer_key key = timer_key(times[i], record->id);
        if (times[i] == LOST_NO_EXPIRATION)
            continue;
        if (add)
            db_put(writer->reader.txn, TABLE_TIMERS, DB_BYTES(key), STR(""));
        else
            db_delete(writer->reader.txn, TABLE_TIMERS, DB_BYTES(key), NULL);
    }
}

/* Offers the records with a timer between the store's clock and `now`. False if stopped. */
static bool each_due(struct store_reader *reader, int64_t now, geo_index_visitor *visit,
                     void *context)
{
    int64_t clock = store_state(reader)->clock;
    struct timer_key first = timer_key(clock < now ? clock : now, UINT64_MAX);
    struct timer_key last = timer_key(clock < now ? now : clock, UINT64_MAX);
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_TIMERS);
    bool whole = true;
    for (bool more = db_seek(&cursor, DB_BYTES(first));
         whole && more && cursor.key.len == sizeof(last) &&
         memcmp(cursor.key.data, &last, sizeof(last)) < 0;
         more = db_move(&cursor, MDB_NEXT))
        whole = visit(context, db_decode(cursor.key.data + sizeof(last.time), sizeof(last.id)));
    db_cursor_close(&cursor);
    return whole;
}

struct due {
    struct store_writer *writer;
    uint64_t *ids;
    size_t count;
};

static bool note_due(void *context, uint64_t id)
{
    struct due *due = context;
    if (id >= due->writer->first_new_id)
        return true;
    uint64_t *slot = ARENA_PUSH(&due->writer->arena, due->ids, due->count);
    if (slot)
        *slot = id;
    return store_sound(&due->writer->reader, &due->writer->arena);
}

static bool note_renamed(void *context, const struct store_record *record)
{
    struct due *due = context;
    struct store_reader *reader = &due->writer->reader;
    return record->kind != STORE_COVERAGE ||
           (index_hash(str_from(record->server)) != reader->state.name &&
            strcmp(record->server, reader->store->name) != 0) ||
           note_due(due, record->id);
}

void timers_run(struct store_writer *writer)
{
    struct store_reader *reader = &writer->reader;
    uint64_t name = index_hash(str_from(reader->store->name));
    struct due due = {writer, NULL, 0};
    if (writer->first_new_id > 1) {
        each_due(reader, writer->now, note_due, &due);
        if (reader->state.name != name)
            store_each_since(reader, 0, note_renamed, &due);
    }
    for (size_t i = 0; i < due.count; i++) {
        writer_renew(writer, due.ids[i]);
        journal_note_time(writer, due.ids[i]);
    }
    writer->decisive |= due.count > 0;
    reader->state.clock = writer->now;
    reader->state.name = name;
}

int64_t timers_last_passed(struct store_reader *reader)
{
    struct timer_key after = timer_key(store_state(reader)->clock, UINT64_MAX);
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_TIMERS);
    bool found = db_move(&cursor, db_seek(&cursor, DB_BYTES(after)) ? MDB_PREV : MDB_LAST);
    uint64_t time =
        found ? db_decode(cursor.key.data, sizeof(after.time)) ^ (UINT64_C(1) << 63) : 0;
    db_cursor_close(&cursor);
    return (int64_t)time;
}

static bool stop(void *context, uint64_t id)
{
    (void)context;
    (void)id;
    return false;
}

static bool is_due(struct store_reader *reader, int64_t now)
{
    return store_is_renamed(reader) || !each_due(reader, now, stop, NULL);
}

bool store_maintain(struct store *store, int64_t now, struct error *error)
{
    struct store_reader *reader = store_reader_new(store);
    if (!reader)
        return error_set(error, "out of memory");
    bool due = store_read_begin(reader, error) && is_due(reader, now);
    bool read = store_read_end(reader, error);
    store_reader_free(reader);
    if (!read || !due)
        return read;

    struct store_writer *writer = store_write_begin(store, now, error);
    if (!writer)
        return false;
    if (is_due(&writer->reader, now)) {
        store_touch(writer);
        store_write_cause(writer,
                          &(struct store_cause){.action = "an Effective or Expire time passed"});
    }
    return store_write_commit(writer, error);
}
