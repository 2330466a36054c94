/* Counts the objects in a GeoJSON text's "features" array, as a check on GDAL. */
#ifndef LOSTIMPORT_FEATURE_COUNT_H
#define LOSTIMPORT_FEATURE_COUNT_H

#include <lostd/base.h>

/* Zero-initialise it. */
struct feature_count {
    size_t features;

    size_t depth;
    bool in_string, escaped;
    char name[sizeof("features")]; /* the start of the outermost object's latest string */
    size_t name_len;
};

void feature_count_add(struct feature_count *count, struct str piece);

#endif
