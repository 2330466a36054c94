/*
 * The journal: one numbered entry for each commit that changes an answer, with what it replaced.
 * Followers, the history and undoing an import all read it.
 */
#ifndef LOSTD_STORE_JOURNAL_H
#define LOSTD_STORE_JOURNAL_H

#include <lostd/address.h>
#include <lostd/store.h>

/* Each may be NULL when it is given, and is "" when it is read. */
struct store_cause {
    const char *peer, *dataset; /* those of the first record changed, unless they are given */
    const char *file, *hash;
    const char *action; /* in words */
};

/* The operator behind the writes of this process from now on, or NULL. It is borrowed. */
void store_set_user(struct store *store, const char *user);
/* For the entry that the commit will make. Copies what is not NULL. */
void store_write_cause(struct store_writer *writer, const struct store_cause *cause);

struct store_entry {
    uint64_t number;
    int64_t time;
    const char *user;
    struct store_cause cause;
    uint64_t added, changed, removed;            /* records */
    uint64_t addresses_added, addresses_removed; /* one that has changed counts as both */
};

/* An import of several datasets lists them, their files and their hashes with this in between. */
#define STORE_CAUSE_SEPARATOR ", "
bool store_entry_names(const struct store_entry *entry, const char *dataset);

/* 0 if there is none. */
uint64_t store_last_entry(struct store_reader *reader);
/* The first entry after `number`. False if there is none. */
bool store_next_entry(struct store_reader *reader, uint64_t number, struct store_entry *entry);
/* The store can be had as it was after entry `number` or any later one, and so from `time` on. */
void store_history_start(struct store_reader *reader, uint64_t *number, int64_t *time);

/* `before` or `after` is NULL where there was no such record. */
typedef bool store_change_visitor(void *context, const struct store_record *before,
                                  const struct store_record *after);
void store_each_change(struct store_reader *reader, uint64_t number, store_change_visitor *visit,
                       void *context);

/* The mappings and coverage regions, and a dataset's addresses and aliases, after entry `number`.
 */
void store_each_at(struct store_reader *reader, uint64_t number, store_visitor *visit,
                   void *context);
void address_each_at(struct store_reader *reader, uint64_t number, const char *dataset,
                     address_visitor *visit, void *context);

/*
 * Fills an empty store with what answered for the location after entry `number`. Records far from a
 * shape are left out, and so are addresses.
 */
bool store_copy_past(struct store_reader *reader, uint64_t number,
                     const struct lost_location *location, struct store *to, int64_t time,
                     struct error *error);

/* Of all that answers come from. It is the same in stores that hold the same; 0 for an empty one.
 */
uint64_t store_digest(struct store_reader *reader);
/* Of the diversions that were made here; 0 if there are none. */
uint64_t store_diversions_digest(struct store_reader *reader);
/* Appends all that has changed since the store had this digest, as lost_write_change does. */
bool store_changes_since(struct store_reader *reader, uint64_t digest, struct buf *out);

/* Forgets some of the entries made before `time`. Call it now and then. */
bool store_prune(struct store *store, int64_t time, struct error *error);

#endif
