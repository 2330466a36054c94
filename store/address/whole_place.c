/*
 * Towns and counties that the data holds whole. Only these are derived, since some of a town's
 * addresses say nothing of the rest.
 */
#include "derive.h"
#include "store/memo.h"
#include "store/private.h"

#include <math.h>

/* Of an outline's area. Two offices never draw one border alike. */
static const double SLIVERS = 0.001;
enum { RECORDS_MAX = 4096 };

bool address_batch_add_whole_place(struct address_batch *batch,
                                   const struct address_whole_place *place, struct error *error)
{
    struct buf points = {0};
    size_t rings = place->outline ? geo_region_ring_count(place->outline) : 0;
    for (size_t i = 0; i < rings; i++) {
        struct geo_ring ring = geo_region_ring(place->outline, i);
        buf_add(&points, ring.points, ring.count * sizeof(*ring.points));
        buf_add(&points, &(struct geo_point){NAN, NAN}, sizeof(struct geo_point));
    }
    struct address address = {ADDRESS_ALIAS,
                              "",
                              .effective = place->effective,
                              .expires = place->expires,
                              .points = rings > 0 ? (const struct geo_point *)points.data
                                                  : &(struct geo_point){0},
                              .point_count = rings > 0 ? points.len / sizeof(struct geo_point) : 1,
                              .from = ADDRESS_WHOLE};
    for (uint64_t left = PLACE_SUMMARY; left; left &= left - 1)
        address.values[__builtin_ctzll(left)] = place->values[__builtin_ctzll(left)];
    bool ok = points.failed ? error_set(error, "out of memory")
                            : address_batch_add(batch, &address, error);
    buf_free(&points);
    return ok;
}

/* A hole is wound clockwise. */
static bool read_outline(struct arena *arena, const struct address *address,
                         struct geo_shape *shape)
{
    struct geo_ring *rings = NULL, *ring;
    size_t count = 0, first = 0;
    double area = 0;
    for (size_t i = 1; i < address->point_count; i++) {
        struct geo_point from = address->points[i - 1], to = address->points[i];
        if (!isnan(to.lon)) {
            area += i > first
                        ? (from.lon - to.lon) * (from.lat + to.lat - 2 * address->points[first].lat)
                        : 0;
        } else if ((ring = ARENA_PUSH(arena, rings, count))) {
            *ring = (struct geo_ring){address->points + first, i - first, area < 0};
            first = i + 1;
            area = 0;
        }
    }
    *shape =
        (struct geo_shape){GEO_POLYGON, address->points[0], .rings = rings, .ring_count = count};
    return count > 0 && geo_shape_region(arena, shape, NULL);
}

bool address_each_whole_place(struct store_reader *reader, const char *dataset,
                              address_whole_place_visitor *visit, void *context,
                              struct error *error)
{
    struct db_txn *txn = store_reader_txn(reader);
    struct generation generation;
    struct arena arena = {0};
    struct walk walk;
    struct entry entry;
    if (!address_generation_find(txn, dataset, &generation))
        return db_ok(txn, error);
    address_walk_begin(&walk, txn, generation.number, &(uint8_t){TIER_ALIAS}, 1);
    while (address_walk_next(&walk) &&
           db_check(txn, address_entry_unpack(walk.cursor.value, &entry) ? 0 : MDB_CORRUPTED)) {
        if (!address_is_whole(&entry.address))
            continue;
        struct geo_shape shape;
        struct address_whole_place place = {
            .outline = read_outline(&arena, &entry.address, &shape) ? shape.region : NULL,
            .effective = entry.address.effective,
            .expires = entry.address.expires};
        memcpy((void *)place.values, (const void *)entry.address.values, sizeof(place.values));
        if (store_sound(reader, &arena))
            visit(context, &place);
        arena_reset(&arena);
    }
    db_cursor_close(&walk.cursor);
    arena_free(&arena);
    return db_ok(txn, error);
}

struct survey {
    const char *service;
    const struct summary *whole;
    struct store_search *search;
    struct destination sum;
};

static void survey_outline(struct survey *survey)
{
    struct store_search *search = survey->search;
    const struct address *address = &survey->whole->entry.address;
    struct lost_location *asked = search->location, area = {0};
    struct store_match *matches;
    size_t count = 0;
    search->location = &area;
    bool ok = store_afford_overlay(search, address->point_count) &&
              read_outline(search->arena, address, &area.shape) &&
              store_match(search, survey->service, RECORDS_MAX, &matches, &count);
    search->location = asked;
    double whole = ok ? geo_region_area(area.shape.region) : 0, inside = 0;
    for (size_t i = 0; ok && i < count; i++) {
        if (!address_same_destination(&matches[i].record, &matches->record))
            continue;
        /* A match that has no rival goes unmeasured. */
        inside += i > 0 || matches->overlap > 0
                      ? matches[i].overlap
                      : geo_overlap(matches->record.region, area.shape.region, &search->budget);
        search_until(search, record_end(&matches[i].record));
        if (i == 0 || matches[i].overlap > SLIVERS * whole)
            destination_merge(search->reader, &survey->sum,
                              (struct destination){matches[i].record.id & ((UINT64_C(1) << 48) - 1),
                                                   SPREAD_ONE_RECORD});
    }
    if (!ok || inside < (1 - SLIVERS) * whole)
        survey->sum.spread = SPREAD_SEVERAL_WAYS;
}

static bool add_place(void *context, const struct summary *place)
{
    struct survey *survey = context;
    const struct entry *whole = &survey->whole->entry;
    for (uint64_t left = whole->mask; left; left &= left - 1)
        if (!address_entry_keys_equal(whole->keys[__builtin_ctzll(left)],
                                      place->entry.keys[__builtin_ctzll(left)]))
            return true;
    return !address_in_effect(survey->search, &place->entry.address) ||
           destination_add(survey->search, &survey->sum, survey->service, TIER_PLACE, place, false);
}

static uint64_t survey_whole(struct store_search *search, const void *context)
{
    struct survey survey = *(const struct survey *)context;
    const struct entry *whole = &survey.whole->entry;
    struct civic_address civic = {0};
    struct query query;
    for (enum civic_element i = 0; i < CIVIC_KNOWN; i++)
        if (whole->keys[i])
            civic_set(search->arena, &civic, i, whole->address.values[i], NULL);
    address_query_init(&query, search, &civic);
    if (whole->address.point_count > 1)
        survey_outline(&survey);
    else
        address_scan(&query, TIER_PLACE, add_place, &survey);
    return destination_pack(survey.sum);
}

struct destination whole_place_destination(struct store_search *search, const char *service,
                                           const struct summary *whole)
{
    uint64_t key[] = {TIER_WHOLE << 1, whole->generation, whole->identity,
                      index_hash(str_from(service))};
    return destination_unpack(
        memo_get(search, DB_BYTES(key), survey_whole, &(struct survey){service, whole, search},
                 destination_pack((struct destination){.spread = SPREAD_SEVERAL_WAYS})));
}

struct chooser {
    struct query *query;
    const char *service;
    struct destination sums[CIVIC_PC + 1]; /* by the finest element; namesakes must agree */
};

static bool note_whole(void *context, const struct summary *whole)
{
    struct chooser *chooser = context;
    struct query *query = chooser->query;
    const struct entry *entry = &whole->entry;
    if (!(entry->mask & ADDRESS_WHOLE_ELEMENTS))
        return true;
    enum civic_element finest =
        (enum civic_element)(63 - __builtin_clzll(entry->mask & ADDRESS_WHOLE_ELEMENTS));
    /* Callers write a postal community in A3 too. But post from a town reaches beyond its border.
     */
    enum civic_element asked = finest == CIVIC_PCN && !query->keys[CIVIC_PCN] ? CIVIC_A3 : finest;
    if (!query->keys[asked] ||
        address_fit_element(query, whole->spelling, asked, entry, finest) == CIVIC_UNLIKE ||
        !address_fit_place(query, whole).accepted ||
        !address_in_effect(query->search, &entry->address))
        return true;
    chooser->sums[finest].anchored |= !(entry->mask & ~query->filled);
    destination_merge(query->search->reader, &chooser->sums[finest],
                      whole_place_destination(query->search, chooser->service, whole));
    return true;
}

/* The coarsest counts, so that its boundary is true whatever finer place a caller adds. */
struct destination address_derive_place(const struct readings *readings, const char *service)
{
    struct chooser chooser = {.service = service};
    for (size_t i = 0; i < readings->count; i++) {
        chooser.query = readings->items[i];
        if (!address_scan(chooser.query, TIER_WHOLE, note_whole, &chooser))
            return (struct destination){0};
    }
    for (size_t i = 0; i < ARRAY_LEN(chooser.sums); i++)
        if (destination_is_one(chooser.sums[i]))
            return chooser.sums[i];
    return (struct destination){0};
}
