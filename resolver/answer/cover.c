/*
 * An area that lies across several boundaries. Where fresh ones of one authority cover all of it,
 * and that authority goes by the greatest overlap, its answer can be worked out here.
 */
#include "plan.h"

#include <lostd/cache_outage.h>

#include <math.h>

/* Shares of the area. The first allows for slivers between neighbours, and is far below the last.
 */
#define UNACCOUNTED 1e-4
#define ROUNDING 1e-6
#define CLOSE_TO_A_TIE 2e-3

struct part {
    const struct cache_entry *entry;
    double share;
    bool is_substitute;
};

struct parts {
    struct part *items;
    size_t count;
    double held, fresh;
    bool routes; /* something that is held does */
};

static void gather(struct decision *decision, bool substitutes, struct parts *parts)
{
    const char *scope = decision->route.scope;
    struct cache_question question = {
        decision->request->service,
        substitutes ? arena_printf(decision->arena, CACHE_SUBSTITUTE_SCOPE "%s", scope) : scope,
        &decision->request->location, .budget = decision->search.budget};
    struct cache_neighbours found =
        cache_find_neighbours(decision->context->cache_reader, decision->arena, &question);
    decision->search.budget = question.budget;
    for (size_t i = 0; i < found.count; i++) {
        const struct cache_entry *entry = &found.items[i].entry;
        struct part *part = route_cache_is_fresh(decision, entry)
                                ? ARENA_PUSH(decision->arena, parts->items, parts->count)
                                : NULL;
        if (part)
            *part = (struct part){entry, found.items[i].share, substitutes};
        bool is_usable = route_cache_may_serve(decision->context, entry) &&
                         !answer_has_ended(&entry->answer, decision->context->now.wall);
        parts->fresh += part ? part->share : 0;
        parts->routes |= is_usable && entry->answer.outcome == LOST_ANSWER;
        parts->held += is_usable ? found.items[i].share : 0;
    }
}

static bool routes(const struct part *part)
{
    return part->entry->answer.outcome == LOST_ANSWER;
}

/* A server on the way to the winner's may have said that nothing is there. */
static bool has_same_way(const struct part *part, const struct lost_state *winner)
{
    const struct lost_state *own = &part->entry->answer.state;
    bool same = own->hop_count > 0 && (routes(part) ? own->hop_count == winner->hop_count
                                                    : own->hop_count <= winner->hop_count);
    for (size_t i = 0; same && i < own->hop_count; i++)
        same = strcmp(own->hops[i].name, winner->hops[i].name) == 0;
    return same;
}

/* The share that a guide has denied. The authority, which gets the whole area, may yet serve it. */
static double share_outside_coverage(const struct parts *parts, const struct lost_state *winner)
{
    double share = 0;
    for (const struct part *part = parts->items; part < parts->items + parts->count; part++)
        share += part->entry->answer.state.hop_count < winner->hop_count ? part->share : 0;
    return share;
}

/* The authority prefers the service that was asked for, however little of the area has it. */
static bool beats(const struct part *a, const struct part *b)
{
    return a->is_substitute != b->is_substitute ? b->is_substitute : a->share > b->share;
}

static bool is_sure(const struct parts *parts, const struct part *winner)
{
    const struct lost_answer *answer = &winner->entry->answer;
    double outside = share_outside_coverage(parts, &answer->state), lead = CLOSE_TO_A_TIE + outside;
    bool sure = answer->state.by_overlap && winner->share > lead &&
                (winner->is_substitute ? fabs(1 - parts->fresh) + outside <= ROUNDING
                                       : fabs(1 - parts->fresh) <= UNACCOUNTED);
    for (const struct part *part = parts->items; sure && part < parts->items + parts->count;
         part++) {
        sure = has_same_way(part, &answer->state);
        if (!sure || part == winner || !routes(part) ||
            part->is_substitute != winner->is_substitute)
            continue;
        const struct lost_fragments *rival = part->entry->answer.mappings;
        sure = winner->share - part->share > lead &&
               str_equal(rival->service, answer->mappings->service);
        /* One mapping may be held in several pieces. */
        for (const struct part *other = parts->items; sure && other < part; other++)
            sure = !routes(other) ||
                   !str_equal(lost_identity_name(rival->identity),
                              lost_identity_name(other->entry->answer.mappings->identity));
    }
    return sure;
}

enum cover cover_find(struct decision *decision, struct lost_answer *answer)
{
    struct lost_location *location = &decision->request->location;
    struct parts parts = {0};
    const struct part *winner = NULL;
    if (location->is_civic || location->shape.kind == GEO_POINT)
        return COVER_NONE;
    if (!decision->context->may_be_slow && geo_shape_is_costly(&location->shape)) {
        decision->search.budget = -1;
        return COVER_NONE;
    }
    gather(decision, false, &parts);
    if (parts.fresh < 1 - ROUNDING)
        gather(decision, true, &parts);
    for (size_t i = 0; i < parts.count; i++)
        winner = routes(&parts.items[i]) && (!winner || beats(&parts.items[i], winner))
                     ? &parts.items[i]
                     : winner;
    if (decision->search.budget < 0 || !parts.routes || parts.held < 1 - CLOSE_TO_A_TIE)
        return COVER_NONE;
    /* An answer for a test service does not show whether a test mapping gave it, which would win.
     */
    if (!winner || decision->route.chain.exact > 1 || !is_sure(&parts, winner))
        return COVER_HELD;

    *answer = winner->entry->answer;
    for (size_t i = 0; i < parts.count; i++) {
        const struct cache_entry *entry = parts.items[i].entry;
        if (entry->expires < answer->mappings->expires) {
            answer->mappings->expires = entry->expires;
            answer->mappings->expires_text = STR("");
        }
        answer->state.until = earlier(answer->state.until, entry->answer.state.until);
        answer->state.hop_count = entry->followed ? answer->state.hop_count : 0;
    }
    explain(
        decision->query,
        "fresh boundaries from %s cover the area, and this one has the greatest overlap, %.0f%%",
        winner->entry->answered, 100 * winner->share);
    return COVER_FACT;
}
