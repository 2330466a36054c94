/* Choosing the keys to read for a query, and comparing entries with it. */
#include "scan.h"

#include <math.h>
#include <stdlib.h>

/* In the budget's units. */
enum { SEEK_COST = 40, ENTRY_COST = 10 };

void address_query_init(struct query *query, struct store_search *search,
                        const struct civic_address *civic)
{
    *query = (struct query){search, store_reader_txn(search->reader), .number = -1};
    for (size_t i = 0; i < civic->count; i++) {
        const struct civic_field *field = &civic->fields[i];
        if (field->element >= CIVIC_KNOWN)
            continue;
        query->keys[field->element] = field->key;
        query->mask |= CIVIC_BIT(field->element);
        query->filled |= *field->key ? CIVIC_BIT(field->element) : 0;
    }
    const char *number = query->keys[CIVIC_HNO];
    size_t digits = number ? strspn(number, "0123456789") : 0;
    if (digits > 0 && digits <= 9 && number[digits] == '\0')
        query->number = strtol(number, NULL, 10);
}

bool address_query_end(struct query *query)
{
    struct store_search *search = query->search;
    if (search->arena->failed)
        error_set(&search->error, "out of memory");
    else if (db_ok(query->txn, &search->error))
        return true;
    search->error.code = LOST_INTERNAL_ERROR;
    return false;
}

uint64_t address_query_tested(const struct query *query, const struct generation *generation,
                              enum tier tier)
{
    uint64_t points = generation->point_elements, roads = generation->road_elements;
    uint64_t places = (points | roads) & PLACE_ELEMENTS;
    switch (tier) {
    case TIER_POINT:
        return query->mask & (points | STREET_ELEMENTS | NUMBER_ELEMENTS);
    case TIER_ROAD:
        return query->mask & (roads | STREET_ELEMENTS | ELEMENTS(CIVIC_HNO, CIVIC_HNP));
    case TIER_STREET:
        return query->mask & (places | STREET_ELEMENTS);
    default:
        return query->mask & places;
    }
}

static bool in_range(const struct address *road, int64_t number)
{
    int64_t low = road->from < road->to ? road->from : road->to;
    int64_t high = road->from < road->to ? road->to : road->from;
    return number >= low && number <= high &&
           (road->parity & (number % 2 ? ADDRESS_ODD : ADDRESS_EVEN));
}

uint64_t address_query_differences(const struct query *query, const struct entry *entry,
                                   uint64_t tested)
{
    uint64_t differences = 0;
    for (; tested; tested &= tested - 1) {
        int i = __builtin_ctzll(tested);
        bool same = i == CIVIC_HNO && entry->address.kind != ADDRESS_POINT
                        ? in_range(&entry->address, query->number)
                        : address_entry_keys_equal(query->keys[i], entry->keys[i]);
        differences |= same ? 0 : CIVIC_BIT(i);
    }
    return differences;
}

bool address_query_in_effect(struct query *query, const struct entry *entry)
{
    struct store_search *search = query->search;
    const struct address *address = &entry->address;
    int64_t next = search->now < address->effective ? address->effective : address->expires;
    if (next > search->now && next < search->valid_until)
        search->valid_until = next;
    return address->effective <= search->now && search->now < address->expires;
}

static bool spend(struct query *query, int64_t cost)
{
    query->search->budget -= cost;
    return query->search->budget >= 0;
}

/* Returns false if the scan is to end. */
static bool scan_prefix(struct query *query, const struct generation *generation, struct str prefix,
                        uint64_t tested, entry_visitor *visit, void *context)
{
    struct walk walk;
    struct entry entry;
    bool more = spend(query, SEEK_COST);
    address_walk_begin(&walk, query->txn, generation->number, (const uint8_t *)prefix.data,
                       prefix.len);
    while (more && address_walk_next(&walk))
        more = spend(query, ENTRY_COST) &&
               (address_entry_unpack(walk.cursor.value, &entry) ||
                db_check(query->txn, MDB_CORRUPTED)) &&
               visit(context, &entry, tested);
    db_cursor_close(&walk.cursor);
    return more;
}

void address_query_scan(struct query *query, enum tier tier, entry_visitor *visit, void *context)
{
    uint8_t key[KEY_SIZE];
    address_entry_key(key, tier, query->keys);
    struct generation generation;
    for (struct str list = address_generation_list(query->txn);
         address_generation_next(&list, &generation, NULL);) {
        if ((tier == TIER_POINT && !generation.points) || (tier == TIER_ROAD && !generation.sides))
            continue;
        uint64_t tested = address_query_tested(query, &generation, tier);
        struct str prefix = {(char *)key, tested & CIVIC_BIT(CIVIC_A3) ? KEY_IDENTITY : KEY_TOWN};
        if (!scan_prefix(query, &generation, prefix, tested, visit, context))
            return;
    }
}

bool address_query_scan_places(struct query *query, const struct generation *generation,
                               uint64_t tested, entry_visitor *visit, void *context)
{
    uint64_t filled = tested & query->filled;
    int finest = filled ? 63 - __builtin_clzll(filled) : CIVIC_KNOWN;
    uint8_t key[KEY_SIZE];
    address_entry_place_key(key, finest, filled ? query->keys[finest] : NULL);
    return scan_prefix(query, generation, (struct str){(char *)key, KEY_IDENTITY}, tested, visit,
                       context);
}

struct geo_point address_query_spot(const struct query *query, const struct entry *entry)
{
    /* Each number has an equal stretch and stands in its middle, so none is on a crossing. */
    const struct address *road = &entry->address;
    double step = road->parity == ADDRESS_BOTH ? 1 : 2, from = road->from;
    return address_entry_spot(road, (fabs((double)query->number - from) + step / 2) /
                                        (fabs(road->to - from) + step));
}
