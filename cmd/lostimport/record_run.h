/* What a run leaves for the operator: its entry in the history, and when each dataset was checked.
 */
#ifndef LOSTIMPORT_RECORD_RUN_H
#define LOSTIMPORT_RECORD_RUN_H

#include "cmd/lostimport/load/dataset.h"

void record_run_cause(struct job *job, struct store_writer *writer);
/* After the run, whether or not it has failed. */
void record_run_outcome(struct job *job);

#endif
