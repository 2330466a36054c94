/* Finding an address on the map, to route a call; and the places in which that can succeed. */
#include "scan.h"

#include <stdlib.h>

/* Elements in which an address must be right to be found. */
#define STRICT_ELEMENTS (TOWN_ELEMENTS | STREET_ELEMENTS | NUMBER_ELEMENTS)

/* Penalties, each above all lesser ones together. A wrong unit, floor or room costs 1. */
enum { WRONG_LOCALITY = 128, UNASKED_PART = 64 };
enum { RECENT_SPOTS = 8 };

struct locator {
    struct query query;
    struct geo_point *spots;
    size_t count;
    int best;
};

/* Lower is better; negative if the entry is not this address. */
static int rank(const struct query *query, const struct entry *entry, uint64_t tested)
{
    uint64_t wrong = address_query_differences(query, entry, tested);
    uint64_t agreed = tested & entry->mask & ~wrong;
    uint64_t locality = ELEMENTS(CIVIC_A4, CIVIC_A6) | POSTAL_ELEMENTS;
    if ((wrong & STRICT_ELEMENTS) ||
        (query->filled & CIVIC_BIT(CIVIC_HNO) ? 0 : wrong & CIVIC_BIT(CIVIC_LMK)))
        return -1;
    /* A wrong postcode is forgiven only if something else vouches for the place. */
    if ((wrong & locality & query->filled) && !(agreed & (ELEMENTS(CIVIC_A2, CIVIC_A3) | locality)))
        return -1;
    /* 12 Main Street is a better match for itself than 12A North Main Street is. */
    bool unasked = entry->mask & ~query->mask & (STREET_ELEMENTS | NUMBER_ELEMENTS);
    return __builtin_popcountll(wrong & locality) * WRONG_LOCALITY + unasked * UNASKED_PART +
           __builtin_popcountll(wrong & ~locality);
}

static bool consider(void *context, const struct entry *entry, uint64_t tested)
{
    struct locator *locator = context;
    int score = rank(&locator->query, entry, tested);
    if (score < 0 || !address_query_in_effect(&locator->query, entry) ||
        (locator->count > 0 && score > locator->best))
        return true;
    if (score < locator->best) {
        locator->spots = NULL;
        locator->count = 0;
    }
    locator->best = score;
    struct geo_point spot = address_query_spot(&locator->query, entry);
    /* The flats of one building often share a point. */
    for (size_t i = locator->count; i > 0 && i + RECENT_SPOTS > locator->count; i--)
        if (locator->spots[i - 1].lon == spot.lon && locator->spots[i - 1].lat == spot.lat)
            return true;
    struct geo_point *slot =
        ARENA_PUSH(locator->query.search->arena, locator->spots, locator->count);
    if (slot)
        *slot = spot;
    return slot != NULL;
}

bool address_locate(struct store_search *search, struct geo_point **spots, size_t *count)
{
    struct locator locator = {0};
    struct query *query = &locator.query;
    address_query_init(query, search, &search->location->civic);
    if (query->filled & (CIVIC_BIT(CIVIC_HNO) | CIVIC_BIT(CIVIC_LMK)))
        address_query_scan(query, TIER_POINT, consider, &locator);
    /* A point with another postcode may be a namesake of the address that a road has. */
    if ((locator.count == 0 || locator.best >= WRONG_LOCALITY) && query->number >= 0) {
        struct locator roads = {*query};
        address_query_scan(&roads.query, TIER_ROAD, consider, &roads);
        if (roads.count > 0 &&
            (locator.count == 0 || roads.best / WRONG_LOCALITY < locator.best / WRONG_LOCALITY))
            locator = roads;
    }
    *spots = locator.spots;
    *count = search->budget < 0 ? 0 : locator.count;
    return address_query_end(query);
}

struct finder {
    struct query query;
    bool found;
};

static bool find_any(void *context, const struct entry *entry, uint64_t tested)
{
    struct finder *finder = context;
    finder->found = !address_query_differences(&finder->query, entry, tested & STRICT_ELEMENTS) &&
                    address_query_in_effect(&finder->query, entry);
    return !finder->found;
}

/* The town elements that both the points and the roads are tested in. */
static uint64_t common_elements(const struct generation *generation)
{
    return TOWN_ELEMENTS & (generation->points ? generation->point_elements : UINT64_MAX) &
           (generation->sides ? generation->road_elements : UINT64_MAX);
}

bool address_any_within(struct store_search *search, const struct civic_address *boundary,
                        bool *any)
{
    struct finder finder = {0};
    struct query *query = &finder.query;
    struct generation generation;
    address_query_init(query, search, boundary);
    for (struct str list = address_generation_list(query->txn);
         address_generation_next(&list, &generation, NULL);)
        if (!address_query_scan_places(
                query, &generation, query->mask & common_elements(&generation), find_any, &finder))
            break;
    if (finder.found && (query->mask & CIVIC_BIT(CIVIC_RD))) {
        finder.found = false;
        for (struct str list = address_generation_list(query->txn);
             address_generation_next(&list, &generation, NULL);)
            query->mask &= common_elements(&generation) | STREET_ELEMENTS;
        address_query_scan(query, TIER_STREET, find_any, &finder);
    }
    *any = finder.found || search->budget < 0;
    return address_query_end(query);
}

struct lister {
    struct query query;
    struct civic_address *places;
    size_t count;
};

static bool list_place(void *context, const struct entry *entry, uint64_t tested)
{
    (void)tested;
    struct lister *lister = context;
    struct arena *arena = lister->query.search->arena;
    if (!(entry->mask & TOWN_ELEMENTS) || !address_query_in_effect(&lister->query, entry))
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
    struct lister lister = {0};
    struct query *query = &lister.query;
    struct generation generation;
    address_query_init(query, search, &(struct civic_address){0});
    for (struct str list = address_generation_list(query->txn);
         address_generation_next(&list, &generation, NULL);)
        if (!address_query_scan_places(query, &generation, 0, list_place, &lister))
            break;
    *places = lister.places;
    *count = 0;
    if (!address_query_end(query))
        return false;
    if (lister.count > 0)
        qsort(lister.places, lister.count, sizeof(*lister.places), compare_places);
    for (size_t i = 0; i < lister.count; i++)
        if (*count == 0 || compare_places(&lister.places[*count - 1], &lister.places[i]) != 0)
            lister.places[(*count)++] = lister.places[i];
    return true;
}
