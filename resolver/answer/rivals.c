/* Servers that share a county, a town or a postcode, so that any of them may have the house. */
#include "plan.h"

static bool is_local(const struct candidate *candidate)
{
    return candidate->match.civic.mask & ADDRESS_WHOLE_ELEMENTS;
}

static bool is_by_postcode(const struct candidate *candidate)
{
    return store_announces_places(&candidate->match.record) &&
           (candidate->match.civic.mask & CIVIC_BIT(CIVIC_PC));
}

/* A server that has announced its postcodes, and not the call's, is asked only as a last try. */
static bool is_rival(struct decision *decision, const struct candidate *best,
                     const struct candidate *other)
{
    return other->level == best->level && is_local(best) && is_local(other) &&
           (is_by_postcode(other) || !is_by_postcode(best) ||
            !store_announces_postcodes(&decision->search, &other->match.record));
}

bool rivals_add(struct decision *decision, const struct matches *matches)
{
    struct route *route = &decision->route;
    const struct candidate *best = matches->candidates, *end = best;
    bool announced = false;
    for (; end < best + matches->count && end->match.record.kind == STORE_COVERAGE; end++)
        announced |= store_announces_places(&end->match.record);
    for (const struct candidate *other = best; other < end; other++) {
        size_t count = route->target_count;
        if (other > best && !is_rival(decision, best, other))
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
