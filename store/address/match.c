/* The civic boundaries that hold an address: as given, in another spelling, or derived. */
#include "derive.h"
#include "store/private.h"
#include "store/spelling.h"

#include <stdlib.h>

struct contender {
    struct store_match match;
    size_t rank;
    /* Among those of one rank. */
    enum { AS_GIVEN, RESPELT, DERIVED } reading;
};

struct contest {
    struct store_search *search;
    const char *service;
    struct query *query; /* being looked up */
    bool partly;         /* under its finest element alone */
    size_t floor;        /* a respelt boundary must have more elements to matter */
    struct contender *contenders;
    size_t count;
};

static bool enter(struct contest *contest, struct contender contender)
{
    struct contender *slot =
        ARENA_PUSH(contest->search->arena, contest->contenders, contest->count);
    if (slot)
        *slot = contender;
    return slot != NULL;
}

static bool try_respelt(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct contest *contest = context;
    struct store_search *search = contest->search;
    struct query *query = contest->query;
    struct store_match match = {.civic = *boundary};
    enum civic_likeness likeness[CIVIC_RD];
    struct civic_address named =
        contest->partly ? civic_part(search->arena, boundary, query->filled) : *boundary;
    if ((contest->partly ? named.count == boundary->count
                         : civic_contains(boundary, &search->location->civic)) ||
        !civic_respelt_contains(search->arena, &named, &query->civic, likeness) ||
        !address_fit_is_closest(query, CIVIC_A2, likeness[CIVIC_A2]) ||
        !address_fit_is_closest(query, CIVIC_A3, likeness[CIVIC_A3]) ||
        !search_load(search, id, contest->service, &match.record))
        return true;
    return enter(contest, (struct contender){match, store_civic_rank(&match), RESPELT});
}

static void find_respelt(struct contest *contest)
{
    struct store_search *search = contest->search;
    const struct civic_address *civic = &contest->query->civic;
    struct civic_scan scan = {spelling_index_of(search->reader, contest->service, contest->partly),
                              search->arena,
                              NULL,
                              try_respelt,
                              contest,
                              .unchecked = true};
    struct civic_address key = {0};
    struct index_groups masks;
    for (index_groups_start(&masks, &scan.index, CIVIC_INDEX_GROUP); index_groups_next(&masks);) {
        if ((masks.group & ~civic->mask) ||
            (!contest->partly && spelling_mask_rank(masks.group) <= contest->floor))
            continue;
        if (!key.fields)
            key = spelling_key(search->arena, civic);
        if (!(masks.group & ~key.mask))
            civic_index_scan(&scan, masks.group, &key);
    }
}

/* A place counts as no elements, and so beats no imported boundary. */
static bool find_derived(struct contest *contest, const struct readings *readings)
{
    struct destination derived = address_derive_street(readings, contest->service);
    bool by_street = destination_is_one(derived);
    struct store_match match = {0};
    if (!by_street)
        derived = address_derive_place(readings, contest->service);
    if (destination_is_one(derived) && contest->search->budget >= 0 &&
        record_load(contest->search->reader, derived.record, &match.record))
        enter(contest, (struct contender){match, by_street ? derived.rank : 0, DERIVED});
    return by_street;
}

static int by_rank(const void *left, const void *right)
{
    const struct contender *a = left, *b = right;
    if (a->rank != b->rank)
        return a->rank > b->rank ? -1 : 1;
    return a->reading != b->reading ? (int)a->reading - (int)b->reading
                                    : match_compare_civic(&a->match, &b->match);
}

static bool is_same_boundary(const struct civic_address *a, const struct civic_address *b)
{
    return a->count == b->count && civic_contains(a, b);
}

/* Records that share one boundary tie as they always do. Different boundaries are two readings,
 * unless each server can be asked for the house. */
static bool is_in_doubt(const struct contest *contest, const struct contender *contender)
{
    for (size_t i = 0; contender->reading == RESPELT &&
                       !store_announces_places(&contender->match.record) && i < contest->count;
         i++) {
        const struct contender *other = &contest->contenders[i];
        if (other->reading == RESPELT && !store_announces_places(&other->match.record) &&
            other->rank == contender->rank &&
            !address_same_destination(&other->match.record, &contender->match.record) &&
            !is_same_boundary(&other->match.civic, &contender->match.civic))
            return true;
    }
    return false;
}

static bool is_listed(const struct address_matches *found, uint64_t id)
{
    for (size_t i = 0; i < found->count; i++)
        if (found->items[i].record.id == id)
            return true;
    return false;
}

static void choose(struct contest *contest, size_t limit, struct address_matches *found)
{
    qsort(contest->contenders, contest->count, sizeof(*contest->contenders), by_rank);
    *found = (struct address_matches){0};
    for (size_t i = 0; i < contest->count && found->count < limit; i++) {
        const struct contender *contender = &contest->contenders[i];
        bool doubted = is_in_doubt(contest, contender);
        found->doubted |= doubted;
        /* Only the first can be told to be derived, so one further down is left out. */
        if (doubted || is_listed(found, contender->match.record.id) ||
            (contender->reading == DERIVED && found->count > 0))
            continue;
        struct store_match *slot = ARENA_PUSH(contest->search->arena, found->items, found->count);
        if (!slot)
            return;
        *slot = contender->match;
        slot->best &= found->count == 1;
        found->derived |= contender->reading == DERIVED;
    }
}

bool address_match(struct store_search *search, const char *service, bool derive, size_t limit,
                   struct address_matches *found)
{
    *found = (struct address_matches){0};
    if (!store_has_service(search->reader, service))
        return search_finish(search);
    if (!store_match(search, service, limit, &found->items, &found->count))
        return false;
    struct contest contest = {search, service};
    /* Behind a coverage region, lesser matches are tried in turn. */
    if (found->count > 0 && found->items->record.kind == STORE_MAPPING)
        contest.floor = store_civic_rank(found->items);
    struct readings readings = address_readings(search);
    for (size_t i = 0; i < readings.count; i++) {
        contest.query = readings.items[i];
        contest.partly = false;
        find_respelt(&contest);
        contest.partly = true;
        find_respelt(&contest);
    }
    bool by_street = derive && find_derived(&contest, &readings);
    if (contest.count == 0)
        return search_finish(search);
    for (size_t i = 0; i < found->count; i++)
        enter(&contest,
              (struct contender){found->items[i], store_civic_rank(&found->items[i]), AS_GIVEN});
    /* Another server that has addresses in the town has no better claim than our street. */
    for (size_t i = 0; by_street && i < contest.count; i++)
        if (store_announces_places(&contest.contenders[i].match.record))
            contest.contenders[i].rank = 0;
    choose(&contest, limit, found);
    found->by_street = found->derived && by_street;
    return search_finish(search);
}
