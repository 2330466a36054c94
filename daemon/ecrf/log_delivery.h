/* Queues log events on disk, and takes them to each log service in order. For one loop. */
#ifndef LOSTD_DAEMON_ECRF_LOG_DELIVERY_H
#define LOSTD_DAEMON_ECRF_LOG_DELIVERY_H

#include "daemon/runtime/poster.h"

/* Borrows the poster. The queue is opened once there is a log service. */
struct log_delivery *log_delivery_new(struct event_base *base, struct poster *poster,
                                      struct settings *settings, struct error *error);
void log_delivery_configure(struct log_delivery *delivery, struct settings *settings);
void log_delivery_free(struct log_delivery *delivery);

/* Takes packed events, and the number of others that were lost on their way here. */
void log_delivery_add(struct log_delivery *delivery, const struct str *events, size_t count,
                      uint64_t lost);
/* About once a second: puts the queue and each service's progress on disk. */
void log_delivery_tick(struct log_delivery *delivery);

struct log_service_status {
    const char *url;
    bool up; /* the last post got through, or none has been tried */
    uint64_t pending, delivered, dropped, refused;
};

struct log_status {
    struct log_service_status *services;
    size_t count;
    uint64_t queue_bytes;
};

void log_delivery_status(const struct log_delivery *delivery, struct arena *arena,
                         struct log_status *status);

#endif
