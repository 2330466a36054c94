/* Complete and similar locations (draft-ietf-ecrit-similar-location-19). They route no call. */
#include "fit.h"
#include "store/private.h"
#include "validate.h"

#include <stdlib.h>

/* Scores, of which the lowest comes first. A wrong postcode or community costs 1. */
enum { OTHER_PARTS = 4, EACH_EDIT = 8, OTHER_PLACE = 32 };
enum { LONGEST_NAME = 64, SHORT_NAME = 5, STREET_COST = 50, NEAR_NAMES_BUDGET = 4000000 };
/* How many beyond the limit are checked, to be counted as omitted. */
enum { OMITTED_MAX = 20 };
/* How many of one score are kept, since each town has a Main Street. */
enum { KEPT_ALIKE = 128, SCORES = 128 };

/* Who lives at an address is not for whoever can guess it. */
#define TOLD_ELEMENTS (~CIVIC_BIT(CIVIC_NAM))

struct suggestion {
    struct entry entry;
    unsigned score;
    size_t order;
};

struct finder {
    struct query *query;
    const char *number; /* as the caller wrote it, for a road */
    const struct summary *street;
    unsigned score;
    bool elsewhere; /* the query's own place has been left out */
    struct suggestion **items;
    size_t count;
    uint8_t kept[SCORES];
    /* The neighbours of a number that the street lacks. */
    struct entry lower, higher;
    int64_t lower_number, higher_number;
};

/* The record as an address that validates. Empty elements tell it apart from longer ones. */
static bool make_valid(struct store_search *search, const struct entry *entry, const char *number,
                       struct civic_address *civic)
{
    struct arena *arena = search->arena;
    *civic = (struct civic_address){0};
    for (uint64_t left = entry->mask & TOLD_ELEMENTS; left; left &= left - 1) {
        enum civic_element element = (enum civic_element)__builtin_ctzll(left);
        civic_set(arena, civic, element, entry->address.values[element], NULL);
    }
    if (entry->address.kind != ADDRESS_POINT)
        civic_set(arena, civic, CIVIC_HNO, number, NULL);
    for (struct entry match; !arena->failed;) {
        struct civic_validation verdict = address_judge(search, civic, &match).validation;
        if (!verdict.invalid || (verdict.invalid & (civic->mask | entry->mask)))
            return verdict.match_type != NULL;
        civic_set(arena, civic, (enum civic_element)__builtin_ctzll(verdict.invalid), "", NULL);
    }
    return false;
}

static bool keep(struct finder *finder, const struct entry *entry, unsigned score)
{
    struct arena *arena = finder->query->search->arena;
    if (finder->kept[score % SCORES] == KEPT_ALIKE)
        return true;
    finder->kept[score % SCORES]++;
    struct suggestion *item = arena_raw(arena, sizeof(*item));
    struct suggestion **slot = item ? ARENA_PUSH(arena, finder->items, finder->count) : NULL;
    if (slot) {
        *item = (struct suggestion){*entry, score, finder->count};
        *slot = item;
    }
    return slot != NULL;
}

static bool is_usable(const struct finder *finder, const struct entry *entry)
{
    return entry->address.validates && address_on_street(finder->street, entry) &&
           address_in_effect(finder->query->search, &entry->address);
}

/* Only the caller's own number is offered, which is what keeps the data from being harvested. */
static bool offer_record(void *context, const struct entry *entry)
{
    struct finder *finder = context;
    const struct query *query = finder->query;
    struct arena *arena = query->search->arena;
    if (!is_usable(finder, entry))
        return true;
    if (entry->address.kind != ADDRESS_POINT)
        return !address_in_range(&entry->address, address_query_number(query)) ||
               keep(finder, entry, finder->score + 1);
    struct civic_number asked = civic_number(arena, finder->street->spelling, query->keys);
    struct civic_number held = civic_number(arena, finder->street->spelling, entry->keys);
    return strcmp(asked.digits, held.digits) != 0 ||
           keep(finder, entry, finder->score + (civic_number_compare(&asked, &held) != 0));
}

static bool offer_street(struct finder *finder, const struct summary *street, unsigned score)
{
    finder->street = street;
    finder->score = score;
    return address_scan_run(finder->query->search, street, finder->query->keys, offer_record,
                            finder);
}

static unsigned count_wrong(struct fit fit)
{
    return fit.wrong + fit.wrong_town + fit.wrong_postcode;
}

static bool try_namesake(void *context, const struct summary *street)
{
    struct finder *finder = context;
    struct fit place = address_fit_place(finder->query, street);
    if (!place.accepted)
        return true;
    struct fit fit = address_fit_street(finder->query, street);
    return offer_street(finder, street,
                        count_wrong(place) + (fit.parts ? OTHER_PARTS + fit.parts : 0) +
                            (finder->elsewhere ? OTHER_PLACE : 0));
}

/* Insertions, deletions, substitutions and swaps of neighbours; `most` + 1 if there are more. */
static unsigned edit_distance(struct str a, struct str b, unsigned most)
{
    if (a.len > LONGEST_NAME || b.len > LONGEST_NAME || a.len > b.len + most ||
        b.len > a.len + most)
        return most + 1;
    unsigned rows[3][LONGEST_NAME + 1];
    for (size_t i = 0; i <= a.len; i++) {
        unsigned *row = rows[i % 3], *above = rows[(i + 2) % 3], *before = rows[(i + 1) % 3];
        for (size_t j = 0; j <= b.len; j++) {
            if (i == 0 || j == 0) {
                row[j] = (unsigned)(i + j);
                continue;
            }
            unsigned best = above[j - 1] + (a.data[i - 1] != b.data[j - 1]);
            unsigned gap = (above[j] < row[j - 1] ? above[j] : row[j - 1]) + 1;
            if (i > 1 && j > 1 && a.data[i - 1] == b.data[j - 2] &&
                a.data[i - 2] == b.data[j - 1] && before[j - 2] + 1 < best)
                best = before[j - 2] + 1;
            row[j] = gap < best ? gap : best;
        }
    }
    return rows[a.len % 3][b.len];
}

static bool try_near_name(void *context, const struct summary *street)
{
    struct finder *finder = context;
    struct query *query = finder->query;
    struct str asked = str_from(address_query_street(query, street->spelling)->name);
    unsigned most = asked.len < SHORT_NAME ? 1 : 2, least = most + 1;
    struct arena arena = {0};
    struct civic_street held = summary_street(&arena, street->spelling, &street->entry);
    const char *names[CIVIC_STREET_NAMES];
    for (size_t i = civic_street_names(&arena, &held, names); i-- > 0;) {
        unsigned distance = edit_distance(asked, str_from(names[i]), most);
        least = distance < least ? distance : least;
    }
    arena_free(&arena);
    return address_spend(query->search, STREET_COST) &&
           (least == 0 || least > most ||
            offer_street(finder, street,
                         least * EACH_EDIT + count_wrong(address_fit_place(query, street))));
}

static bool try_place(void *context, const struct summary *place)
{
    struct finder *finder = context;
    return !address_fit_place(finder->query, place).named ||
           address_scan_members(finder->query->search, place, try_near_name, finder);
}

/* A place of more streets than the budget allows gets the suggestions found so far. */
static void find_near_names(struct finder *finder)
{
    struct store_search *search = finder->query->search;
    int64_t reserve = search->budget > NEAR_NAMES_BUDGET ? search->budget - NEAR_NAMES_BUDGET : 0;
    search->budget -= reserve;
    address_scan(finder->query, TIER_PLACE, try_place, finder);
    search->budget += reserve;
}

static bool note_neighbour(void *context, const struct entry *entry)
{
    struct finder *finder = context;
    int64_t asked = address_query_number(finder->query);
    int64_t held = entry->keys[CIVIC_HNO] ? strtoll(entry->keys[CIVIC_HNO], NULL, 10) : 0;
    if (held <= 0 || !is_usable(finder, entry))
        return true;
    if (held < asked && held > finder->lower_number) {
        finder->lower = *entry;
        finder->lower_number = held;
    } else if (held > asked && (!finder->higher_number || held < finder->higher_number)) {
        finder->higher = *entry;
        finder->higher_number = held;
    }
    return true;
}

static bool try_own_street(void *context, const struct summary *street)
{
    struct finder *finder = context;
    struct fit fit = address_fit_street(finder->query, street);
    finder->street = street;
    return !fit.accepted || fit.parts != CIVIC_SAME_PARTS || summary_is_road(street) ||
           address_scan_run(finder->query->search, street, NULL, note_neighbour, finder);
}

/* Each step is taken only if those before it have found nothing. */
static void find_similar(struct finder *finder, const struct readings *readings)
{
    for (size_t i = 0; i < readings->count; i++) {
        finder->query = readings->items[i];
        address_scan(finder->query, TIER_STREET, try_namesake, finder);
    }
    for (size_t i = 0, found = finder->count; found == 0 && i < readings->count; i++) {
        finder->query = readings->items[i];
        if (finder->query->keys[CIVIC_RD])
            find_near_names(finder);
        if (address_query_number(finder->query) >= 0)
            address_scan(finder->query, TIER_STREET, try_own_street, finder);
    }
    if (finder->lower_number)
        keep(finder, &finder->lower, OTHER_PLACE);
    if (finder->higher_number)
        keep(finder, &finder->higher, OTHER_PLACE);
    struct query wider;
    address_query_narrow(&wider, readings->items[0],
                         ~(CIVIC_RANGE(CIVIC_A3, CIVIC_A6) | POSTAL_ELEMENTS));
    finder->query = &wider;
    finder->elsewhere = true;
    if (finder->count == 0 && wider.keys[CIVIC_RD])
        address_scan(&wider, TIER_STREET, try_namesake, finder);
    finder->query = readings->items[0];
}

static int by_score(const void *left, const void *right)
{
    const struct suggestion *a = *(struct suggestion *const *)left;
    const struct suggestion *b = *(struct suggestion *const *)right;
    return a->score != b->score ? (a->score < b->score ? -1 : 1)
                                : (a->order > b->order) - (a->order < b->order);
}

static bool is_among(const struct civic_address *civic, const struct civic_validation *validation)
{
    for (size_t i = 0; i < validation->similar_count; i++)
        if (civic_contains(civic, &validation->similar[i]))
            return true;
    return false;
}

static void add_similar(struct store_search *search, size_t limit,
                        struct civic_validation *validation)
{
    struct readings readings = address_readings(search);
    struct finder finder = {0};
    if (readings.count == 0 || !readings.items[0]->keys[CIVIC_HNO])
        return;
    finder.number =
        arena_printf(search->arena, "%lld", (long long)address_query_number(readings.items[0]));
    find_similar(&finder, &readings);
    if (finder.count > 1)
        qsort((void *)finder.items, finder.count, sizeof(*finder.items), by_score);
    for (size_t i = 0; i < finder.count && i < limit + OMITTED_MAX; i++) {
        struct civic_address civic, *slot;
        if (make_valid(search, &finder.items[i]->entry, finder.number, &civic) &&
            !is_among(&civic, validation) &&
            (slot = ARENA_PUSH(search->arena, validation->similar, validation->similar_count)))
            *slot = civic;
    }
    if (validation->similar_count > limit) {
        validation->omitted = validation->similar_count - limit;
        validation->similar_count = limit;
    }
}

static void add_complete(struct store_search *search, struct civic_validation *validation)
{
    const struct civic_address *asked = &search->location->civic;
    const struct civic_field *number = civic_get(asked, CIVIC_HNO);
    struct entry match;
    struct civic_address civic;
    if (address_judge(search, asked, &match).validation.match_type &&
        make_valid(search, &match, number ? number->value : "", &civic))
        validation->complete = civic;
}

bool address_suggest(struct store_search *search, unsigned wanted, size_t limit,
                     struct civic_validation *validation)
{
    if (validation->invalid && (wanted & CIVIC_WANTS_SIMILAR) && limit > 0)
        add_similar(search, limit, validation);
    else if (!validation->invalid && (wanted & CIVIC_WANTS_COMPLETE))
        add_complete(search, validation);
    return search_finish(search);
}
