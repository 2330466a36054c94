/* The daemon's side of the control socket. For the main thread. */
#ifndef LOSTD_DAEMON_ADMIN_CONTROL_SERVER_H
#define LOSTD_DAEMON_ADMIN_CONTROL_SERVER_H

#include "daemon/runtime/daemon.h"

/* Makes the socket, for `user` and its group, as `control_fd`. The caller has locked data-dir. */
bool control_server_bind(struct daemon *daemon, const struct process_user *user,
                         struct error *error);
void control_server_unbind(struct daemon *daemon);

extern const struct part control_server_part;

#endif
