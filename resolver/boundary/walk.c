/*
 * The rest of a walk once its callers have their answer: getting the boundary. The reply is read
 * again and again. Each reading names a source that is missing, which is then fetched into the
 * cache, or finds geometry that takes a thread of its own, or yields the entry to store.
 */
#include "fetch.h"

enum {
    WALKS_MAX = 2048,
    REPLY_BYTES_MAX = 64 << 20, /* of those walks, if boundaries came by value */
    CUTS_AT_ONCE = 2,
    /* A boundary is not tried again this soon. Our own records may mend a cut at any time. */
    TOO_LARGE_FOR = 600 * 1000,
    CUT_IN_VAIN_FOR = 30 * 1000,
};

static struct setback *setback_slot(struct resolver *resolver, const struct cache_name *name)
{
    return &resolver->setbacks[(name->bytes[0] << 8 | name->bytes[1]) % SETBACK_SLOTS];
}

static void note_setback(struct walk *walk, const struct resolver_context *context,
                         const struct cache_name *name, bool is_too_large)
{
    int64_t until = context->now.steady + (is_too_large ? TOO_LARGE_FOR : CUT_IN_VAIN_FOR);
    *setback_slot(walk->resolver, name) = (struct setback){*name, until, is_too_large};
    walk->boundary_too_large |= is_too_large;
}

static bool has_setback(struct walk *walk, const struct resolver_context *context,
                        const struct cache_name *name)
{
    const struct setback *known = setback_slot(walk->resolver, name);
    bool holds = context->now.steady < known->until && names_equal(&known->name, name);
    walk->boundary_too_large |= holds && known->is_too_large;
    return holds;
}

/* The source that stands in the way of a reading, if working on it is known to be of no use. */
static struct offer *hopeless_source(struct walk *walk, const struct resolver_context *context,
                                     const struct reply *reply)
{
    struct offer *missing = reply->missing;
    if (missing && missing->kind == OFFER_REFERENCE && has_setback(walk, context, &missing->name))
        return missing;
    return reply->cut_offer && has_setback(walk, context, &reply->cut_name) ? reply->cut_offer
                                                                            : NULL;
}

void walk_boundary_report_too_large(struct resolver *resolver, const char *server,
                                    const char *cause)
{
    resolver->stats.boundaries_too_large++;
    log_at(LOG_WARNING,
           "a boundary from %s is too large, so its answers are cached for single queries only: %s",
           server, cause);
}

static bool has_waiter_for_value(const struct walk *walk)
{
    const struct waiter *waiter;
    TAILQ_FOREACH(waiter, &walk->waiters, link)
    {
        if (waiter->query->request.by_value)
            return true;
    }
    return false;
}

/*
 * A boundary is of use only to the cache and to a client that asked for it. Beyond the limits the
 * answer is kept for its own query, so a flood of misses cannot pile up replies without end.
 */
static bool is_worth_getting(struct walk *walk, const struct resolver_context *context,
                             const struct resolver_ask *ask)
{
    const struct reply *reply = &ask->job.reply;
    struct resolver *resolver = walk->resolver;
    return !hopeless_source(walk, context, reply) &&
           (reply_is_served(reply) || has_waiter_for_value(walk)) && !resolver->stopping &&
           cache_is_writable(context->cache) && resolver->stats.awaiting_boundary < WALKS_MAX &&
           resolver->awaiting_bytes < REPLY_BYTES_MAX;
}

bool walk_boundary_prepare(struct walk *walk, const struct resolver_context *context,
                           struct resolver_ask *ask)
{
    struct reply *reply = &ask->job.reply;
    if (reply->is_too_large)
        walk_boundary_report_too_large(walk->resolver, ask->server, "raise cache-size");
    walk->boundary_lost = reply->is_too_large || reply->is_incomplete;
    walk->boundary_too_large = reply->is_too_large;
    if (!reply->is_incomplete || !is_worth_getting(walk, context, ask))
        return false;
    for (size_t i = 0; i < reply->promise_count; i++) {
        struct buf text = {0};
        lost_write_reference(&text, context->settings->name, reply->promises[i].name.bytes);
        reply->answer.mappings[reply->promises[i].mapping].reference =
            buf_move(&text, &ask->job.arena);
    }
    reply->update.entry.answer.mappings = reply->answer.mappings;
    reply->update.entry.provisional = true;
    walk->state = WALK_FETCHING;
    walk->answered = ask;
    walk->answered_at = context->now.wall;
    walk->last.ask = ask;
    walk->resolver->stats.awaiting_boundary++;
    walk->resolver->awaiting_bytes += ask->job.body.len;
    LIST_INSERT_HEAD(&walk->resolver->awaiting, walk, awaiting);
    return true;
}

static void release(struct waiter *waiter, const struct resolver_context *context,
                    const struct lost_answer *answer)
{
    struct walk *walk = waiter->walk;
    struct resolver_query *query = waiter->query;
    TAILQ_REMOVE(&walk->boundary_waiters, waiter, link);
    timer_clear(walk->resolver, TIMER_BOUNDARY, &waiter->stale);
    if (query->request.query == LOST_GET_BOUNDARY)
        waiters_answer_boundary(walk->resolver, context, query, walk->state == WALK_FETCHING);
    else
        waiters_answer_query(walk, context, query, answer, waiter->leads);
}

static void end(struct walk *walk, const struct resolver_context *context,
                const struct lost_answer *answer)
{
    walk->holds++;
    walk->state = WALK_OVER;
    walk->resolver->stats.awaiting_boundary--;
    walk->resolver->awaiting_bytes -= walk->answered->job.body.len;
    LIST_REMOVE(walk, awaiting);
    while (!TAILQ_EMPTY(&walk->boundary_waiters))
        release(TAILQ_FIRST(&walk->boundary_waiters), context, answer);
    walk_release(walk, context);
}

static void store_last_reading(struct walk *walk, const struct resolver_context *context)
{
    struct reply *reply = &walk->last.reply;
    if (reply->answer.outcome != LOST_ANSWER && !reply->keep) {
        end(walk, context, &walk->answered->job.reply.answer);
        return;
    }
    if (reply->is_too_large)
        walk_boundary_report_too_large(walk->resolver, walk->answered->server, "raise cache-size");
    walk->boundary_lost =
        reply->is_too_large || (reply->answer.mapping_count > 0 && !reply->answer.mappings[0].key &&
                                reply->answer.mappings[0].boundary.len == 0);
    walk->boundary_too_large |= reply->is_too_large;
    if (reply->cut_in_vain)
        note_setback(walk, context, &reply->cut_name, reply->is_too_large);
    reply->update.answered = walk->answered_at;
    reply_state_add_others(&walk->last);
    if (job_store(walk->resolver, &walk->last))
        walk->holds++;
    else
        end(walk, context, &reply->answer);
}

/* False if the source cannot be had, so that there is nothing to wait for. */
static bool fetch_missing(struct walk *walk, const struct resolver_context *context)
{
    struct offer *offer = walk->last.reply.missing;
    if (offer->fetched)
        return false;
    return fetch_by_key(walk, context, offer);
}

static void start_cut(struct walk *walk)
{
    struct resolver *resolver = walk->resolver;
    if (resolver->cuts == CUTS_AT_ONCE) {
        TAILQ_INSERT_TAIL(&resolver->waiting_to_cut, walk, queue);
        return;
    }
    resolver->cuts++;
    resolver->jobs++;
    walk->is_cutting = true;
    resolver_act(resolver, (struct resolver_action){
                               .kind = RESOLVER_COMPUTE, .job = &walk->last, .bulk = true});
}

void walk_boundary_proceed(struct walk *walk, const struct resolver_context *context)
{
    struct reply *reply = &walk->last.reply;
    if (walk->resolver->stopping) {
        end(walk, context, &walk->answered->job.reply.answer);
        return;
    }
    for (;;) {
        bool read = reply_read_again(context, &walk->last);
        struct offer *hopeless = hopeless_source(walk, context, reply);
        if (hopeless) {
            hopeless->kind = OFFER_LOST;
            continue;
        }
        if (!reply->missing) {
            if (read && !reply->is_incomplete)
                store_last_reading(walk, context);
            else
                start_cut(walk);
            return;
        }
        if (fetch_missing(walk, context))
            return;
        reply->missing->kind = OFFER_LOST;
    }
}

/* Those who waited for the turn will mostly find that their boundary has now been cut. */
static void pass_turn(struct resolver *resolver, const struct resolver_context *context)
{
    resolver->cuts--;
    for (struct walk *next;
         resolver->cuts < CUTS_AT_ONCE && (next = TAILQ_FIRST(&resolver->waiting_to_cut));) {
        TAILQ_REMOVE(&resolver->waiting_to_cut, next, queue);
        walk_boundary_proceed(next, context);
    }
}

void walk_boundary_on_cut(struct walk *walk, const struct resolver_context *context)
{
    struct resolver *resolver = walk->resolver;
    walk->holds++;
    store_last_reading(walk, context);
    bool is_over = walk->state == WALK_OVER;
    walk_release(walk, context);
    if (is_over)
        pass_turn(resolver, context);
}

void walk_boundary_on_stored(struct walk *walk, const struct resolver_context *context)
{
    if (walk->result)
        walk->result = &walk->last.reply.answer;
    end(walk, context, &walk->last.reply.answer);
    if (walk->is_cutting)
        pass_turn(walk->resolver, context);
}

/* The query was sent again by value, and what that reply offers stands in for the first. */
static void replace_offers(struct walk *walk, const struct fetch *fetch)
{
    struct reply *reply = &fetch->repeats->job.reply;
    for (size_t i = 0; i < reply->offer_count; i++) {
        struct offer *offer = &reply->offers[i], other = fetch->job.reply.offers[i];
        other.server = arena_strdup(&walk->arena, other.server);
        other.key = arena_strdup(&walk->arena, other.key);
        /* The key that we gave out stands for their key, which may stand for something else. */
        walk->breaks_promises |= offer->kind == OFFER_REFERENCE;
        other.fetched |= walk->arena.failed || (offer == walk->last.reply.missing &&
                                                names_equal(&other.name, &offer->name));
        *offer = other;
    }
}

void walk_boundary_on_fetched(struct walk *walk, const struct resolver_context *context,
                              const struct fetch *fetch)
{
    struct offer *offer = walk->last.reply.missing;
    struct resolver_ask *ask = walk->last.reply.missing_from;
    offer->fetched = true;
    if (fetch->outcome == FETCH_TOO_LARGE) {
        note_setback(walk, context, &offer->name, true);
    } else if (fetch->repeats) {
        ask->is_repeated = true;
        if (fetch->outcome == FETCH_DONE)
            replace_offers(walk, fetch);
    } else if (fetch->outcome != FETCH_DONE && !ask->by_value && !ask->is_repeated &&
               !walk->resolver->stopping && fetch_by_value(walk, context, ask)) {
        /* Not every server can answer getServiceBoundary, or be reached by the name it gives. */
        return;
    }
    walk_boundary_proceed(walk, context);
}

static bool hold(struct walk *walk, struct resolver_query *query, bool leads, int64_t due)
{
    struct waiter *waiter = arena_alloc(query->arena, sizeof(*waiter));
    if (!waiter || walk->resolver->stopping)
        return false;
    *waiter = (struct waiter){.query = query, .walk = walk, .leads = leads};
    query->has_waited = true;
    TAILQ_INSERT_TAIL(&walk->boundary_waiters, waiter, link);
    timer_set(walk->resolver, TIMER_BOUNDARY, &waiter->stale, waiter, due);
    return true;
}

/* A query waits once at most, and never beyond the time that it is allowed in all. */
bool walk_boundary_hold_for_value(struct walk *walk, const struct resolver_context *context,
                                  struct resolver_query *query, bool leads)
{
    const struct resolver_settings *settings = context->settings;
    int64_t now = context->now.steady;
    int64_t due = earlier(now + settings->boundary_wait, query->plan->decided + settings->timeout);
    return walk->state == WALK_FETCHING && query->request.by_value && !query->has_waited &&
           due > now && hold(walk, query, leads, due);
}

bool walk_boundary_hold_for_key(struct resolver *resolver, const struct resolver_context *context,
                                struct resolver_query *query)
{
    struct cache_name name;
    struct walk *walk;
    if (!query->may_recurse || !lost_parse_key(query->request.key, name.bytes))
        return false;
    LIST_FOREACH(walk, &resolver->awaiting, awaiting)
    {
        const struct reply *reply = &walk->answered->job.reply;
        for (size_t i = 0; i < reply->promise_count; i++) {
            if (names_equal(&reply->promises[i].name, &name))
                return hold(walk, query, false, context->now.steady + context->settings->timeout);
        }
    }
    return false;
}

void walk_boundary_on_slow(struct waiter *waiter, const struct resolver_context *context)
{
    explain(waiter->query, "the boundary has not come in time");
    release(waiter, context, &waiter->walk->answered->job.reply.answer);
}
