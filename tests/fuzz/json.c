/* Any text as GeoJSON, scanned against a layer that has one feature, which has no geometry. */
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
    return 0;
}
