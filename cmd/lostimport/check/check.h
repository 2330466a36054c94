/* --check: gaps, overlaps and duplicate identifiers, in files or in the store. */
#ifndef LOSTIMPORT_CHECK_H
#define LOSTIMPORT_CHECK_H

#include "cmd/lostimport/load/dataset.h"

/*
 * Writes the findings to `out`, and counts them in the job's problems. False if it could not look.
 */
bool check_run(struct job *job, FILE *out);

#endif
