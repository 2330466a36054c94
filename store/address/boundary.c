/*
 * The civic boundary that goes out with an answer. A client reuses the answer for every address
 * that has the boundary's elements, whatever else it has. So the boundary is true only if all the
 * data that such an address could reach leads to the record, and some boundary, imported or
 * derived, catches the addresses that the data does not list.
 */
#include "derive.h"
#include "store/memo.h"
#include "store/private.h"
#include "store/spelling.h"

/* The most elements that the derived boundary of a place counts as: country to A3. */
enum { PLACE_RANK_MAX = CIVIC_A3 + 1 };

struct reach {
    struct query *boundary;
    const char *service;
    enum tier tier;
    struct destination sum;
};

struct memo_key {
    uint64_t service, record, before;
    uint64_t elements[CIVIC_PC + 1];
};

static struct memo_key key_of(const struct civic_address *civic, uint64_t mask, const char *service)
{
    struct memo_key key = {index_hash(str_from(service))};
    for (const struct civic_field *field = civic->fields; field < civic->fields + civic->count;
         field++)
        if (mask & CIVIC_BIT(field->element))
            key.elements[field->element] = index_hash(str_from(field->key));
    return key;
}

/* Whether every address in the boundary is in the summary's derived boundary. */
static bool is_anchor(const struct reach *reach, const struct summary *summary, struct fit fit)
{
    if ((summary->elements & TOWN_ELEMENTS & ~reach->boundary->filled) ||
        (fit.respelt && !reach->boundary->keys[CIVIC_COUNTRY]))
        return false;
    return reach->tier == TIER_PLACE
               ? fit.own
               : fit.accepted && fit.named && !(fit.parts & CIVIC_FEWER_PARTS);
}

/* Streets of the same name count whatever their other parts, since a caller could add those. */
static bool add_reachable(void *context, const struct summary *summary)
{
    struct reach *reach = context;
    struct query *boundary = reach->boundary;
    struct fit fit = reach->tier == TIER_PLACE ? address_fit_place(boundary, summary)
                                               : address_fit_street(boundary, summary);
    if (!fit.possible || !address_in_effect(boundary->search, &summary->entry.address))
        return true;
    unsigned rank = derived_rank(boundary, summary);
    if (rank < reach->sum.rank)
        reach->sum.rank = rank & UINT8_MAX;
    if (is_anchor(reach, summary, fit))
        reach->sum.anchored = true;
    return destination_add(boundary->search, &reach->sum, reach->service, reach->tier, summary);
}

static uint64_t sum_reach(struct store_search *search, const void *context)
{
    (void)search;
    struct reach reach = *(const struct reach *)context;
    if (!address_scan(reach.boundary, reach.tier, add_reachable, &reach))
        reach.sum.spread = SPREAD_SEVERAL_WAYS;
    return destination_pack(reach.sum);
}

/* Where the streets, or the places, lead that an address in the boundary could reach. */
static struct destination reach_of(struct query *boundary, const char *service, enum tier tier)
{
    struct reach reach = {boundary, service, tier, {.rank = UINT8_MAX}};
    if (tier == TIER_STREET)
        return destination_unpack(sum_reach(boundary->search, &reach));
    /* A county has many places, and every call from it asks the same. */
    struct memo_key key = key_of(&boundary->civic, PLACE_ELEMENTS | POSTAL_ELEMENTS, service);
    return destination_unpack(
        memo_get(boundary->search, DB_BYTES(key), sum_reach, &reach,
                 destination_pack((struct destination){.spread = SPREAD_SEVERAL_WAYS})));
}

static bool leads_only_to(struct destination reach, uint64_t record)
{
    return reach.spread <= SPREAD_OUTSIDE ||
           (reach.spread == SPREAD_ONE_RECORD && reach.record == record);
}

/*
 * Whether address data sends no address in the boundary to a record of `service` but `record`. An
 * address on an unlisted street may fall to the derived boundary of its place, if that outranks us.
 */
static bool is_undisturbed(struct query *boundary, const struct address_route *route,
                           const char *service, uint64_t record, size_t rank)
{
    if (!store_has_service(boundary->search->reader, service) ||
        leads_only_to(reach_of(boundary, service, TIER_PLACE), record))
        return true;
    if (!boundary->keys[CIVIC_RD])
        return false;
    struct destination street = reach_of(boundary, service, TIER_STREET);
    return leads_only_to(street, record) &&
           (!route->derive || street.anchored || rank >= PLACE_RANK_MAX);
}

/* What is left to check once the rivals among the civic boundaries are ruled out. */
static bool passes_other_data(struct store_search *search, const struct address_route *route,
                              const struct civic_address *civic)
{
    if (!address_available(search->reader))
        return true;
    const struct store_record *record = &route->match->record;
    struct query boundary;
    address_query_init(&boundary, search, civic);
    for (size_t i = 0; i < route->before_count; i++)
        if (!is_undisturbed(&boundary, route, route->before[i], 0, 0))
            return false;
    return (route->by_address || is_undisturbed(&boundary, route, record->service, record->id,
                                                record_civic_rank(route->match))) &&
           !address_may_be_aliased(&boundary);
}

/* The query's elements that say which place it is in, as far as any dataset could tell. */
static uint64_t place_mask(const struct query *query)
{
    uint64_t mask = CIVIC_BIT(CIVIC_COUNTRY);
    struct generation generation;
    for (struct str list = address_generation_list(query->txn);
         address_generation_next(&list, &generation, NULL);)
        mask |= (generation.point_elements | generation.road_elements) & TOWN_ELEMENTS;
    mask &= query->filled;
    return mask & CIVIC_RANGE(CIVIC_A2, CIVIC_A3) ? mask : mask | (query->filled & TOWN_NAMES);
}

/* The whole place if that is true, or else the street. */
static bool derive_boundary(struct query *query, const struct address_route *route,
                            struct civic_address *civic)
{
    const struct store_record *record = &route->match->record;
    uint64_t mask = place_mask(query);
    for (int step = 0; step <= (query->keys[CIVIC_RD] != NULL); step++) {
        struct query boundary;
        address_query_narrow(&boundary, query,
                             step == 0 ? mask : mask | (query->filled & CIVIC_STREET_ELEMENTS));
        struct destination reach =
            reach_of(&boundary, record->service, step == 0 ? TIER_PLACE : TIER_STREET);
        *civic = boundary.civic;
        if (reach.anchored && reach.spread == SPREAD_ONE_RECORD && reach.record == record->id &&
            true_boundary_exclude_ranked(query->search, record, reach.rank, route->before,
                                         route->before_count, civic) &&
            passes_other_data(query->search, route, civic))
            return true;
    }
    return false;
}

/* The caller's elements that make up the derived boundary, or 0. The house has no say in it. */
static uint64_t derive_elements(struct store_search *search, const void *route)
{
    struct lost_location *location = search->location;
    struct lost_location street = {
        .is_civic = true, .civic = civic_part(search->arena, &location->civic, STREET_SUMMARY)};
    struct query query;
    struct civic_address civic;
    search->location = &street;
    address_query_init(&query, search, &street.civic);
    bool is_true = derive_boundary(&query, route, &civic);
    search->location = location;
    return is_true ? civic.mask : 0;
}

/* Every call from a street asks the same. */
static struct str render_derived(struct store_search *search, const struct address_route *route)
{
    const struct civic_address *asked = &search->location->civic;
    const struct store_record *record = &route->match->record;
    struct memo_key key = key_of(asked, STREET_SUMMARY, record->service);
    key.record = record->id;
    for (size_t i = 0; i < route->before_count; i++)
        key.before = address_entry_hash(key.before, str_from(route->before[i]));
    uint64_t mask = memo_get(search, DB_BYTES(key), derive_elements, route, 0);
    struct civic_address civic = civic_part(search->arena, asked, mask);
    return mask ? boundary_render(search->arena, NULL, &civic, NULL) : STR("");
}

/* An imported boundary, narrowed to the caller's place if address data decides elsewhere in it. */
static bool narrow_boundary(struct query *query, const struct address_route *route, bool exact,
                            struct civic_address *civic)
{
    struct store_search *search = query->search;
    const struct store_match *match = route->match;
    enum civic_likeness likeness[CIVIC_RD];
    /* What matched through an alias, or with A6 for its street, could stop matching with more. */
    if (!exact && !civic_respelt_contains(search->arena, &match->civic, &query->civic, likeness))
        return false;
    *civic = exact ? match->civic : spelling_as_asked(search->arena, &match->civic, &query->civic);
    if ((!exact && civic->count == 0) ||
        !(exact ? true_boundary_exclude_rivals(search, match, route->before, route->before_count,
                                               civic)
                : true_boundary_exclude_ranked(search, &match->record, record_civic_rank(match),
                                               route->before, route->before_count, civic)))
        return false;
    if (passes_other_data(search, route, civic))
        return true;
    struct civic_address narrower = {.lang = civic->lang};
    struct query part;
    address_query_narrow(&part, query, place_mask(query));
    bool merged = civic_merge(search->arena, &narrower, civic) &&
                  civic_merge(search->arena, &narrower, &part.civic);
    *civic = narrower;
    return merged && passes_other_data(search, route, civic);
}

bool address_true_boundary(struct store_search *search, const struct address_route *route,
                           struct lost_fragments *fragments)
{
    const struct store_match *match = route->match;
    fragments->boundary =
        route->by_address && route->derive ? render_derived(search, route) : STR("");
    fragments->key = NULL;
    if (route->by_address)
        return search_finish(search);
    bool exact = civic_contains(&match->civic, &search->location->civic);
    bool as_stored = exact && !address_available(search->reader);
    if (!as_stored) {
        struct query query;
        struct civic_address civic;
        address_query_init(&query, search, &search->location->civic);
        if (!narrow_boundary(&query, route, exact, &civic))
            return search_finish(search);
        as_stored = exact && civic.count == match->civic.count;
        if (!as_stored)
            fragments->boundary = boundary_render(search->arena, NULL, &civic, NULL);
    }
    return as_stored
               ? store_true_boundary(search, match, route->before, route->before_count, fragments)
               : search_finish(search);
}
