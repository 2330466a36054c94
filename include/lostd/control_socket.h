/*
 * The socket between lostctl and lostd. A request is words, each ending in NUL: "text" or "json",
 * the verb, and its arguments. The reply is text, a NUL, and a control_status as one digit.
 */
#ifndef LOSTD_CONTROL_SOCKET_H
#define LOSTD_CONTROL_SOCKET_H

#include <lostd/base.h>

#define CONTROL_SOCKET_NAME "control.sock"

/* Also lostctl's exit status, but for CONTROL_PENDING: the text is progress, and lostctl asks
 * again. */
enum control_status {
    CONTROL_OK,
    CONTROL_FAILED,
    CONTROL_USAGE,
    CONTROL_NOT_RUNNING,
    CONTROL_PENDING = 'p' - '0', /* far from the codes of other errors that a verb may pass on */
    CONTROL_FINDINGS,            /* the output stands, and lostctl exits as after a failure */
};

/* Both return a descriptor, or -1 with errno set. A path of any length will do. */
int control_socket_listen(const char *data_dir); /* replaces an old socket; before threads start */
int control_socket_connect(const char *data_dir);

/* Both block, and return false with errno set. Reading goes on until the other side has done. */
bool control_socket_read(int fd, struct buf *into, size_t limit);
bool control_socket_write(int fd, struct str bytes);

#endif
