/* Surviving a damaged file. LMDB trusts its pages, and faults or aborts on a bad one. */
#ifndef LOSTD_CACHE_GUARD_H
#define LOSTD_CACHE_GUARD_H

#include <lmdb.h>
#include <stdbool.h>

/* Takes over the fault signals. A fault outside guard_run goes on to the previous handler. */
void guard_install(void);
/* False if the work was cut short by a fault. What it had allocated is then lost. */
bool guard_run(void (*work)(void *context), void *context);
/* For mdb_env_set_assert. */
void guard_assert(MDB_env *env, const char *message);

#endif
