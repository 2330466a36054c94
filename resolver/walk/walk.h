/* Walks in progress: one for each distinct question, shared by all who ask it meanwhile. */
#ifndef LOSTD_RESOLVER_WALK_WALK_H
#define LOSTD_RESOLVER_WALK_WALK_H

#include "resolver/answer/plan.h"
#include "resolver/boundary/offer.h"

#include <sys/queue.h>

/* Timers of one kind all run about as long, so each kind's list stays sorted at no cost. */
enum timer_kind {
    TIMER_DEADLINE,
    TIMER_HEDGE,
    TIMER_STALE,
    TIMER_BOUNDARY,
    TIMER_LINGER,
    TIMER_KINDS
};

struct timer {
    TAILQ_ENTRY(timer) link;
    void *owner; /* NULL while the timer is not set */
    int64_t due;
};

TAILQ_HEAD(timers, timer);

/* A query that waits: for a walk's answer, for its boundary, or for the cache's writer. */
struct waiter {
    TAILQ_ENTRY(waiter) link;
    struct resolver_query *query;
    struct walk *walk;
    struct timer stale; /* or, while it waits for a boundary, when to do without */
    bool leads;         /* its request is the one that was sent */
    uint64_t updates;   /* how many must have been stored */
};

TAILQ_HEAD(waiters, waiter);
TAILQ_HEAD(walk_queue, walk);

/* A key that we give out for a boundary which is still to come. */
struct promise {
    struct cache_name name;
    size_t offer, mapping; /* the mapping's place in the response, and in our answer */
};

/* What a reply came to. reply.c fills it, perhaps on another thread. */
struct reply {
    struct lost_answer answer; /* an error of our own if the reply was of no use */
    struct lost_response response;
    struct lost_path path; /* from this server on */
    struct offer *offers;
    size_t offer_count;
    bool keep; /* the update has an entry; it may have named boundaries in any case */
    struct cache_update update;
    bool is_too_large; /* a boundary, for the cache */

    bool is_incomplete;    /* a boundary has yet to be fetched or cut */
    struct offer *missing; /* the source to fetch next, if any */
    struct resolver_ask *missing_from;
    /* The last mapping's boundary that is cut under a name, and that name. */
    struct offer *cut_offer;
    struct cache_name cut_name;
    bool cut_in_vain; /* a cut in bulk left nothing that can be kept */
    struct promise *promises;
    size_t promise_count;
};

/* Whether the cache will answer with it. */
static inline bool reply_is_served(const struct reply *reply)
{
    return reply->keep && !reply->update.retire_only;
}

struct resolver_job {
    struct resolver_ask *ask; /* whose reply it reads; or NULL, and */
    struct fetch *fetch;      /* the transfer that it belongs to */
    struct arena arena;
    struct str body;
    struct reply reply;
};

struct resolver_ask {
    LIST_ENTRY(resolver_ask) link;
    struct walk *walk;
    const struct target *target;
    struct resolver_ask *previous; /* whose redirect led here */
    const char *server;
    struct lost_path path; /* as sent */
    struct buf body;
    bool by_value;
    bool was_read;           /* its reply or its failure, in time */
    bool is_alternative;     /* to the server that the redirect names */
    size_t rival_rank;       /* see `struct target` */
    uint64_t order;          /* see rivals_order */
    bool has_failed;         /* as a rival */
    size_t next_alternative; /* of its own redirect */
    bool is_repeated;        /* by value, after the answer had gone out */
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
    struct resolver_ask *chosen; /* among rivals: the one whose answer has the best evidence */
    bool is_tied;                /* and another with as good a claim leads elsewhere */
    const struct lost_answer *failure;
    const struct lost_answer *listed; /* the last list that was merged */
    enum { WALK_ASKING, WALK_FETCHING, WALK_OVER } state;
    const struct lost_answer *result; /* while it can still be handed out */
    int64_t result_expires;
    int64_t written; /* steady: when the result was in the cache */
    struct str call_extensions;
    const char *standby; /* for the server that has failed */
    unsigned holds;      /* jobs and updates that use its memory */
    struct timer deadline, hedge, linger;

    /* For WALK_FETCHING. */
    LIST_ENTRY(walk) awaiting;
    TAILQ_ENTRY(walk) queue; /* among those that wait for one fetch, or for a turn to cut */
    struct resolver_ask *answered;
    int64_t answered_at;
    struct resolver_job last; /* the latest reading of that ask's reply */
    struct waiters boundary_waiters;
    bool is_cutting, breaks_promises;
    bool boundary_lost; /* one was offered, but could not be fetched or kept */
    bool boundary_too_large;
};

/* See server_style.c. */
struct server_style {
    uint64_t server;
    int64_t by_value_until;
    bool gives_references, serves_references;
};

/* A boundary that was fetched or cut for nothing, and is not tried again for a while. */
struct setback {
    struct cache_name name;
    int64_t until;
    bool is_too_large;
};

enum { WALK_BUCKETS = 4096, STYLE_SLOTS = 1024, SETBACK_SLOTS = 1024 };

struct resolver {
    resolver_actor *act;
    void *actor_context;
    LIST_HEAD(walks, walk) buckets[WALK_BUCKETS];
    struct timers timers[TIMER_KINDS];
    struct waiters boundary_waiters;
    struct walks awaiting; /* in WALK_FETCHING */
    size_t awaiting_bytes;
    TAILQ_HEAD(, fetch) fetches;
    struct walk_queue waiting_to_cut;
    size_t cuts;
    struct server_style styles[STYLE_SLOTS];
    struct setback setbacks[SETBACK_SLOTS];
    struct buf key;
    uint64_t updates_begun, updates_done;
    size_t jobs, prefills;
    bool stopping;
    struct resolver_stats stats;
};

static inline void resolver_act(struct resolver *resolver, struct resolver_action action)
{
    resolver->act(resolver->actor_context, &action);
}

/* resolver.c: has the job's update applied. False if there is nothing in it. */
bool job_store(struct resolver *resolver, struct resolver_job *job);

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
void waiters_answer_query(struct walk *walk, const struct resolver_context *context,
                          struct resolver_query *query, const struct lost_answer *answer,
                          bool leads);
/* A getServiceBoundary. `is_to_come` if the boundary is still being fetched. */
void waiters_answer_boundary(struct resolver *resolver, const struct resolver_context *context,
                             struct resolver_query *query, bool is_to_come);
void walk_unlist(struct walk *walk);

/* walk.c: asking one server after another. */
struct walk *walk_new(struct resolver *resolver, const struct resolver_context *context,
                      const struct resolver_query *query);
/* Any of these may free the walk. */
void walk_start(struct walk *walk, const struct resolver_context *context);
void walk_hedge(struct walk *walk, const struct resolver_context *context);
void walk_time_out(struct walk *walk, const struct resolver_context *context);
void walk_release(struct walk *walk, const struct resolver_context *context);
void walk_on_computed(struct resolver_ask *ask, const struct resolver_context *context);
void walk_free(struct walk *walk);

/* ask.c */
/* NULL if memory has run out, or the server is stopping. */
struct resolver_ask *ask_send(struct walk *walk, const struct resolver_context *context,
                              struct resolver_ask model, struct lost_request request);
bool ask_any_pending(const struct walk *walk);
void ask_cancel_all(struct walk *walk);

/* conclude.c */
/* Ends the walk with what `ask` was told. */
void walk_conclude(struct walk *walk, const struct resolver_context *context,
                   struct resolver_ask *ask);
/* Every server has had its say on listServicesByLocation, or time is up. */
void walk_conclude_list(struct walk *walk, const struct resolver_context *context);
/* Every rival has had its say, or time is up. False if that has brought no answer. */
bool walk_conclude_rivals(struct walk *walk, const struct resolver_context *context,
                          bool some_failed);
/* NULL if the fault is our own. */
void walk_fail(struct walk *walk, const struct resolver_context *context,
               const struct lost_answer *failure);

/* walk_boundary.c: getting the boundary once the answer has gone out. */
/* If there is one to get: puts our promises into the answer, and the walk into WALK_FETCHING. */
bool walk_boundary_prepare(struct walk *walk, const struct resolver_context *context,
                           struct resolver_ask *ask);
/* Any of these three may free the walk. */
void walk_boundary_proceed(struct walk *walk, const struct resolver_context *context);
void walk_boundary_on_cut(struct walk *walk, const struct resolver_context *context);
void walk_boundary_on_stored(struct walk *walk, const struct resolver_context *context);
/* True if the query now waits: a findService for its value, a getServiceBoundary for its key. */
bool walk_boundary_hold_for_value(struct walk *walk, const struct resolver_context *context,
                                  struct resolver_query *query, bool leads);
bool walk_boundary_hold_for_key(struct resolver *resolver, const struct resolver_context *context,
                                struct resolver_query *query);
/* Such a query has waited long enough. */
void walk_boundary_on_slow(struct waiter *waiter, const struct resolver_context *context);
void walk_boundary_report_too_large(struct resolver *resolver, const char *server,
                                    const char *cause);

/* server_style.c */
bool server_style_is_by_value(const struct resolver_ask *ask,
                              const struct resolver_context *context);
void server_style_note_reply(const struct resolver_ask *ask,
                             const struct resolver_context *context);
void server_style_note_silence(const struct resolver_ask *ask);

/*
 * reply_state.c. An answer also rests on the servers that had none or a worse one, so a change
 * there must be heard of too. Puts them before its own hops.
 */
void reply_state_add_others(struct resolver_job *job);

/* rivals.c */
/* Whether other servers were to be asked beside this one. */
bool ask_has_rivals(const struct resolver_ask *ask);
/* Whether its answer rests on what they say too. */
bool ask_is_contested(const struct resolver_ask *ask);
/* Where the guides' ranking puts the server that `previous` names in this place; NULL is our own.
 */
uint64_t rivals_order(const struct resolver_ask *previous, size_t place);
/* Weighs its answer against `chosen`. */
void rivals_weigh(struct walk *walk, struct resolver_ask *ask);
/* Whether nothing that is still to come could take the place of `chosen`. */
bool rivals_are_decided(const struct walk *walk);

/* reply.c: false if the reply needs a thread that may be slow. */
bool reply_read(const struct resolver_context *context, struct resolver_job *job);
/* Into another job: what the ask's reply comes to with the boundaries that are held by now. */
bool reply_read_again(const struct resolver_context *context, struct resolver_job *job);

/* copy.c: a deep copy, so that a walk outlives the query that began it. */
bool request_copy(struct arena *arena, struct lost_request *to, const struct lost_request *from);
/* Appends the vias from `first` on, sharing their strings. */
bool path_append(struct arena *arena, struct lost_path *path, const struct lost_path *from,
                 size_t first);
bool path_add(struct arena *arena, struct lost_path *path, const char *source);
struct str path_render(struct arena *arena, const struct lost_path *path, size_t first);

#endif
