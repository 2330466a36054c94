/* The daemon as a Unix process: signals, limits, its user, and its service manager. */
#ifndef LOSTD_DAEMON_RUNTIME_PROCESS_H
#define LOSTD_DAEMON_RUNTIME_PROCESS_H

#include <lostd/config.h>

#include <sys/types.h>

/* Before any thread starts. SIGHUP, SIGINT and SIGTERM then wait to be read from a descriptor. */
void process_block_signals(void);
int process_signal_fd(struct error *error);
/* Exits with status 0 after this long, should the process still be there. */
void process_exit_within(unsigned seconds);

void process_raise_file_limit(void);
/* max-connections, or less if that would leave no descriptors for asking other servers. */
size_t process_connection_limit(const struct config *config);

/* Whom the daemon runs as. */
struct process_user {
    uid_t uid;
    gid_t gid;
    char name[256]; /* "" if the user has none */
};

/* `user` if set; else for root the owner of data-dir; else whoever started the process. */
bool process_find_user(const struct config *config, struct process_user *user, struct error *error);
/*
 * Creates data-dir for the user if it is missing, and locks it against another daemon. Returns the
 * descriptor that holds the lock, or -1.
 */
int process_claim_data_dir(const struct config *config, const struct process_user *user,
                           struct error *error);
bool process_become(const struct process_user *user, struct error *error);

/* Sends a state such as "READY=1" to the service manager, if there is one: see sd_notify(3). */
void process_notify(const char *format, ...) PRINTF_LIKE(1, 2);

#endif
