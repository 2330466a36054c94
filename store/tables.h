/* The tables of the store, and the way to them for the address index, which shares the file. */
#ifndef LOSTD_STORE_TABLES_H
#define LOSTD_STORE_TABLES_H

#include "db/index.h"

#include <lostd/store.h>

/* X(constant, name in the file, flags, first format). docs/store.md describes keys and values. */
#define STORE_TABLES(X)                                                                            \
    X(TABLE_STATE, "state", 0, 1)                                                                  \
    X(TABLE_RECORDS, "records", 0, 1)                                                              \
    X(TABLE_NAMES, "names", 0, 1)                                                                  \
    X(TABLE_CHANGES, "changes", 0, 1)                                                              \
    X(TABLE_DATASETS, "datasets", 0, 1)                                                            \
    X(TABLE_SERVICES, "services", 0, 1)                                                            \
    X(TABLE_CELLS, "cells", GEO_INDEX_FLAGS, 1)                                                    \
    X(TABLE_CIVIC, "civic", 0, 1)                                                                  \
    X(TABLE_TRUTHS, "truths", 0, 1)                                                                \
    X(TABLE_BOUNDARIES, "boundaries", 0, 1)                                                        \
    X(TABLE_TIMERS, "timers", 0, 1)                                                                \
    X(TABLE_VALUES, "values", 0, 1)                                                                \
    X(TABLE_ADDRESSES, "addresses", 0, 1)                                                          \
    X(TABLE_SPELLINGS, "spellings", 0, 2)                                                          \
    X(TABLE_PLACES, "places", 0, 2)                                                                \
    X(TABLE_FORMAT, "format", 0, 1)                                                                \
    X(TABLE_JOURNAL, "journal", 0, 3)                                                              \
    X(TABLE_HISTORY, "history", 0, 3)

#define STORE_TABLE_CONSTANT(constant, name, flags, since) constant,
enum store_table { STORE_TABLES(STORE_TABLE_CONSTANT) TABLE_COUNT };

/* A failure noted here is reported by store_read_end or store_write_commit. */
struct db_txn *store_reader_txn(struct store_reader *reader);
/* Makes the commit raise the generation, for changes made through store_writer_reader's txn. */
void store_touch(struct store_writer *writer);

#endif
