/* GDAL finds a GML file's columns by reading it once, so that no schema is needed. */
#include "gml.h"

#include <stdlib.h>
#include <strings.h>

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

bool gml_has_short_srs(struct str bytes)
{
    const char *name = memmem(bytes.data, bytes.len, "srsName=", strlen("srsName="));
    const char *value = name ? name + strlen("srsName='") : NULL;
    return value && bytes.data + bytes.len - value > (ptrdiff_t)strlen("EPSG:") &&
           strncasecmp(value, "EPSG:", strlen("EPSG:")) == 0;
}

GDALDatasetH gml_open(const char *path)
{
    static const char *const drivers[] = {"GML", NULL};
    static const char *const options[] = {"DOWNLOAD_SCHEMA=NO", "WRITE_GFS=NO",
                                          "REGISTRY=/dev/null", NULL};
    return GDALOpenEx(path, GDAL_OF_VECTOR | GDAL_OF_READONLY, drivers, options, NULL);
}
