/* Sources that are no local file: a web server, which may hand its features out in pages, or
 * PostGIS. */
#ifndef LOSTIMPORT_FORMATS_FEED_H
#define LOSTIMPORT_FORMATS_FEED_H

#include "read_options.h"

#include <lostd/file.h>

bool feed_is_remote(const char *source);
bool feed_is_database(const char *source);
/* The source without what may be a password or a token. */
const char *feed_name(struct arena *arena, const char *source);

struct feed {
    struct file_path directory, file;
    bool has_layer; /* the request has chosen it, so `layer` no longer applies */
};

/* Puts all pages into one local file. Call feed_free even after a failure. */
bool feed_fetch(struct feed *feed, const char *source, const struct read_options *options,
                struct error *error);
void feed_free(struct feed *feed);

#endif
