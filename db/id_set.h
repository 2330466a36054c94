/* A set of record ids that allocates nothing while it is small. */
#ifndef LOSTD_DB_ID_SET_H
#define LOSTD_DB_ID_SET_H

#include "db.h"

enum { ID_SET_SMALL = 16 };

/* Zero-initialise it. */
struct id_set {
    uint64_t small[ID_SET_SMALL];
    size_t count;
    struct id_entry *large;
    struct arena arena;
};

/* Whether the id is new. Running out of memory fails the transaction. */
bool id_set_add(struct id_set *set, struct db_txn *txn, uint64_t id);
bool id_set_has(const struct id_set *set, uint64_t id);
void id_set_free(struct id_set *set);

#endif
