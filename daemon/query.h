/* One request, from its bytes to its response. It belongs to one thread at a time. */
#ifndef LOSTD_DAEMON_QUERY_H
#define LOSTD_DAEMON_QUERY_H

#include "counters.h"
#include "loop.h"
#include "readers.h"

/* The most XML that an event loop parses. */
enum { QUERY_SMALL_BODY = 16 * 1024 };

struct query {
    struct net_task task;
    /* Called by the walk thread or the Sync thread, on that thread, to give the query back. */
    void (*give_back)(struct query *query);
    void *owner;
    struct settings *settings;
    struct net_request *request; /* NULL once it has its reply, and for an operator's query */
    int64_t started;             /* steady microseconds */

    enum { QUERY_LOST, QUERY_2006, QUERY_SYNC } dialect;
    bool parsed;     /* `core.request` is filled */
    bool decided;    /* by the resolver, and not refused before it */
    bool translated; /* the response is in the 2006 form */
    bool is_away;    /* it has left its worker, and so holds a reference to `settings` */
    enum resolver_step step;
    struct resolver_query core;

    /* Kept from one use to the next. */
    struct arena arena;
    struct buf response;
};

int64_t query_clock(void); /* steady microseconds */

/* Readies a zeroed or used query. It borrows the settings. */
void query_begin(struct query *query, struct settings *settings, struct net_request *request);
/* Frees what the query holds, apart from a little memory for the next use. */
void query_reset(struct query *query);
void query_free_memory(struct query *query);

/* Sets `dialect` from the root element alone. */
void query_peek(struct query *query, const struct readers *readers);
/* Parses the request if need be, and sets `step`; but a Sync message only gets its `dialect`. */
void query_answer(struct query *query, const struct readers *readers, struct instant now);
/* Makes an error the response. */
void query_fail(struct query *query, enum lost_code code, const char *message);
/* Rewrites the response for a client of the 2006 dialect. */
void query_translate(struct query *query, const struct readers *readers);

size_t query_type(const struct query *query);    /* below COUNTED_TYPES */
size_t query_outcome(const struct query *query); /* below COUNTED_OUTCOMES */
/* Writes the line of the query log, which holds the caller's location. */
void query_log(const struct query *query, int64_t microseconds);

#endif
