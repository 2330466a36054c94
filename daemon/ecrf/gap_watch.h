/* Keeps a survey of the gaps and overlaps in the store. It follows each change, in the background.
 */
#ifndef LOSTD_DAEMON_ECRF_GAP_WATCH_H
#define LOSTD_DAEMON_ECRF_GAP_WATCH_H

#include "daemon/runtime/loop.h"
#include "ecrf/gap_survey.h"

extern const struct part gap_watch_part;

struct gap_status {
    struct gap_survey survey;
    struct error error; /* an empty message: none */
};

/* The last `struct gap_status`, or NULL. */
struct snapshot *gap_watch_last(struct gap_watch *watch);
/* That of the present store, or NULL if it takes longer than `patience` milliseconds. */
struct snapshot *gap_watch_current(struct gap_watch *watch, struct store_reader *reader,
                                   int64_t patience);

/* Adds the regions to those in which a finding is known and accepted. With none, it forgets them
 * all. */
bool gap_watch_accept(struct gap_watch *watch, const struct geo_region *const *regions,
                      size_t count, struct error *error);

#endif
