/* The options that say how a file is to be read. */
#ifndef LOSTIMPORT_FORMATS_READ_OPTIONS_H
#define LOSTIMPORT_FORMATS_READ_OPTIONS_H

#include "table/fields.h"

/* A string that was not given is NULL. */
struct read_options {
    struct setting *settings;
    size_t setting_count;
    const char **layers;
    size_t layer_count;
    const char *where, *encoding;
};

#endif
