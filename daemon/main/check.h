/* lostd --check: what a configuration that has loaded would do to the store. */
#ifndef LOSTD_DAEMON_MAIN_CHECK_H
#define LOSTD_DAEMON_MAIN_CHECK_H

#include "daemon/runtime/settings.h"

/* Prints how many synced records would be suspended, if the signers have changed. */
void check_store(const struct settings *settings);

#endif
