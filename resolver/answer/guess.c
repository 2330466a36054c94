/* The best guess: an answer made from what the cache holds nearby, once upstream has failed. */
#include "guess.h"

struct guessing {
    const struct resolver_context *context;
    struct resolver_query *query;
    const struct route *route;
    int64_t budget;
    struct guess *guesses;
    size_t count;
};

/* Twice the level in the chain. A substitute from outside the chain goes before the parents. */
static size_t rank_of_substitute(const struct lost_chain *chain, struct str service)
{
    for (size_t level = 0; level < chain->count; level++) {
        if (str_equal(str_from(chain->services[level]), service))
            return 2 * level;
    }
    return 2 * chain->exact - 1;
}

static bool is_usable(const struct guessing *guessing, const struct cache_entry *entry)
{
    return entry->answer.outcome == LOST_ANSWER && entry->answer.mapping_count > 0 &&
           route_cache_may_serve(guessing->context, entry) &&
           !answer_has_ended(&entry->answer, guessing->context->now.wall);
}

/* If two parts of a building go to different centres, nothing is known of a third. */
static bool building_agrees(const struct guessing *guessing, struct cache_neighbours found)
{
    const struct lost_answer *first = NULL;
    for (size_t i = 0; i < found.count; i++) {
        const struct cache_entry *entry = &found.items[i].entry;
        if (!is_usable(guessing, entry))
            continue;
        if (first && !str_equal(first->mappings[0].uris, entry->answer.mappings[0].uris)) {
            explain(guessing->query, "the answers for this building differ, so none is taken");
            return false;
        }
        first = &entry->answer;
    }
    return true;
}

/* What is held for the location itself or, failing that, near it. */
static struct cache_neighbours find_held(struct guessing *guessing, const char *service,
                                         const char *scope)
{
    struct cache_reader *reader = guessing->context->cache_reader;
    struct arena *arena = guessing->query->arena;
    struct lost_location *location = &guessing->query->request.location;
    struct cache_question question = {.service = service,
                                      .scope = scope,
                                      .location = location,
                                      .on_edge = true,
                                      .budget = guessing->budget};
    struct cache_neighbours found = {arena_alloc(arena, sizeof(*found.items)), 1};
    if (found.items && cache_find(reader, arena, &question, &found.items->entry) &&
        is_usable(guessing, &found.items->entry))
        found.items->share = 1;
    else
        found = cache_find_neighbours(reader, arena, &question);
    guessing->budget = question.budget;
    if (location->is_civic && !building_agrees(guessing, found))
        found.count = 0;
    return found;
}

static void gather(struct guessing *guessing, size_t level, bool substituted)
{
    const struct route *route = guessing->route;
    struct arena *arena = guessing->query->arena;
    const char *scope =
        substituted ? arena_printf(arena, CACHE_SUBSTITUTE_SCOPE "%s", route->scope) : route->scope;
    if (!scope)
        return;
    struct cache_neighbours found = find_held(guessing, route->chain.services[level], scope);
    for (const struct cache_neighbour *held = found.items;
         found.count > 0 && held < found.items + found.count; held++) {
        struct guess *guess = is_usable(guessing, &held->entry)
                                  ? ARENA_PUSH(arena, guessing->guesses, guessing->count)
                                  : NULL;
        if (guess)
            *guess = (struct guess){
                .held = held,
                .level = level,
                .substituted = substituted,
                .rank = substituted ? rank_of_substitute(&route->chain,
                                                         held->entry.answer.mappings[0].service)
                                    : 2 * level,
            };
    }
}

static enum resolver_fallback announce(const struct guessing *guessing, const struct guess *guess)
{
    struct resolver_query *query = guessing->query;
    if (guess->substituted || guess->level > 0) {
        explain(query, "guess: the %s held for %s there",
                guess->substituted ? "substitute" : "mapping",
                guessing->route->chain.services[guess->level]);
        return RESOLVER_FALLBACK_SUBSTITUTION;
    }
    if (query->request.location.is_civic) {
        explain(query, "guess: the answer held for the same building");
        return RESOLVER_FALLBACK_BUILDING;
    }
    if (query->request.location.shape.kind == GEO_POINT)
        explain(query, "guess: a boundary held that has the point on its edge");
    else
        explain(query, "guess: the boundary held with the greatest overlap, %.0f%% of the area",
                100 * guess->held->share);
    return RESOLVER_FALLBACK_OVERLAP;
}

static void respond_with(const struct guessing *guessing, const struct guess *guess)
{
    const struct resolver_context *context = guessing->context;
    struct resolver_query *query = guessing->query;
    const char *name = context->settings->name;
    struct lost_answer answer = guess->held->entry.answer;
    for (size_t i = 0; i < answer.mapping_count; i++) {
        fragments_drop_boundary(&answer.mappings[i]);
        answer.mappings[i].expires = LOST_NO_CACHE;
        answer.mappings[i].expires_text = STR("");
    }
    if (guess->level > 0 && !(answer.warning_mask & LOST_BIT(LOST_SERVICE_SUBSTITUTION)))
        answer_name_service(context, query, &answer, guess->level < guessing->route->chain.exact);
    if (request_validates(&query->request))
        answer_warn(query->arena, &answer, name, LOST_VALIDATION_UNAVAILABLE,
                    "The server that validates this address cannot be asked");
    /* Another lostd prefers its own stale answer to a guess. */
    if (query->request.path.count > 0)
        answer.extensions = STR("<lostd:guess xmlns:lostd=\"" LOST_OWN_NS "\"/>");
    query->is_default = false;
    query->fallback = announce(guessing, guess);
    respond(context, query, &answer, RESOLVER_FROM_GUESS);
}

enum guess_outcome guess_respond(const struct resolver_context *context,
                                 struct resolver_query *query)
{
    const struct lost_location *location = &query->request.location;
    struct guessing guessing = {context, query, &query->plan->route,
                                context->may_be_slow ? BUDGET_ELSEWHERE : BUDGET_ON_LOOP};
    const struct lost_chain *chain = &guessing.route->chain;
    if (!context->may_be_slow && !location->is_civic && geo_shape_is_costly(&location->shape))
        return GUESS_SLOW;
    for (size_t level = 0; level < chain->count; level++) {
        if (level + chain->exact < chain->count)
            gather(&guessing, level, true);
        gather(&guessing, level, false);
    }
    if (guessing.budget < 0 && !context->may_be_slow)
        return GUESS_SLOW;
    /* With some boundaries unmeasured, the best of the others may be the wrong one. */
    const struct guess *guess =
        guessing.budget < 0 ? NULL : guess_choose(query->arena, guessing.guesses, guessing.count);
    if (guess)
        respond_with(&guessing, guess);
    return guess ? GUESS_MADE : GUESS_NONE;
}

void resolver_guess(const struct resolver_context *context, struct resolver_query *query)
{
    (void)guess_respond(context, query);
}

enum guess_outcome respond_shed(const struct resolver_context *context,
                                struct resolver_query *query)
{
    const struct lost_request *request = &query->request;
    query->shed = true;
    if (query->plan->stale) {
        query->fallback = RESOLVER_FALLBACK_STALE;
        respond(context, query, query->plan->stale, RESOLVER_FROM_STALE);
        return GUESS_MADE;
    }
    enum guess_outcome outcome =
        request->query == LOST_FIND_SERVICE && !request->as_of && !query->prefill
            ? guess_respond(context, query)
            : GUESS_NONE;
    if (outcome != GUESS_MADE)
        (void)respond_error(context, query, LOST_INTERNAL_ERROR,
                            "The server is overloaded and cannot ask another for now");
    return outcome;
}
