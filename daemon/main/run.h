/* Starts the daemon's threads, and stops them. */
#ifndef LOSTD_DAEMON_MAIN_RUN_H
#define LOSTD_DAEMON_MAIN_RUN_H

#include "daemon/runtime/daemon.h"

/* Serves until told to stop. Takes over the reference to `settings`. */
bool daemon_run(struct settings *settings, struct error *error);

#endif
