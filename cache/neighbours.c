/*
 * Finding the entries that a guess is made from: those that overlap an area, or share a building.
 */
#include "answers.h"

#include <lostd/cache_outage.h>

#include <errno.h>

enum { ENTRY_COST = 200 }; /* of reading one, in the units of geo_overlap */

struct search {
    struct cache_reader *reader;
    struct db_txn *txn;
    struct arena *arena;
    struct cache_question *question;
    const struct geo_region *region; /* of the area */
    struct civic_address hidden;     /* of the address */
    struct cache_neighbours found;
};

static bool get_row(struct search *search, uint64_t id, struct entry_row *row)
{
    struct cache_question *question = search->question;
    question->budget -= ENTRY_COST;
    return entry_get(search->txn, id, row) &&
           (!question->scope || entry_serves(row, question->service, question->scope));
}

static void keep(struct search *search, const struct entry_row *row, double share, double area)
{
    struct cache_neighbour *neighbour =
        ARENA_PUSH(search->arena, search->found.items, search->found.count);
    if (!db_check(search->txn, neighbour ? 0 : ENOMEM) || !neighbour ||
        !entry_read(search->txn, search->arena, row, &neighbour->entry))
        return;
    neighbour->share = share;
    neighbour->area = area;
    if (search->question->want_region)
        entry_read_place(search->txn, search->arena, row, &neighbour->entry.boundary);
}

static bool may_go_on(const struct search *search)
{
    return !search->txn->failure && search->question->budget >= 0;
}

static bool measure(void *context, uint64_t id)
{
    struct search *search = context;
    struct entry_row row;
    if (!get_row(search, id, &row) || row.is_civic ||
        !reader_check_place(search->reader, search->txn, &row))
        return may_go_on(search);
    const struct geo_region *region = (const struct geo_region *)row.place.data;
    double overlap = geo_overlap(region, search->region, &search->question->budget);
    if (overlap > 0)
        keep(search, &row, overlap / geo_region_area(search->region), geo_region_area(region));
    return may_go_on(search);
}

static void find_overlaps(struct db_txn *txn, void *context)
{
    struct search *search = context;
    struct index index = tables_index(txn, search->question->service, false);
    search->txn = txn;
    geo_index_scan(&index, geo_region_box(search->region), &search->question->budget, measure,
                   search);
}

static bool take_exact(void *context, uint64_t id)
{
    struct search *search = context;
    struct entry_row row;
    if (get_row(search, id, &row))
        keep(search, &row, 1, 0);
    return may_go_on(search);
}

/* Some servers give each flat a boundary of its own. */
static bool take_part(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct search *search = context;
    struct civic_address building;
    struct entry_row row;
    if (exact_building_of(search->arena, boundary, &building) &&
        civic_contains(&building, &search->hidden) && get_row(search, id, &row))
        keep(search, &row, 1, 0);
    return may_go_on(search);
}

static void find_in_building(struct db_txn *txn, void *context)
{
    struct search *search = context;
    struct cache_question *question = search->question;
    struct lost_location building = {.is_civic = true};
    uint8_t hash[QUERY_HASH_SIZE];
    search->txn = txn;
    if (!exact_building_of(search->arena, &question->location->civic, &building.civic))
        return;
    if (query_hash(search->reader->hasher, txn, question->service, question->scope, &building,
                   hash))
        exact_each_in_building(txn, hash, take_exact, search);
    struct civic_scan scan = {tables_index(txn, question->service, true), search->arena,
                              &question->budget, take_part, search};
    search->hidden = question->location->civic;
    if (hide_address(search->reader->hasher, txn, search->arena, &search->hidden) &&
        hide_address(search->reader->hasher, txn, search->arena, &building.civic))
        civic_index_compatible(&scan, &building.civic);
}

struct cache_neighbours cache_find_neighbours(struct cache_reader *reader, struct arena *arena,
                                              struct cache_question *question)
{
    struct search search = {.reader = reader, .arena = arena, .question = question};
    struct lost_location *location = question->location;
    if (!location->is_civic && location->shape.kind != GEO_POINT)
        search.region = geo_shape_region(arena, &location->shape, NULL);
    bool has_area = search.region && !geo_region_is_empty(search.region);
    bool read = (location->is_civic || has_area) &&
                reader_run(reader, has_area ? find_overlaps : find_in_building, &search);
    return read && question->budget >= 0 && !arena->failed ? search.found
                                                           : (struct cache_neighbours){0};
}
