/* Comparing the datasets of a run with the store: identities, times, and what is to change. */
#ifndef LOSTIMPORT_PLAN_H
#define LOSTIMPORT_PLAN_H

#include "cmd/lostimport/load/dataset.h"

/*
 * Gives each record its final sourceId, lastUpdated and `change`, and appends deletions for those
 * that are gone. `reader` is NULL for an empty store. Reports conflicts.
 */
void plan_records(struct job *job, struct store_reader *reader);

/* The lastUpdated of a change. `stated` is DateUpdate and `previous` the last one; 0 for none. */
int64_t plan_time(int64_t stated, int64_t previous, int64_t now);

/* Whether so much of a dataset goes that a wrong file is the likelier cause. */
bool plan_is_drastic(uint64_t before, uint64_t after, uint64_t removed, uint64_t removed_named);

#endif
