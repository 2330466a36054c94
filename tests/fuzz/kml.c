/* A KML file: the copy in which its schemas are completed has lost no value. */
#include "cmd/lostimport/formats/kml.h"
#include "fuzz_gdal.h"

static int64_t count_values(const struct kml *kml)
{
    int64_t count = 0;
    for (size_t i = 0; i < kml->field_count; i++)
        count += kml->fields[i].values;
    return count;
}

static bool has_control(const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        if (data[i] < ' ' && data[i] != '\t' && data[i] != '\n' && data[i] != '\r')
            return true;
    return false;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char path[] = "/vsimem/fuzz.kml";
    struct problems *problems = fuzz_problems();
    struct kml first = {0}, second = {0};
    fuzz_write(path, (struct str){(const char *)data, size});
    const char *completed = kml_prepare(&first, path, problems);
    /* GDAL parses more than it can write, and drops control characters, which XML forbids. */
    if (completed != path && kml_prepare(&second, completed, problems) && problems->warnings == 0 &&
        !has_control(data, size) && !memmem(data, size, "&#", 2))
        require(count_values(&second) >= count_values(&first), "the copy has all values", NULL);
    kml_free(&second);
    kml_free(&first);
    VSIUnlink(path);
    return 0;
}
