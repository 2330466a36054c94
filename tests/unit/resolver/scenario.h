/* The state of one replayed scenario. tests/scenarios/README.md describes the language. */
#ifndef LOSTD_TESTS_SCENARIO_H
#define LOSTD_TESTS_SCENARIO_H

#include "script.h"

#include <lostd/resolver.h>

enum { ITEMS_MAX = 64 };

struct client {
    const char *name;
    struct arena arena;
    struct buf response, sent;
    struct resolver_query query;
    bool answered, checked;
};

struct sent_ask {
    struct resolver_ask *ask;
    struct resolver_job *job; /* in place of `ask`, for a boundary */
    const char *server, *body;
    bool validation, checked, over, cancelled;
};

struct scenario {
    struct arena arena;
    struct resolver_settings settings;
    struct resolver_context context;
    struct store *store;
    struct resolver *resolver;
    struct client clients[ITEMS_MAX];
    struct sent_ask asks[ITEMS_MAX];
    struct cache_update *updates[ITEMS_MAX];
    struct resolver_job *jobs[ITEMS_MAX];
    size_t client_count, ask_count, update_count, job_count;
    bool hold_writes, overloaded;
    const char *last_key; /* of the last reference that a client got */
};

void build_request(struct scenario *scenario, const struct line *line, struct client *client);
/* The reply that the line describes, to the request in `ask`. */
void build_reply(struct scenario *scenario, const struct line *line, const struct sent_ask *ask,
                 struct buf *out);

#endif
