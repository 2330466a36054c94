/* Finding an address on the map: the houses, ranges and neighbours that it could be at. */
#include "ranking.h"
#include "store/private.h"

#include <math.h>
#include <stdlib.h>

#define BUILDING_ELEMENTS CIVIC_RANGE(CIVIC_LMK, CIVIC_KNOWN - 1)
#define HOUSE_ELEMENTS (CIVIC_BIT(CIVIC_HNO) | CIVIC_BIT(CIVIC_LMK) | CIVIC_BIT(CIVIC_MP))

/* In the tie-break, another spelling outweighs all wrong floors and units. */
enum { RESPELT = 64 };

struct neighbour {
    int64_t distance; /* in numbers; negative until there is one */
    struct geo_point spot;
};

struct locator {
    struct ranking ranking;
    struct query *query;
    bool infer, whole_streets;
    /* Of the street being read. */
    const struct summary *street;
    struct score score;
    struct civic_number number;
    struct neighbour lower, higher, nearest;
};

static unsigned count_differences(const struct query *query, const struct entry *entry,
                                  uint64_t mask)
{
    unsigned count = 0;
    for (; mask; mask &= mask - 1)
        count += !address_entry_keys_equal(query->keys[__builtin_ctzll(mask)],
                                           entry->keys[__builtin_ctzll(mask)]);
    return count;
}

/* "Mile 12.5", "MM 12.50" and "12,5" are one. */
static bool is_same_milepost(const char *asked, const char *held)
{
    const char *keys[] = {asked, held};
    double values[2];
    for (int i = 0; i < 2; i++) {
        const char *digits = keys[i] ? strpbrk(keys[i], "0123456789") : NULL;
        char text[32] = "";
        for (size_t k = 0;
             digits && k + 1 < sizeof(text) && digits[k] && strchr("0123456789.,", digits[k]); k++)
            text[k] = (char)(digits[k] == ',' ? '.' : digits[k]);
        if (!geo_parse_number(str_from(text), &values[i]))
            return false;
    }
    return values[0] == values[1];
}

static enum number_fit fit_number(const struct locator *locator, const struct entry *entry,
                                  const struct civic_number *held)
{
    const char *const *keys = locator->query->keys;
    if (!keys[CIVIC_HNO]) {
        bool same = keys[CIVIC_MP] && entry->keys[CIVIC_MP]
                        ? is_same_milepost(keys[CIVIC_MP], entry->keys[CIVIC_MP])
                        : keys[CIVIC_LMK] &&
                              address_entry_keys_equal(keys[CIVIC_LMK], entry->keys[CIVIC_LMK]);
        return same ? NUMBER_SAME : NUMBER_UNLISTED;
    }
    unsigned parts = civic_house_compare(&locator->number, held);
    if (parts == CIVIC_SAME_PARTS || parts == CIVIC_OTHER_PARTS)
        return parts == CIVIC_SAME_PARTS ? NUMBER_SAME : NUMBER_UNLISTED;
    return parts == CIVIC_FEWER_PARTS || *held->suffix ? NUMBER_PART : NUMBER_HOUSE;
}

static void note_neighbour(struct neighbour *neighbour, int64_t distance, struct geo_point spot)
{
    if (distance >= 0 && (neighbour->distance < 0 || distance < neighbour->distance))
        *neighbour = (struct neighbour){distance, spot};
}

/* Numbers follow one another along one side of a street, but not in a hamlet or a land register. */
static void consider_neighbour(struct locator *locator, const struct civic_number *held,
                               const struct entry *entry)
{
    const struct civic_number *asked = &locator->number;
    struct geo_point spot = entry->address.points[0];
    int64_t above = held->value - asked->value;
    if (asked->value < 0 || held->value < 0 || strcmp(asked->prefix, held->prefix) != 0)
        return;
    note_neighbour(&locator->nearest, llabs(above), spot);
    if (above % 2 != 0 || held->second || asked->second || !entry->keys[CIVIC_RD] ||
        locator->query->by_hamlet)
        return;
    note_neighbour(&locator->lower, -above, spot);
    note_neighbour(&locator->higher, above, spot);
}

static bool add(struct locator *locator, enum number_fit number, unsigned tie_break,
                enum lost_evidence most, struct geo_point spot)
{
    struct score score = locator->score;
    score.aspects[ASPECT_NUMBER] = number;
    score.tie_break += tie_break;
    score.evidence = score.evidence < most ? score.evidence : most;
    return ranking_add(&locator->ranking, &score, locator->street, &spot);
}

static bool consider_point(void *context, const struct entry *entry)
{
    struct locator *locator = context;
    const struct query *query = locator->query;
    if (!address_on_street(locator->street, entry))
        return true;
    struct civic_number held =
        civic_number(query->search->arena, locator->street->spelling, entry->keys);
    enum number_fit number = fit_number(locator, entry, &held);
    if (!address_in_effect(query->search, &entry->address))
        return true;
    if (number == NUMBER_UNLISTED) {
        consider_neighbour(locator, &held, entry);
        return true;
    }
    return add(locator, number,
               count_differences(query, entry,
                                 query->filled & locator->street->elements & BUILDING_ELEMENTS),
               number == NUMBER_SAME ? LOST_BY_HOUSE_AND_POSTCODE : LOST_BY_HOUSE,
               entry->address.points[0]);
}

static bool consider_road(void *context, const struct entry *entry)
{
    struct locator *locator = context;
    struct store_search *search = locator->query->search;
    const struct civic_number *asked = &locator->number;
    if (!address_in_range(&entry->address, asked->value) ||
        !address_on_street(locator->street, entry))
        return true;
    struct civic_number held = civic_number(search->arena, locator->street->spelling, entry->keys);
    if ((*asked->prefix && strcmp(asked->prefix, held.prefix) != 0) ||
        !address_in_effect(search, &entry->address))
        return true;
    return add(locator, NUMBER_IN_RANGE, *held.prefix && !*asked->prefix ? 2 * RESPELT : 0,
               LOST_BY_RANGE, address_entry_number_spot(&entry->address, asked->value));
}

static struct score score_of(const struct query *query, const struct summary *street,
                             struct fit fit)
{
    bool is_weak =
        fit_is_contradicted(fit) || (fit.name == NAME_SHORTENED && query->keys[CIVIC_RD]);
    return (struct score){
        {fit.wrong_town, fit.wrong_postcode, fit.wrong, fit.parts, fit.name, NUMBER_UNLISTED},
        fit.respelt ? RESPELT : 0,
        fit.name == NAME_SHORTENED && query->keys[CIVIC_RD]
            ? (uint32_t)address_entry_hash_elements(0, &street->entry, CIVIC_STREET_ELEMENTS)
            : 0,
        derived_rank(query, street),
        is_weak                               ? LOST_BY_INFERENCE
        : fit.confirmed & CIVIC_BIT(CIVIC_PC) ? LOST_BY_HOUSE_AND_POSTCODE
                                              : LOST_BY_HOUSE};
}

/* A new house lies between its neighbours, on a street that nothing in the call contradicts. */
static bool add_unlisted(struct locator *locator, struct fit fit)
{
    struct geo_point lower = locator->lower.spot, higher = locator->higher.spot;
    if (!locator->infer || fit_is_contradicted(fit) ||
        !(fit.confirmed & ~CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A1)) || locator->lower.distance < 0 ||
        locator->higher.distance < 0)
        return add(locator, NUMBER_UNLISTED, 0, LOST_UNSTATED,
                   locator->nearest.distance < 0 ? locator->street->entry.address.points[0]
                                                 : locator->nearest.spot);
    /* The street may leave the area between the two. */
    struct geo_point middle = {
        remainder(lower.lon + remainder(higher.lon - lower.lon, 360) / 2, 360),
        (lower.lat + higher.lat) / 2};
    return add(locator, NUMBER_UNLISTED, 0, LOST_BY_INFERENCE, lower) &&
           add(locator, NUMBER_UNLISTED, 0, LOST_BY_INFERENCE, higher) &&
           add(locator, NUMBER_UNLISTED, 0, LOST_BY_INFERENCE, middle);
}

/* Only the very number settles a street; where houses have two, not even that. */
static bool is_settled(const struct locator *locator, const struct candidate *street)
{
    return !civic_has_rule(civic_spelling_of(locator->query->keys[CIVIC_COUNTRY]),
                           CIVIC_TWO_NUMBERS) &&
           ranking_beats(&locator->ranking, street, NUMBER_SAME);
}

static bool consider_street(void *context, const struct summary *street, struct fit fit)
{
    struct locator *locator = context;
    struct query *query = locator->query;
    if (fit.parts & CIVIC_MORE_PARTS)
        return true;
    locator->street = street;
    locator->score = score_of(query, street, fit);
    locator->number = civic_number(query->search->arena, street->spelling, query->keys);
    locator->lower = locator->higher = locator->nearest = (struct neighbour){-1};
    if (!locator->whole_streets)
        return ranking_add(&locator->ranking, &locator->score, street, NULL) &&
               address_scan_run(query->search, street, query->keys,
                                summary_is_road(street) ? consider_road : consider_point, locator);
    return is_settled(locator, &(struct candidate){locator->score, street->head.box}) ||
           ((summary_is_road(street) ||
             address_scan_run(query->search, street, NULL, consider_point, locator)) &&
            add_unlisted(locator, fit));
}

static void consider_readings(struct locator *locator, const struct readings *readings)
{
    for (size_t i = 0; i < readings->count; i++) {
        locator->query = readings->items[i];
        if (locator->query->filled & HOUSE_ELEMENTS)
            address_each_street(locator->query, consider_street, locator);
    }
}

/* The number is first looked up by its key. A street that this leaves open is then read whole. */
bool address_locate(struct store_search *search, bool infer, struct address_spots *spots)
{
    struct locator locator = {.ranking = {search}, .infer = infer};
    struct readings readings = address_readings(search);
    consider_readings(&locator, &readings);
    for (size_t i = 0; i < locator.ranking.count; i++) {
        const struct candidate *street = &locator.ranking.candidates[i];
        locator.whole_streets |= street->spot_count == 0 && !is_settled(&locator, street);
    }
    if (locator.whole_streets)
        consider_readings(&locator, &readings);
    *spots = search->budget < 0 ? (struct address_spots){0} : ranking_result(&locator.ranking);
    return search_finish(search);
}
