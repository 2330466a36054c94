/* What the system's files say: resolv.conf and hosts. */
#ifndef LOSTD_NAPTR_SYSTEM_H
#define LOSTD_NAPTR_SYSTEM_H

#include "question.h"

#include <lostd/naptr.h>

/* The configured servers, else those of resolv.conf, else this machine. */
bool dns_read_servers(const struct naptr_settings *settings, struct dns_servers *servers,
                      struct error *error);

struct dns_host {
    const char *name;
    struct net_address address;
};

/* Zero-initialise it, and free its arena. */
struct dns_hosts {
    struct dns_host *items; /* sorted by name */
    size_t count;
    struct arena arena;
};

/* A missing file is an empty one. */
bool dns_read_hosts(const char *path, struct dns_hosts *hosts, struct error *error);
/* The addresses of a name that is not for DNS to answer, localhost among them; else none. */
const struct dns_host *dns_find_hosts(const struct dns_hosts *hosts, const char *name,
                                      size_t *count);

#endif
