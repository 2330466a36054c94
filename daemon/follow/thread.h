/* The thread that follows the servers whose answers we hold, and serves those who follow us. */
#ifndef LOSTD_DAEMON_FOLLOW_THREAD_H
#define LOSTD_DAEMON_FOLLOW_THREAD_H

#include "daemon/query/query.h"

#include <lostd/cache_follow.h>

extern const struct part follow_thread_part;

/* From any thread. The query is given back with its response, unless there are too many. */
bool follow_thread_submit(struct follow_thread *thread, struct query *query);

struct follow_server_status {
    struct cache_followed followed;
    const char *error; /* why its last request failed, or NULL */
};

struct follow_status {
    struct follow_server_status *servers; /* sorted by name */
    size_t count, followers;
    uint64_t requests; /* that we have sent */
};

/* It publishes a `struct follow_status`. */
struct loop *follow_thread_loop(struct follow_thread *thread);

#endif
