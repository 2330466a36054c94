/* The options of one run. lostimport(8) describes each. */
#ifndef LOSTIMPORT_LOAD_JOB_OPTIONS_H
#define LOSTIMPORT_LOAD_JOB_OPTIONS_H

#include "cmd/lostimport/formats/read_options.h"
#include "dates.h"

enum action {
    ACTION_IMPORT,
    ACTION_CHECK,
    ACTION_LIST,
    ACTION_REMOVE,
    ACTION_EXPORT,
    ACTION_SUGGEST,
    ACTION_HELP,
    ACTION_VERSION,
};

enum format { FORMAT_TEXT, FORMAT_GEOJSON, FORMAT_XML };

#define NO_LIMIT UINT64_MAX

/* A string that was not given is NULL. */
struct options {
    enum action action;
    const char *config;
    char **arguments; /* files, or the names of datasets */
    size_t argument_count;

    struct read_options read;
    const char *srs, *language, *dataset;
    const char *join, *join_on;
    enum date_order date_order;

    const char *recipe;
    bool no_recipe;

    uint64_t max_stranded; /* or NO_LIMIT */
    bool dry_run, force, quiet;
    double threshold;
    enum format format;
    const char *output;
};

#endif
