/* The places in which address data can route a call. */
#include "db/id_set.h"
#include "derive.h"
#include "store/private.h"

#include <stdlib.h>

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
    query.any_town = true;
    *any = address_may_be_aliased(&query) ||
           !address_scan(&query, TIER_PLACE, is_ruled_out, &query) ||
           !address_scan(&query, TIER_WHOLE, is_ruled_out, &query);
    return search_finish(search);
}

struct lister {
    struct store_search *search;
    struct civic_address *places;
    size_t count;
    const char *service;
    struct id_set seen;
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

/* The entry's place down to `last`, and then `value` as `element`. */
static void list_name(struct lister *lister, const struct entry *entry, enum civic_element last,
                      enum civic_element element, const char *value)
{
    struct arena *arena = lister->search->arena;
    uint64_t coarse = CIVIC_RANGE(CIVIC_COUNTRY, last) & entry->mask;
    if (!value ||
        !id_set_add(&lister->seen, store_reader_txn(lister->search->reader),
                    address_entry_hash(address_entry_hash_elements(element, entry, coarse),
                                       str_from(value))))
        return;
    struct civic_address *place = ARENA_PUSH(arena, lister->places, lister->count);
    for (enum civic_element i = CIVIC_COUNTRY; place && i <= last; i++)
        if (coarse & CIVIC_BIT(i))
            civic_set(arena, place, i, entry->address.values[i], NULL);
    if (place)
        civic_set(arena, place, element, value, NULL);
}

/* A caller may have any name of the town in either element, and a full postcode lies in its area.
 */
static void list_as_called(struct lister *lister, const struct summary *summary,
                           enum civic_element element, const char *value)
{
    const struct entry *entry = &summary->entry;
    if (element == CIVIC_PC && value) {
        list_name(lister, entry, CIVIC_A2, CIVIC_PC,
                  civic_name(lister->search->arena, summary->spelling, entry->keys[CIVIC_COUNTRY],
                             CIVIC_PC, value)
                      .stem);
    } else if (CIVIC_BIT(element) & TOWN_NAMES) {
        list_name(lister, entry, CIVIC_A2, CIVIC_A3, value);
        list_name(lister, entry, CIVIC_A2, CIVIC_PCN, value);
    } else if (element == CIVIC_A2) {
        list_name(lister, entry, CIVIC_A1, CIVIC_A2, value);
    }
}

static bool list_names(void *context, const struct summary *place)
{
    struct lister *lister = context;
    const struct entry *entry = &place->entry;
    uint64_t names = entry->mask & (TOWN_NAMES | CIVIC_BIT(CIVIC_PC));
    if (!address_in_effect(lister->search, &entry->address) ||
        (address_is_whole(&entry->address) &&
         !destination_is_one(whole_place_destination(lister->search, lister->service, place))))
        return true;
    for (uint64_t left = names ? names : entry->mask & CIVIC_BIT(CIVIC_A2); left;
         left &= left - 1) {
        enum civic_element element = (enum civic_element)__builtin_ctzll(left);
        list_as_called(lister, place, element, entry->address.values[element]);
    }
    return !lister->search->arena->failed;
}

static void list_alias(void *context, const struct address_alias *alias)
{
    struct lister *lister = context;
    struct address address = {.effective = alias->effective, .expires = alias->expires};
    struct summary summary;
    memcpy((void *)address.values, (const void *)alias->values, sizeof(address.values));
    if (!address_in_effect(lister->search, &address) ||
        !address_entry_init(lister->search->arena, &summary.entry, &address) ||
        !summary.entry.mask || (summary.entry.mask & CIVIC_STREET_ELEMENTS))
        return;
    summary.spelling = civic_spelling_of(alias->values[CIVIC_COUNTRY]);
    list_as_called(lister, &summary, (enum civic_element)(63 - __builtin_clzll(summary.entry.mask)),
                   alias->alias);
}

bool address_place_names(struct store_search *search, const char *service,
                         struct civic_address **places, size_t *count)
{
    struct lister lister = {search, .service = service};
    struct generation generation;
    const char *dataset;
    struct query query;
    address_query_init(&query, search, &(struct civic_address){0});
    address_scan(&query, TIER_PLACE, list_names, &lister);
    address_scan(&query, TIER_WHOLE, list_names, &lister);
    for (struct str list = address_generation_list(query.txn);
         address_generation_next(&list, &generation, &dataset);)
        address_each_alias(search->reader, dataset, list_alias, &lister, NULL);
    id_set_free(&lister.seen);
    *places = lister.places;
    *count = lister.count;
    return search_finish(search);
}
