/*
 * Which records answer for a location: by shape, by the spot of an address, or by civic boundary.
 */
#include "plan.h"

#include <lostd/address.h>

#include <strings.h>

/* How many overlapping coverage regions are tried before giving up. */
enum { CANDIDATES_MAX = 8, CIVIC_CANDIDATES_MAX = 256 };

static bool is_area(const struct lost_location *location)
{
    return !location->is_civic && location->shape.kind != GEO_POINT;
}

bool match_locate(struct decision *decision, struct matches *matches)
{
    if (!decision->request->location.is_civic || !address_available(decision->search.reader))
        return true;
    if (!address_locate(&decision->search, decision->settings->derive_civic, &matches->spots))
        return false;
    explain(decision->query, "the address data has %zu spot%s for the address",
            matches->spots.count, matches->spots.count == 1 ? "" : "s");
    return true;
}

static bool match_point(struct decision *decision, const char *service, struct geo_point point,
                        struct store_match **found, size_t *count)
{
    struct lost_location spot = {.shape = {.kind = GEO_POINT, .centre = point}};
    decision->search.location = &spot;
    bool ok = store_match(&decision->search, service, CANDIDATES_MAX, found, count);
    decision->search.location = &decision->request->location;
    return ok;
}

/* An address that could be in several spots is routed only if they all lead the same way. */
static bool match_spots(struct decision *decision, const char *service,
                        const struct address_spots *spots, struct store_match **found,
                        size_t *count)
{
    if (!match_point(decision, service, spots->items[0], found, count))
        return false;
    for (size_t i = 1; *count > 0 && i < spots->count; i++) {
        struct store_match *other = NULL;
        size_t others = 0;
        if (!match_point(decision, service, spots->items[i], &other, &others))
            return false;
        if (others == 0 || !address_same_destination(&other->record, &(*found)->record)) {
            explain(decision->query, "%s: the spots lie in different boundaries", service);
            *count = 0;
        }
    }
    return true;
}

static bool match_location(struct decision *decision, const char *service,
                           struct store_match **found, size_t *count)
{
    /* The fewer matches are wanted of an area, the fewer overlaps have to be measured. */
    size_t limit =
        is_area(&decision->request->location) ? decision->settings->max_mappings : CANDIDATES_MAX;
    if (!store_match(&decision->search, service, limit, found, count))
        return false;
    if (limit >= CANDIDATES_MAX || *count < limit || (*found)->record.kind != STORE_COVERAGE ||
        !decision->request->recursive)
        return true;
    return store_match(&decision->search, service, CANDIDATES_MAX, found, count);
}

/* A listed address that is not in one boundary is no case for a derived boundary. */
static bool match_civic(struct decision *decision, const char *service,
                        const struct address_spots *spots, struct address_matches *found,
                        enum lost_evidence *evidence)
{
    struct address_matches placed = {.derived = true};
    if (spots->count > 0 && !match_spots(decision, service, spots, &placed.items, &placed.count))
        return false;
    if ((placed.count == 0 || spots->rank > 0) &&
        !address_match(&decision->search, service,
                       decision->settings->derive_civic &&
                           (spots->count == 0 || (spots->rank > 0 && placed.count == 0)),
                       CIVIC_CANDIDATES_MAX, found))
        return false;
    if (found->doubted)
        explain(decision->query, "%s: two spellings of the address lead different ways", service);
    size_t rank = found->count > 0 && !found->derived ? store_civic_rank(found->items) : 0;
    *evidence = found->by_street ? LOST_BY_INFERENCE : LOST_BY_BOUNDARY + rank;
    /* A house between its neighbours competes with imported boundaries as its street would. */
    if (placed.count > 0 &&
        (rank == 0 || rank < spots->rank || store_announces_places(&found->items->record))) {
        *found = placed;
        *evidence = spots->evidence;
    }
    return true;
}

static const char *reason_for(const struct decision *decision, const struct matches *matches,
                              const struct candidate *candidate)
{
    const struct lost_location *location = &decision->request->location;
    if (!location->is_civic)
        return is_area(location) ? "with the greatest overlap" : "as the smallest boundary";
    if (candidate->by_address)
        return matches->spots.count == 0 ? "at every address of the street or place"
               : matches->spots.rank > 0 ? "at the neighbours of the address"
                                         : "at the spot of the address";
    return civic_contains(&candidate->match.civic, &location->civic)
               ? "with the most elements"
               : "with the most elements, in another spelling,";
}

static void explain_candidate(struct decision *decision, const struct matches *matches,
                              const struct candidate *candidate)
{
    const struct store_record *record = &candidate->match.record;
    bool covers = record->kind == STORE_COVERAGE;
    struct str leads = covers ? str_from(record->server) : record->fragments.uris;
    explain(decision->query, "%s: %s %s of %s (%s %s) matches %s and leads to %.*s",
            record->service, covers ? "coverage" : "mapping", record->source_id, record->source,
            *record->peer ? "synced from" : "dataset",
            *record->peer ? record->peer : record->dataset,
            reason_for(decision, matches, candidate), (int)leads.len, leads.data);
}

bool match_service(struct decision *decision, const char *service, size_t level,
                   struct matches *matches)
{
    struct address_matches all = {0};
    enum lost_evidence evidence = LOST_UNSTATED;
    if (!(decision->request->location.is_civic
              ? match_civic(decision, service, &matches->spots, &all, &evidence)
              : match_location(decision, service, &all.items, &all.count)))
        return false;
    const struct store_match *found = all.items;
    size_t count = all.count;
    if (count == 0)
        explain(decision->query, "%s: no record matches", service);

    size_t wanted = is_area(&decision->request->location) ? decision->settings->max_mappings : 1;
    size_t mappings = 0;
    for (size_t i = 0; i < count && mappings < wanted; i++) {
        bool is_mapping = found[i].record.kind == STORE_MAPPING;
        if (mappings > 0 &&
            (!is_mapping || found[i].overlap <= 0 || store_is_not_implemented(&found[i].record)))
            continue;
        struct candidate *candidate =
            ARENA_PUSH(decision->arena, matches->candidates, matches->count);
        if (!candidate)
            return false;
        *candidate = (struct candidate){
            found[i], level, all.derived && (i == 0 || found[i].civic.count == 0), evidence};
        mappings += is_mapping;
        if (decision->query->why)
            explain_candidate(decision, matches, candidate);
    }
    return true;
}

bool match_is_settled(const struct matches *matches)
{
    return matches->count > 0 &&
           matches->candidates[matches->count - 1].match.record.kind == STORE_MAPPING;
}

bool match_addresses_within(struct store_search *search, const struct civic_address *civics,
                            size_t count)
{
    bool any = false;
    if (count == 0 || !address_available(search->reader))
        return false;
    for (size_t i = 0; !any && i < count; i++)
        any = !address_any_within(search, &civics[i], &any) || any;
    return any;
}
