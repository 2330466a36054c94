/* Asking the daemon again and again, for as long as it says that the work is still going on. */
#include "command.h"

#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { PAUSE_NS = 100000000 };

static void show(const char *progress)
{
    struct buf line = {0};
    buf_add_printable(&line, progress);
    (void)fprintf(stderr, "\r\033[K%s", buf_str(&line).data);
    buf_free(&line);
}

enum control_status wait_until_done(struct command *command,
                                    enum control_status (*ask)(struct command *command))
{
    bool shown = false;
    enum control_status status;
    while ((status = ask(command)) == CONTROL_PENDING) {
        if ((shown = isatty(STDERR_FILENO)))
            show(command->error.message);
        buf_clear(&command->out);
        (void)nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
    }
    if (shown)
        show("");
    return status;
}
