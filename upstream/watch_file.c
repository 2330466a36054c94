/* The list of servers that are down, kept so that a restart in mid-outage finds out sooner. */
#include "exchange_private.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

enum { FILE_MAX = 1 << 20 };

static bool make_path(const struct exchange *exchange, char path[PATH_MAX])
{
    const char *data_dir = exchange->settings.data_dir;
    return data_dir && snprintf(path, PATH_MAX, "%s/servers-down", data_dir) < PATH_MAX;
}

/* It is only a hint, so it is not synced, and a failure to write it does no harm. */
void watch_file_write(const struct exchange *exchange, struct str keys)
{
    char path[PATH_MAX];
    if (!make_path(exchange, path))
        return;
    int fd =
        keys.len ? open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0640) : -1;
    if (fd < 0 || write(fd, keys.data, keys.len) != (ssize_t)keys.len)
        (void)unlink(path);
    if (fd >= 0)
        close(fd);
}

void exchange_resume(struct exchange *exchange)
{
    char path[PATH_MAX];
    struct buf keys = {0};
    if (make_path(exchange, path) && buf_read_file(&keys, path, FILE_MAX, NULL)) {
        (void)unlink(path);
        for (char *rest = keys.data, *key; (key = strsep(&rest, "\n")) && rest;) {
            if ((key[0] == WATCH_FOR_ROUTING || key[0] == WATCH_FOR_VALIDATION) && key[1])
                watch_resume(exchange, &(struct exchange_request){
                                           .server = key + 1,
                                           .validation = key[0] == WATCH_FOR_VALIDATION,
                                           .unless_down = true});
        }
    }
    buf_free(&keys);
}
