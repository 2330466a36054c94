/* Local files, and PostGIS, read through GDAL, with only the drivers that lostimport allows. */
#ifndef LOSTIMPORT_FORMATS_VECTOR_H
#define LOSTIMPORT_FORMATS_VECTOR_H

#include "read_options.h"

/* Once, before anything else touches GDAL. Its errors go to the report from then on. */
void vector_init(struct problems *problems);

struct vector_file {
    const char *path; /* absolute */
    struct str json;  /* if not empty, UTF-8 to read in place of the file */
    struct str gml;   /* if not empty, the bytes of the file, which is GML */
    bool is_database; /* `path` is a connection */
    bool zipped;      /* an archive of files to read */
};

void vector_read(const struct vector_file *file, const struct read_options *options,
                 const struct row_sink *sink, struct problems *problems);

#endif
