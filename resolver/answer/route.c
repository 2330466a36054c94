/* A query that our records do not answer: the cache, a redirect, or a plan for the walk. */
#include "plan.h"

static bool add_target(struct decision *decision, struct target target)
{
    struct route *route = &decision->route;
    target.server = arena_strdup(decision->arena, target.server);
    struct target *slot =
        target.server ? ARENA_PUSH(decision->arena, route->targets, route->target_count) : NULL;
    if (slot)
        *slot = target;
    return slot != NULL;
}

static bool has_target(const struct route *route, const char *server)
{
    for (size_t i = 0; i < route->target_count; i++) {
        if (strcmp(route->targets[i].server, server) == 0)
            return true;
    }
    return false;
}

static bool would_loop(struct decision *decision, const char *server)
{
    if (!lost_path_has(&decision->request->path, server) &&
        strcmp(server, decision->settings->name) != 0)
        return false;
    explain(decision->query, "%s has seen this query already", server);
    decision->looped = server;
    return true;
}

bool route_add_coverage(struct decision *decision, const struct candidate *candidate)
{
    struct route *route = &decision->route;
    const struct store_record *record = &candidate->match.record;
    /*
     * Only a list passes over a server on the path. Anyone can write a path, and the next match's
     * answer would end up in the caches between here and the client.
     */
    if (has_target(route, record->server) ||
        (decision->request->query != LOST_FIND_SERVICE && would_loop(decision, record->server)))
        return true;
    if (!add_target(decision, (struct target){.server = record->server,
                                              .role = TARGET_SERVER,
                                              .group = route->target_count,
                                              .through = record->id,
                                              .level = candidate->level}))
        return false;
    route->scope = route->targets[0].server;
    return true;
}

/* The most specific entry for the service, or for the service that it is a test of. */
static const struct resolver_guides *find_guides(const struct resolver_settings *settings,
                                                 const struct lost_chain *chain)
{
    for (size_t level = 0; level <= chain->count; level++) {
        const char *wanted = level < chain->count ? chain->services[level] : NULL;
        for (size_t i = 0; i < settings->guide_count; i++) {
            const char *service = settings->guides[i].service;
            if (wanted ? service && strcmp(service, wanted) == 0 : !service)
                return &settings->guides[i];
        }
    }
    return NULL;
}

/* An authority has the last word on its area, and must not depend on its guide to give it. */
bool route_yields(const struct decision *decision)
{
    const struct resolver_settings *settings = decision->settings;
    const struct resolver_guides *guides = find_guides(settings, &decision->route.chain);
    bool yields = guides && !settings->has_peers && settings->recursion &&
                  decision->query->may_recurse && decision->request->recursive &&
                  decision->request->query == LOST_FIND_SERVICE;
    for (size_t i = 0; yields && i < guides->count; i++)
        yields = !lost_path_has(&decision->request->path, guides->names[i]);
    return yields;
}

static bool add_guides(struct decision *decision, const struct resolver_guides *guides,
                       size_t group)
{
    for (size_t i = 0; guides && i < guides->count; i++) {
        const char *name = guides->names[i];
        if (!has_target(&decision->route, name) && !would_loop(decision, name) &&
            !add_target(decision, (struct target){.server = name,
                                                  .role = TARGET_SERVER,
                                                  .group = group,
                                                  .level = decision->route.chain.count}))
            return false;
    }
    return true;
}

bool route_add_guides(struct decision *decision)
{
    const struct resolver_settings *settings = decision->settings;
    const struct resolver_guides *guides = find_guides(settings, &decision->route.chain);
    decision->route.basis += guides_digest(guides);
    decision->route.yields = route_yields(decision);
    if (!add_guides(decision, guides, 0))
        return false;
    /* A list of all top-level services takes every forest that we know. */
    for (size_t i = 0; !decision->request->service && i < settings->guide_count; i++) {
        if (!add_guides(decision, &settings->guides[i], i + 1))
            return false;
    }
    return true;
}

/* Puts a server that the cache remembers before or after the first group's own. */
static bool add_remembered(struct decision *decision, const char *server, enum target_role role)
{
    struct route *route = &decision->route;
    if (!server || !*server || route->has_rivals || has_target(route, server) ||
        lost_path_has(&decision->request->path, server))
        return true;
    struct target target = route->targets[0];
    target.server = server;
    target.role = role;
    if (!add_target(decision, target))
        return false;
    size_t last = route->target_count - 1;
    size_t place = 0;
    while (role == TARGET_LAST_RESORT && place < last && route->targets[place].group == 0)
        place++;
    target = route->targets[last];
    memmove(route->targets + place + 1, route->targets + place, (last - place) * sizeof(target));
    route->targets[place] = target;
    return true;
}

static bool remember_entry(struct decision *decision, const struct cache_entry *entry)
{
    struct route *route = &decision->route;
    route->entry_id = entry->id;
    if (entry->answer.outcome != LOST_ANSWER)
        return true;
    if (entry->answer.mapping_count > 0 && entry->answer.mappings[0].key)
        memcpy(route->entry_key, entry->answer.mappings[0].key, LOST_KEY_SIZE);
    route->entry_uris = answer_hash_uris(&entry->answer);
    /* A prefetch asks about the time after the redirect, and an extension may change it. */
    bool holds = request_validates(decision->request) && !decision->request->unknown_extension &&
                 decision->context->now.wall < entry->redirect_until &&
                 route_cache_is_fresh(decision, entry);
    return add_remembered(decision, entry->asked, holds ? TARGET_SHORTCUT : TARGET_LAST_RESORT) &&
           add_remembered(decision, entry->answered, TARGET_LAST_RESORT);
}

static struct resolver_plan *make_plan(struct decision *decision, const struct cache_entry *entry)
{
    struct resolver_plan *plan = arena_alloc(decision->arena, sizeof(*plan));
    if (!plan || (entry && !remember_entry(decision, entry)))
        return NULL;
    decision->route.valid_until = decision->search.valid_until;
    plan->route = decision->route;
    plan->route.prefill = decision->query->prefill;
    plan->behind = decision->behind;
    plan->decided = decision->context->now.steady;
    decision->query->plan = plan;
    return plan;
}

enum resolver_step route_to_server(struct decision *decision)
{
    return add_target(decision, (struct target){decision->query->server, TARGET_SERVER}) &&
                   make_plan(decision, NULL)
               ? RESOLVER_WALK
               : respond_failed_search(decision);
}

/* Why the query may not go further than this server; NULL if it may. */
static const char *loop_reason(struct decision *decision)
{
    const struct lost_path *path = &decision->request->path;
    if (lost_path_has(path, decision->settings->name))
        return "The query has passed through this server before";
    if (path->count >= decision->settings->max_hops)
        return "The query has passed through too many servers";
    return NULL;
}

static enum resolver_step redirect(struct decision *decision)
{
    const struct target *target = &decision->route.targets[0];
    const struct resolver_standby *standby = standby_find(decision->settings, target->server);
    if (standby && standby->is_down && decision->request->query == LOST_FIND_SERVICE) {
        decision->query->standby = standby->uri;
        return respond_error(decision->context, decision->query, LOST_SERVER_TIMEOUT, "%s is down",
                             target->server);
    }
    struct buf extensions = {0};
    buf_add_str(&extensions, find_confinement(decision));
    if (standby && decision->request->wants_state)
        lost_write_standby(&extensions, standby->uri);
    bool has_alternatives =
        decision->request->wants_state && decision->best && decision->request->location.is_civic;
    for (size_t i = 1; has_alternatives && i < decision->route.target_count; i++)
        lost_write_alternative(&extensions,
                               &(struct lost_alternative){target[i].server, target[i].rival_rank});
    struct lost_answer answer = {
        .outcome = LOST_REDIRECT,
        .target = target->server,
        .state = state_own(decision),
        .error = {.source = decision->settings->name,
                  .extensions = buf_move(&extensions, decision->arena),
                  .message = target->through ? "That server covers the location"
                                             : "This server has no mapping for the location"},
    };
    explain(decision->query, "not recursing: redirect to %s", target->server);
    respond(decision->context, decision->query, &answer, RESOLVER_FROM_RECORDS);
    return RESOLVER_DONE;
}

/* Upstream may have a closer service, so our own mapping is not to be kept once upstream is back.
 */
static struct lost_answer *as_makeshift(struct decision *decision, const struct lost_answer *own)
{
    struct lost_answer *answer = ARENA_COPY_ARRAY(decision->arena, own, 1);
    if (!answer || answer->mapping_count == 0)
        return answer;
    answer->mappings = ARENA_COPY_ARRAY(decision->arena, own->mappings, own->mapping_count);
    for (size_t i = 0; answer->mappings && i < answer->mapping_count; i++)
        answer->mappings[i].expires = LOST_NO_CACHE;
    return answer->mappings ? answer : NULL;
}

static enum resolver_step start_walk(struct decision *decision, const struct cache_entry *entry,
                                     enum cover cover)
{
    struct resolver_query *query = decision->query;
    const char *reason = loop_reason(decision);
    if (reason)
        return respond_error(decision->context, query, LOST_LOOP, "%s", reason);
    struct resolver_plan *plan = make_plan(decision, entry);
    if (!plan)
        return respond_failed_search(decision);
    if (entry)
        route_cache_stale(decision, *entry, plan);
    if (decision->route.yields && decision->behind &&
        !answer_is_closer(query, plan->stale, decision->behind))
        plan->stale = as_makeshift(decision, decision->behind);
    plan->is_covered = cover != COVER_NONE;
    /* A slow server is no reason to skip a validation or an extension. */
    plan->stale_when_slow =
        !request_validates(decision->request) && !decision->request->unknown_extension;
    if (query->overloaded && request_validates(decision->request)) {
        (void)respond_shed(decision->context, query);
        return RESOLVER_DONE;
    }
    return RESOLVER_WALK;
}

/* Of several servers that may have the address, we find the right one for the client. */
static enum resolver_step redirect_or_ask(struct decision *decision)
{
    if (!decision->route.redirects)
        return redirect(decision);
    decision->route.uncacheable = true;
    decision->request->recursive = true;
    decision->request->iterative = false;
    return start_walk(decision, NULL, COVER_NONE);
}

enum resolver_step route_onward(struct decision *decision)
{
    struct resolver_query *query = decision->query;
    const struct lost_request *request = decision->request;
    if (decision->route.target_count == 0 ||
        would_loop(decision, decision->route.targets[0].server))
        return respond_error(decision->context, query, LOST_LOOP,
                             "The query would go back to %s, which is on its path",
                             decision->looped);
    /* A client that spells out recursive="false" is walking the tree, and wants the next step. */
    if (!decision->settings->recursion || !query->may_recurse || request->iterative)
        return redirect_or_ask(decision);
    decision->route.redirects &= !request->recursive;

    decision->request->wants_region |= query->prefill;
    if (query->prefill)
        return start_walk(decision, NULL, COVER_NONE);

    /* The cache speaks of today, even when upstream has failed. */
    bool cacheable = request->query == LOST_FIND_SERVICE && !request->as_of;
    struct cache_entry entry;
    bool found = cacheable && route_cache_find(decision, false, &entry);
    bool fresh = found && route_cache_is_fresh(decision, &entry);
    if (found)
        route_cache_explain(decision, &entry, fresh);
    if (found && query->entry)
        *query->entry = entry;
    query->onward = decision->route.targets[0].server;
    /* A client that wants the boundary waits a little for it, which only a walk can do. */
    bool waits = fresh && entry.provisional && request->by_value && request->recursive;
    bool is_plain = !request_validates(request) && !request->unknown_extension;
    /* A region goes with a notFound only as it arrives. */
    waits |= fresh && request->wants_region && entry.answer.outcome == LOST_ERROR;
    if (fresh && !waits && is_plain) {
        query->is_unproven = !entry.exact && !entry.answer.state.services;
        respond_or_default(decision->context, query, &entry.answer, decision->behind,
                           RESOLVER_FROM_CACHE);
        if (!request->recursive || !route_cache_wants_prefetch(decision, &entry) ||
            loop_reason(decision) || !make_plan(decision, &entry))
            return RESOLVER_DONE;
        query->plan->prefetch = true;
        return RESOLVER_PREFETCH;
    }
    struct lost_answer worked_out;
    enum cover cover = cacheable && !fresh ? cover_find(decision, &worked_out) : COVER_NONE;
    if (cover == COVER_FACT && is_plain) {
        respond_or_default(decision->context, query, &worked_out, decision->behind,
                           RESOLVER_FROM_CACHE);
        return RESOLVER_DONE;
    }
    return request->recursive ? start_walk(decision, found ? &entry : NULL, cover)
                              : redirect_or_ask(decision);
}

bool route_copy(struct arena *arena, struct route *to, const struct route *from)
{
    *to = *from;
    to->scope = arena_strdup(arena, from->scope);
    for (size_t i = 0; i < from->chain.count; i++)
        to->chain.services[i] = arena_strdup(arena, from->chain.services[i]);
    to->targets = arena_array(arena, from->target_count, sizeof(*to->targets));
    for (size_t i = 0; to->targets && i < from->target_count; i++) {
        to->targets[i] = from->targets[i];
        to->targets[i].server = arena_strdup(arena, from->targets[i].server);
    }
    to->services = NULL;
    to->service_count = 0;
    for (size_t i = 0; i < from->service_count; i++)
        (void)services_add(arena, &to->services, &to->service_count, from->services[i]);
    return !arena->failed;
}
