/* The writes to the store that only the passing of time calls for. */
#ifndef LOSTD_DAEMON_SYNC_UPKEEP_H
#define LOSTD_DAEMON_SYNC_UPKEEP_H

#include "daemon/runtime/loop.h"

/* A few times a second. `audited` starts at 0, and keeps how far the journal has been logged. */
void upkeep_run(struct loop *loop, uint64_t *audited);

#endif
