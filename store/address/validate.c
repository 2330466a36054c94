/*
 * NENA's validation: address points, then road ranges, of which exactly one must match. Failing
 * that, elements are valid from coarse to fine up to the first that no record agrees with.
 */
#include "validate.h"

#include "db/id_set.h"
#include "scan.h"
#include "store/private.h"
#include <xxhash.h>

struct tally {
    size_t matches;
    struct entry first;
    uint64_t tested;
    uint64_t telling; /* the elements in which the matches differ */
};

struct validator {
    struct query query;
    int64_t number;     /* HNO, or -1 if that is not a whole number */
    uint64_t elements;  /* that the dataset of the run being read fills */
    struct id_set runs; /* read so far */
    struct tally points, roads;
    /* Of the entry that agrees furthest. */
    int failure;
    uint64_t valid;
    struct geo_point sample;
    bool elsewhere; /* it confirms no county or town of the query */
};

static uint64_t below(int element)
{
    return CIVIC_BIT(element) - 1;
}

/*
 * The query's elements that the data can judge. Those that it never uses say nothing, but for the
 * parts of a street's name and of a number; nor does a postcode that this record lacks.
 */
static uint64_t tested_elements(const struct query *query, const struct entry *entry,
                                uint64_t elements)
{
    uint64_t numbers = entry->address.kind == ADDRESS_POINT ? CIVIC_NUMBER_ELEMENTS
                                                            : CIVIC_RANGE(CIVIC_HNO, CIVIC_HNP);
    uint64_t unknown = query->filled & ~entry->mask & CIVIC_BIT(CIVIC_PC);
    return query->civic.mask & (elements | CIVIC_STREET_ELEMENTS | numbers) & ~unknown;
}

/* The first county or town of the query, if the entry confirms none of them, nor the postcode. */
static uint64_t unconfirmed_place(const struct query *query, const struct entry *entry)
{
    uint64_t places = query->filled & (CIVIC_RANGE(CIVIC_A2, CIVIC_A5) | CIVIC_BIT(CIVIC_PCN));
    for (uint64_t left = places | (query->filled & CIVIC_BIT(CIVIC_PC)); left; left &= left - 1) {
        uint64_t bit = left & ~(left - 1);
        for (uint64_t held = bit & TOWN_NAMES ? TOWN_NAMES : bit; held; held &= held - 1)
            if (address_entry_keys_equal(query->keys[__builtin_ctzll(bit)],
                                         entry->keys[__builtin_ctzll(held)]))
                return 0;
    }
    return places & ~(places - 1);
}

/* A road differs in HNO outside its range. */
static uint64_t differences(const struct validator *validator, const struct query *query,
                            const struct entry *entry, uint64_t tested)
{
    uint64_t wrong = 0;
    for (; tested; tested &= tested - 1) {
        int i = __builtin_ctzll(tested);
        bool same = i == CIVIC_HNO && entry->address.kind != ADDRESS_POINT
                        ? address_in_range(&entry->address, validator->number)
                        : address_entry_keys_equal(query->keys[i], entry->keys[i]);
        wrong |= same ? 0 : CIVIC_BIT(i);
    }
    return wrong | unconfirmed_place(query, entry);
}

static void note_failure(struct validator *validator, int element, uint64_t tested,
                         const struct entry *entry)
{
    /* Where a point and a road fail alike, the point has confirmed the number too. */
    bool has_number = element > CIVIC_HNO && entry->address.kind == ADDRESS_POINT;
    if (element < validator->failure || (element == validator->failure && !has_number))
        return;
    validator->failure = element;
    validator->elsewhere = unconfirmed_place(&validator->query, entry) != 0;
    validator->valid = tested & below(element);
    if (entry->address.kind != ADDRESS_POINT)
        validator->valid &= ~CIVIC_BIT(CIVIC_HNO);
    validator->sample = element > CIVIC_HNO
                            ? address_entry_number_spot(&entry->address, validator->number)
                            : address_entry_spot(&entry->address, 0.5);
}

static bool judge_record(void *context, const struct entry *entry)
{
    struct validator *validator = context;
    const struct query *query = &validator->query;
    struct tally *tally =
        entry->address.kind == ADDRESS_POINT ? &validator->points : &validator->roads;
    uint64_t tested = tested_elements(query, entry, validator->elements);
    uint64_t wrong = differences(validator, query, entry, tested);
    if ((wrong & CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_HNO)) || !entry->address.validates ||
        !address_in_effect(query->search, &entry->address))
        return true;
    if (wrong) {
        note_failure(validator, __builtin_ctzll(wrong), tested, entry);
    } else if (tally->matches++ == 0) {
        tally->first = *entry;
        tally->tested = tested;
    } else {
        for (int i = 0; i < CIVIC_KNOWN; i++)
            if (!address_entry_keys_equal(entry->keys[i], tally->first.keys[i]))
                tally->telling |= CIVIC_BIT(i);
    }
    return true;
}

/* Several streets may share a run, whose records must be counted once. */
static bool is_new_run(struct validator *validator, const struct summary *street)
{
    return id_set_add(&validator->runs, validator->query.txn,
                      XXH3_64bits_withSeed(street->head.run, KEY_NUMBER, street->generation));
}

static bool judge_street(void *context, const struct summary *street)
{
    struct validator *validator = context;
    const struct query *query = &validator->query;
    const struct entry *entry = &street->entry;
    uint64_t judged = PLACE_ELEMENTS | CIVIC_STREET_ELEMENTS;
    uint64_t tested = tested_elements(query, entry, street->elements) & judged;
    uint64_t wrong = differences(validator, query, entry, tested) & judged;
    if ((wrong & CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_RD)) ||
        !address_entry_keys_equal(query->keys[CIVIC_RD], entry->keys[CIVIC_RD]) ||
        !address_in_effect(query->search, &entry->address))
        return true;
    note_failure(validator, wrong ? __builtin_ctzll(wrong) : CIVIC_HNO, tested, entry);
    bool numbered = summary_is_road(street)
                        ? validator->number >= 0
                        : query->filled & (CIVIC_BIT(CIVIC_HNO) | CIVIC_BIT(CIVIC_LMK));
    validator->elements = street->elements;
    return wrong || !numbered || !is_new_run(validator, street) ||
           address_scan_run(query->search, street, query->keys, judge_record, validator);
}

struct place_search {
    struct validator *validator;
    struct query query;
    int failure; /* that a match means */
};

static bool judge_place(void *context, const struct summary *place)
{
    struct place_search *search = context;
    struct query *query = &search->query;
    uint64_t tested = query->civic.mask & place->elements & PLACE_ELEMENTS;
    if ((differences(search->validator, query, &place->entry, tested) & PLACE_ELEMENTS) ||
        !address_in_effect(query->search, &place->entry.address))
        return true;
    note_failure(search->validator, search->failure, tested, &place->entry);
    return false;
}

/* Drops the finest element until some place agrees with the rest. */
static void judge_places(struct validator *validator)
{
    struct place_search search = {validator, .failure = CIVIC_RD};
    uint64_t left = validator->query.civic.mask & PLACE_ELEMENTS;
    for (uint64_t more = CIVIC_BIT(CIVIC_PCN); left; more = 0) {
        address_query_narrow(&search.query, &validator->query, left | more);
        if (!address_scan(&search.query, TIER_PLACE, judge_place, &search))
            break;
        search.failure = 63 - __builtin_clzll(left);
        left &= below(search.failure);
    }
    if (validator->failure < 0 && search.failure != CIVIC_RD &&
        validator->query.search->budget >= 0)
        validator->failure = search.failure;
}

static struct address_verdict conclude(const struct validator *validator, const struct tally *tally)
{
    bool point = tally->first.address.kind == ADDRESS_POINT;
    struct address_verdict verdict = {
        .validation.valid = tally->tested,
        .place_known = true,
        .has_sample = true,
        .sample = address_entry_number_spot(&tally->first.address, validator->number)};
    struct civic_validation *validation = &verdict.validation;
    if (!point || tally->matches > 1)
        validation->valid &= ~CIVIC_BIT(CIVIC_HNO);
    if (tally->matches == 1) {
        validation->match_type = point ? "Address" : "RoadCenterline";
        return verdict;
    }
    int element = tally->telling ? __builtin_ctzll(tally->telling) : CIVIC_HNO;
    validation->invalid = CIVIC_BIT(element);
    validation->valid &= below(element);
    /* Namesakes in several towns say nothing about where the caller is. */
    verdict.has_sample = validation->valid & ~CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A1);
    return verdict;
}

static bool has_addresses(struct db_txn *txn)
{
    struct generation generation;
    for (struct str list = address_generation_list(txn);
         address_generation_next(&list, &generation, NULL);)
        if (generation.points + generation.sides > 0)
            return true;
    return false;
}

static void judge(struct validator *validator, struct address_verdict *verdict, struct entry *match)
{
    address_scan(&validator->query, TIER_STREET, judge_street, validator);
    const struct tally *points = &validator->points, *roads = &validator->roads;
    if (points->matches > 0 || roads->matches > 0) {
        bool by_road = points->matches == 0 || (points->matches > 1 && roads->matches == 1);
        *verdict = conclude(validator, by_road ? roads : points);
        *match = by_road ? roads->first : points->first;
        return;
    }
    if (validator->failure < CIVIC_RD)
        judge_places(validator);
    if (validator->failure >= 0)
        *verdict = (struct address_verdict){
            .validation = {validator->valid, CIVIC_BIT(validator->failure)},
            .place_known = validator->failure >= CIVIC_RD,
            /* With only the country and the state right, the sample could be anywhere. */
            .has_sample =
                !validator->elsewhere && (validator->valid & ~CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A1)),
            .sample = validator->sample,
        };
}

struct address_verdict address_judge(struct store_search *search, const struct civic_address *civic,
                                     struct entry *match)
{
    struct validator validator = {.failure = -1};
    struct address_verdict verdict = {0};
    struct query *query = &validator.query;
    address_query_init(query, search, civic);
    const char *number = query->keys[CIVIC_HNO];
    validator.number =
        number && !number[strspn(number, "0123456789")] ? address_query_number(query) : -1;
    if (has_addresses(query->txn))
        judge(&validator, &verdict, match);
    id_set_free(&validator.runs);
    return search->budget < 0 ? (struct address_verdict){0} : verdict;
}

bool address_validate(struct store_search *search, struct address_verdict *verdict)
{
    struct entry match;
    *verdict = address_judge(search, &search->location->civic, &match);
    return search_finish(search);
}
