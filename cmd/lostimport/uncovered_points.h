/* Finding the address points that lie in no service boundary. */
#ifndef LOSTIMPORT_UNCOVERED_POINTS_H
#define LOSTIMPORT_UNCOVERED_POINTS_H

#include "cmd/lostimport/load/dataset.h"

/* A nameless file for the points, which may be read before any boundary. NULL after a notice. */
FILE *uncovered_points_open(struct job *job);
/* Reports the points of `job->points` that none of the records covers. */
void uncovered_points_report(struct job *job, struct record *const *records, size_t count);

#endif
