/* Reads the files that the prefill sections name. */
#ifndef LOSTD_DAEMON_RUNTIME_PREFILL_INPUT_H
#define LOSTD_DAEMON_RUNTIME_PREFILL_INPUT_H

#include <lostd/config.h>

/* One for each section, in the arena. The error names file, line and key, and never an address. */
const struct prefill_input *prefill_input_load(struct arena *arena, const struct config *config,
                                               struct error *error);

#endif
