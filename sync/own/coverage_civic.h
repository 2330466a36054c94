/* Reducing civic boundaries to the fewest that match the same addresses. */
#ifndef LOSTD_SYNC_OWN_COVERAGE_CIVIC_H
#define LOSTD_SYNC_OWN_COVERAGE_CIVIC_H

#include <lostd/civic.h>
#include <lostd/lost.h>

/* Drops repeats and boundaries that lie inside another, and sorts the rest. */
bool coverage_civic_reduce(struct arena *arena, struct lost_boundary *all, bool keep_finer);

#endif
