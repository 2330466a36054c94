/* Finds what GDAL passes over in GeoJSON and Esri JSON without a word. */
#ifndef LOSTIMPORT_FORMATS_JSON_SCAN_H
#define LOSTIMPORT_FORMATS_JSON_SCAN_H

#include "table/problems.h"

#include <gdal.h>

/*
 * Reports a partial download, and the features that the layer lacks. If `shapeless`, some of its
 * rows had no geometry, and it is read again for geometries that GDAL did not understand.
 */
void json_scan(const char *path, OGRLayerH layer, bool missing_geometry, struct problems *problems);

#endif
