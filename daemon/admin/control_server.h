/* The daemon's side of the control socket. For the main thread. */
#ifndef LOSTD_DAEMON_ADMIN_CONTROL_SERVER_H
#define LOSTD_DAEMON_ADMIN_CONTROL_SERVER_H

#include "daemon/daemon.h"
#include "daemon/process.h"

/* Makes the socket, for `user` and its group. The caller has locked data-dir. */
struct control *control_new(struct daemon *daemon, const char *data_dir,
                            const struct process_user *user, struct error *error);
bool control_start(struct control *control, struct error *error);
/* Reloads the configuration in the background. */
void control_reload(struct control *control);
/* Finishes the commands in hand, which needs the other threads, and removes the socket. */
void control_free(struct control *control);

#endif
