/*
 * Each import of a dataset's addresses is a generation: a range of keys that never changes. Queries
 * see those named in the list, which is kept under the key of generation 0.
 */
#ifndef LOSTD_STORE_ADDRESS_GENERATION_H
#define LOSTD_STORE_ADDRESS_GENERATION_H

#include "entry.h"
#include "store/tables.h"

/* In the list, each is followed by its dataset's name and a NUL. */
struct PACKED generation {
    uint32_t number;
    uint64_t point_elements, road_elements; /* CIVIC_BITs of those that have a value anywhere */
    uint64_t points, sides;
};

/*
 * The last row of a generation. Its key ends after the tier, so a reader's look-up is remembered.
 */
struct PACKED generation_facts {
    uint64_t spellings; /* a bit for each civic_spelling_of that its countries have */
    uint64_t aliases;
    uint8_t digest[ADDRESS_DIGEST_SIZE];
};

/* All zero in format 1. */
struct generation_facts address_generation_facts(struct db_txn *txn, uint32_t generation);
void address_generation_put_facts(struct db_txn *txn, uint32_t generation,
                                  const struct generation_facts *facts);

/* The list, to be taken apart by address_generation_next; empty if there are no addresses. */
struct str address_generation_list(struct db_txn *txn);
bool address_generation_next(struct str *list, struct generation *generation, const char **dataset);
bool address_generation_find(struct db_txn *txn, const char *dataset,
                             struct generation *generation);
/* Lists a generation in place of the dataset's present one. NULL only takes that one off. */
bool address_generation_publish(struct db_txn *txn, const char *dataset,
                                const struct generation *generation);
/* history.c. Before address_generation_publish: notes in the journal what that will change. */
void address_history_note(struct store_writer *writer, const char *dataset,
                          const struct generation *generation);
/* A number above all in the table. */
uint32_t address_generation_unused(struct db_txn *txn);

/* Walks the keys of a generation that start with `prefix`. Close its cursor afterwards. */
struct walk {
    struct db_cursor cursor;
    uint8_t start[GENERATION_SIZE + KEY_SIZE];
    size_t match;
    uint8_t last_tier;
    bool started;
};

void address_walk_begin(struct walk *walk, struct db_txn *txn, uint32_t generation,
                        const uint8_t *prefix, size_t len);
bool address_walk_next(struct walk *walk);
/* As address_walk_begin, over all records from the tier `first` on. */
void address_walk_begin_records(struct walk *walk, struct db_txn *txn, uint32_t generation,
                                enum tier first);

#endif
