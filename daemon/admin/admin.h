/* The admin listener: health, metrics and the map. It changes nothing. For the main thread. */
#ifndef LOSTD_DAEMON_ADMIN_ADMIN_H
#define LOSTD_DAEMON_ADMIN_ADMIN_H

#include "daemon/runtime/daemon.h"

struct admin *admin_new(struct daemon *daemon, struct net_listener *listener, struct error *error);
/* Finishes the requests in hand, which needs the other threads. */
void admin_free(struct admin *admin);

#endif
