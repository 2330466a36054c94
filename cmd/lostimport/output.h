/* The file of --output. */
#ifndef LOSTIMPORT_OUTPUT_H
#define LOSTIMPORT_OUTPUT_H

#include "cmd/lostimport/load/dataset.h"

/* An ordinary file is written under another name, so that a failure leaves the old one. */
struct output {
    FILE *stream; /* standard output if no file is named; NULL once it is closed */
    const char *path, *draft;
};

/* Both report their failures. */
bool output_open(struct job *job, struct output *output);
/* Returns whether the output is complete and was kept. */
bool output_close(struct job *job, struct output *output, bool keep);

#endif
