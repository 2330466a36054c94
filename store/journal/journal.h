/* What the files of the journal share. docs/store.md describes its keys and values. */
#ifndef LOSTD_STORE_JOURNAL_JOURNAL_H
#define LOSTD_STORE_JOURNAL_JOURNAL_H

#include "store/private.h"

enum entry_field {
    ENTRY_HEAD,
    ENTRY_USER,
    ENTRY_PEER,
    ENTRY_DATASET,
    ENTRY_FILE,
    ENTRY_HASH,
    ENTRY_ACTION,
    ENTRY_CHANGE,
    ENTRY_FIELDS
};

struct PACKED entry_head {
    int64_t time;
    uint64_t digest_before;
    uint64_t added, changed, removed, addresses_added, addresses_removed;
};

/* These letters are on disk. */
enum history_kind {
    HISTORY_VERSION = 'v',   /* record, entry -> the row that the entry replaced; empty if none */
    HISTORY_RECORD = 'r',    /* entry, record -> nothing */
    HISTORY_DIVERSION = 'd', /* entry, a count -> `from`, a NUL, and the value that was replaced */
    HISTORY_ADDRESS = 'a',   /* entry, a count -> see address/history.c */
};

struct history_key {
    uint8_t kind, first[8], second[8];
};

static inline struct history_key history_key(enum history_kind kind, uint64_t first,
                                             uint64_t second)
{
    struct history_key key = {(uint8_t)kind};
    db_encode(key.first, first, sizeof(key.first));
    db_encode(key.second, second, sizeof(key.second));
    return key;
}

/* Moves to the next row of that kind from the key (`first`, `second`) on. Start with a new cursor.
 */
bool history_next(struct db_cursor *cursor, enum history_kind kind, uint64_t first, uint64_t second,
                  struct history_key *key);

/* write.c */

/* `old` is a copy outside the database. Either may be NULL. */
void journal_note_record(struct store_writer *writer, const struct store_record *old,
                         const struct store_record *record);
uint64_t journal_next_number(const struct store_writer *writer);
/* An Effective or Expire time of the record has passed. */
void journal_note_time(struct store_writer *writer, uint64_t id);
/* Adds a row of that kind to the entry that is being made. */
void journal_note(struct store_writer *writer, enum history_kind kind, struct str value);
void journal_commit(struct store_writer *writer);
/* For a store that had no journal. */
void journal_begin(struct store_writer *writer);

/* change.c: fills in the counts of records, and writes what a follower is told. */
void journal_describe(struct store_writer *writer, struct entry_head *head, struct buf *out);

/* address/history.c. The names of the datasets that have changed since entry `number`. */
size_t address_datasets_changed(struct store_reader *reader, uint64_t number, struct arena *arena,
                                const char ***names);

#endif
