/* Choosing the keys to read for a query. */
#include "scan.h"

#include "store/memo.h"

/* In the budget's units. */
enum { SEEK_COST = 40, ENTRY_COST = 10, KEY_COST = 1 };

void address_query_init(struct query *query, struct store_search *search,
                        const struct civic_address *civic)
{
    query->search = search;
    query->txn = store_reader_txn(search->reader);
    query->civic = *civic;
    query->filled = civic_keys(civic, query->keys);
    query->reread = query->by_hamlet = query->any_town = false;
    query->lookup = BY_NAME;
    query->scope = NULL;
    query->spelling = 0;
    query->spelt = query->limited = 0;
}

void address_query_narrow(struct query *to, const struct query *from, uint64_t mask)
{
    struct civic_address civic = civic_part(from->search->arena, &from->civic, mask);
    address_query_init(to, from->search, &civic);
}

static bool is_spelt(struct query *query, unsigned spelling, enum civic_element element)
{
    if (query->spelling != spelling)
        query->spelt = 0;
    bool spelt = query->spelt & CIVIC_BIT(element);
    query->spelling = spelling;
    query->spelt |= CIVIC_BIT(element);
    return spelt;
}

const struct civic_name *address_query_name(struct query *query, unsigned spelling,
                                            enum civic_element element)
{
    if (!is_spelt(query, spelling, element))
        query->names[element] =
            civic_name(query->search->arena, spelling, query->keys[CIVIC_COUNTRY], element,
                       query->keys[element]);
    return &query->names[element];
}

const struct civic_street *address_query_street(struct query *query, unsigned spelling)
{
    if (!is_spelt(query, spelling, CIVIC_RD))
        query->street = civic_street(query->search->arena, spelling, query->keys);
    return &query->street;
}

const struct civic_short_street *address_query_short_street(struct query *query, unsigned spelling)
{
    if (!is_spelt(query, spelling, CIVIC_STS))
        query->short_street = civic_short_street(query->search->arena, spelling, query->keys);
    return &query->short_street;
}

int64_t address_query_number(const struct query *query)
{
    return civic_number(query->search->arena, civic_spelling_of(query->keys[CIVIC_COUNTRY]),
                        query->keys)
        .value;
}

bool address_in_range(const struct address *road, int64_t number)
{
    int64_t low = road->from < road->to ? road->from : road->to;
    int64_t high = road->from < road->to ? road->to : road->from;
    return number >= low && number <= high &&
           (road->parity & (number % 2 ? ADDRESS_ODD : ADDRESS_EVEN));
}

bool address_in_effect(struct store_search *search, const struct address *address)
{
    int64_t next = search->now < address->effective ? address->effective : address->expires;
    if (next > search->now && next < search->valid_until)
        search->valid_until = next;
    return address->effective <= search->now && search->now < address->expires;
}

bool address_spend(struct store_search *search, int64_t cost)
{
    search->budget -= cost;
    return search->budget >= 0;
}

struct tour {
    struct store_search *search;
    summary_visitor *visit;
    void *context;
    uint64_t point_elements, road_elements;
    uint32_t generation, county; /* 0: any county */
    unsigned spelling;
    uint8_t prefix[KEY_SIZE];
};

static bool offer(const struct tour *tour, const struct db_cursor *cursor)
{
    struct summary summary;
    struct str value = cursor->value;
    if (value.len < sizeof(summary.head) ||
        !address_entry_unpack(
            (struct str){value.data + sizeof(summary.head), value.len - sizeof(summary.head)},
            &summary.entry))
        return db_check(cursor->txn, MDB_CORRUPTED);
    memcpy(&summary.head, value.data, sizeof(summary.head));
    summary.identity = db_decode(cursor->key.data + GENERATION_SIZE + KEY_IDENTITY, 8);
    summary.generation = tour->generation;
    summary.spelling = summary.entry.keys[CIVIC_COUNTRY]
                           ? civic_spelling_of(summary.entry.keys[CIVIC_COUNTRY])
                           : tour->spelling;
    summary.elements = tour->prefix[0] == TIER_WHOLE ? summary.entry.mask
                       : summary_is_road(&summary)   ? tour->road_elements
                                                     : tour->point_elements;
    return tour->visit(tour->context, &summary);
}

static bool scan_prefix(const struct tour *tour, size_t len)
{
    struct walk walk;
    bool more = address_spend(tour->search, SEEK_COST);
    address_walk_begin(&walk, store_reader_txn(tour->search->reader), tour->generation,
                       tour->prefix, len);
    while (more && address_walk_next(&walk)) {
        const char *key = walk.cursor.key.data + GENERATION_SIZE;
        uint64_t county = db_decode(key + KEY_COUNTY, 4);
        bool passed = (len == KEY_TOWN && key[KEY_REPEAT]) ||
                      (tour->county && county && county != tour->county);
        more = address_spend(tour->search, passed ? KEY_COST : ENTRY_COST) &&
               (passed || offer(tour, &walk.cursor));
    }
    db_cursor_close(&walk.cursor);
    return more;
}

struct hashing {
    struct query *query;
    unsigned spelling;
    enum civic_element element;
};

static uint64_t hash_stem(struct store_search *search, const void *context)
{
    const struct hashing *h = context;
    struct query *query = h->query;
    if (h->element != CIVIC_RD)
        return summary_hash(h->element, address_query_name(query, h->spelling, h->element)->stem);
    if (query->lookup == BY_POSTCODE)
        return summary_hash(
            CIVIC_RD,
            summary_postcode_name(search->arena, address_query_name(query, h->spelling, CIVIC_PC)));
    return summary_hash(CIVIC_RD, query->lookup == BY_NAME
                                      ? address_query_street(query, h->spelling)->name
                                      : address_query_short_street(query, h->spelling)->key);
}

/* Names recur, and an address that is spelt as the data is needs its stems for nothing else. */
static uint32_t hash_of(struct query *query, unsigned spelling, enum civic_element element)
{
    if (element == CIVIC_COUNTRY)
        return summary_hash(element, "");
    bool by_postcode = element == CIVIC_RD && query->lookup == BY_POSTCODE;
    uint64_t key[] = {query->lookup << 16 | spelling << 8 | element,
                      address_entry_hash(0, str_from(query->keys[CIVIC_COUNTRY])),
                      index_hash(str_from(query->keys[by_postcode ? CIVIC_PC : element]))};
    return (uint32_t)memo_get(query->search, DB_BYTES(key), hash_stem,
                              &(struct hashing){query, spelling, element}, 0);
}

static bool scan_towns(struct query *query, struct tour *tour)
{
    uint64_t points = tour->point_elements, roads = tour->road_elements, town = CIVIC_BIT(CIVIC_A3);
    bool townless = (points && !(points & town)) || (roads && !(roads & town));
    bool by_postcode = query->any_town && ((points | roads) & CIVIC_BIT(CIVIC_PC));
    bool all = !query->keys[CIVIC_A3] || (by_postcode && !query->keys[CIVIC_PC]);
    /* A town leaves so few keys that the county's stem would cost more than it saves. */
    if (query->keys[CIVIC_A2] && (townless || all))
        tour->county = hash_of(query, tour->spelling, CIVIC_A2);
    if (all)
        return scan_prefix(tour, KEY_TOWN);
    if (by_postcode) {
        db_encode(tour->prefix + KEY_TOWN, hash_of(query, tour->spelling, CIVIC_PC), 4);
        if (!scan_prefix(tour, KEY_COUNTY))
            return false;
    }
    db_encode(tour->prefix + KEY_TOWN, hash_of(query, tour->spelling, CIVIC_A3), 4);
    if (((points | roads) & town) && !scan_prefix(tour, KEY_COUNTY))
        return false;
    db_encode(tour->prefix + KEY_TOWN, 0, 4);
    return !townless || scan_prefix(tour, KEY_COUNTY);
}

static bool scan(struct query *query, enum tier tier, enum civic_element element,
                 summary_visitor *visit, void *context)
{
    const char *country = query->keys[CIVIC_COUNTRY];
    uint64_t own = UINT64_C(1) << civic_spelling_of(country);
    struct generation generation;
    for (struct str list = address_generation_list(query->txn);
         address_generation_next(&list, &generation, NULL);) {
        struct generation_facts facts = address_generation_facts(query->txn, generation.number);
        if (tier == TIER_ALIASED || tier == TIER_WHOLE ? facts.aliases == 0
                                                       : generation.points + generation.sides == 0)
            continue;
        if (tier == TIER_WHOLE) { /* some have a town, and some have none */
            generation.point_elements = CIVIC_BIT(CIVIC_A3);
            generation.road_elements = CIVIC_BIT(CIVIC_A2);
        }
        /* The first bit stands for data that names no country, and so takes the caller's. */
        for (uint64_t left = !country                      ? facts.spellings
                             : facts.spellings & (own | 1) ? own
                                                           : 0;
             left; left &= left - 1) {
            struct tour tour = {query->search,
                                visit,
                                context,
                                generation.point_elements,
                                generation.road_elements,
                                generation.number,
                                .spelling = (unsigned)__builtin_ctzll(left),
                                .prefix = {(uint8_t)tier}};
            db_encode(tour.prefix + KEY_STREET, hash_of(query, tour.spelling, element), 4);
            if (!(tier == TIER_ALIASED ? scan_prefix(&tour, KEY_TOWN) : scan_towns(query, &tour)))
                return false;
        }
    }
    return true;
}

bool address_scan(struct query *query, enum tier tier, summary_visitor *visit, void *context)
{
    return scan(query, tier, tier == TIER_STREET ? CIVIC_RD : CIVIC_COUNTRY, visit, context);
}

bool address_scan_aliases(struct query *query, enum civic_element element, summary_visitor *visit,
                          void *context)
{
    return scan(query, TIER_ALIASED, element, visit, context);
}

bool address_scan_members(struct store_search *search, const struct summary *place,
                          summary_visitor *visit, void *context)
{
    struct tour tour = {search,
                        visit,
                        context,
                        place->elements,
                        place->elements,
                        place->generation,
                        .spelling = place->spelling,
                        .prefix = {TIER_MEMBER}};
    db_encode(tour.prefix + 1, place->identity, sizeof(place->identity));
    return scan_prefix(&tour, 1 + sizeof(place->identity));
}

bool address_scan_run(struct store_search *search, const struct summary *street,
                      const char *const *keys, entry_visitor *visit, void *context)
{
    struct db_txn *txn = store_reader_txn(search->reader);
    bool numbered = keys && !summary_is_road(street);
    uint8_t prefix[KEY_IDENTITY];
    memcpy(prefix, street->head.run, KEY_NUMBER);
    db_encode(prefix + KEY_NUMBER, numbered ? address_entry_number_hash(keys) : 0, 4);
    struct walk walk;
    struct entry entry;
    bool more = address_spend(search, SEEK_COST);
    address_walk_begin(&walk, txn, street->generation, prefix,
                       numbered ? KEY_IDENTITY : KEY_NUMBER);
    while (more && address_walk_next(&walk))
        more = address_spend(search, ENTRY_COST) &&
               (address_entry_unpack(walk.cursor.value, &entry) || db_check(txn, MDB_CORRUPTED)) &&
               visit(context, &entry);
    db_cursor_close(&walk.cursor);
    return more;
}

bool address_on_street(const struct summary *street, const struct entry *entry)
{
    if ((entry->mask & STREET_SUMMARY) != street->entry.mask)
        return false;
    for (uint64_t left = street->entry.mask; left; left &= left - 1) {
        int i = __builtin_ctzll(left);
        if (!address_entry_keys_equal(entry->keys[i], street->entry.keys[i]))
            return false;
    }
    return true;
}
