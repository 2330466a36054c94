/* Keeps south/psap.geojson from replacing north/psap.geojson, which has only its name in common. */
#ifndef LOSTIMPORT_NAMESAKE_H
#define LOSTIMPORT_NAMESAKE_H

#include "cmd/lostimport/load/catalog.h"

/*
 * Reports a dataset that was last read from another file, and lies apart from its new content.
 * After its addresses have been compared with the store.
 */
void namesake_guard(struct job *job, const struct catalog *catalog, const struct dataset *dataset);

#endif
