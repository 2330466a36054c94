/*
 * The change sets of draft-ietf-ecrit-lost-planned-changes, section 3. Each names a time, and a
 * place where addresses may then validate or route differently. For any thread but an event loop.
 */
#ifndef LOSTD_ECRF_CHANGE_SETS_H
#define LOSTD_ECRF_CHANGE_SETS_H

#include "json.h"

#include <lostd/store.h>

/* Touches no file until it is used. NULL when memory has run out. */
struct change_sets *change_sets_new(const char *directory);
void change_sets_free(struct change_sets *sets); /* NULL is allowed */

/* Adds sets for what has changed in the store since the last call, also across a restart. */
bool change_sets_update(struct change_sets *sets, struct store *store, int64_t now,
                        struct error *error);

/* The draft's JSON, or that of the public conformance suite. */
enum change_dialect { CHANGE_DRAFT, CHANGE_SUITE };

/* The ids that follow `after`; all of them if that is NULL or unknown. */
json_t *change_sets_poll(struct change_sets *sets, const char *after, enum change_dialect dialect);
/* NULL for an unknown id. */
json_t *change_sets_get(struct change_sets *sets, const char *id, enum change_dialect dialect);

#endif
