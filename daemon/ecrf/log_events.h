/*
 * NENA's log events, and the thread that posts them. Noting one takes a copy and no lock, from any
 * thread, and does nothing unless the configuration names a log service.
 */
#ifndef LOSTD_DAEMON_ECRF_LOG_EVENTS_H
#define LOSTD_DAEMON_ECRF_LOG_EVENTS_H

#include "daemon/query/query.h"
#include "ecrf/json.h"
#include "log_delivery.h"

/* At its end it gives working services a moment; the rest stays on disk. */
extern const struct part log_events_part;

/* A client's query, unless that has been noted already; and its response. */
void log_events_query(struct log_events *events, struct query *query);
void log_events_response(struct log_events *events, struct query *query);

/* A query to another server. Zero-initialise it. It borrows `body` until it is answered. */
struct log_ask {
    uint64_t number;
    struct str body;
};

void log_events_ask(struct log_events *events, struct log_ask *ask, const char *server,
                    struct str body);
/* `from` is NULL, and `body` empty, if no response came. */
void log_events_answer(struct log_events *events, const struct log_ask *ask,
                       const struct net_address *from, struct str body);

/* Any other event, without the members that all have. Releases `members`. */
void log_events_other(struct log_events *events, bool incoming, const struct net_address *peer,
                      json_t *members);

/* It publishes a `struct log_status`. */
struct loop *log_events_loop(struct log_events *events);

/* Posts to a URL that somebody else gave, under the address rules. True after a 2xx. It waits. */
bool log_events_post(struct log_events *events, const char *url, struct str body,
                     struct error *error);

#endif
