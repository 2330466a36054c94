/*
 * Deciding answers and walking the tree. The core does no I/O and reads no clock: events go in,
 * with the time, and actions come out.
 */
#ifndef LOSTD_RESOLVER_H
#define LOSTD_RESOLVER_H

#include <lostd/cache.h>
#include <lostd/store.h>
#include <stdatomic.h>

struct resolver_guides {
    const char *service; /* with its sub-services; NULL for every other service */
    const char **names;
    size_t count;
};

/* Who takes the calls for a server that has failed. */
struct resolver_standby {
    const char *server, *uri;
    atomic_bool is_down; /* set by whoever watches the server, while the settings are in use */
};

/* Times are milliseconds. lostd.conf(5) describes each setting. */
struct resolver_settings {
    const char *name;
    struct resolver_guides *guides;
    size_t guide_count;
    struct lost_mapping *defaults; /* one per service, with no boundary */
    size_t default_count;
    struct resolver_standby *standbys;
    size_t standby_count;
    bool has_peers; /* it is an authority or a guide, and not only a resolver */
    bool follow, recursion, serve_stale, prefetch, validation, civic_complete, derive_civic;
    int64_t mapping_ttl, negative_ttl, max_ttl, stale_max_age;
    int64_t timeout, stale_delay, hedge_delay, boundary_wait;
    size_t max_mappings, max_similar, max_hops, max_recursions;
    bool all_mappings;
    double gap_width; /* metres */
    int64_t revalidate_after;
    struct lost_limits limits;
};

/* What one thread brings along. The core keeps none of it between calls. */
struct resolver_context {
    const struct resolver_settings *settings;
    struct cache *cache;
    struct store_reader *store_reader;
    struct cache_reader *cache_reader;
    struct xml_parser *parser;
    struct instant now;
    bool may_be_slow; /* this thread is no event loop */
};

enum resolver_origin {
    RESOLVER_FROM_RECORDS, /* also every error and redirect decided without asking */
    RESOLVER_FROM_CACHE,
    RESOLVER_FROM_STALE,
    RESOLVER_FROM_UPSTREAM, /* or from its failure to answer */
    RESOLVER_FROM_GUESS,
    RESOLVER_ORIGINS,
};

/* What answered in place of upstream, in the order in which they are tried. */
enum resolver_fallback {
    RESOLVER_FALLBACK_NONE,
    RESOLVER_FALLBACK_STALE,
    RESOLVER_FALLBACK_OVERLAP,
    RESOLVER_FALLBACK_SUBSTITUTION,
    RESOLVER_FALLBACK_BUILDING,
    RESOLVER_FALLBACK_STANDBY,
    RESOLVER_FALLBACK_DEFAULT,
    RESOLVER_FALLBACK_ENDED,
    RESOLVER_FALLBACKS,
};

/* One client's query. The caller zeroes it, fills the first part, and owns arena and response. */
struct resolver_query {
    struct arena *arena;
    struct lost_request request;
    bool may_recurse;     /* false: redirect, and do not reveal the cache */
    bool has_no_location; /* a call that only the default mapping can route */
    int64_t spent;        /* milliseconds of the query's time that have gone on other locations */
    bool overloaded;      /* shed validation and list queries */
    bool prefill;       /* no call: it skips the cache, and comes back once its answer is stored */
    const char *server; /* with `prefill`, of a listServices: the one to ask */
    struct buf *response;
    struct cache_entry *entry; /* if set, gets the entry that the cache has for it, if any */
    struct buf *why;           /* if set, gets one line for each step of the decision */

    /* Set along with the response. */
    enum lost_outcome outcome;
    enum lost_code code;
    enum resolver_origin origin;
    enum resolver_fallback fallback;
    bool shed;
    bool is_default;    /* a default mapping answered, whether or not anything had failed */
    const char *onward; /* the server that it goes or would go to; NULL if our records answer */
    bool is_diverted;
    bool is_unproven; /* it hit a boundary of other software, which may be untrue */
    bool is_unfit;    /* this server has nothing to answer from, so the client should try another */
    struct str identity, uris; /* of the first mapping, if `keeps_mapping` was set */
    bool keeps_mapping;
    /*
     * If not 0, the response is valid but lacks boundaries of about this size: see resolver_finish.
     */
    size_t values_size;

    /* Private. */
    struct resolver_plan *plan;
    struct lost_answer *unfinished;
    uint64_t state;      /* ours when the query was decided, if the client wants it */
    const char *standby; /* for the server that has failed */
    bool yields;         /* see route_yields */
    bool has_waited;     /* for its boundary */
};

enum resolver_step {
    RESOLVER_DONE,     /* the response is written */
    RESOLVER_SLOW,     /* call again on a thread that may be slow */
    RESOLVER_WALK,     /* hand the query to resolver_on_query */
    RESOLVER_PREFETCH, /* send the response, then hand the query over, and discard its RESPOND */
};

/* Answers from records and the cache. For any thread: it takes no lock and shares no writes. */
enum resolver_step resolver_answer(const struct resolver_context *context,
                                   struct resolver_query *query);

/* During a read: a digest of all that this server answers from. It is never 0. */
uint64_t resolver_state(const struct resolver_settings *settings, struct store_reader *reader);
/* Appends what has changed since then, as lost_write_change does. False if that is not known. */
bool resolver_changes_since(const struct resolver_settings *settings, struct store_reader *reader,
                            uint64_t state, struct buf *out);

/* Puts the large boundaries into a response, whoever wrote it. For a thread that may be slow. */
void resolver_finish(const struct resolver_context *context, struct resolver_query *query);

/* The walks in progress. All of the following is for one thread. */
struct resolver;
struct resolver_ask; /* one request to one server */
struct resolver_job; /* work that is too much for an event loop */

struct resolver_action {
    enum {
        RESOLVER_RESPOND, /* `query` has its response and is the caller's again */
        RESOLVER_ASK,     /* send `body` to `server`; ends in on_reply, on_failure or CANCEL */
        RESOLVER_CANCEL,  /* forget `ask`, and report nothing more about it */
        RESOLVER_COMPUTE, /* run resolver_job_run elsewhere, then call resolver_on_computed */
        RESOLVER_FETCH, /* as ASK, but give `job` the reply or failure, and go on as for COMPUTE */
        RESOLVER_STORE, /* run cache_apply elsewhere, in order, then call resolver_on_stored */
        RESOLVER_GUESS, /* as RESPOND, once resolver_guess has run elsewhere */
    } kind;
    struct resolver_query *query;
    struct resolver_ask *ask;
    const char *server; /* a LoST name, or a URL that a redirect gave */
    struct str body;    /* valid until the ask ends */
    bool validation;    /* prefer the server's LoST-Validation tag */
    bool wants_region;  /* ASK: see LOST_PREFER_REGION */
    bool is_check;      /* ASK: see LOST_PREFER_CHECK */
    bool prefill;       /* ASK: the body may hold a subscriber's address, and is for no log */
    int64_t timeout;    /* ASK: the time left */
    struct resolver_job *job;
    bool bulk; /* COMPUTE: no call waits for it, and it may take seconds */
    struct cache_update *update;
};

/* Must not call into the resolver before it returns. */
typedef void resolver_actor(void *actor_context, const struct resolver_action *action);

struct resolver *resolver_new(resolver_actor *act, void *actor_context);
/* Once it is idle. */
void resolver_free(struct resolver *resolver);
/* A place for the caller's own pointer. */
void **resolver_ask_handle(struct resolver_ask *ask);

void resolver_on_query(struct resolver *resolver, const struct resolver_context *context,
                       struct resolver_query *query);
void resolver_on_reply(struct resolver *resolver, const struct resolver_context *context,
                       struct resolver_ask *ask, struct str body);
/* `error->code` is LOST_SERVER_TIMEOUT if nobody answered, LOST_FORBIDDEN or LOST_SERVER_ERROR. */
void resolver_on_failure(struct resolver *resolver, const struct resolver_context *context,
                         struct resolver_ask *ask, const struct error *error);
/* For a FETCH, on any thread. The job takes the body's memory, and leaves `body` zeroed. */
void resolver_job_set_reply(struct resolver_job *job, struct buf *body);
void resolver_job_set_failure(struct resolver_job *job, const struct error *error, bool too_large);
void resolver_job_run(const struct resolver_context *context, struct resolver_job *job);
/* Improves on the response of a query whose walk has failed. For a thread that may be slow. */
void resolver_guess(const struct resolver_context *context, struct resolver_query *query);
void resolver_on_computed(struct resolver *resolver, const struct resolver_context *context,
                          struct resolver_job *job);
/* Also when the update was dropped unwritten. */
void resolver_on_stored(struct resolver *resolver, const struct resolver_context *context,
                        struct cache_update *update);
void resolver_on_timer(struct resolver *resolver, const struct resolver_context *context);
/* When resolver_on_timer is next due, on the steady clock; INT64_MAX if never. */
int64_t resolver_deadline(const struct resolver *resolver);
/*
 * Ends every walk now, answering whoever waits. COMPUTE, FETCH and STORE must still be completed.
 */
void resolver_stop(struct resolver *resolver, const struct resolver_context *context);

struct resolver_stats {
    size_t walks;    /* in progress */
    bool idle;       /* no walk, job or update is outstanding */
    uint64_t shared; /* queries that joined another's walk */
    uint64_t prefetches, asks;
    size_t awaiting_boundary; /* walks that have their answer; they are not among `walks` */
    uint64_t boundaries_fetched, boundaries_failed, boundaries_too_large;
};

struct resolver_stats resolver_stats(const struct resolver *resolver);

#endif
