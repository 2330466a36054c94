/* Opening GML with GDAL, apart from any schema, on the disk or on the network. */
#ifndef LOSTIMPORT_FORMATS_GML_H
#define LOSTIMPORT_FORMATS_GML_H

#include "table/problems.h"

#include <gdal.h>

/* Whether the ASCII at the start of an XML file is that of GML features. */
bool gml_is_features(const char *start);
/* Whether it names a system as "EPSG:4326", which some writers take as longitude first. */
bool gml_has_short_srs(struct str bytes);
/* Reports a download that the server cut off. */
void gml_require_whole(const char *start, struct problems *problems);
/*
 * `path` must have no neighbours, since GDAL would take an .xsd or .gfs file there for the truth.
 */
GDALDatasetH gml_open(const char *path);

#endif
