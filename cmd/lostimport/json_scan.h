/* Finds what GDAL passes over in GeoJSON and Esri JSON without a word. */
#ifndef LOSTIMPORT_JSON_SCAN_H
#define LOSTIMPORT_JSON_SCAN_H

#include "report.h"

/* Reports a partial download, curves, and more features than the `readable` that GDAL found. */
void json_scan(const char *path, int64_t readable, struct report *report);

#endif
