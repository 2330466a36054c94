/* Keeping GDAL from dropping the values in KML and KMZ that no <Schema> declares. */
#ifndef LOSTIMPORT_FORMATS_KML_H
#define LOSTIMPORT_FORMATS_KML_H

#include "table/problems.h"

#include <gdal.h>

/* Zero-initialise it. */
struct kml {
    struct arena arena;
    struct kml_field {
        const char *name;
        int64_t values;
    } * fields;
    size_t field_count;
    const char *copy; /* in memory, with its schemas completed; or NULL */
};

/* Returns the path to open: `path`, or that of a copy which lasts until kml_free. */
const char *kml_prepare(struct kml *kml, const char *path, struct problems *problems);
/* Reports each field of which the dataset has fewer values than the file. */
void kml_require_values(const struct kml *kml, GDALDatasetH dataset, struct problems *problems);
void kml_free(struct kml *kml);

#endif
