/* Making the journal's entry for a commit, and forgetting old ones. */
#include "journal.h"

#include <lostd/address_datasets.h>

#include <errno.h>
#include <xxhash.h>

enum { PRUNED_AT_ONCE = 50000 };

/* Of what a replica has too: not where the record came from, nor when. */
static uint64_t digest_of(const struct store_record *record)
{
    static const enum record_field fields[] = {RECORD_SOURCE,    RECORD_SOURCE_ID, RECORD_SERVICE,
                                               RECORD_URI_LIST,  RECORD_NAMES_XML, RECORD_TAIL_XML,
                                               RECORD_DIVERSIONS};
    if (!record || !record_is_indexed(record))
        return 0;
    const int64_t numbers[] = {record->last_updated, record->effective, record->expires,
                               record->standing};
    uint64_t hash =
        XXH3_64bits_withSeed(numbers, sizeof(numbers), index_hash(str_from(record->server)));
    hash = XXH3_64bits_withSeed(record_head(record)->region_key, LOST_KEY_SIZE, hash);
    for (size_t i = 0; i < ARRAY_LEN(fields); i++) {
        struct str field = row_field(record->row, fields[i]);
        hash = XXH3_64bits_withSeed(field.data, field.len, hash);
    }
    struct str civics =
        record->standing == STORE_CLIPPED ? row_field(record->row, RECORD_CIVICS) : STR("");
    return XXH3_64bits_withSeed(civics.data, civics.len, hash);
}

void journal_note_record(struct store_writer *writer, const struct store_record *old,
                         const struct store_record *record)
{
    const struct store_record *either = record && record_is_indexed(record) ? record
                                        : old && record_is_indexed(old)     ? old
                                                                            : NULL;
    if (!either)
        return;
    struct db_txn *txn = writer->reader.txn;
    struct history_key listed =
                           history_key(HISTORY_RECORD, journal_next_number(writer), either->id),
                       version =
                           history_key(HISTORY_VERSION, either->id, journal_next_number(writer));
    const struct store_record *origin = record ? record : old;
    struct str value;
    writer->reader.journal.records ^= digest_of(old) ^ digest_of(record);
    if (!writer->cause.peer && !writer->cause.dataset)
        store_write_cause(writer,
                          &(struct store_cause){.peer = origin->peer, .dataset = origin->dataset});
    if (db_get(txn, TABLE_HISTORY, DB_BYTES(listed), &value))
        return;
    db_put(txn, TABLE_HISTORY, DB_BYTES(listed), STR(""));
    db_put(txn, TABLE_HISTORY, DB_BYTES(version),
           old && record_is_indexed(old) ? old->row : STR(""));
}

static uint64_t digest_of_store(struct store_writer *writer)
{
    struct store_reader *reader = &writer->reader;
    struct address_dataset *datasets;
    uint64_t digest = reader->journal.records;
    for (size_t i = address_datasets(reader, &writer->arena, &datasets); i-- > 0;)
        digest += XXH3_64bits(datasets[i].digest, ADDRESS_DIGEST_SIZE);
    int64_t passed = timers_last_passed(reader);
    return passed ? digest ^ XXH3_64bits(&passed, sizeof(passed)) : digest;
}

static void save_state(struct store_reader *reader)
{
    db_put(reader->txn, TABLE_STATE, JOURNAL_KEY, DB_BYTES(reader->journal));
}

void journal_commit(struct store_writer *writer)
{
    struct store_reader *reader = &writer->reader;
    const struct store_cause *cause = &writer->cause;
    struct entry_head head = {clock_wall(), reader->journal.digest,
                              .addresses_added = writer->addresses_added,
                              .addresses_removed = writer->addresses_removed};
    struct buf change = {0}, row = {0};
    journal_describe(writer, &head, &change);
    const struct str fields[ENTRY_FIELDS] = {DB_BYTES(head),          str_from(reader->store->user),
                                             str_from(cause->peer),   str_from(cause->dataset),
                                             str_from(cause->file),   str_from(cause->hash),
                                             str_from(cause->action), buf_str(&change)};
    struct id_key key = id_key(journal_next_number(writer));
    row_write(&row, fields, ENTRY_FIELDS);
    if (db_check(reader->txn, row.failed || change.failed ? ENOMEM : 0))
        db_put(reader->txn, TABLE_JOURNAL, DB_BYTES(key), buf_str(&row));
    reader->journal.last++;
    reader->journal.digest = digest_of_store(writer);
    reader->journal.diversions = diversions_digest(reader);
    if (store_sound(reader, &writer->arena))
        save_state(reader);
    buf_free(&change);
    buf_free(&row);
}

static bool add_to_digest(void *digest, const struct store_record *record)
{
    *(uint64_t *)digest ^= digest_of(record);
    return true;
}

void journal_begin(struct store_writer *writer)
{
    uint64_t records = 0;
    store_each_since(&writer->reader, 0, add_to_digest, &records);
    writer->reader.journal =
        (struct journal_state){.records = records, .start = 1, .start_time = clock_wall()};
}

/* Returns how many more rows may go. */
static size_t forget_rows(struct db_txn *txn, enum history_kind kind, uint64_t number, size_t left)
{
    for (bool more = true; more && left > 0; left -= more) {
        struct db_cursor cursor = db_cursor_open(txn, TABLE_HISTORY);
        struct history_key key;
        more = history_next(&cursor, kind, 0, 0, &key) &&
               db_decode(key.first, sizeof(key.first)) <= number;
        db_cursor_close(&cursor);
        if (more)
            db_delete(txn, TABLE_HISTORY, DB_BYTES(key), NULL);
        if (more && kind == HISTORY_RECORD) {
            key = history_key(HISTORY_VERSION, db_decode(key.second, sizeof(key.second)),
                              db_decode(key.first, sizeof(key.first)));
            db_delete(txn, TABLE_HISTORY, DB_BYTES(key), NULL);
        }
    }
    return left;
}

/* The start moves first, so that nothing reads an entry of which a part has gone. */
static void forget(struct store_reader *reader, int64_t time)
{
    static const enum history_kind kinds[] = {HISTORY_ADDRESS, HISTORY_DIVERSION, HISTORY_RECORD};
    struct store_entry entry;
    for (size_t left = PRUNED_AT_ONCE;
         left > 0 && store_next_entry(reader, 0, &entry) && (entry.time < time);
         left -= (left > 0)) {
        struct id_key key = id_key(entry.number);
        reader->journal.start = entry.number;
        reader->journal.start_time = entry.time;
        for (size_t i = 0; i < ARRAY_LEN(kinds); i++)
            left = forget_rows(reader->txn, kinds[i], entry.number, left);
        if (left > 0)
            db_delete(reader->txn, TABLE_JOURNAL, DB_BYTES(key), NULL);
    }
    save_state(reader);
}

bool store_prune(struct store *store, int64_t time, struct error *error)
{
    struct store_reader *reader = store_reader_new(store);
    struct store_entry oldest;
    if (!reader)
        return error_set(error, "out of memory");
    bool due = store_read_begin(reader, error) && store_next_entry(reader, 0, &oldest) &&
               oldest.time < time;
    bool read = store_read_end(reader, error);
    store_reader_free(reader);
    if (!read || !due)
        return read;
    struct store_writer *writer = store_write_begin(store, time, error);
    if (writer)
        forget(&writer->reader, time);
    return writer && store_write_commit(writer, error);
}
