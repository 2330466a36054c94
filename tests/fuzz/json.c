/*
 * Any text as GeoJSON, scanned against a layer that has one feature, which has no geometry; and as
 * the start of a GML file.
 */
#include "cmd/lostimport/formats/gml.h"
#include "cmd/lostimport/formats/json_scan.h"
#include "fuzz_gdal.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char path[] = "/vsimem/fuzz.json";
    static GDALDatasetH dataset;
    struct problems *problems = fuzz_problems();
    if (!dataset)
        dataset = GDALOpenEx("{\"type\":\"Feature\",\"properties\":{},\"geometry\":null}",
                             GDAL_OF_VECTOR, NULL, NULL, NULL);
    require(dataset, "GDAL reads GeoJSON", NULL);
    fuzz_write(path, (struct str){(const char *)data, size});
    json_scan(path, GDALDatasetGetLayer(dataset, 0), true, problems);
    require(problems->errors == 0 || memchr(data, '"', size), "a fault is found by a name", NULL);
    VSIUnlink(path);
    char *start = strndup((const char *)data, size);
    if (start && gml_is_features(start))
        gml_require_whole(start, problems);
    free(start);
    return 0;
}
