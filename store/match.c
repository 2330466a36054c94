/* Matching points and civic addresses. */
#include "memo.h"
#include "private.h"

#include <stdlib.h>

bool search_finish(struct store_search *search)
{
    if (store_sound(search->reader, search->arena))
        return true;
    db_ok(search->reader->txn, &search->error);
    search->error.code = LOST_INTERNAL_ERROR;
    return false;
}

bool search_load(struct store_search *search, uint64_t id, const char *service,
                 struct store_record *record)
{
    if (!record_load_candidate(search->reader, id, service, record))
        return false;
    if (record_is_pending(record, search->now))
        search_until(search, record->effective);
    return record_in_effect(record, search->now);
}

struct gathering {
    struct store_search *search;
    const char *service;
    struct matches *found; /* pending records too */
};

static bool load_current(struct gathering *gathering, uint64_t id, struct store_record *record)
{
    struct store_search *search = gathering->search;
    return record_load_candidate(search->reader, id, gathering->service, record) &&
           (record_in_effect(record, search->now) || record_is_pending(record, search->now));
}

static bool keep(struct gathering *gathering, const struct store_match *match)
{
    struct matches *found = gathering->found;
    struct store_match *slot = ARENA_PUSH(gathering->search->arena, found->items, found->count);
    if (slot)
        *slot = *match;
    return slot != NULL;
}

/*
 * Keeps the best `limit` records in effect. A pending one matters only if it would be among them.
 */
static void choose(struct store_search *search, struct matches *found, size_t limit,
                   int (*compare)(const void *, const void *))
{
    if (found->count > 1)
        qsort(found->items, found->count, sizeof(*found->items), compare);
    struct id_set seen = {0};
    size_t kept = 0;
    for (size_t i = 0; i < found->count && kept < limit; i++) {
        const struct store_record *record = &found->items[i].record;
        if (record_is_pending(record, search->now))
            search_until(search, record->effective);
        else if (id_set_add(&seen, search->reader->txn, record->id))
            memmove(&found->items[kept++], &found->items[i], sizeof(*found->items));
    }
    id_set_free(&seen);
    found->count = kept;
    if (kept > 0)
        found->items[0].best = true;
}

static bool try_region(void *context, uint64_t id)
{
    struct gathering *gathering = context;
    struct store_match match = {0};
    return !load_current(gathering, id, &match.record) || !match.record.region ||
           geo_locate_point(match.record.region, gathering->search->location->shape.centre,
                            GEO_EDGE_TOLERANCE) == GEO_OUTSIDE ||
           keep(gathering, &match);
}

static int by_area(const void *a, const void *b)
{
    return store_record_compare(&((const struct store_match *)a)->record,
                                &((const struct store_match *)b)->record);
}

/* No budget: the work follows the data alone, and a point must always get its answer. */
void match_point(struct store_search *search, const char *service, size_t limit,
                 struct matches *found)
{
    struct gathering gathering = {search, service, found};
    struct index index = index_of(search->reader, TABLE_CELLS, service);
    *found = (struct matches){0};
    geo_index_scan(&index, geo_index_point(search->location->shape.centre), NULL, try_region,
                   &gathering);
    choose(search, found, limit, by_area);
}

static bool try_civic(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct store_match match = {.civic = *boundary};
    return !load_current(context, id, &match.record) || keep(context, &match);
}

int match_compare_civic(const struct store_match *a, const struct store_match *b)
{
    size_t first = store_civic_rank(a), second = store_civic_rank(b);
    if (first != second)
        return first > second ? -1 : 1;
    int order = record_compare_names(&a->record, &b->record);
    return order ? order : (a->civic.mask > b->civic.mask) - (a->civic.mask < b->civic.mask);
}

static int by_elements(const void *a, const void *b)
{
    return match_compare_civic(a, b);
}

static void match_civic(struct store_search *search, const char *service, size_t limit,
                        struct matches *found)
{
    struct gathering gathering = {search, service, found};
    struct civic_scan scan = {index_of(search->reader, TABLE_CIVIC, service), search->arena, NULL,
                              try_civic, &gathering};
    civic_index_match(&scan, &search->location->civic);
    choose(search, found, limit, by_elements);
}

bool store_match(struct store_search *search, const char *service, size_t limit,
                 struct store_match **matches, size_t *count)
{
    struct matches found = {0};
    bool valid = true;
    if (search->location->is_civic)
        match_civic(search, service, limit, &found);
    else if (search->location->shape.kind == GEO_POINT)
        match_point(search, service, limit, &found);
    else if (limit > 0)
        valid = match_area(search, service, limit, &found);
    *matches = found.items;
    *count = found.count;
    return search_finish(search) && valid;
}

static uint64_t find_postcodes(struct store_search *search, const void *context)
{
    const struct store_record *record = context;
    const char *id =
        arena_printf(search->arena, "coverage:" STORE_PLACES_PROFILE ":%s", record->service);
    struct store_record places;
    struct civic_address *civics;
    size_t count = 0;
    uint64_t mask = 0;
    if (id && store_find(search->reader, record->source, id, &places) && record_is_indexed(&places))
        record_civics(search->arena, &places, &civics, &count);
    for (size_t i = 0; i < count; i++)
        mask |= civics[i].mask;
    return mask & CIVIC_BIT(CIVIC_PC);
}

static bool is_by_postcode(const struct store_match *match)
{
    return store_announces_places(&match->record) && (match->civic.mask & CIVIC_BIT(CIVIC_PC));
}

bool store_shares_place(struct store_search *search, const struct store_match *best,
                        const struct store_match *other)
{
    /* A server that has announced its postcodes, and not the call's, is asked only as a last try.
     */
    return other->record.kind == STORE_COVERAGE &&
           strcmp(other->record.server, best->record.server) != 0 &&
           (best->civic.mask & ADDRESS_WHOLE_ELEMENTS) &&
           (other->civic.mask & ADDRESS_WHOLE_ELEMENTS) &&
           (is_by_postcode(other) || !is_by_postcode(best) ||
            !memo_get(search, DB_BYTES(other->record.id), find_postcodes, &other->record, 0));
}
