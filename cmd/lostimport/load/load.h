/* Reading files into datasets. Every problem goes to the job's problems, and reading goes on. */
#ifndef LOSTIMPORT_LOAD_LOAD_H
#define LOSTIMPORT_LOAD_LOAD_H

#include "dataset.h"

/* Reads the files named on the command line. */
void load_files(struct job *job);
/* Reads the dataset named there as the history has it. `reader` is NULL if there is no store. */
void load_past(struct job *job, struct store_reader *reader);

#endif
