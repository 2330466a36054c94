/* Choosing which files of a zip archive to read. */
#ifndef LOSTIMPORT_FORMATS_ARCHIVE_H
#define LOSTIMPORT_FORMATS_ARCHIVE_H

#include "table/problems.h"

struct member {
    const char *path; /* for GDAL */
    const char *name; /* within the archive */
    enum member_kind { MEMBER_GIS, MEMBER_WORKBOOK, MEMBER_CSV } kind;
};

/* The list lives in the arena. Names each file that is left out, and reports an empty list. */
size_t archive_members(struct arena *arena, const char *path, struct member **members,
                       struct problems *problems);

#endif
