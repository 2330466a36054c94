/* Walks in progress: one for each distinct question, shared by all who ask it meanwhile. */
#ifndef LOSTD_RESOLVER_WALK_H
#define LOSTD_RESOLVER_WALK_H

#include "plan.h"

#include <sys/queue.h>

/* Timers of one kind all run about as long, so each kind's list stays sorted at no cost. */
enum timer_kind { TIMER_DEADLINE, TIMER_HEDGE, TIMER_STALE, TIMER_LINGER, TIMER_KINDS };

struct timer {
    TAILQ_ENTRY(timer) link;
    void *owner; /* NULL while the timer is not set */
    int64_t due;
};

TAILQ_HEAD(timers, timer);

/* A query that waits: for a walk or, with a getServiceBoundary, for the cache's writer. */
struct waiter {
    TAILQ_ENTRY(waiter) link;
    struct resolver_query *query;
    struct walk *walk;
    struct timer stale;
    bool leads;       /* its request is the one that was sent */
    uint64_t updates; /* how many must have been stored */
};

TAILQ_HEAD(waiters, waiter);

/* What a reply came to. reply.c fills it, perhaps on another thread. */
struct reply {
    struct lost_answer answer; /* an error of our own if the reply was of no use */
    struct lost_response response;
    struct lost_path path; /* from this server on */
    bool keep;             /* `update` is to be applied */
    bool wants_boundary;   /* there was only a reference, and the boundary would be of use */
    struct cache_update update;
};

struct resolver_job {
    struct arena arena;
    struct str body;
    struct reply reply;
};

struct resolver_ask {
    LIST_ENTRY(resolver_ask) link;
    struct walk *walk;
    const struct target *target;
    const struct resolver_ask *previous; /* whose redirect led here */
    const struct resolver_ask *referrer; /* whose boundary this one fetches */
    const char *server;
    struct lost_path path; /* as sent */
    struct buf body;
    enum { ASK_SENT, ASK_READING, ASK_OVER } state;
    void *handle;
    struct resolver_job job;
};

struct walk {
    LIST_ENTRY(walk) bucket;
    struct resolver *resolver;
    struct arena arena;
    struct str key; /* empty once nobody else may join */
    struct lost_request request;
    struct route route;
    bool prefetch;
    int64_t started;
    struct waiters waiters;
    struct resolver_query *prefill; /* answered, and waiting for the walk to settle */
    LIST_HEAD(, resolver_ask) asks;
    size_t next_target;
    struct lost_path visited;    /* the request's path, we, and the servers that had no answer */
    struct resolver_ask *absent; /* the one with the best of their errors */
    const struct lost_answer *failure;
    const struct lost_answer *listed; /* the last list that was merged */
    enum { WALK_ASKING, WALK_FETCHING, WALK_OVER } state;
    const struct lost_answer *result; /* while it can still be handed out */
    int64_t result_expires;
    int64_t written; /* steady: when the result was in the cache */
    struct str call_extensions;
    unsigned holds; /* jobs and updates that use its memory */
    struct timer deadline, hedge, linger;
};

enum { WALK_BUCKETS = 4096 };

struct resolver {
    resolver_actor *act;
    void *actor_context;
    LIST_HEAD(walks, walk) buckets[WALK_BUCKETS];
    struct timers timers[TIMER_KINDS];
    struct waiters boundary_waiters;
    TAILQ_HEAD(, known_redirect) redirects; /* the least lately used first */
    size_t redirects_size;
    struct buf key;
    uint64_t updates_begun, updates_done;
    size_t jobs, prefills;
    bool stopping;
    struct resolver_stats stats;
};

/* timers.c */
void timer_set(struct resolver *resolver, enum timer_kind kind, struct timer *timer, void *owner,
               int64_t due);
void timer_clear(struct resolver *resolver, enum timer_kind kind, struct timer *timer);
/* Clears the earliest timer that is due by `now`, and returns its owner; or NULL. */
void *timer_take(struct resolver *resolver, int64_t now, enum timer_kind *kind);

/* waiters.c: who gets the result of a walk. */
void waiters_add(struct resolver *resolver, const struct resolver_context *context,
                 struct resolver_query *query);
/* Answers each getServiceBoundary that waited for the updates which are now stored. */
void waiters_on_stored(struct resolver *resolver, const struct resolver_context *context);
/* The waiter's stale timer is due. */
void waiters_on_slow(struct waiter *waiter, const struct resolver_context *context);
void waiters_answer(struct walk *walk, const struct resolver_context *context,
                    const struct lost_answer *answer, bool failed);
/* The walk is over, and all that it has learnt is in the cache. */
void waiters_on_settled(struct walk *walk, const struct resolver_context *context);
void walk_unlist(struct walk *walk);

/* walk.c: asking one server after another. */
struct walk *walk_new(struct resolver *resolver, const struct resolver_context *context,
                      const struct resolver_query *query);
/* Any of these may free the walk. */
void walk_start(struct walk *walk, const struct resolver_context *context);
void walk_hedge(struct walk *walk, const struct resolver_context *context);
void walk_time_out(struct walk *walk, const struct resolver_context *context);
void walk_release(struct walk *walk, const struct resolver_context *context);
void walk_free(struct walk *walk);

/* reply.c: false if the reply needs a thread that may be slow. */
bool reply_read(const struct resolver_context *context, const struct resolver_ask *ask,
                struct resolver_job *job);

/* redirect_cache.c. Recalling fills in the ask's reply, if that very reply has been noted. */
bool redirect_cache_recall(struct resolver *resolver, struct resolver_ask *ask);
void redirect_cache_note(struct resolver *resolver, const struct resolver_ask *ask);
void redirect_cache_free(struct resolver *resolver);

/* copy.c: a deep copy, so that a walk outlives the query that began it. */
bool request_copy(struct arena *arena, struct lost_request *to, const struct lost_request *from);
/* Appends the vias from `first` on, sharing their strings. */
bool path_append(struct arena *arena, struct lost_path *path, const struct lost_path *from,
                 size_t first);
bool path_add(struct arena *arena, struct lost_path *path, const char *source);
struct str path_render(struct arena *arena, const struct lost_path *path, size_t first);

#endif
