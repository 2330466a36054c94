/* What records and cache made of a query: shared by the files that decide and those that walk. */
#ifndef LOSTD_RESOLVER_ANSWER_PLAN_H
#define LOSTD_RESOLVER_ANSWER_PLAN_H

#include <lostd/address.h>
#include <lostd/resolver.h>

/* Geometry that an event loop can afford (well under a millisecond), and that anyone can. */
enum { BUDGET_ON_LOOP = 60000, BUDGET_ELSEWHERE = 40000000, BUDGET_IN_BULK = 2000000000 };

static inline int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

enum target_role {
    TARGET_SHORTCUT,    /* where a redirect that still holds led last time */
    TARGET_SERVER,      /* a guide, or the server of a coverage region */
    TARGET_LAST_RESORT, /* who answered last time, for when the way there is down */
};

struct target {
    const char *server;
    enum target_role role;
    /* Targets of one group stand in for each other. The next group is asked after notFound. */
    size_t group;
    uint64_t through; /* the coverage record, or 0 for upstream */
    size_t level;     /* how many services of the chain come before that record's */
    /* If it may have the address too, and so is asked whatever the first says: its coverage's
     * elements. */
    size_t rival_rank;
};

/* Where a query is to go, and what may be done with the answer. */
struct route {
    struct lost_chain chain;
    struct target *targets;
    size_t target_count;
    const char *scope;   /* see cache_entry */
    uint64_t generation; /* of the store */
    uint64_t basis;      /* that, and the guides: an entry that has another is stale */
    int64_t valid_until;
    bool uncacheable;
    bool has_rivals; /* see `rival_rank` */
    bool redirects;  /* the client gets a redirect to the server whose answer is chosen */
    bool yields;     /* our own mappings give way to upstream's for a closer service */
    bool prefill;    /* no call is behind the query */
    /* From the cache entry that is being replaced, if there is one. */
    uint64_t entry_id;
    uint8_t entry_key[LOST_KEY_SIZE];
    uint64_t entry_uris; /* see answer_hash_uris */
    /* listServicesByLocation: what our own mappings offer. */
    const char **services;
    size_t service_count;
};

/* Lives in the query's arena and points into no snapshot. */
struct resolver_plan {
    struct route route;
    struct lost_answer *behind; /* our own mapping under the coverage, for when that has none */
    struct lost_answer *stale;  /* from the cache, for when upstream fails */
    struct lost_answer *ended;  /* likewise, but its centre has closed, so a default comes first */
    bool stale_when_slow;
    bool is_covered; /* by boundaries that are held, so a guess is as good as a stale answer */
    struct lost_answer listed; /* to a query of prefill's */
    bool prefetch;
    bool offered_boundary;   /* to a query of prefill's */
    bool boundary_too_large; /* and that was lost to cache-size or max-reply-size */
    int64_t decided;         /* steady: no later than the look at the cache */
};

/* One pass of resolver_answer, over one snapshot of the store. */
struct decision {
    const struct resolver_context *context;
    const struct resolver_settings *settings;
    struct resolver_query *query;
    struct lost_request *request;
    struct arena *arena;
    struct store_search search;
    struct route route;
    struct lost_answer *behind;
    const struct candidate *best; /* of findService, if it is a coverage region */
    const char *looped;           /* a server that was passed over because it is on the path */
};

struct candidate {
    struct store_match match;
    size_t level;
    bool by_address; /* found at the spot of a civic address */
    enum lost_evidence evidence;
};

/* match.c: which records answer for a location. */

struct matches {
    struct candidate *candidates; /* best first; ends with the first mapping, or mappings */
    size_t count;
    struct address_spots spots;
};

bool match_locate(struct decision *decision, struct matches *matches);
/* Adds the candidates of one service. */
bool match_service(struct decision *decision, const char *service, size_t level,
                   struct matches *matches);
/* Whether a mapping is among the candidates, so that later services need no look. */
bool match_is_settled(const struct matches *matches);
/* Whether address data could route part of these civic boundaries somewhere else. */
bool match_addresses_within(struct store_search *search, const struct civic_address *civics,
                            size_t count);

/* find.c, list.c: one function for each query. */
enum resolver_step find_service(struct decision *decision);
/* For a redirect to another resolver: where it holds, if not everywhere. */
struct str find_confinement(struct decision *decision);
enum resolver_step list_services(struct decision *decision);
enum resolver_step list_by_location(struct decision *decision);

/* respond_values.c */
/* Responds and returns true if the store or the cache has the boundary. */
bool boundary_respond(const struct resolver_context *context, struct resolver_query *query);
void boundary_respond_unknown(const struct resolver_context *context, struct resolver_query *query);
/* The answer, or a copy without the boundaries that are left to resolver_finish. */
const struct lost_answer *respond_put_off_values(const struct resolver_context *context,
                                                 struct resolver_query *query,
                                                 const struct lost_answer *answer,
                                                 enum resolver_origin origin);

/* cover.c. With COVER_FACT it fills in the answer. */
enum cover { COVER_NONE, COVER_HELD, COVER_FACT };
enum cover cover_find(struct decision *decision, struct lost_answer *answer);

/* empty_region.c: the extension to a notFound, if the client wants it; or the empty string. */
struct str empty_region_find(struct decision *decision);
struct str empty_region_render(struct arena *arena, const struct lost_boundary *region,
                               int64_t expires);

/* diversion.c. It copies the mappings before it changes them. */
void diversions_apply(const struct resolver_context *context, struct resolver_query *query,
                      struct lost_answer *answer);
/* Whether its source has said that it ends by now, with nothing known to follow. */
bool answer_has_ended(const struct lost_answer *answer, int64_t now);

/* state.c */
uint64_t guides_digest(const struct resolver_guides *guides);
/* For an answer from our records, once it is decided. */
struct lost_state state_own(struct decision *decision);
/* For an answer of ours that goes out only because of what upstream has said. */
void state_rest_on(struct resolver_query *query, struct lost_answer *own,
                   const struct lost_answer *upstream);
/* Puts this server before the hops, or removes them all if the answer is none to follow. */
void state_add_self(struct resolver_query *query, struct lost_answer *answer,
                    enum resolver_origin origin);

/* route.c: sending a query on. */
/* Whether an own mapping for a parent of the service would have to wait for upstream's word. */
bool route_yields(const struct decision *decision);
/* A listServices of prefill's. */
enum resolver_step route_to_server(struct decision *decision);
bool route_add_coverage(struct decision *decision, const struct candidate *candidate);
bool route_add_guides(struct decision *decision);
/* rivals.c: adds the targets for the coverage regions that `matches` starts with. */
bool rivals_add(struct decision *decision, const struct matches *matches);
/* Answers from the cache, redirects, or leaves a plan for the walk. */
enum resolver_step route_onward(struct decision *decision);
bool route_copy(struct arena *arena, struct route *to, const struct route *from);

/* route_cache.c: the cache's entry for the query. */
bool route_cache_find(struct decision *decision, bool routes, struct cache_entry *entry);
bool route_cache_is_fresh(const struct decision *decision, const struct cache_entry *entry);
bool route_cache_wants_prefetch(const struct decision *decision, const struct cache_entry *entry);
void route_cache_explain(struct decision *decision, const struct cache_entry *entry, bool fresh);
/* Whether the entry is young enough to stand in for upstream. */
bool route_cache_may_serve(const struct resolver_context *context, const struct cache_entry *entry);
/* Gives the plan what the cache may still do when upstream fails. */
void route_cache_stale(struct decision *decision, struct cache_entry entry,
                       struct resolver_plan *plan);
/* When the entry ceases to be fresh under the present settings. */
int64_t route_cache_expiry(const struct resolver_context *context, const struct cache_entry *entry);

/* respond.c: writing the response. */
bool request_validates(const struct lost_request *request);
void explain(struct resolver_query *query, const char *format, ...) PRINTF_LIKE(2, 3);
void respond(const struct resolver_context *context, struct resolver_query *query,
             const struct lost_answer *answer, enum resolver_origin origin);
/* As `respond`, but an error gives way to the mapping `behind`, or to a default mapping. */
void respond_or_default(const struct resolver_context *context, struct resolver_query *query,
                        const struct lost_answer *answer, const struct lost_answer *behind,
                        enum resolver_origin origin);
enum resolver_step respond_error(const struct resolver_context *context,
                                 struct resolver_query *query, enum lost_code code,
                                 const char *format, ...) PRINTF_LIKE(4, 5);
enum resolver_step respond_failed_search(struct decision *decision);

void fragments_drop_boundary(struct lost_fragments *fragments);
/* Starts an answer of our own: its path is this server. */
struct lost_answer answer_own(const struct resolver_context *context, struct resolver_query *query);
struct lost_answer answer_error(const char *source, enum lost_code code, const char *message);
void answer_warn(struct arena *arena, struct lost_answer *answer, const char *source,
                 enum lost_code code, const char *message);
/* Adds to a sorted list without repeats, copying the name. */
bool services_add(struct arena *arena, const char ***services, size_t *count, const char *service);
int64_t answer_expiry(const struct resolver_context *context);
/* Equal for answers that send a call to the same place. */
uint64_t answer_hash_uris(const struct lost_answer *answer);
/* Gives our mappings the requested service's name or, unless `exact`, warns of the substitution. */
void answer_name_service(const struct resolver_context *context, struct resolver_query *query,
                         struct lost_answer *answer, bool exact);
/* Whether `answer`, which may be NULL, offers a closer service than `own`, which is a substitute.
 */
bool answer_is_closer(const struct resolver_query *query, const struct lost_answer *answer,
                      const struct lost_answer *own);
/* Whether the error says that the server has no mapping, rather than that it failed. */
bool code_means_absent(enum lost_code code);

/* guess.c: writes the response if there is a guess. */
enum guess_outcome { GUESS_MADE, GUESS_NONE, GUESS_SLOW };
enum guess_outcome guess_respond(const struct resolver_context *context,
                                 struct resolver_query *query);

/* As guess_respond, for a query with a plan that there is no room to carry out. It always responds.
 */
enum guess_outcome respond_shed(const struct resolver_context *context,
                                struct resolver_query *query);

/* default_mapping.c */
struct resolver_standby *standby_find(const struct resolver_settings *settings, const char *server);
/* False if no default mapping is configured, or none should stand in for this error. */
bool default_mapping_answer(const struct resolver_context *context, struct resolver_query *query,
                            const struct lost_exception *cause, struct lost_answer *answer);

#endif
