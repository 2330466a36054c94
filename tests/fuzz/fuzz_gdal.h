/* What the targets for lostimport's own readers of GIS files share. */
#ifndef LOSTD_TESTS_FUZZ_GDAL_H
#define LOSTD_TESTS_FUZZ_GDAL_H

#include "cmd/lostimport/formats/vector.h"
#include "fuzz.h"

#include <cpl_vsi.h>

/* Takes what is reported, by GDAL too, and prints nothing. */
static inline struct problems *fuzz_problems(void)
{
    static struct problems problems;
    if (!problems.subject.file)
        vector_init(&problems);
    problems = (struct problems){.subject.file = "fuzz"};
    return &problems;
}

static inline void fuzz_write(const char *path, struct str bytes)
{
    VSILFILE *file = VSIFOpenL(path, "wb");
    require(file && VSIFWriteL(bytes.data, 1, bytes.len, file) == bytes.len &&
                VSIFCloseL(file) == 0,
            "a file in memory can be written", path);
}

#endif
