/* Queries that wait: joining a walk or starting one, and getting its result or a stale answer. */
#include "walk.h"

#include <xxhash.h>

static void hand_back(struct resolver *resolver, struct resolver_query *query)
{
    resolver_act(resolver, (struct resolver_action){.kind = RESOLVER_RESPOND, .query = query});
}

static void add_key_text(struct buf *key, struct str text)
{
    buf_add(key, &text.len, sizeof(text.len));
    buf_add_str(key, text);
}

static void add_key_location(struct buf *key, const struct lost_location *location)
{
    const struct geo_shape *shape = &location->shape;
    if (location->is_civic) {
        civic_pack(key, &location->civic);
        return;
    }
    const double numbers[] = {shape->kind,  shape->centre.lon, shape->centre.lat, shape->radius,
                              shape->minor, shape->angle,      shape->opening};
    buf_add(key, numbers, sizeof(numbers));
    for (size_t i = 0; i < shape->ring_count; i++) {
        const struct geo_ring *ring = &shape->rings[i];
        buf_putc(key, ring->hole ? 'h' : 'r');
        add_key_text(
            key, (struct str){(const char *)ring->points, ring->count * sizeof(struct geo_point)});
    }
}

/* All that can change the answer, and nothing that belongs to one caller. */
static struct str make_key(struct buf *key, const struct resolver_query *query)
{
    const struct lost_request *request = &query->request;
    const struct route *route = &query->plan->route;
    const uint64_t head[] = {
        /* Hits from anywhere in one entry share one prefetch, which no call joins. */
        query->plan->prefetch ? route->entry_id + 1 : 0,
        /* A walk cuts its boundary to fit our records as they were when it began. */
        route->generation,
        /* findService and listServicesByLocation may name the same service and location. */
        request->query,
        /* Other records may be in effect at that time. */
        (uint64_t)request->as_of,
        /* Addresses and shapes are packed without a tag, so their bytes could be equal. */
        request->location.is_civic && !query->plan->prefetch,
        /* A validation may go to another server, and only its answer has the verdict. */
        request_validates(request),
        /* An unknown extension may change the answer, so its text follows below. */
        request->unknown_extension,
        /* Only then does a notFound come with its region. */
        request->wants_region,
        /* The result is then a redirect. */
        route->redirects,
    };
    buf_clear(key);
    buf_add(key, head, sizeof(head));
    if (query->plan->prefetch)
        return key->failed ? STR("") : buf_str(key);
    add_key_text(key, str_from(request->service));
    for (size_t i = 0; i < route->target_count; i++) {
        if (route->targets[i].role == TARGET_SERVER)
            add_key_text(key, str_from(route->targets[i].server));
    }
    if (request->unknown_extension) {
        add_key_text(key, request->attributes);
        add_key_text(key, request->extensions);
        add_key_text(key, request->location.extensions);
    }
    add_key_location(key, &request->location);
    return key->failed ? STR("") : buf_str(key);
}

static struct walks *bucket_of(struct resolver *resolver, struct str key)
{
    /* Seeded by an address, so that a client cannot aim its queries at one bucket. */
    return &resolver->buckets[XXH3_64bits_withSeed(key.data, key.len, (uintptr_t)resolver) %
                              WALK_BUCKETS];
}

void walk_unlist(struct walk *walk)
{
    if (walk->key.len > 0)
        LIST_REMOVE(walk, bucket);
    walk->key = STR("");
}

static bool may_join(const struct walk *walk, const struct resolver_context *context,
                     const struct resolver_query *query)
{
    if (walk->prefetch)
        return true;
    /* A query that missed the cache after the write has missed it for a reason, such as a flush. */
    if (walk->state != WALK_ASKING)
        return walk->result && context->now.wall < walk->result_expires &&
               query->plan->decided <= walk->written;
    /* A latecomer deserves more than the last moments of a walk that is about to time out. */
    if (context->now.steady - walk->started > context->settings->timeout / 2)
        return false;
    /* The walk may be waiting for the very server that this query comes from. */
    const struct resolver_ask *ask;
    LIST_FOREACH(ask, &walk->asks, link)
    {
        if (lost_path_has(&query->request.path, ask->server))
            return false;
    }
    return true;
}

static void respond_from_walk(struct walk *walk, const struct resolver_context *context,
                              struct resolver_query *query, const struct lost_answer *answer,
                              bool leads)
{
    struct lost_answer own = *answer;
    if (leads && walk->call_extensions.len > 0) {
        struct buf extensions = {0};
        buf_add_str(&extensions, answer->extensions);
        buf_add_str(&extensions, walk->call_extensions);
        own.extensions = buf_move(&extensions, query->arena);
    }
    explain(query, "upstream gave %s",
            own.outcome == LOST_ERROR ? lost_code_name(own.error.code) : "an answer");
    struct lost_answer *behind = query->plan->behind;
    if (behind && own.outcome == LOST_ERROR)
        behind->path = path_render(query->arena, &walk->visited, walk->request.path.count);
    respond_or_default(context, query, &own, behind, RESOLVER_FROM_UPSTREAM);
}

void waiters_answer_query(struct walk *walk, const struct resolver_context *context,
                          struct resolver_query *query, const struct lost_answer *answer,
                          bool leads)
{
    if (walk_boundary_hold_for_value(walk, context, query, leads))
        return;
    respond_from_walk(walk, context, query, answer, leads);
    hand_back(walk->resolver, query);
}

static void answer_guess(struct waiter *waiter, const struct resolver_context *context,
                         const struct lost_answer *failure)
{
    struct resolver *resolver = waiter->walk->resolver;
    struct resolver_query *query = waiter->query;
    explain(query, "no stale entry answers");
    enum guess_outcome outcome = guess_respond(context, query);
    /* A slow guess is made when the walk has gone, so what follows if it fails is written now. */
    if (outcome != GUESS_MADE)
        respond_from_walk(waiter->walk, context, query, failure, waiter->leads);
    resolver_act(resolver, (struct resolver_action){
                               .kind = outcome == GUESS_SLOW ? RESOLVER_GUESS : RESOLVER_RESPOND,
                               .query = query});
}

/* Prefill reads the answer from the cache, so it needs only the outcome. */
static void answer_prefill(struct walk *walk, struct resolver_query *query,
                           const struct lost_answer *answer, bool failed)
{
    query->outcome = failed ? LOST_ERROR : answer->outcome;
    query->code = answer->outcome == LOST_ERROR ? answer->error.code
                  : failed                      ? LOST_SERVER_ERROR
                                                : LOST_OK;
    if (!failed && (answer->warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING))) {
        query->outcome = LOST_ERROR;
        query->code = LOST_NOT_FOUND;
    }
    for (size_t i = 0; i < answer->service_count; i++)
        services_add(query->arena, &query->plan->listed.services,
                     &query->plan->listed.service_count, answer->services[i]);
    walk->prefill = query;
}

void waiters_on_settled(struct walk *walk, const struct resolver_context *context)
{
    (void)context;
    struct resolver_query *query = walk->prefill;
    if (!query)
        return;
    query->plan->offered_boundary = walk->boundary_lost;
    query->plan->boundary_too_large = walk->boundary_lost && walk->boundary_too_large;
    walk->prefill = NULL;
    walk->resolver->prefills--;
    hand_back(walk->resolver, query);
}

static void wait_for(struct walk *walk, const struct resolver_context *context,
                     struct waiter *waiter)
{
    const struct resolver_plan *plan = waiter->query->plan;
    waiter->walk = walk;
    TAILQ_INSERT_TAIL(&walk->waiters, waiter, link);
    if ((plan->stale || plan->is_covered) && plan->stale_when_slow)
        timer_set(walk->resolver, TIMER_STALE, &waiter->stale, waiter,
                  context->now.steady + context->settings->stale_delay);
}

static void stop_waiting(struct waiter *waiter)
{
    TAILQ_REMOVE(&waiter->walk->waiters, waiter, link);
    timer_clear(waiter->walk->resolver, TIMER_STALE, &waiter->stale);
}

/* RFC 5222 section 5.2: with its original expiry time, and no warning. */
static void answer_stale(struct resolver *resolver, const struct resolver_context *context,
                         struct resolver_query *query, const char *cause)
{
    explain(query, "%s, so the cached answer goes out", cause);
    query->fallback = RESOLVER_FALLBACK_STALE;
    respond(context, query, query->plan->stale, RESOLVER_FROM_STALE);
    hand_back(resolver, query);
}

/* Prefill waits while calls use half of max-recursions, and never takes the place of one. */
static bool has_room(const struct resolver *resolver, const struct resolver_context *context,
                     const struct resolver_query *query)
{
    size_t walks = resolver->stats.walks, most = context->settings->max_recursions;
    if (resolver->stopping)
        return false;
    return query->prefill ? walks == 0 || walks < most / 2 : walks < most + resolver->prefills;
}

/* `waiter` is NULL for a prefetch. False if there is no room for another walk. */
static bool begin_walk(struct resolver *resolver, const struct resolver_context *context,
                       struct resolver_query *query, struct waiter *waiter, struct str key)
{
    struct walk *walk = NULL;
    if (has_room(resolver, context, query))
        walk = walk_new(resolver, context, query);
    if (!walk)
        return false;
    resolver->prefills += query->prefill;
    walk->key = arena_str(&walk->arena, key);
    if (walk->key.len > 0)
        LIST_INSERT_HEAD(bucket_of(resolver, key), walk, bucket);
    if (waiter) {
        waiter->leads = true;
        wait_for(walk, context, waiter);
    } else {
        resolver->stats.prefetches++;
    }
    walk_start(walk, context);
    return true;
}

static void shed(struct resolver *resolver, const struct resolver_context *context,
                 struct resolver_query *query)
{
    bool is_slow = respond_shed(context, query) == GUESS_SLOW;
    resolver_act(resolver,
                 (struct resolver_action){.kind = is_slow ? RESOLVER_GUESS : RESOLVER_RESPOND,
                                          .query = query});
}

void waiters_answer(struct walk *walk, const struct resolver_context *context,
                    const struct lost_answer *answer, bool failed)
{
    struct resolver *resolver = walk->resolver;
    enum lost_code code = answer->outcome == LOST_ERROR ? answer->error.code : LOST_OK;
    bool looped = code == LOST_LOOP || answer->makeshift;
    for (struct waiter *waiter; (waiter = TAILQ_FIRST(&walk->waiters));) {
        struct resolver_query *query = waiter->query;
        stop_waiting(waiter);
        /* badRequest may be the fault of the validation or the extension that was asked for. */
        bool falls_back = failed && (code != LOST_BAD_REQUEST || query->plan->stale_when_slow);
        if (query->prefill) {
            answer_prefill(walk, query, answer, failed);
        } else if (looped && !waiter->leads && walk->request.path.count > 0) {
            /* The other query's path alone may be to blame. */
            if (!begin_walk(resolver, context, query, waiter, STR("")))
                shed(resolver, context, query);
        } else if (falls_back && query->plan->stale) {
            answer_stale(resolver, context, query, "upstream failed");
        } else if (falls_back && !answer->guess && !walk->route.redirects &&
                   query->request.query == LOST_FIND_SERVICE && !query->request.as_of) {
            explain(query, "upstream failed");
            query->standby = arena_strdup(query->arena, walk->standby);
            answer_guess(waiter, context, answer);
        } else {
            waiters_answer_query(walk, context, query, answer, waiter->leads);
        }
    }
}

void waiters_answer_boundary(struct resolver *resolver, const struct resolver_context *context,
                             struct resolver_query *query, bool is_to_come)
{
    if (is_to_come)
        (void)respond_error(context, query, LOST_SERVER_TIMEOUT,
                            "The boundary is still being fetched; ask again");
    else if (!boundary_respond(context, query))
        boundary_respond_unknown(context, query);
    hand_back(resolver, query);
}

static struct walk *find_walk(struct resolver *resolver, const struct resolver_context *context,
                              const struct resolver_query *query, struct str key)
{
    struct walk *walk;
    LIST_FOREACH(walk, bucket_of(resolver, key), bucket)
    {
        if (str_equal(walk->key, key) && may_join(walk, context, query))
            return walk;
    }
    return NULL;
}

void waiters_add(struct resolver *resolver, const struct resolver_context *context,
                 struct resolver_query *query)
{
    struct waiter *waiter = arena_alloc(query->arena, sizeof(*waiter));
    if (waiter)
        *waiter = (struct waiter){.query = query, .updates = resolver->updates_begun};
    if (query->request.query == LOST_GET_BOUNDARY) {
        if (walk_boundary_hold_for_key(resolver, context, query))
            return;
        if (waiter && resolver->updates_done < resolver->updates_begun)
            TAILQ_INSERT_TAIL(&resolver->boundary_waiters, waiter, link);
        else
            waiters_answer_boundary(resolver, context, query, false);
        return;
    }

    /* An empty key is shared with nobody, as a walk with less than the usual time must not be. */
    struct str key = query->prefill || query->spent ? STR("") : make_key(&resolver->key, query);
    struct walk *walk = find_walk(resolver, context, query, key);
    if (query->plan->prefetch) {
        if (!walk)
            (void)begin_walk(resolver, context, query, NULL, key);
        hand_back(resolver, query);
    } else if (walk && waiter) {
        resolver->stats.shared++;
        explain(query, "the same question has just gone upstream");
        if (walk->state == WALK_ASKING)
            wait_for(walk, context, waiter);
        else
            waiters_answer_query(walk, context, query, walk->result, false);
    } else if (!waiter || !begin_walk(resolver, context, query, waiter, key)) {
        shed(resolver, context, query);
    }
}

void waiters_on_stored(struct resolver *resolver, const struct resolver_context *context)
{
    for (struct waiter *waiter; (waiter = TAILQ_FIRST(&resolver->boundary_waiters)) &&
                                waiter->updates <= resolver->updates_done;) {
        TAILQ_REMOVE(&resolver->boundary_waiters, waiter, link);
        waiters_answer_boundary(resolver, context, waiter->query, false);
    }
}

void waiters_on_slow(struct waiter *waiter, const struct resolver_context *context)
{
    stop_waiting(waiter);
    struct lost_answer slow =
        answer_error(context->settings->name, LOST_SERVER_TIMEOUT, "Upstream is slow");
    if (waiter->query->plan->stale)
        answer_stale(waiter->walk->resolver, context, waiter->query, "upstream is slow");
    else
        answer_guess(waiter, context, &slow);
}
