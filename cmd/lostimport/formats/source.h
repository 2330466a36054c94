/* A file named on the command line, and the reader that suits it. */
#ifndef LOSTIMPORT_FORMATS_SOURCE_H
#define LOSTIMPORT_FORMATS_SOURCE_H

#include "vector.h"

enum source_kind { SOURCE_CSV, SOURCE_VECTOR, SOURCE_LOST };

struct source {
    enum source_kind kind;
    struct vector_file file;
    struct str bytes; /* empty for a directory or a database */
    struct buf unpacked, unpacked_path, recoded;
    struct str mapped;
    char *real_path;
};

/* Refuses all but local files and directories. Close it even after a failure. */
bool source_open(struct source *source, const char *path, const struct read_options *options,
                 struct problems *problems);
/* `connection` is GDAL's, and starts with "PG:". */
void source_open_database(struct source *source, const char *connection);
/* Not for SOURCE_LOST. It may be read again, even from within the sink. */
void source_read(const struct source *source, const struct read_options *options,
                 const struct row_sink *sink, struct problems *problems);
void source_close(struct source *source);

/* The file's name without its directory and its ending. */
const char *source_dataset_name(struct arena *arena, const char *path);

#endif
