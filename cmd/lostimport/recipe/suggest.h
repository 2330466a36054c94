/* --suggest: a first recipe, from the names and the values of a file's columns. */
#ifndef LOSTIMPORT_SUGGEST_H
#define LOSTIMPORT_SUGGEST_H

#include "cmd/lostimport/load/dataset.h"

void suggest_run(struct job *job, FILE *out);

#endif
