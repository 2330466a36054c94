/* Converting a store of an earlier format, or one that was indexed by other spelling tables. */
#ifndef LOSTD_STORE_UPGRADE_H
#define LOSTD_STORE_UPGRADE_H

#include "tables.h"

enum { STORE_FORMAT = 3 };

/* Does nothing if the store is up to date. One that is killed meanwhile is left as it was. */
bool upgrade_store(struct store *store, const char *data_dir, struct error *error);
/*
 * The address table's part, in address/rebuild.c. It files every dataset anew where no query sees
 * it, and returns a writer that puts them all in place, for the caller to add to and commit.
 */
struct store_writer *upgrade_addresses(struct store *store, const char *data_dir, uint32_t format,
                                       struct error *error);
/* After the commit: frees the space of the old ones. */
void upgrade_addresses_done(struct store *store);

bool upgrade_is_needed(struct store *store);

#endif
