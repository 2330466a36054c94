/* Servers that share a county, a town or a postcode, so that any of them may have the house. */
#include "plan.h"

bool rivals_add(struct decision *decision, const struct matches *matches)
{
    struct route *route = &decision->route;
    const struct candidate *best = matches->candidates, *end = best;
    bool announced = false;
    for (; end < best + matches->count && end->match.record.kind == STORE_COVERAGE; end++)
        announced |= store_announces_places(&end->match.record);
    for (const struct candidate *other = best; other < end; other++) {
        size_t count = route->target_count;
        if (other > best && (other->level != best->level ||
                             !store_shares_place(&decision->search, &best->match, &other->match)))
            continue;
        if (!route_add_coverage(decision, other))
            return false;
        if (count == 0 || route->target_count == count)
            continue;
        route->targets[count].rival_rank = store_civic_rank(&other->match);
        route->has_rivals = true;
        /* Only a lostd would ask them all. */
        route->redirects |=
            !decision->request->wants_state &&
            (announced || route->targets[count].rival_rank == store_civic_rank(&best->match));
    }
    for (const struct candidate *other = best; other < end; other++)
        if (!route_add_coverage(decision, other))
            return false;
    return true;
}
