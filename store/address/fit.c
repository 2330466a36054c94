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
        for (uint64_t left = address_generation_facts(query->txn, generation.number).spellings;
             left; left &= left - 1) {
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
    uint64_t confirmed; /* the query's elements */
    bool outbid;        /* another place has a closer name */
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
        fitting->outbid |= !address_fit_is_closest(fitting->query, element, likeness);
        fitting->fit.respelt |= likeness != CIVIC_EXACT;
        fitting->confirmed |= CIVIC_BIT(element);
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

static bool is_own(const struct fitting *fitting, bool own_town)
{
    const struct summary *summary = fitting->summary;
    if (own_town || !(summary->entry.mask & CIVIC_RANGE(CIVIC_A2, CIVIC_A3)))
        return fitting->fit.named;
    /*
     * Data that names its towns may hold only some of the county, so it speaks for no other town.
     */
    return (fitting->confirmed & CIVIC_BIT(CIVIC_A2)) &&
           !((summary->elements & CIVIC_BIT(CIVIC_A3)) && (fitting->query->filled & TOWN_NAMES));
}

struct fit address_fit_place(struct query *query, const struct summary *summary)
{
    struct fitting fitting = {query, summary, {.respelt = query->reread}};
    struct fit *fit = &fitting.fit;
    bool own_town = false;
    for (uint64_t left = query->filled & (PLACE_ELEMENTS | POSTAL_ELEMENTS); left;
         left &= left - 1) {
        enum civic_element element = (enum civic_element)__builtin_ctzll(left);
        uint64_t bit = CIVIC_BIT(element), others = bit & TOWN_NAMES ? TOWN_NAMES & ~bit : 0;
        if (confirm(&fitting, element, bit)) {
            own_town |= element == CIVIC_A3;
        } else if (confirm(&fitting, element, others)) {
            fit->respelt = true;
            fit->wrong += (summary->entry.mask & bit) != 0;
        } else if (summary->elements & bit & TOWN_ELEMENTS) {
            return (struct fit){0};
        } else {
            fit->wrong += (summary->elements & bit) ||
                          (element == CIVIC_A3 && (summary->entry.mask & others));
        }
    }
    fit->possible = true;
    fit->accepted = !fitting.outbid && (!query->scope || is_in_scope(query, summary)) &&
                    (!(query->filled & LOCAL_ELEMENTS) || (fitting.confirmed & LOCAL_ELEMENTS));
    fit->named = fit->accepted && (fitting.confirmed & (CIVIC_BIT(CIVIC_A2) | TOWN_NAMES));
    fit->own = fit->accepted && is_own(&fitting, own_town);
    return *fit;
}

struct fit address_fit_street(struct query *query, const struct summary *street)
{
    const struct entry *entry = &street->entry;
    struct fit fit = address_fit_place(query, street);
    if (!fit.accepted)
        return fit;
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
    fit.parts = civic_street_compare(address_query_street(query, street->spelling), &held);
    fit.respelt = true;
    fit.accepted = fit.parts != CIVIC_OTHER_PARTS;
    return fit;
}
