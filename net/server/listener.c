/* Listening sockets, bound before there is a server to take them. */
#include "connection.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

enum { BACKLOG = 65535 }; /* the kernel lowers it to net.core.somaxconn */

static bool enable(int fd, int level, int option)
{
    int on = 1;
    return setsockopt(fd, level, option, &on, sizeof(on)) == 0;
}

/* Stores the port that the kernel chose. Returns -1 and sets errno on failure. */
static int bind_socket(struct net_address *address, bool shared)
{
    struct sockaddr_storage name;
    socklen_t len = net_address_to_socket(address, &name);
    int fd = socket(name.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    /* Accepted sockets inherit TCP_NODELAY. */
    if (enable(fd, SOL_SOCKET, SO_REUSEADDR) && enable(fd, IPPROTO_TCP, TCP_NODELAY) &&
        (!shared || enable(fd, SOL_SOCKET, SO_REUSEPORT)) &&
        (name.ss_family != AF_INET6 || enable(fd, IPPROTO_IPV6, IPV6_V6ONLY)) &&
        bind(fd, (struct sockaddr *)&name, len) == 0 && (!shared || listen(fd, BACKLOG) == 0) &&
        getsockname(fd, (struct sockaddr *)&name, &len) == 0) {
        *address = net_address_from_socket((struct sockaddr *)&name);
        return fd;
    }
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

static bool bind_all(struct net_listener *listener, size_t count)
{
    /* With SO_REUSEPORT, a second daemon would quietly take a share of the first one's calls. */
    int probe = bind_socket(&listener->address, false);
    if (probe < 0)
        return false;
    close(probe);
    for (; listener->count < count; listener->count++) {
        listener->fds[listener->count] = bind_socket(&listener->address, true);
        if (listener->fds[listener->count] < 0)
            return false;
    }
    return true;
}

struct net_listener *net_listener_new(const struct net_address *address, bool tls, size_t count,
                                      struct error *error)
{
    struct net_listener *listener = malloc(sizeof(*listener) + count * sizeof(listener->fds[0]));
    if (listener) {
        *listener = (struct net_listener){.address = *address, .tls = tls};
        if (bind_all(listener, count))
            return listener;
    }
    const char *cause = strerror(errno);
    char text[NET_ADDRESS_TEXT];
    error_set(error, "cannot listen on %s: %s", net_address_format(address, text), cause);
    net_listener_free(listener);
    return NULL;
}

const struct net_address *net_listener_address(const struct net_listener *listener)
{
    return &listener->address;
}

void net_listener_free(struct net_listener *listener)
{
    for (size_t i = 0; listener && i < listener->count; i++)
        if (listener->fds[i] >= 0)
            close(listener->fds[i]);
    free(listener);
}
