/* /healthz and /readyz, which the LoST listeners and the admin listener serve alike. */
#ifndef LOSTD_DAEMON_WORKER_HEALTH_H
#define LOSTD_DAEMON_WORKER_HEALTH_H

#include "daemon/runtime/daemon.h"

/*
 * Replies and returns true if the request is a GET or HEAD of either. It never waits, so any loop
 * may call it, with its own thread's reader, outside a read.
 */
bool health_serve(struct daemon *daemon, struct store_reader *reader, const struct config *config,
                  struct net_request *request);

#endif
