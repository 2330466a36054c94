/* Keeps a survey of the gaps and overlaps in the store. It is made only when somebody asks. */
#ifndef LOSTD_DAEMON_ECRF_GAP_WATCH_H
#define LOSTD_DAEMON_ECRF_GAP_WATCH_H

#include "daemon/runtime/daemon.h"
#include "ecrf/gap_survey.h"

struct gap_watch *gap_watch_new(struct daemon *daemon, struct error *error);
void gap_watch_free(struct gap_watch *watch);

/* The survey is valid during the call, which must be quick. */
typedef void gap_watch_viewer(void *context, const struct gap_survey *survey);

/*
 * Shows the survey of the present store, waiting for it for up to `patience` milliseconds. After
 * that it shows the last one, or fails if there is none. Not for a loop.
 */
bool gap_watch_view(struct gap_watch *watch, int64_t patience, gap_watch_viewer *view,
                    void *context, struct error *error);

#endif
