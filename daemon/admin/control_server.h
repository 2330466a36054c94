/* The daemon's side of the control socket. For the main thread. */
#ifndef LOSTD_DAEMON_ADMIN_CONTROL_SERVER_H
#define LOSTD_DAEMON_ADMIN_CONTROL_SERVER_H

#include "daemon/runtime/daemon.h"
#include "daemon/runtime/process.h"

/* Makes the socket, for `user` and its group. The caller has locked data-dir. */
struct control_server *control_server_new(struct daemon *daemon, const char *data_dir,
                                          const struct process_user *user, struct error *error);
bool control_server_start(struct control_server *control_server, struct error *error);
/* Reloads the configuration in the background. */
void control_server_reload(struct control_server *control_server);
/* Finishes the commands in hand, which needs the other threads, and removes the socket. */
void control_server_free(struct control_server *control_server);

#endif
