/* GDAL finds a GML file's columns by reading it once, so that no schema is needed. */
#include "gml.h"

#include <stdlib.h>

bool gml_is_features(const char *start)
{
    /* A LoST mapping has GML in it too. */
    return start[0] == '<' && !strstr(start, "urn:ietf:params:xml:ns:lost") &&
           strstr(start, "opengis.net/gml") &&
           (strstr(start, "FeatureCollection") || strstr(start, "featureMember") ||
            strstr(start, "SpatialDataSet"));
}

static long long count_attribute(const char *start, const char *name)
{
    const char *at = strstr(start, name);
    at = at ? strpbrk(at, "\"'") : NULL;
    return at && at[1] >= '0' && at[1] <= '9' ? strtoll(at + 1, NULL, 10) : -1;
}

void gml_require_whole(const char *start, struct problems *problems)
{
    long long matched = count_attribute(start, "numberMatched");
    long long returned = count_attribute(start, "numberReturned");
    if (returned > 0 && matched > returned)
        problems_error(problems,
                       "is a download that the server cut off after %lld of %lld features "
                       "(numberMatched is greater): export the whole layer",
                       returned, matched);
}

GDALDatasetH gml_open(const char *path)
{
    static const char *const drivers[] = {"GML", NULL};
    static const char *const options[] = {"DOWNLOAD_SCHEMA=NO", "WRITE_GFS=NO",
                                          "REGISTRY=/dev/null", NULL};
    return GDALOpenEx(path, GDAL_OF_VECTOR | GDAL_OF_READONLY, drivers, options, NULL);
}
