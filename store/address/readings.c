/* The other ways to read an address: with its street in A6, by its hamlet, and through the
 * operator's aliases. */
#include "fit.h"

#define ALIASED_ELEMENTS (CIVIC_RANGE(CIVIC_A1, CIVIC_RD) | POSTAL_ELEMENTS)

enum { READING_COST = 1000 };

static struct query *add_reading(struct store_search *search, struct readings *readings)
{
    struct query *query = arena_raw(search->arena, sizeof(*query));
    struct query **slot =
        query ? ARENA_PUSH(search->arena, readings->items, readings->count) : NULL;
    if (slot)
        *slot = query;
    return slot ? query : NULL;
}

/* Adds a reading of `from` that has `values` in place of the elements `replaced`. */
static struct query *reread(struct readings *readings, const struct query *from, uint64_t replaced,
                            const char *const values[CIVIC_KNOWN])
{
    struct store_search *search = from->search;
    struct query *query = add_reading(search, readings);
    if (!query)
        return NULL;
    address_query_narrow(query, from, ~replaced);
    struct civic_address civic = query->civic;
    for (enum civic_element i = 0; i < CIVIC_KNOWN; i++)
        if ((replaced & CIVIC_BIT(i)) && values[i])
            civic_set(search->arena, &civic, i, values[i], NULL);
    address_query_init(query, search, &civic);
    query->reread = true;
    query->scope = from->scope;
    query->by_hamlet = from->by_hamlet;
    return query;
}

struct expansion {
    struct readings *readings;
    struct query *query;
};

static bool is_called_so(struct query *query, const struct summary *alias)
{
    struct arena *arena = query->search->arena;
    enum civic_element element = alias->entry.address.from;
    struct entry other = {.keys[CIVIC_COUNTRY] = alias->entry.keys[CIVIC_COUNTRY]};
    if (element >= CIVIC_KNOWN || !(query->filled & ALIASED_ELEMENTS & CIVIC_BIT(element)) ||
        !(other.keys[element] = civic_normalise(arena, alias->entry.address.id)))
        return false;
    if (element != CIVIC_RD) {
        enum civic_likeness likeness =
            address_fit_element(query, alias->spelling, element, &other, element);
        return likeness != CIVIC_UNLIKE && address_fit_is_closest(query, element, likeness);
    }
    struct civic_street street = civic_street(arena, alias->spelling, other.keys);
    return civic_street_compare(address_query_street(query, alias->spelling), &street) ==
           CIVIC_SAME_PARTS;
}

static bool apply_alias(void *context, const struct summary *alias)
{
    struct expansion *expansion = context;
    struct query *query = expansion->query;
    const struct entry *entry = &alias->entry;
    if (!is_called_so(query, alias) || !address_in_effect(query->search, &entry->address))
        return true;
    uint64_t replaced =
        entry->address.from == CIVIC_RD ? CIVIC_STREET_ELEMENTS : CIVIC_BIT(entry->address.from);
    for (uint64_t left = query->filled & entry->mask & ~replaced; left; left &= left - 1) {
        enum civic_element i = (enum civic_element)__builtin_ctzll(left);
        if (address_fit_element(query, alias->spelling, i, entry, i) == CIVIC_UNLIKE)
            return true;
    }
    struct entry *scope = arena_raw(query->search->arena, sizeof(*scope));
    struct query *reading =
        scope ? reread(expansion->readings, query, replaced, entry->address.values) : NULL;
    if (!reading)
        return false;
    *scope = *entry;
    scope->mask &= ~replaced;
    reading->scope = scope;
    return address_spend(query->search, READING_COST);
}

static bool has_aliases(struct db_txn *txn)
{
    struct generation generation;
    for (struct str list = address_generation_list(txn);
         address_generation_next(&list, &generation, NULL);)
        if (address_generation_facts(txn, generation.number).aliases > 0)
            return true;
    return false;
}

struct readings address_readings(struct store_search *search)
{
    struct readings readings = {0};
    struct query *given = add_reading(search, &readings);
    if (!given)
        return readings;
    address_query_init(given, search, &search->location->civic);
    if (given->keys[CIVIC_A6] && !given->keys[CIVIC_RD])
        reread(&readings, given, CIVIC_RANGE(CIVIC_A6, CIVIC_RD),
               (const char *[CIVIC_KNOWN]){[CIVIC_RD] = given->keys[CIVIC_A6]});
    uint64_t hamlets = given->filled & CIVIC_RANGE(CIVIC_A3, CIVIC_A5);
    if (hamlets && given->keys[CIVIC_HNO] && !given->keys[CIVIC_A6] && !given->keys[CIVIC_RD]) {
        struct query *hamlet = reread(
            &readings, given, CIVIC_BIT(CIVIC_RD),
            (const char *[CIVIC_KNOWN]){[CIVIC_RD] = given->keys[63 - __builtin_clzll(hamlets)]});
        if (hamlet)
            hamlet->by_hamlet = true;
    }
    /* From coarse to fine, so that an old street is found in a town that has been renamed too. */
    for (uint64_t left = has_aliases(given->txn) ? ALIASED_ELEMENTS : 0; left; left &= left - 1) {
        enum civic_element element = (enum civic_element)__builtin_ctzll(left);
        for (size_t i = readings.count; i-- > 0;) {
            struct expansion expansion = {&readings, readings.items[i]};
            if (expansion.query->keys[element])
                address_scan_aliases(expansion.query, element, apply_alias, &expansion);
        }
    }
    return readings;
}

static bool stop(void *context, const struct summary *alias)
{
    (void)context;
    (void)alias;
    return false;
}

bool address_may_be_aliased(struct query *query)
{
    for (uint64_t left = has_aliases(query->txn) ? query->filled & ALIASED_ELEMENTS : 0; left;
         left &= left - 1)
        if (!address_scan_aliases(query, (enum civic_element)__builtin_ctzll(left), stop, NULL))
            return true;
    return false;
}
