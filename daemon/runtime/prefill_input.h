/* Reads the files that the prefill sections name. */
#ifndef LOSTD_DAEMON_RUNTIME_PREFILL_INPUT_H
#define LOSTD_DAEMON_RUNTIME_PREFILL_INPUT_H

#include <lostd/config.h>

/* Fills in an input that has its `settings`. The error names file, line and key. */
bool prefill_input_load(struct arena *arena, const struct config *config,
                        struct prefill_input *input, struct error *error);

#endif
