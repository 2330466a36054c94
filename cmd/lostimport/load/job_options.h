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
    ACTION_REVERT,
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

    uint64_t complete; /* CIVIC_BITs */
    const char *within;
    struct civic_address *civics;
    size_t civic_count;
    const char *source; /* only a recipe has one */
    uint64_t to;        /* the entry of the history to go back to, or NO_LIMIT */
    const char *recipe;
    bool no_recipe;

    uint64_t max_stranded; /* or NO_LIMIT */
    bool dry_run, force, quiet;
    double threshold;
    enum format format;
    const char *output;
};

/* Or would, but for --dry-run. */
static inline bool options_change_store(const struct options *options)
{
    return options->action == ACTION_IMPORT || options->action == ACTION_REMOVE ||
           options->action == ACTION_REVERT;
}

/* Whether the operator has said that a loss is meant. */
static inline bool options_mean_loss(const struct options *options)
{
    return options->force || options->action != ACTION_IMPORT;
}

#endif
