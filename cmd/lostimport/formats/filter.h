/* --where for spreadsheets, with the same SQL that GDAL applies to other layers. */
#ifndef LOSTIMPORT_FORMATS_FILTER_H
#define LOSTIMPORT_FORMATS_FILTER_H

#include "table/rows.h"

/* NULL after reporting an error. */
struct filter *filter_new(const struct layer *layer, const char *where, struct problems *problems);
bool filter_passes(struct filter *filter, const struct row *row);
void filter_free(struct filter *filter);

#endif
