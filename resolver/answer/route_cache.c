/* Finding the cache entry for a query, and judging what it is still good for. */
#include "plan.h"

#include <lostd/cache_outage.h>

enum {
    CLOCK_SLACK = 60000, /* an entry stored later than this after now has an unknown age */
    PREFETCH_MIN_LIFE = 1500,
    PREFETCH_WINDOW = 1000,
};

bool route_cache_find(struct decision *decision, bool routes, struct cache_entry *entry)
{
    struct cache_question question = {
        .service = decision->request->service,
        .scope = decision->route.scope,
        .location = &decision->request->location,
        .want_value = decision->request->by_value || decision->request->small_by_value,
        .budget = decision->search.budget,
        .routes = routes,
    };
    bool found = cache_find(decision->context->cache_reader, decision->arena, &question, entry);
    decision->search.budget = question.budget;
    return found;
}

int64_t route_cache_expiry(const struct resolver_context *context, const struct cache_entry *entry)
{
    int64_t expires = earlier(entry->expires, entry->confirmed + context->settings->max_ttl);
    /* Following does not prolong a denial, since it would then outlast its server in an outage. */
    return entry->exact && entry->answer.outcome == LOST_ERROR
               ? earlier(expires, entry->stored + context->settings->negative_ttl)
               : expires;
}

bool route_cache_is_fresh(const struct decision *decision, const struct cache_entry *entry)
{
    int64_t now = decision->context->now.wall;
    return now < route_cache_expiry(decision->context, entry) &&
           entry->confirmed <= now + CLOCK_SLACK && entry->generation == decision->route.basis;
}

bool route_cache_wants_prefetch(const struct decision *decision, const struct cache_entry *entry)
{
    int64_t expires = route_cache_expiry(decision->context, entry),
            life = expires - entry->confirmed;
    int64_t window = life / 2 < PREFETCH_WINDOW ? life / 2 : PREFETCH_WINDOW;
    if (window < life / 10)
        window = life / 10;
    return decision->settings->prefetch && !decision->query->overloaded &&
           entry->answer.outcome == LOST_ANSWER && life >= PREFETCH_MIN_LIFE &&
           expires - decision->context->now.wall <= window;
}

void route_cache_explain(struct decision *decision, const struct cache_entry *entry, bool fresh)
{
    if (!decision->query->why)
        return;
    int64_t left =
        (route_cache_expiry(decision->context, entry) - decision->context->now.wall) / 1000;
    explain(decision->query, "the cache has a %s entry for %s, from %s; %s %lld s%s",
            fresh ? "fresh" : "stale",
            entry->exact ? "this very location" : "a boundary around the location",
            entry->answered && *entry->answered ? entry->answered : "upstream",
            left < 0 ? "expired" : "expires in", (long long)(left < 0 ? -left : left),
            left < 0 ? " ago" : "");
    if (entry->denied)
        explain(decision->query,
                "upstream has since denied a place in it, so it is kept only for an outage");
}

bool route_cache_may_serve(const struct resolver_context *context, const struct cache_entry *entry)
{
    const struct resolver_settings *settings = context->settings;
    int64_t age = context->now.wall - entry->expires;
    return age < 0 ||
           (settings->serve_stale && (age < settings->stale_max_age ||
                                      cache_is_prefilled(context->cache_reader, entry->id)));
}

static struct lost_answer *stale_answer(struct decision *decision, const struct cache_entry *entry)
{
    const struct resolver_settings *settings = decision->settings;
    if (!route_cache_may_serve(decision->context, entry))
        return NULL;
    /* The region's server had nothing here last time, so our own mapping answered. */
    if (entry->answer.outcome != LOST_ANSWER)
        return decision->behind && decision->behind->outcome == LOST_ANSWER ? decision->behind
                                                                            : NULL;
    struct lost_answer *answer = arena_alloc(decision->arena, sizeof(*answer));
    if (!answer)
        return NULL;
    *answer = entry->answer;
    /* Something has changed since, here or upstream, so its boundary and expiry may be untrue. */
    bool is_outdated = entry->is_outdated || entry->generation != decision->route.basis;
    for (size_t i = 0; is_outdated && i < answer->mapping_count; i++) {
        fragments_drop_boundary(&answer->mappings[i]);
        answer->mappings[i].expires = LOST_NO_CACHE;
        answer->mappings[i].expires_text = STR("");
    }
    if (request_validates(decision->request))
        answer_warn(decision->arena, answer, settings->name, LOST_VALIDATION_UNAVAILABLE,
                    "The server that validates this address cannot be asked");
    return answer;
}

void route_cache_stale(struct decision *decision, struct cache_entry entry,
                       struct resolver_plan *plan)
{
    /* A place that has lost its route keeps the old one as the last resort. */
    struct cache_entry before;
    if ((entry.answer.outcome != LOST_ANSWER ||
         (entry.answer.warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING))) &&
        !decision->behind && route_cache_find(decision, true, &before))
        entry = before;
    struct lost_answer *answer = stale_answer(decision, &entry);
    *(answer && answer_has_ended(answer, decision->context->now.wall) ? &plan->ended
                                                                      : &plan->stale) = answer;
}
