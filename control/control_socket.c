/* The socket between lostctl and lostd. */
#include <lostd/control_socket.h>

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { BACKLOG = 64, CHUNK = 65536 };

static int bind_private(int fd, const struct sockaddr_un *address)
{
    (void)unlink(address->sun_path);
    mode_t mask = umask(0117);
    int result = bind(fd, (const struct sockaddr *)address, sizeof(*address));
    umask(mask);
    return result == 0 ? listen(fd, BACKLOG) : -1;
}

static int open_socket(const char *data_dir, bool serve)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const size_t room = sizeof(address.sun_path);
    int directory = -1;
    /* An address holds only 107 bytes, so a long path goes through a descriptor. */
    if ((size_t)snprintf(address.sun_path, room, "%s/" CONTROL_SOCKET_NAME, data_dir) >= room) {
        if ((directory = open(data_dir, O_PATH | O_DIRECTORY | O_CLOEXEC)) < 0)
            return -1;
        (void)snprintf(address.sun_path, room, "/proc/self/fd/%d/" CONTROL_SOCKET_NAME, directory);
    }
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (serve ? SOCK_NONBLOCK : 0), 0);
    bool ok = fd >= 0 && (serve ? bind_private(fd, &address)
                                : connect(fd, (struct sockaddr *)&address, sizeof(address))) == 0;
    int cause = errno;
    if (directory >= 0)
        close(directory);
    if (!ok && fd >= 0)
        close(fd);
    errno = cause;
    return ok ? fd : -1;
}

int control_socket_listen(const char *data_dir)
{
    return open_socket(data_dir, true);
}

int control_socket_connect(const char *data_dir)
{
    return open_socket(data_dir, false);
}

bool control_socket_read(int fd, struct buf *into, size_t limit)
{
    while (into->len <= limit && buf_reserve(into, CHUNK)) {
        ssize_t got = read(fd, into->data + into->len, CHUNK);
        if (got < 0 && errno != EINTR)
            return false;
        into->len += got > 0 ? (size_t)got : 0;
        into->data[into->len] = '\0';
        if (got == 0)
            return true;
    }
    errno = into->failed ? ENOMEM : EMSGSIZE;
    return false;
}

bool control_socket_write(int fd, struct str bytes)
{
    while (bytes.len > 0) {
        ssize_t sent = send(fd, bytes.data, bytes.len, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR)
            return false;
        if (sent > 0)
            bytes = (struct str){bytes.data + sent, bytes.len - (size_t)sent};
    }
    return true;
}
