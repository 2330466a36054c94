/* The map's files, built into the program. */
#ifndef LOSTD_DAEMON_ADMIN_WEB_H
#define LOSTD_DAEMON_ADMIN_WEB_H

#include <stddef.h>

struct web_file {
    const char *name;
    const unsigned char *data;
    size_t len;
};

extern const struct web_file web_files[]; /* ends with a NULL name */

#endif
