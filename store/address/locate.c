/* Finding an address on the map, to route a call; and the places in which that can succeed. */
#include "fit.h"
#include "store/private.h"

#include <stdlib.h>

/* Penalties, each above all lesser ones together. A wrong unit, floor or room costs 1. */
enum { WRONG_LOCALITY = 512, UNASKED_STREET_PART = 256, OTHER_NUMBER_PART = 128, RESPELT = 64 };
enum { RECENT_SPOTS = 8 };

#define BUILDING_ELEMENTS CIVIC_RANGE(CIVIC_LMK, CIVIC_KNOWN - 1)

struct spots {
    struct geo_point *items;
    size_t count;
    unsigned penalty; /* that they all have */
};

struct locator {
    struct query *query;
    const struct summary *street;
    unsigned street_penalty;
    struct spots points, roads;
    struct spots streets; /* a sample of each of the best, whether or not it has the number */
};

static bool push_spot(struct arena *arena, struct spots *spots, struct geo_point spot)
{
    /* The flats of one building often share a point. */
    for (size_t i = spots->count; i > 0 && i + RECENT_SPOTS > spots->count; i--)
        if (spots->items[i - 1].lon == spot.lon && spots->items[i - 1].lat == spot.lat)
            return true;
    struct geo_point *slot = ARENA_PUSH(arena, spots->items, spots->count);
    if (slot)
        *slot = spot;
    return slot != NULL;
}

/* Keeps those with the least penalty. */
static bool add_spot(struct arena *arena, struct spots *spots, struct geo_point spot,
                     unsigned penalty)
{
    if (spots->count == 0 || penalty < spots->penalty)
        *spots = (struct spots){.penalty = penalty};
    return penalty > spots->penalty || push_spot(arena, spots, spot);
}

static unsigned count_differences(const struct query *query, const struct entry *entry,
                                  uint64_t mask)
{
    unsigned count = 0;
    for (; mask; mask &= mask - 1)
        count += !address_entry_keys_equal(query->keys[__builtin_ctzll(mask)],
                                           entry->keys[__builtin_ctzll(mask)]);
    return count;
}

/* Negative if the point has another number. 12 is a better match for itself than 12A is. */
static int number_penalty(const struct query *query, const struct entry *entry)
{
    if (!query->keys[CIVIC_HNO] && count_differences(query, entry, CIVIC_BIT(CIVIC_LMK)) > 0)
        return -1;
    if (count_differences(query, entry, CIVIC_NUMBER_ELEMENTS) == 0)
        return 0;
    struct civic_number asked = civic_number(query->search->arena, query->keys);
    struct civic_number held = civic_number(query->search->arena, entry->keys);
    unsigned parts = civic_number_compare(&asked, &held);
    if (parts == CIVIC_OTHER_PARTS)
        return -1;
    /* For 7/2/15, the stair 7/2 comes before the house 7. */
    if (parts == CIVIC_MORE_PARTS)
        return OTHER_NUMBER_PART | (*held.suffix ? 0 : RESPELT);
    return parts == CIVIC_FEWER_PARTS ? OTHER_NUMBER_PART : RESPELT;
}

static bool consider_point(void *context, const struct entry *entry)
{
    struct locator *locator = context;
    const struct query *query = locator->query;
    int number = address_on_street(locator->street, entry) ? number_penalty(query, entry) : -1;
    if (number < 0 || !address_in_effect(query->search, &entry->address))
        return true;
    unsigned inside = count_differences(
        query, entry, query->filled & locator->street->elements & BUILDING_ELEMENTS);
    return add_spot(query->search->arena, &locator->points, entry->address.points[0],
                    locator->street_penalty | (unsigned)number | inside);
}

static bool consider_road(void *context, const struct entry *entry)
{
    struct locator *locator = context;
    const struct query *query = locator->query;
    struct arena *arena = query->search->arena;
    int64_t number = address_query_number(query);
    if (!address_in_range(&entry->address, number) || !address_on_street(locator->street, entry))
        return true;
    struct civic_number asked = civic_number(arena, query->keys);
    struct civic_number held = civic_number(arena, entry->keys);
    if ((*asked.prefix && strcmp(asked.prefix, held.prefix) != 0) ||
        !address_in_effect(query->search, &entry->address))
        return true;
    return add_spot(arena, &locator->roads, address_entry_number_spot(&entry->address, number),
                    locator->street_penalty |
                        (*held.prefix && !*asked.prefix ? OTHER_NUMBER_PART : 0));
}

static bool consider_street(void *context, const struct summary *street)
{
    struct locator *locator = context;
    struct query *query = locator->query;
    struct fit fit = address_fit_street(query, street);
    if (!fit.accepted || (fit.parts & CIVIC_MORE_PARTS) ||
        !address_in_effect(query->search, &street->entry.address))
        return true;
    locator->street = street;
    locator->street_penalty = fit.wrong * WRONG_LOCALITY + (fit.parts ? UNASKED_STREET_PART : 0) +
                              (fit.respelt ? RESPELT : 0);
    return add_spot(query->search->arena, &locator->streets, street->entry.address.points[0],
                    locator->street_penalty & ~(unsigned)RESPELT) &&
           address_scan_run(query->search, street, query->keys,
                            summary_is_road(street) ? consider_road : consider_point, locator);
}

/*
 * A new house at 12 Main Street must not be taken for 12 North Main Street, nor for 12 Main Street
 * under both another postcode and another community. One wrong postcode is a slip.
 */
static bool is_in_doubt(const struct spots *found, const struct spots *streets)
{
    return (found->penalty & ~streets->penalty & UNASKED_STREET_PART) ||
           found->penalty / WRONG_LOCALITY > streets->penalty / WRONG_LOCALITY + 1;
}

bool address_locate(struct store_search *search, struct geo_point **spots, size_t *count)
{
    struct locator locator = {0};
    struct readings readings = address_readings(search);
    for (size_t i = 0; i < readings.count; i++) {
        locator.query = readings.items[i];
        if (locator.query->filled & (CIVIC_BIT(CIVIC_HNO) | CIVIC_BIT(CIVIC_LMK)))
            address_scan(locator.query, TIER_STREET, consider_street, &locator);
    }
    /* A point on a street that fits less well may be a namesake of the address that a road has. */
    struct spots found = locator.points;
    if (locator.roads.count > 0 &&
        (found.count == 0 ||
         locator.roads.penalty / UNASKED_STREET_PART < found.penalty / UNASKED_STREET_PART))
        found = locator.roads;
    if (found.count > 0 && is_in_doubt(&found, &locator.streets))
        for (size_t i = 0; i < locator.streets.count; i++)
            push_spot(search->arena, &found, locator.streets.items[i]);
    *spots = found.items;
    *count = search->budget < 0 ? 0 : found.count;
    return search_finish(search);
}

static bool is_ruled_out(void *context, const struct summary *place)
{
    struct query *query = context;
    return !address_fit_place(query, place).possible ||
           !address_in_effect(query->search, &place->entry.address);
}

bool address_any_within(struct store_search *search, const struct civic_address *boundary,
                        bool *any)
{
    struct query query;
    address_query_init(&query, search, boundary);
    /*
     * The street does not matter, since a derived boundary may take in those that are not listed.
     */
    *any =
        address_may_be_aliased(&query) || !address_scan(&query, TIER_PLACE, is_ruled_out, &query);
    return search_finish(search);
}

struct lister {
    struct store_search *search;
    struct civic_address *places;
    size_t count;
};

static bool list_place(void *context, const struct summary *summary)
{
    struct lister *lister = context;
    struct arena *arena = lister->search->arena;
    const struct entry *entry = &summary->entry;
    if (!(entry->mask & TOWN_ELEMENTS) || !address_in_effect(lister->search, &entry->address))
        return true;
    struct civic_address *place = ARENA_PUSH(arena, lister->places, lister->count);
    for (int i = CIVIC_COUNTRY; place && i <= CIVIC_A3; i++)
        if (entry->keys[i])
            civic_set(arena, place, (enum civic_element)i, entry->address.values[i], NULL);
    return !arena->failed;
}

static int compare_places(const void *left, const void *right)
{
    const struct civic_address *a = left, *b = right;
    if (a->mask != b->mask)
        return a->mask < b->mask ? -1 : 1;
    int order = 0;
    for (size_t i = 0; order == 0 && i < a->count; i++)
        order = strcmp(a->fields[i].key, b->fields[i].key);
    return order;
}

bool address_places(struct store_search *search, struct civic_address **places, size_t *count)
{
    struct lister lister = {search};
    struct query query;
    address_query_init(&query, search, &(struct civic_address){0});
    address_scan(&query, TIER_PLACE, list_place, &lister);
    *places = lister.places;
    *count = 0;
    if (!search_finish(search))
        return false;
    if (lister.count > 0)
        qsort(lister.places, lister.count, sizeof(*lister.places), compare_places);
    for (size_t i = 0; i < lister.count; i++)
        if (*count == 0 || compare_places(&lister.places[*count - 1], &lister.places[i]) != 0)
            lister.places[(*count)++] = lister.places[i];
    return true;
}
