/* The state that this server announces: what the operator has set, and what it knows itself. */
#ifndef LOSTD_DAEMON_ECRF_SERVICE_STATE_H
#define LOSTD_DAEMON_ECRF_SERVICE_STATE_H

#include "daemon/runtime/daemon.h"
#include "ecrf/state.h"

extern const struct part service_state_part;

/* These two log what has changed as events. They may write a file, so they are not for a loop. */
struct state service_state_get(struct service_state *keeper);
/* It lasts through restarts. The error's code is not zero if the name or the reason is at fault. */
bool service_state_set(struct service_state *keeper, enum state_subject subject, const char *name,
                       const char *reason, struct error *error);

#endif
