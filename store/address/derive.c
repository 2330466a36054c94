/* Derived civic boundaries: streets and places whose addresses all lead one way. */
#include "derive.h"

#include "store/memo.h"
#include "store/private.h"

#include <limits.h>

enum { SPOT_COST = 20 };

/* In degrees. A street that is wider lies across 180 degrees, or is none. */
static const double BOX_MAX = 10;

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

static bool merge(struct store_reader *reader, struct destination *sum, struct destination part)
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
        (!probe->best.id || record_compare(&record, &probe->best) < 0)) {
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
    struct destination sum;
};

static bool add_spot(struct survey *survey, struct geo_point spot)
{
    return merge(survey->search->reader, &survey->sum,
                 probe_box(survey->search, survey->service, geo_index_point(spot)));
}

static bool add_record(void *context, const struct entry *entry)
{
    struct survey *survey = context;
    const struct address *address = &entry->address;
    if (!address_on_street(survey->summary, entry) || !address_in_effect(survey->search, address))
        return true;
    if (address->kind == ADDRESS_POINT || address->parity == ADDRESS_NEITHER)
        return add_spot(survey, address_entry_spot(address, 0.5));
    struct destination whole =
        probe_around(survey->search, survey->service, address_entry_box(address));
    if (whole.spread != SPREAD_SEVERAL_WAYS)
        return merge(survey->search->reader, &survey->sum, whole);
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
    return destination_add(survey->search, &survey->sum, survey->service, TIER_STREET, street);
}

static uint64_t survey_place(struct store_search *search, const void *context)
{
    struct survey survey = *(const struct survey *)context;
    address_scan_members(search, survey.summary, add_member, &survey);
    return destination_pack(survey.sum);
}

bool destination_add(struct store_search *search, struct destination *sum, const char *service,
                     enum tier tier, const struct summary *summary)
{
    const struct destination unknown = {.spread = SPREAD_SEVERAL_WAYS};
    /* Most streets lie well inside one polygon, which their box shows at once. */
    struct destination part =
        tier == TIER_STREET ? probe_around(search, service, summary->head.box) : unknown;
    if (part.spread == SPREAD_SEVERAL_WAYS) {
        uint64_t key[] = {tier, summary->generation, summary->identity,
                          index_hash(str_from(service))};
        part = destination_unpack(
            memo_get(search, DB_BYTES(key), tier == TIER_STREET ? survey_street : survey_place,
                     &(struct survey){search, service, summary}, destination_pack(unknown)));
    }
    return merge(search->reader, sum, part);
}

unsigned derived_rank(const struct query *query, const struct summary *summary)
{
    return (unsigned)__builtin_popcountll((query->filled & summary->elements & TOWN_ELEMENTS) |
                                          (summary->entry.mask & CIVIC_STREET_ELEMENTS));
}

struct choice {
    struct summary summary;
    unsigned wrong, name, rank; /* `name` is lower for a closer one */
};

struct chooser {
    struct query *query;
    enum tier tier;
    struct choice **choices;
    size_t count;
    bool named;
};

static bool note_choice(void *context, const struct summary *summary)
{
    struct chooser *chooser = context;
    struct query *query = chooser->query;
    bool street = chooser->tier == TIER_STREET;
    struct fit fit =
        street ? address_fit_street(query, summary) : address_fit_place(query, summary);
    if (!(street ? fit.accepted : fit.own) ||
        !address_in_effect(query->search, &summary->entry.address))
        return true;
    struct arena *arena = query->search->arena;
    struct choice *choice = arena_raw(arena, sizeof(*choice));
    struct choice **slot = choice ? ARENA_PUSH(arena, chooser->choices, chooser->count) : NULL;
    if (!slot)
        return false;
    /* A place is taken whole: postal communities reach beyond what the data knows of them. */
    *choice =
        (struct choice){*summary, street ? fit.wrong : 0, fit.parts, derived_rank(query, summary)};
    *slot = choice;
    chooser->named |= fit.named;
    return true;
}

/* Of those with the closest name, the best placed count; and any that is placed better still. */
static struct destination sum_choices(const struct chooser *chooser, const char *service)
{
    unsigned name = UINT_MAX, wrong = UINT_MAX, rank = UINT8_MAX;
    for (size_t i = 0; i < chooser->count; i++) {
        const struct choice *choice = chooser->choices[i];
        if (choice->name < name || (choice->name == name && choice->wrong < wrong)) {
            name = choice->name;
            wrong = choice->wrong;
        }
    }
    struct destination sum = {0};
    for (size_t i = 0; i < chooser->count; i++) {
        const struct choice *choice = chooser->choices[i];
        if (choice->wrong > wrong || (choice->wrong == wrong && choice->name > name))
            continue;
        rank = choice->rank < rank ? choice->rank : rank;
        if (!destination_add(chooser->query->search, &sum, service, chooser->tier,
                             &choice->summary))
            break;
    }
    sum.rank = rank & UINT8_MAX;
    return sum;
}

struct destination address_derive(const struct readings *readings, const char *service)
{
    for (enum tier tier = TIER_STREET; tier <= TIER_PLACE; tier++) {
        struct chooser chooser = {.tier = tier};
        for (size_t i = 0; i < readings->count; i++) {
            chooser.query = readings->items[i];
            if ((tier == TIER_PLACE || chooser.query->keys[CIVIC_RD]) &&
                !address_scan(chooser.query, tier, note_choice, &chooser))
                return (struct destination){0};
        }
        if (chooser.named)
            return sum_choices(&chooser, service);
    }
    return (struct destination){0};
}
