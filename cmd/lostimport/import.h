/* Changing the store: importing files and removing datasets, all or nothing. */
#ifndef LOSTIMPORT_IMPORT_H
#define LOSTIMPORT_IMPORT_H

#include "output.h"

/* It has succeeded unless the job's problems has an error. Closes the output. */
void import_run(struct job *job, struct output *output);

#endif
