/* Comparing the place and the street of a call with those of the data. */
#include "fit.h"

#include "store/spelling.h"

/* An address that gives any of these must be confirmed by one. */
#define LOCAL_ELEMENTS (CIVIC_RANGE(CIVIC_A2, CIVIC_A6) | POSTAL_ELEMENTS)

enum civic_likeness address_fit_element(struct query *query, unsigned spelling,
                                        enum civic_element element, const struct entry *entry,
                                        enum civic_element held)
{
    if (address_entry_keys_equal(query->keys[element], entry->keys[held]))
        return CIVIC_EXACT;
    struct arena *arena = query->search->arena;
    const char *country =
        entry->keys[CIVIC_COUNTRY] ? entry->keys[CIVIC_COUNTRY] : query->keys[CIVIC_COUNTRY];
    struct civic_name theirs = civic_name(arena, spelling, country, element, entry->keys[held]);
    struct civic_name ours =
        query->keys[CIVIC_COUNTRY]
            ? *address_query_name(query, spelling, element)
            : civic_name(arena, spelling, country, element, query->keys[element]);
    return civic_name_compare(&ours, &theirs);
}

static void consider_names(struct query *query, struct spelling_rivalry *rivalry)
{
    struct generation generation;
    for (struct str list = address_generation_list(query->txn);
         address_generation_next(&list, &generation, NULL);) {
        uint64_t spellings = address_generation_facts(query->txn, generation.number).spellings;
        spellings |= (spellings & 1) << civic_spelling_of(query->keys[CIVIC_COUNTRY]);
        for (uint64_t left = spellings; left; left &= left - 1) {
            const struct civic_name *name =
                address_query_name(query, (unsigned)__builtin_ctzll(left), rivalry->element);
            uint8_t prefix[1 + sizeof(uint64_t)] = {TIER_NAME};
            db_encode(prefix + 1, spelling_place_hash(rivalry->element, name->stem), 8);
            struct walk walk;
            address_walk_begin(&walk, query->txn, generation.number, prefix, sizeof(prefix));
            while (address_walk_next(&walk))
                spelling_consider_place(rivalry, walk.cursor.value);
            db_cursor_close(&walk.cursor);
        }
    }
}

bool address_fit_is_closest(struct query *query, enum civic_element element,
                            enum civic_likeness likeness)
{
    if (likeness == CIVIC_EXACT || (element != CIVIC_A2 && element != CIVIC_A3))
        return true;
    if (!(query->limited & CIVIC_BIT(element))) {
        struct spelling_rivalry rivalry = {query->search->arena, query->keys, element,
                                           CIVIC_UNLIKE};
        spelling_consider_boundaries(&rivalry, query->txn);
        consider_names(query, &rivalry);
        bool open = rivalry.closest == CIVIC_UNTITLED && rivalry.ambiguous;
        query->limits[element] = open ? CIVIC_EXACT : rivalry.closest;
        query->limited |= CIVIC_BIT(element);
    }
    return likeness <= query->limits[element];
}

struct fitting {
    struct query *query;
    const struct summary *summary;
    struct fit fit;
};

/* Whether the query's element agrees with one of the data's elements in `held`. */
static bool confirm(struct fitting *fitting, enum civic_element element, uint64_t held)
{
    const struct summary *summary = fitting->summary;
    for (held &= summary->entry.mask; held; held &= held - 1) {
        enum civic_likeness likeness =
            address_fit_element(fitting->query, summary->spelling, element, &summary->entry,
                                (enum civic_element)__builtin_ctzll(held));
        if (likeness == CIVIC_UNLIKE)
            continue;
        fitting->fit.outbid |= !address_fit_is_closest(fitting->query, element, likeness);
        fitting->fit.respelt |= likeness != CIVIC_EXACT;
        fitting->fit.confirmed |= CIVIC_BIT(element);
        return true;
    }
    return false;
}

static bool is_in_scope(const struct query *query, const struct summary *summary)
{
    struct arena *arena = query->search->arena;
    const struct entry *scope = query->scope, *entry = &summary->entry;
    const char *country = entry->keys[CIVIC_COUNTRY];
    for (uint64_t left = scope->mask & entry->mask & ~CIVIC_STREET_ELEMENTS; left;
         left &= left - 1) {
        enum civic_element i = (enum civic_element)__builtin_ctzll(left);
        struct civic_name ours = civic_name(arena, summary->spelling, country, i, scope->keys[i]);
        struct civic_name theirs = civic_name(arena, summary->spelling, country, i, entry->keys[i]);
        if (civic_name_compare(&ours, &theirs) == CIVIC_UNLIKE)
            return false;
    }
    return true;
}

/* Compares each of the query's elements. Returns those that the data could confirm, and does not.
 */
static uint64_t compare_place(struct fitting *fitting, bool *own_town)
{
    const struct summary *summary = fitting->summary;
    uint64_t differing = 0;
    for (uint64_t left = fitting->query->filled & (PLACE_ELEMENTS | POSTAL_ELEMENTS);
         left && !(differing & CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A2)); left &= left - 1) {
        enum civic_element element = (enum civic_element)__builtin_ctzll(left);
        uint64_t bit = CIVIC_BIT(element), others = bit & TOWN_NAMES ? TOWN_NAMES & ~bit : 0;
        if (confirm(fitting, element, bit)) {
            *own_town |= element == CIVIC_A3;
        } else if (confirm(fitting, element, others)) {
            fitting->fit.respelt = true;
            fitting->fit.wrong += (summary->entry.mask & bit) != 0;
        } else if ((summary->elements & bit) ||
                   (element == CIVIC_A3 && (summary->entry.mask & others))) {
            differing |= bit;
        }
    }
    return differing;
}

/* Whether the call's town is another, as opposed to one that the record does not name. */
static bool names_other_town(const struct summary *summary, uint64_t differing)
{
    return (differing & summary->elements & CIVIC_BIT(CIVIC_A3)) ||
           ((differing & (CIVIC_BIT(CIVIC_A3) | CIVIC_BIT(CIVIC_PCN))) &&
            (summary->entry.mask & (CIVIC_BIT(CIVIC_A3) | CIVIC_BIT(CIVIC_PCN))));
}

/*
 * A wrong postcode is a slip, and a wrong town is outvoted by the postcode. Both together are
 * another place, which the data may simply lack.
 */
struct fit address_fit_place(struct query *query, const struct summary *summary)
{
    struct fitting fitting = {query, summary, {.respelt = query->reread}};
    struct fit *fit = &fitting.fit;
    bool own_town = false;
    uint64_t differing = compare_place(&fitting, &own_town);
    uint64_t postcode = summary->entry.mask & CIVIC_BIT(CIVIC_PC);
    bool other_town = !own_town && names_other_town(summary, differing);
    bool other_municipality = differing & summary->elements & CIVIC_BIT(CIVIC_A3);
    fit->wrong_postcode = differing & postcode;
    fit->wrong_town = other_municipality || (other_town && !(fit->confirmed & TOWN_NAMES));
    if ((differing & CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A2)) || (other_town && fit->wrong_postcode) ||
        (other_municipality && !postcode))
        return (struct fit){0};
    fit->wrong += (unsigned)__builtin_popcountll(differing & ~postcode) - fit->wrong_town;
    fit->possible = true;
    /* Where houses have no street, each hamlet has a number 1. */
    bool other_hamlet = !query->keys[CIVIC_RD] && !summary->entry.keys[CIVIC_RD] &&
                        (differing & CIVIC_RANGE(CIVIC_A4, CIVIC_A6));
    fit->accepted = !fit->outbid && !other_hamlet &&
                    (!query->scope || is_in_scope(query, summary)) &&
                    (!(query->filled & LOCAL_ELEMENTS) || (fit->confirmed & LOCAL_ELEMENTS)) &&
                    (!fit->wrong_town || (fit->confirmed & postcode));
    fit->named = fit->accepted && (fit->confirmed & (CIVIC_BIT(CIVIC_A2) | TOWN_NAMES));
    return *fit;
}

static bool fits_shortened(struct query *query, const struct summary *street)
{
    const struct civic_short_street *asked = address_query_short_street(query, street->spelling);
    struct civic_short_street held =
        civic_short_street(query->search->arena, street->spelling, street->entry.keys);
    return civic_short_name_fits(street->spelling, asked, &held) &&
           civic_short_parts_fit(asked, &held);
}

struct fit address_fit_street(struct query *query, const struct summary *street)
{
    const struct entry *entry = &street->entry;
    struct fit fit = address_fit_place(query, street);
    if (!fit.accepted)
        return fit;
    if (query->lookup != BY_NAME) {
        fit.name = NAME_SHORTENED;
        fit.parts = CIVIC_FEWER_PARTS;
        fit.accepted = query->lookup == BY_POSTCODE ? fit.confirmed & CIVIC_BIT(CIVIC_PC)
                                                    : fits_shortened(query, street);
        return fit;
    }
    bool exact = true;
    for (uint64_t left = query->filled & CIVIC_STREET_ELEMENTS; left; left &= left - 1) {
        int i = __builtin_ctzll(left);
        exact &= address_entry_keys_equal(query->keys[i], entry->keys[i]);
    }
    if (exact && !query->keys[CIVIC_RD] == !entry->keys[CIVIC_RD]) {
        fit.parts = entry->mask & ~query->filled & CIVIC_STREET_ELEMENTS ? CIVIC_FEWER_PARTS : 0;
        return fit;
    }
    struct civic_street held = summary_street(query->search->arena, street->spelling, entry);
    const struct civic_street *asked = address_query_street(query, street->spelling);
    fit.parts = civic_street_compare(asked, &held);
    fit.name = civic_street_same_name(asked, &held) ? NAME_AS_SPELT : NAME_RESPELT;
    fit.respelt = true;
    fit.accepted = fit.parts != CIVIC_OTHER_PARTS;
    return fit;
}

struct street_search {
    struct query *query;
    street_visitor *visit;
    void *context;
    bool in_town, undisputed; /* such a street has been found */
};

static bool offer_street(void *context, const struct summary *street)
{
    struct street_search *search = context;
    struct query *query = search->query;
    struct fit fit = address_fit_street(query, street);
    /* Towson is not Towson Avenue. */
    if (!fit.accepted || (query->by_hamlet && fit.parts) ||
        !address_in_effect(query->search, &street->entry.address))
        return true;
    search->in_town |= !(fit.parts & CIVIC_MORE_PARTS) && !fit.wrong_town;
    search->undisputed |= !(fit.parts & CIVIC_MORE_PARTS) && !fit_is_contradicted(fit);
    return search->visit(search->context, street, fit);
}

/* Other towns count only if the named one lacks the street. */
static bool scan_streets(struct street_search *search)
{
    struct query *query = search->query;
    bool more = address_scan(query, TIER_STREET, offer_street, search);
    query->any_town = !search->in_town && query->keys[CIVIC_A3] && query->keys[CIVIC_PC];
    more = more && (!query->any_town || address_scan(query, TIER_STREET, offer_street, search));
    query->any_town = false;
    return more;
}

bool address_each_street(struct query *query, street_visitor *visit, void *context)
{
    struct street_search search = {query, visit, context};
    bool more = scan_streets(&search);
    if (!more || search.undisputed || query->by_hamlet ||
        !(query->keys[CIVIC_RD] || query->keys[CIVIC_PC]))
        return more;
    query->lookup = query->keys[CIVIC_RD] ? BY_SHORT_NAME : BY_POSTCODE;
    more = scan_streets(&search);
    query->lookup = BY_NAME;
    return more;
}

unsigned derived_rank(const struct query *query, const struct summary *street)
{
    return (unsigned)__builtin_popcountll((query->filled & street->elements & TOWN_ELEMENTS) |
                                          (street->entry.mask & CIVIC_STREET_ELEMENTS));
}
