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

struct reach {
    struct query *boundary;
    const char *service;
    enum tier tier;
    bool clear; /* see destination_add */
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

/* Whether every address in the boundary is in the derived street: nothing added can contradict it.
 */
static bool is_anchor(const struct query *boundary, const struct summary *street, struct fit fit)
{
    uint64_t held = street->entry.mask;
    return fit.accepted && fit.named && fit.name != NAME_SHORTENED &&
           !(fit.parts & CIVIC_FEWER_PARTS) && !fit_is_contradicted(fit) &&
           !(street->elements & TOWN_ELEMENTS & ~boundary->filled) &&
           (!fit.respelt || boundary->keys[CIVIC_COUNTRY]) &&
           !(held & CIVIC_BIT(CIVIC_PC) & ~fit.confirmed) &&
           (!(held & (CIVIC_BIT(CIVIC_A3) | CIVIC_BIT(CIVIC_PCN))) || (fit.confirmed & TOWN_NAMES));
}

/* Streets of the same name count whatever their other parts, since a caller could add those. */
static bool add_reachable(void *context, const struct summary *summary)
{
    struct reach *reach = context;
    struct query *boundary = reach->boundary;
    struct store_search *search = boundary->search;
    struct fit fit = reach->tier == TIER_STREET ? address_fit_street(boundary, summary)
                                                : address_fit_place(boundary, summary);
    if (!fit.possible || !address_in_effect(search, &summary->entry.address))
        return true;
    if (reach->tier == TIER_WHOLE) {
        struct destination whole = whole_place_destination(search, reach->service, summary);
        return !destination_is_one(whole) || destination_merge(search->reader, &reach->sum, whole);
    }
    if (boundary->lookup == BY_SHORT_NAME) {
        struct civic_short_street held =
            civic_short_street(search->arena, summary->spelling, summary->entry.keys);
        if (!civic_short_name_fits(summary->spelling,
                                   address_query_short_street(boundary, summary->spelling), &held))
            return true;
    }
    unsigned rank = derived_rank(boundary, summary);
    if (rank < reach->sum.rank)
        reach->sum.rank = rank & UINT8_MAX;
    if (reach->tier == TIER_STREET && is_anchor(boundary, summary, fit))
        reach->sum.anchored = true;
    return destination_add(search, &reach->sum, reach->service, reach->tier, summary,
                           reach->clear && !fit_is_contradicted(fit));
}

static uint64_t sum_reach(struct store_search *search, const void *context)
{
    (void)search;
    struct reach reach = *(const struct reach *)context;
    struct query *boundary = reach.boundary;
    boundary->any_town = true;
    bool whole = address_scan(boundary, reach.tier, add_reachable, &reach);
    boundary->lookup = BY_SHORT_NAME;
    if (!whole ||
        (reach.tier == TIER_STREET && !address_scan(boundary, reach.tier, add_reachable, &reach)))
        reach.sum.spread = SPREAD_SEVERAL_WAYS;
    boundary->lookup = BY_NAME;
    boundary->any_town = false;
    return destination_pack(reach.sum);
}

/* Where the streets, places or whole places lead that an address in the boundary could reach. */
static struct destination reach_of(struct query *boundary, const char *service, enum tier tier,
                                   bool clear)
{
    struct reach reach = {boundary, service, tier, clear, {.rank = UINT8_MAX}};
    if (tier == TIER_STREET)
        return destination_unpack(sum_reach(boundary->search, &reach));
    /* A county has many places, and every call from it asks the same. */
    struct memo_key key = key_of(&boundary->civic, PLACE_SUMMARY, service);
    key.before = tier;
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
 * Whether address data sends no address in the boundary to a record of `service` but `record`. A
 * derived place beats no imported boundary, so it matters only for a service that comes before.
 */
static bool is_undisturbed(struct query *boundary, const struct address_route *route,
                           const char *service, uint64_t record)
{
    if (!store_has_service(boundary->search->reader, service))
        return true;
    return (record || !route->derive ||
            leads_only_to(reach_of(boundary, service, TIER_WHOLE, false), 0)) &&
           (leads_only_to(reach_of(boundary, service, TIER_PLACE, false), record) ||
            (boundary->keys[CIVIC_RD] &&
             leads_only_to(reach_of(boundary, service, TIER_STREET, false), record)));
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
        if (!is_undisturbed(&boundary, route, route->before[i], 0))
            return false;
    return (route->by_address || is_undisturbed(&boundary, route, record->service, record->id)) &&
           !address_may_be_aliased(&boundary);
}

/* The query's elements among `elements` that any dataset could tell. */
static uint64_t judged(const struct query *query, uint64_t elements)
{
    uint64_t mask = CIVIC_BIT(CIVIC_COUNTRY);
    struct generation generation;
    for (struct str list = address_generation_list(query->txn);
         address_generation_next(&list, &generation, NULL);)
        mask |= generation.point_elements | generation.road_elements;
    if ((elements & CIVIC_BIT(CIVIC_PCN)) && (mask & TOWN_NAMES))
        mask |= TOWN_NAMES;
    return mask & elements & query->filled;
}

/* Those that say which place it is in; with `postal`, so closely that no other can contradict it.
 */
static uint64_t place_mask(const struct query *query, bool postal)
{
    uint64_t mask = judged(query, postal ? TOWN_ELEMENTS | POSTAL_ELEMENTS : TOWN_ELEMENTS);
    return mask & CIVIC_RANGE(CIVIC_A2, CIVIC_A3) ? mask : mask | (query->filled & TOWN_NAMES);
}

/* The whole place if that is true, or else the street. */
static bool is_only(struct destination reach, const struct store_record *record)
{
    return reach.anchored && reach.spread == SPREAD_ONE_RECORD && reach.record == record->id;
}

/* Whether the boundary is a derived place, or a derived street, that leads to the route's record.
 */
static bool is_derived(struct query *query, const struct address_route *route, uint64_t mask,
                       struct civic_address *civic)
{
    const struct store_record *record = &route->match->record;
    const char *service = record->service;
    struct query narrowed, *boundary = &narrowed;
    address_query_narrow(boundary, query, mask);
    bool is_street = boundary->keys[CIVIC_RD];
    struct destination reach =
        is_street ? reach_of(boundary, service, TIER_STREET, true)
                  : address_derive_place(&(struct readings){&boundary, 1}, service);
    *civic = boundary->civic;
    return is_only(reach, record) &&
           (is_street ||
            (leads_only_to(reach_of(boundary, service, TIER_PLACE, false), record->id) &&
             leads_only_to(reach_of(boundary, service, TIER_WHOLE, false), record->id))) &&
           true_boundary_exclude_ranked(query->search, record, is_street ? reach.rank : 0,
                                        route->before, route->before_count, civic) &&
           passes_other_data(query->search, route, civic);
}

/* The widest that is true. */
static bool derive_boundary(struct query *query, const struct address_route *route,
                            struct civic_address *civic)
{
    const uint64_t postal = place_mask(query, true), town = query->filled & TOWN_ELEMENTS;
    const uint64_t masks[] = {
        town & CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A2), town, town | postal,
        query->keys[CIVIC_RD] ? postal | (query->filled & CIVIC_STREET_ELEMENTS) : 0};
    for (size_t i = 0; i < ARRAY_LEN(masks); i++)
        if (masks[i] && (i == 0 || masks[i] != masks[i - 1]) &&
            is_derived(query, route, masks[i], civic))
            return true;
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
                : true_boundary_exclude_ranked(search, &match->record, store_civic_rank(match),
                                               route->before, route->before_count, civic)))
        return false;
    if (passes_other_data(search, route, civic))
        return true;
    for (int postal = 0; postal < 2; postal++) {
        struct civic_address narrower = {.lang = civic->lang},
                             part = civic_part(search->arena, &query->civic,
                                               place_mask(query, postal));
        if (!civic_merge(search->arena, &narrower, civic) ||
            !civic_merge(search->arena, &narrower, &part))
            return false;
        *civic = narrower;
        if (passes_other_data(search, route, civic))
            return true;
    }
    return false;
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
