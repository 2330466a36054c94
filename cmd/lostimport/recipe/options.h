/* lostimport's command line. lostimport(8) describes each option. */
#ifndef LOSTIMPORT_RECIPE_OPTIONS_H
#define LOSTIMPORT_RECIPE_OPTIONS_H

#include "cmd/lostimport/load/job_options.h"

bool options_parse(struct arena *arena, int argc, char **argv, struct options *options,
                   struct error *error);
/* A line of a recipe. `value` must last as long as the options. */
bool options_take_named(struct arena *arena, struct str name, const char *value,
                        struct options *options, struct error *error);
void options_write_help(FILE *stream);

#endif
