/* Derived civic boundaries: streets and places whose addresses all lead one way. */
#include "derive.h"

#include "store/memo.h"
#include "store/private.h"

#include <limits.h>
#include <lostd/geo_gap.h>

enum { SPOT_COST = 20 };

/* In degrees. A street that is wider lies across 180 degrees, or is none. */
static const double BOX_MAX = 10;
/* Metres. A street that comes closer to its centre's edge may go on beyond it, unlisted. */
static const double CLEARANCE = 250;
/* One that is known by a single spot may well be the end of a long road. */
static const double CLEARANCE_OF_ONE_SPOT = 1000;

uint64_t destination_pack(struct destination destination)
{
    uint64_t packed;
    _Static_assert(sizeof(destination) == sizeof(packed), "a destination is one word of the memo");
    memcpy(&packed, &destination, sizeof(packed));
    return packed;
}

struct destination destination_unpack(uint64_t packed)
{
    struct destination destination;
    memcpy(&destination, &packed, sizeof(packed));
    return destination;
}

bool address_same_destination(const struct store_record *a, const struct store_record *b)
{
    if (a->kind != b->kind)
        return false;
    /* A centre and its stand-in are two, or a boundary would become untrue when the diversion ends.
     */
    return a->kind == STORE_COVERAGE ? strcmp(a->server, b->server) == 0
                                     : str_equal(a->fragments.uris, b->fragments.uris) &&
                                           str_equal(row_field(a->row, RECORD_DIVERSIONS),
                                                     row_field(b->row, RECORD_DIVERSIONS));
}

static void merge_records(struct store_reader *reader, struct destination *sum,
                          struct destination part)
{
    struct store_record ours, theirs;
    if (!record_load(reader, sum->record, &ours) || !record_load(reader, part.record, &theirs) ||
        !address_same_destination(&ours, &theirs)) {
        sum->spread = SPREAD_SEVERAL_WAYS;
        return;
    }
    sum->spread = SPREAD_ONE_CENTRE;
    /* By name, since ids differ between replicas. */
    if (record_compare_names(&theirs, &ours) < 0)
        sum->record = part.record;
}

bool destination_merge(struct store_reader *reader, struct destination *sum,
                       struct destination part)
{
    if (part.spread == SPREAD_EMPTY || sum->spread == SPREAD_SEVERAL_WAYS)
        return sum->spread != SPREAD_SEVERAL_WAYS;
    if (sum->spread == SPREAD_EMPTY || part.record == sum->record ||
        part.spread == SPREAD_SEVERAL_WAYS) {
        sum->spread = part.spread > sum->spread ? part.spread : sum->spread;
        sum->record = part.record;
    } else if (part.spread == SPREAD_OUTSIDE || sum->spread == SPREAD_OUTSIDE) {
        sum->spread = SPREAD_SEVERAL_WAYS;
    } else {
        merge_records(reader, sum, part);
    }
    return sum->spread != SPREAD_SEVERAL_WAYS;
}

struct probe {
    struct store_search *search;
    const char *service;
    struct geo_box box;
    struct store_record best; /* of those that meet the box; its id is 0 until there is one */
    enum geo_side side;
};

static bool probe_record(void *context, uint64_t id)
{
    struct probe *probe = context;
    struct store_search *search = probe->search;
    const struct geo_box *box = &probe->box;
    struct store_record record;
    if (!record_load_candidate(search->reader, id, probe->service, &record) || !record.region)
        return true;
    enum geo_side side =
        box->west == box->east
            ? geo_locate_point(record.region, (struct geo_point){box->west, box->south},
                               GEO_EDGE_TOLERANCE)
            : geo_locate_box(record.region, *box);
    if (side != GEO_OUTSIDE && record_is_pending(&record, search->now))
        search_until(search, record.effective);
    if (side != GEO_OUTSIDE && record_in_effect(&record, search->now) &&
        (!probe->best.id || store_record_compare(&record, &probe->best) < 0)) {
        probe->best = record;
        probe->side = side;
    }
    return address_spend(search, SPOT_COST);
}

/* Where every point of the box leads; SPREAD_SEVERAL_WAYS if an edge runs through it. */
static struct destination probe_box(struct store_search *search, const char *service,
                                    struct geo_box box)
{
    struct probe probe = {search, service, box};
    struct index index = index_of(search->reader, TABLE_CELLS, service);
    if (!address_spend(search, SPOT_COST) ||
        !geo_index_scan(&index, box, &search->budget, probe_record, &probe) ||
        (probe.side == GEO_ON_EDGE && box.west != box.east))
        return (struct destination){.spread = SPREAD_SEVERAL_WAYS};
    if (!probe.best.id)
        return (struct destination){.spread = SPREAD_OUTSIDE};
    search_until(search, record_end(&probe.best));
    return (struct destination){probe.best.id & ((UINT64_C(1) << 48) - 1), SPREAD_ONE_RECORD};
}

/* As probe_box, with room for the tolerance by which an edge counts as inside. */
static struct destination probe_around(struct store_search *search, const char *service,
                                       struct geo_box box)
{
    if (box.east - box.west > BOX_MAX || box.north - box.south > BOX_MAX)
        return (struct destination){.spread = SPREAD_SEVERAL_WAYS};
    return probe_box(search, service,
                     (struct geo_box){box.west - GEO_CACHE_MARGIN, box.south - GEO_CACHE_MARGIN,
                                      box.east + GEO_CACHE_MARGIN, box.north + GEO_CACHE_MARGIN});
}

struct survey {
    struct store_search *search;
    const char *service;
    const struct summary *summary;
    bool clear;
    struct destination sum;
};

static struct destination probe_near(const struct survey *survey, struct geo_box box)
{
    struct geo_box whole = survey->summary->head.box;
    bool is_one_spot = whole.west == whole.east && whole.south == whole.north;
    return probe_around(
        survey->search, survey->service,
        survey->clear ? geo_box_widen(box, is_one_spot ? CLEARANCE_OF_ONE_SPOT : CLEARANCE) : box);
}

static bool add_spot(struct survey *survey, struct geo_point spot)
{
    struct geo_box box = geo_index_point(spot);
    return destination_merge(survey->search->reader, &survey->sum,
                             survey->clear ? probe_near(survey, box)
                                           : probe_box(survey->search, survey->service, box));
}

static bool add_record(void *context, const struct entry *entry)
{
    struct survey *survey = context;
    const struct address *address = &entry->address;
    if (!address_on_street(survey->summary, entry) || !address_in_effect(survey->search, address))
        return true;
    if (address->kind == ADDRESS_POINT || address->parity == ADDRESS_NEITHER)
        return add_spot(survey, address_entry_spot(address, 0.5));
    struct destination whole = probe_near(survey, address_entry_box(address));
    if (whole.spread != SPREAD_SEVERAL_WAYS)
        return destination_merge(survey->search->reader, &survey->sum, whole);
    int64_t high = address->from < address->to ? address->to : address->from;
    for (int64_t number = address->from < address->to ? address->from : address->to; number <= high;
         number++)
        if (address_in_range(address, number) &&
            !add_spot(survey, address_entry_number_spot(address, number)))
            return false;
    return true;
}

static uint64_t survey_street(struct store_search *search, const void *context)
{
    struct survey survey = *(const struct survey *)context;
    /* The sample stands for the street when an address is in doubt, so it must agree too. */
    if (add_spot(&survey, survey.summary->entry.address.points[0]))
        address_scan_run(search, survey.summary, NULL, add_record, &survey);
    return destination_pack(survey.sum);
}

static bool add_member(void *context, const struct summary *street)
{
    struct survey *survey = context;
    return destination_add(survey->search, &survey->sum, survey->service, TIER_STREET, street,
                           false);
}

static uint64_t survey_place(struct store_search *search, const void *context)
{
    struct survey survey = *(const struct survey *)context;
    address_scan_members(search, survey.summary, add_member, &survey);
    return destination_pack(survey.sum);
}

bool destination_add(struct store_search *search, struct destination *sum, const char *service,
                     enum tier tier, const struct summary *summary, bool clear)
{
    const struct destination unknown = {.spread = SPREAD_SEVERAL_WAYS};
    const struct survey survey = {search, service, summary, clear};
    /* Most streets lie well inside one polygon, which their box shows at once. */
    struct destination part =
        tier == TIER_STREET ? probe_near(&survey, summary->head.box) : unknown;
    if (part.spread == SPREAD_SEVERAL_WAYS) {
        uint64_t key[] = {tier << 1 | clear, summary->generation, summary->identity,
                          index_hash(str_from(service))};
        part = destination_unpack(memo_get(search, DB_BYTES(key),
                                           tier == TIER_STREET ? survey_street : survey_place,
                                           &survey, destination_pack(unknown)));
    }
    return destination_merge(search->reader, sum, part);
}

/* The parts that a caller adds are the least likely reading, after a shortened name. */
enum { CLOSENESSES = 6 };

struct chooser {
    struct query *query;
    const char *service;
    /* For each closeness of the name: the streets with the fewest differences in their place. */
    struct choice {
        struct destination sum;
        unsigned wrong;
    } choices[CLOSENESSES];
    bool named;
};

static bool note_choice(void *context, const struct summary *street, struct fit fit)
{
    struct chooser *chooser = context;
    struct choice *choice =
        &chooser->choices[fit.parts & CIVIC_MORE_PARTS ? CLOSENESSES - 1
                          : fit.name == NAME_SHORTENED ? CLOSENESSES - 2
                                                       : 2 * fit.parts + fit.name];
    if (fit_is_contradicted(fit) ||
        (choice->sum.spread != SPREAD_EMPTY && fit.wrong > choice->wrong))
        return true;
    if (choice->sum.spread == SPREAD_EMPTY || fit.wrong < choice->wrong)
        *choice = (struct choice){{.rank = UINT8_MAX}, fit.wrong};
    unsigned rank = derived_rank(chooser->query, street);
    if (rank < choice->sum.rank)
        choice->sum.rank = rank & UINT8_MAX;
    chooser->named |= fit.named;
    if (choice->sum.spread != SPREAD_SEVERAL_WAYS)
        destination_add(chooser->query->search, &choice->sum, chooser->service, TIER_STREET, street,
                        true);
    return true;
}

/* Those with the closest name count, and any that are placed better still. */
struct destination address_derive_street(const struct readings *readings, const char *service)
{
    struct chooser chooser = {.service = service};
    for (size_t i = 0; i < readings->count; i++) {
        chooser.query = readings->items[i];
        if (chooser.query->keys[CIVIC_RD] &&
            !address_each_street(chooser.query, note_choice, &chooser))
            return (struct destination){.spread = SPREAD_SEVERAL_WAYS};
    }
    struct destination sum = {.rank = UINT8_MAX};
    unsigned wrong = UINT_MAX;
    for (const struct choice *choice = chooser.choices;
         chooser.named && choice < chooser.choices + CLOSENESSES; choice++) {
        if (choice->sum.spread == SPREAD_EMPTY || choice->wrong >= wrong)
            continue;
        wrong = choice->wrong;
        sum.rank = choice->sum.rank < sum.rank ? choice->sum.rank : sum.rank;
        destination_merge(chooser.query->search->reader, &sum, choice->sum);
    }
    return sum;
}
