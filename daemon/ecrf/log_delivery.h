/* Queues log events on disk, and takes them to each log service in order. For one loop. */
#ifndef LOSTD_DAEMON_ECRF_LOG_DELIVERY_H
#define LOSTD_DAEMON_ECRF_LOG_DELIVERY_H

#include "daemon/runtime/loop.h"

/* For posting JSON. */
extern const struct exchange_http log_delivery_http;
enum { LOG_DELIVERY_TIMEOUT_MS = 10000 };

/* The queue is opened once there is a log service. */
struct log_delivery *log_delivery_new(struct loop *loop);
void log_delivery_free(struct log_delivery *delivery);

/* Takes packed events, and the number of others that were lost on their way here. */
void log_delivery_add(struct log_delivery *delivery, const struct str *events, size_t count,
                      uint64_t lost);
/* About once a second, and after a reload: puts the queue and each service's progress on disk. */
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
