/*
 * NENA's validation: address points, then road ranges, of which exactly one must match. Failing
 * that, elements are valid from coarse to fine up to the first that no record agrees with.
 */
#include "scan.h"

struct tally {
    size_t matches;
    struct entry first;
    uint64_t tested;
    uint64_t telling; /* the elements in which the matches differ */
};

struct validator {
    struct query query;
    struct tally tally;
    /* Of the entry that agrees furthest. */
    int failure;
    uint64_t valid;
    bool has_sample;
    struct geo_point sample;
};

static uint64_t below(int element)
{
    return CIVIC_BIT(element) - 1;
}

static void note_failure(struct validator *validator, int element, uint64_t tested,
                         const struct entry *entry)
{
    if (element <= validator->failure)
        return;
    validator->failure = element;
    validator->valid = tested & below(element);
    if (entry->address.kind != ADDRESS_POINT)
        validator->valid &= ~CIVIC_BIT(CIVIC_HNO);
    validator->has_sample = true;
    validator->sample = element > CIVIC_HNO ? address_query_spot(&validator->query, entry)
                                            : address_entry_spot(&entry->address, 0.5);
}

static bool judge_record(void *context, const struct entry *entry, uint64_t tested)
{
    struct validator *validator = context;
    struct tally *tally = &validator->tally;
    uint64_t wrong = address_query_differences(&validator->query, entry, tested);
    if ((wrong & ELEMENTS(CIVIC_COUNTRY, CIVIC_HNO)) || !entry->address.validates ||
        !address_query_in_effect(&validator->query, entry))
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

static bool judge_street(void *context, const struct entry *entry, uint64_t tested)
{
    struct validator *validator = context;
    const struct query *query = &validator->query;
    uint64_t wrong = address_query_differences(query, entry, tested);
    if (!(wrong & ELEMENTS(CIVIC_COUNTRY, CIVIC_RD)) &&
        address_entry_keys_equal(query->keys[CIVIC_RD], entry->keys[CIVIC_RD]) &&
        address_query_in_effect(&validator->query, entry))
        note_failure(validator, wrong ? __builtin_ctzll(wrong) : CIVIC_HNO, tested, entry);
    return validator->failure < CIVIC_HNO;
}

struct place_search {
    struct validator *validator;
    int failure; /* that a match means */
};

static bool judge_place(void *context, const struct entry *entry, uint64_t tested)
{
    const struct place_search *search = context;
    struct query *query = &search->validator->query;
    if (address_query_differences(query, entry, tested) || !address_query_in_effect(query, entry))
        return true;
    note_failure(search->validator, search->failure, tested, entry);
    return false;
}

/* Drops the finest element until some place agrees with the rest. */
static void judge_places(struct validator *validator)
{
    struct query *query = &validator->query;
    struct generation generation;
    for (struct str list = address_generation_list(query->txn);
         address_generation_next(&list, &generation, NULL);) {
        struct place_search search = {validator, CIVIC_RD};
        uint64_t tested = address_query_tested(query, &generation, TIER_PLACE);
        while (tested && search.failure > validator->failure) {
            address_query_scan_places(query, &generation, tested, judge_place, &search);
            search.failure = 63 - __builtin_clzll(tested);
            tested &= below(search.failure);
        }
        if (!tested && search.failure > validator->failure && search.failure != CIVIC_RD) {
            validator->failure = search.failure;
            validator->valid = 0;
            validator->has_sample = false;
        }
    }
}

static struct address_verdict conclude(const struct query *query, const struct tally *tally)
{
    bool point = tally->first.address.kind == ADDRESS_POINT;
    struct address_verdict verdict = {.validation.valid = tally->tested,
                                      .place_known = true,
                                      .has_sample = true,
                                      .sample = address_query_spot(query, &tally->first)};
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
    return verdict;
}

static void judge(struct validator *validator, struct address_verdict *verdict)
{
    struct query *query = &validator->query;
    if (query->filled & (CIVIC_BIT(CIVIC_HNO) | CIVIC_BIT(CIVIC_LMK)))
        address_query_scan(query, TIER_POINT, judge_record, validator);
    struct tally points = validator->tally;
    validator->tally = (struct tally){0};
    if (points.matches != 1 && query->number >= 0)
        address_query_scan(query, TIER_ROAD, judge_record, validator);
    const struct tally *roads = &validator->tally;
    if (points.matches > 0 || roads->matches > 0) {
        *verdict = conclude(query, roads->matches == 1 || points.matches == 0 ? roads : &points);
        return;
    }
    if (validator->failure < CIVIC_HNO)
        address_query_scan(query, TIER_STREET, judge_street, validator);
    if (validator->failure < CIVIC_RD)
        judge_places(validator);
    if (validator->failure >= 0)
        *verdict = (struct address_verdict){
            .validation = {validator->valid, CIVIC_BIT(validator->failure)},
            .place_known = validator->failure >= CIVIC_RD,
            .has_sample = validator->has_sample,
            .sample = validator->sample,
        };
}

bool address_validate(struct store_search *search, struct address_verdict *verdict)
{
    struct validator validator = {.failure = -1};
    address_query_init(&validator.query, search, &search->location->civic);
    *verdict = (struct address_verdict){0};
    judge(&validator, verdict);
    if (search->budget < 0)
        *verdict = (struct address_verdict){0};
    return address_query_end(&validator.query);
}
