/* What of a reply goes into the cache, and for which queries it will do. */
#include "reply.h"

enum { LAST_RESORT_TTL = 60000 }; /* the tree has not confirmed such an answer */

static size_t chain_level(const struct lost_chain *chain, struct str service)
{
    size_t level = 0;
    while (level < chain->count && !str_equal(str_from(chain->services[level]), service))
        level++;
    return level;
}

static void begin_entry(struct work *work, int64_t expires)
{
    const struct resolver_ask *ask = work->ask;
    const struct lost_path *path = &work->reply->path;
    struct cache_update *update = &work->reply->update;
    struct cache_entry *entry = &update->entry;
    int64_t now = work->context->now.wall;
    if (ask->target->role == TARGET_LAST_RESORT)
        expires = earlier(expires, now + LAST_RESORT_TTL);
    update->location = work->location;
    update->prefilled = work->route->prefill;
    update->unconfirmed = ask->target->role == TARGET_LAST_RESORT;
    entry->service = ask->walk->request.service;
    entry->scope = work->route->scope;
    entry->generation = work->route->basis;
    work->reply->answer.state.until =
        earlier(work->reply->answer.state.until, work->search.valid_until);
    entry->stored = now;
    entry->expires = earlier(expires, earlier(work->route->valid_until, work->search.valid_until));
    entry->exact = true;
    /* Going straight there would skip a better match, or the guide that confines the answer. */
    bool first = ask->target->group == 0 && path->count > 0;
    entry->asked = first && !work->confined ? ask->server : "";
    entry->answered = first ? path->vias[path->count - 1].source : "";
    entry->redirect_until = ask->target->role == TARGET_SERVER ? entry->expires : 0;
}

/*
 * An answer that is not worth keeping is still upstream's latest word on the place. If the cache
 * says otherwise there, it would go on serving a mapping that upstream has withdrawn, as fresh or
 * in the next outage. So the update goes to the cache all the same, only to retire what it
 * contradicts: the entry that this query found, or any that its boundary overlaps.
 */
static void finish_entry(struct work *work, bool worth_keeping)
{
    struct reply *reply = work->reply;
    reply->update.entry.answer = reply->answer;
    reply->update.entry.answer.validation = STR("");
    reply->update.retire_only = !worth_keeping;
    reply->keep = worth_keeping || work->route->entry_id != 0 || !reply->update.entry.exact;
}

void reply_cache_error(struct work *work, const struct usable *region)
{
    enum lost_code code = work->reply->answer.error.code;
    int64_t ttl = work->context->settings->negative_ttl;
    /* A validating server's word on an address says nothing about routing it. */
    if (!code_means_absent(code) || request_validates(&work->ask->walk->request))
        return;
    int64_t now = work->context->now.wall, expires = work->ask->job.reply.response.within_expires;
    bool has_region =
        region && region->named.boundary.region && region->side == GEO_INSIDE && expires > now;
    begin_entry(work, has_region ? expires : now + ttl);
    finish_entry(work, ttl > 0 || has_region);
    if (!has_region)
        return;
    /* Within it a point in a gap is still routed, so it answers no call by itself. */
    struct cache_entry *entry = &work->reply->update.entry;
    entry->boundary = region->named.boundary;
    entry->exact = false;
    entry->scope = arena_printf(work->arena, CACHE_SUBSTITUTE_SCOPE "%s", entry->scope);
    if (!work->route->prefill)
        work->reply->answer.extensions =
            empty_region_render(work->arena, &entry->boundary, entry->expires);
}

/* RFC 5222 section 5.4 leaves the substitute to the server. We keep to the same kind of service. */
static bool is_substitute(const struct lost_chain *chain, const struct lost_answer *answer,
                          struct str service)
{
    const char *top = chain->services[chain->count - 1];
    size_t len = strlen(top);
    return (answer->warning_mask & LOST_BIT(LOST_SERVICE_SUBSTITUTION)) && service.len > len &&
           memcmp(service.data, top, len) == 0 && service.data[len] == '.';
}

void reply_cache_mappings(struct work *work, const struct usable *first)
{
    const struct resolver_settings *settings = work->context->settings;
    const struct route *route = work->route;
    struct reply *reply = work->reply;
    const struct lost_answer *answer = &reply->answer;
    int64_t now = work->context->now.wall;
    int64_t expires = now + settings->max_ttl;
    bool validates = request_validates(&work->ask->walk->request);
    bool excused = validates && answer->warning_mask == LOST_BIT(LOST_VALIDATION_UNAVAILABLE);
    bool warned = answer->warnings.len > 0 && !excused;
    bool plain = answer->mapping_count == 1 && !warned;
    for (size_t i = 0; i < answer->mapping_count; i++) {
        struct str service = answer->mappings[i].service;
        size_t level = chain_level(&route->chain, service);
        if (level == route->chain.count && !is_substitute(&route->chain, answer, service))
            return;
        plain &= level < route->chain.exact;
        expires = earlier(expires, answer->mappings[i].expires);
    }
    /*
     * A validating server may hold other data. Its mapping is kept only for an outage; if we have
     * another, the next call goes to ask.
     */
    if (answer->makeshift ||
        (validates && (warned || route->entry_uris == answer_hash_uris(answer))))
        return;
    if (validates)
        expires = earlier(expires, now);
    bool worth_keeping = expires > now - (settings->serve_stale ? settings->stale_max_age : 0);
    begin_entry(work, expires);
    if (validates && route->entry_id) {
        reply->update.unconfirmed = true;
        finish_entry(work, false);
        return;
    }
    struct cache_entry *entry = &reply->update.entry;
    entry->boundary = first->named.boundary;
    if (plain) {
        /* A point on the edge cannot hit the boundary, but has shown it to be this mapping's. */
        reply->update.on_edge =
            first->side == GEO_ON_EDGE && work->location.shape.kind == GEO_POINT;
        entry->exact = first->side != GEO_INSIDE && !reply->update.on_edge;
    } else if (first->side != GEO_OUTSIDE && answer->mapping_count == 1 &&
               answer->warning_mask == LOST_BIT(LOST_SERVICE_SUBSTITUTION)) {
        reply->update.guess_scope =
            arena_printf(work->arena, CACHE_SUBSTITUTE_SCOPE "%s", route->scope);
    }
    finish_entry(work, worth_keeping);
    /* The other addresses in its boundary may be unlisted. */
    if (!entry->exact && entry->answer.evidence > LOST_BY_INFERENCE)
        entry->answer.evidence = LOST_BY_INFERENCE;
    if (excused) {
        entry->answer.warnings = STR("");
        entry->answer.warning_mask = 0;
    }
}
