/* The admin listener: health, metrics and the map. It changes nothing. For the main thread. */
#ifndef LOSTD_DAEMON_ADMIN_ADMIN_H
#define LOSTD_DAEMON_ADMIN_ADMIN_H

#include "daemon/runtime/daemon.h"

extern const struct part admin_part;

#endif
