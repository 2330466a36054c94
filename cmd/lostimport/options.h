/* lostimport's command line. lostimport(8) describes each option. */
#ifndef LOSTIMPORT_OPTIONS_H
#define LOSTIMPORT_OPTIONS_H

#include "cmd/lostimport/load/job_options.h"

bool options_parse(struct arena *arena, int argc, char **argv, struct options *options,
                   struct error *error);
void options_write_help(FILE *stream);

#endif
