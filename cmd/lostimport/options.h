/* lostimport's command line. lostimport(8) describes each option. */
#ifndef LOSTIMPORT_OPTIONS_H
#define LOSTIMPORT_OPTIONS_H

#include "dates.h"
#include "fields.h"

enum action {
    ACTION_IMPORT,
    ACTION_CHECK,
    ACTION_LIST,
    ACTION_REMOVE,
    ACTION_EXPORT,
    ACTION_HELP,
    ACTION_VERSION,
};

enum format { FORMAT_TEXT, FORMAT_GEOJSON, FORMAT_XML };

/* A string that was not given is NULL. */
struct options {
    enum action action;
    const char *config;
    char **arguments; /* files, or the names of datasets */
    size_t argument_count;

    struct setting *settings;
    size_t setting_count;
    const char **layers;
    size_t layer_count;
    const char *where, *srs, *encoding, *language, *dataset;
    enum date_order date_order;

    bool dry_run, force, quiet;
    double threshold;
    enum format format;
    const char *output;
};

bool options_parse(struct arena *arena, int argc, char **argv, struct options *options,
                   struct error *error);
void options_write_help(FILE *stream);

#endif
