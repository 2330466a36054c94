/* Changing the store: importing files and removing datasets, all or nothing. */
#ifndef LOSTIMPORT_IMPORT_H
#define LOSTIMPORT_IMPORT_H

#include "cmd/lostimport/load/dataset.h"

/* It has succeeded unless the job's problems has an error. */
void import_run(struct job *job);

#endif
