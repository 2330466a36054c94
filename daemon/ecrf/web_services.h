/* The JSON services that share LoST's listeners: Versions, planned changes, discrepancy reports. */
#ifndef LOSTD_DAEMON_ECRF_WEB_SERVICES_H
#define LOSTD_DAEMON_ECRF_WEB_SERVICES_H

#include "daemon/runtime/daemon.h"
#include "ecrf/discrepancy.h"

extern const struct part web_services_part;

/*
 * For a worker. False if the request is for none of these services. Otherwise it gets its reply,
 * now or through `home`, the mailbox of the worker's loop.
 */
bool web_services_take(struct web_services *services, struct settings *settings,
                       struct net_request *request, struct net_mailbox *home);

/* For lostctl. */
struct discrepancies *web_services_discrepancies(struct web_services *services);
struct discrepancy_responder web_services_responder(const struct config *config);

#endif
