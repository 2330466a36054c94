/* --export: a dataset as a file that loads back to the same records. */
#ifndef LOSTIMPORT_EXPORT_H
#define LOSTIMPORT_EXPORT_H

#include "cmd/lostimport/load/dataset.h"

/* It has succeeded unless the job's problems has an error. */
void export_run(struct job *job, FILE *out);

#endif
