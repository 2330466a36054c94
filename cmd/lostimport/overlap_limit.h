/* Refuses a dataset whose boundaries lie on top of each other. */
#ifndef LOSTIMPORT_OVERLAP_LIMIT_H
#define LOSTIMPORT_OVERLAP_LIMIT_H

#include "cmd/lostimport/load/dataset.h"

/* Reports an error if the limit is exceeded without --force. */
void overlap_limit_guard(struct job *job, const struct dataset *dataset);

#endif
