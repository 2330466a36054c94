/* Choosing which files of a zip archive to read. */
#ifndef LOSTIMPORT_FORMATS_ARCHIVE_H
#define LOSTIMPORT_FORMATS_ARCHIVE_H

#include "table/rows.h"

struct member {
    const char *path; /* for GDAL */
    const char *name; /* within the archive */
    enum member_kind { MEMBER_GIS, MEMBER_GML, MEMBER_WORKBOOK, MEMBER_CSV } kind;
    bool doubtful; /* a text with a header some way down, which may as well be a README */
};

/*
 * The list lives in the arena. Names each file that is left out, and reports an empty list.
 * A text is a table if the sink finds a header in it.
 */
size_t archive_members(struct arena *arena, const char *path, const char *encoding,
                       const struct row_sink *sink, struct member **members,
                       struct problems *problems);

#endif
