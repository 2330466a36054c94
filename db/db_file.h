/* What db.c, which keeps the file, shares with the files that read, write and check it. */
#ifndef LOSTD_DB_DB_FILE_H
#define LOSTD_DB_DB_FILE_H

#include "db.h"

#include <pthread.h>
#include <sys/stat.h>

/*
 * A transaction raises its own `active` flag and then reads the state. Whoever needs the map to
 * itself sets the state and then waits for every flag to fall. So readers share no write.
 */
enum db_state { DB_STATE_CLOSED, DB_STATE_OPEN, DB_STATE_REMAPPING };

struct db {
    struct db_config config;
    char *path, *lock_path;
    _Atomic enum db_state state;
    MDB_env *env;
    uint32_t format;
    MDB_dbi dbis[DB_MAX_TABLES];
    pthread_mutex_t mutex; /* for `txns`, and for changing the state */
    struct db_txn *txns;
};

/* After MDB_MAP_RESIZED, from outside a transaction. Returns an LMDB result. */
int db_remap(struct db *db);
/* Lets go of the LMDB handles that an idle transaction keeps for its next read. */
void db_txn_release(struct db_txn *txn);
bool db_explain(const struct db *db, int failure, struct error *error);
void db_nap(void);

/* Of a file that is not open. Returns 0 if LMDB can safely use it, or else the failure. */
int db_check_pages(const struct db *db);

#endif
