/* One run of lostctl. */
#ifndef LOSTCTL_COMMAND_H
#define LOSTCTL_COMMAND_H

#include <lostd/config.h>
#include <lostd/control_socket.h>

struct command {
    const struct config *config;
    const char *verb;
    char **arguments;
    size_t argument_count;
    bool json;
    struct buf out;
    struct error error;
};

/* backup.c. The file is the command's one argument. */
enum control_status backup_make(struct command *command);
enum control_status backup_restore(struct command *command);

/* wait.c: repeats `ask` while it gives CONTROL_PENDING, showing the progress on a terminal. */
enum control_status wait_until_done(struct command *command,
                                    enum control_status (*ask)(struct command *command));

#endif
