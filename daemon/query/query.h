/* One request, from its bytes to its response. It belongs to one thread at a time. */
#ifndef LOSTD_DAEMON_QUERY_QUERY_H
#define LOSTD_DAEMON_QUERY_QUERY_H

#include "counters.h"
#include "daemon/runtime/loop.h"
#include "daemon/runtime/readers.h"
#include <lostd/lost_follow.h>
#include <lostd/net/thread.h>

/* The most XML that an event loop parses. */
enum { QUERY_SMALL_BODY = 16 * 1024 };

/* What is to happen to a query next. It moves down this list, and may skip stages. A SIP call
 * starts again for each location. */
enum query_stage {
    QUERY_TO_ANSWER,      /* the resolver has yet to decide, or needs a thread that may be slow */
    QUERY_TO_SYNC,        /* a Sync message, for the Sync thread */
    QUERY_TO_FOLLOW,      /* a follower, for the follow thread */
    QUERY_TO_DEREFERENCE, /* a SIP call, whose location has to be fetched */
    QUERY_TO_WALK,        /* only another server can answer */
    QUERY_TO_FINISH, /* the response is written, but may need its values, translation or gzip */
    QUERY_TO_REPLY,
    QUERY_PREFETCHED, /* the client has had its reply, and the walk thread its prefetch */
};

struct query {
    struct net_task task;
    /* Called by the walk thread or the Sync thread, on that thread, to give the query back. */
    void (*give_back)(struct query *query);
    void *owner;
    struct settings *settings;
    struct net_request *request; /* NULL once it has its reply, and for an operator's query */
    int64_t started;             /* steady microseconds */

    enum { QUERY_LOST, QUERY_2006, QUERY_SYNC, QUERY_FOLLOW, QUERY_CALL } dialect;
    bool parsed;   /* `core.request` is filled */
    bool decided;  /* by the resolver, and not refused before it */
    bool prefetch; /* after the reply, the cache entry that gave it is to be refreshed */
    bool is_away;  /* it has left its worker, and so holds a reference to `settings` */
    bool malformed;
    struct query_call *call; /* once a QUERY_CALL has been read */
    const char *call_id;     /* of SIP, or NULL */

    uint64_t log_number; /* of its log events; 0 until the first */
    bool response_logged;
    bool gzipped; /* `response` is from net_gzip */
    enum query_stage stage;
    struct resolver_query core;
    struct lost_follow follow;

    /* Kept from one use to the next. */
    struct arena arena;
    struct buf response;
};

/* Readies a zeroed or used query. It borrows the settings. */
void query_begin(struct query *query, struct settings *settings, struct net_request *request);
/* Frees what the query holds, apart from a little memory for the next use. */
void query_reset(struct query *query);
void query_free_memory(struct query *query);

static inline int query_http_status(const struct query *query)
{
    /* Only a status makes a proxy, or another lostd, try the next address. */
    return query->core.is_unfit ? 503 : query->core.request.wants_http_error ? 400 : 200;
}

/* The request's first `limit` bytes, as the parser must see them, given their charset. */
struct str query_body(struct query *query, size_t limit);
/* Sets `dialect` from the root element alone. */
void query_peek(struct query *query, const struct readers *readers);
/* Parses the request if need be, and lets the resolver decide its next stage. */
void query_answer(struct query *query, struct readers *readers, struct instant now);
/* Makes an error the response. */
void query_fail(struct query *query, enum lost_code code, const char *message);
/* During a read: why this server has nothing to answer from, or NULL. Any client may be told. */
const char *query_obstacle(struct store_reader *reader, const struct config *config);
void query_fail_unfit(struct query *query, const char *obstacle);
/* Adds large boundaries, and rewrites the response in the client's dialect. */
void query_finish(struct query *query, const struct readers *readers);

size_t query_type(const struct query *query);    /* below COUNTED_TYPES */
size_t query_outcome(const struct query *query); /* below COUNTED_OUTCOMES */
/* Writes the line of the query log, which holds the caller's location. */
void query_log(const struct query *query, int64_t microseconds);

#endif
