/* Making a civic boundary true, by adding those elements of the query that rule its rivals out. */
#include "store/private.h"
#include "store/spelling.h"

/* What may go into proving that a mask holds no rival, before narrowing is the cheaper way. */
enum { PROOF_BUDGET = 1024 };

struct exclusion {
    struct store_search *search;
    struct civic_address *boundary;
    bool copied; /* the boundary's fields are our own */

    const char *service;
    uint64_t id;                     /* of the record whose boundary this is; or 0 */
    size_t rank;                     /* a boundary of fewer elements is no rival */
    const struct store_match *match; /* if it matched exactly, and so may win a tie */
    const struct store_record *record;
    bool of_sharers; /* see store_shares_place: rank does not matter to them */
    bool respelt;    /* the rivals that need another spelling are being sought */

    bool found;
    struct civic_address rival;
};

bool civic_merge(struct arena *arena, struct civic_address *to, const struct civic_address *from)
{
    for (size_t i = 0; i < from->count; i++) {
        if (!civic_add(arena, to, &from->fields[i]))
            return false;
    }
    return true;
}

static bool add(struct exclusion *exclusion, const struct civic_field *field)
{
    struct arena *arena = exclusion->search->arena;
    if (!exclusion->copied) {
        struct civic_address given = *exclusion->boundary;
        *exclusion->boundary = (struct civic_address){.lang = given.lang};
        exclusion->copied = true;
        if (!civic_merge(arena, exclusion->boundary, &given))
            return false;
    }
    return civic_add(arena, exclusion->boundary, field);
}

static bool outranks(const struct exclusion *exclusion, const struct store_match *other)
{
    if (exclusion->of_sharers)
        return store_shares_place(
            exclusion->search,
            &(struct store_match){.record = *exclusion->record, .civic = *exclusion->boundary},
            other);
    if (!exclusion->match)
        return store_civic_rank(other) >= exclusion->rank;
    return exclusion->respelt ? store_civic_rank(other) > exclusion->rank
                              : match_compare_civic(other, exclusion->match) <= 0;
}

static bool find_rival(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct exclusion *exclusion = context;
    struct store_search *search = exclusion->search;
    struct store_match other = {.civic = *boundary};
    if (id == exclusion->id ||
        !record_load_candidate(search->reader, id, exclusion->service, &other.record) ||
        !outranks(exclusion, &other) ||
        (exclusion->respelt &&
         civic_respelt_conflicts(search->arena, boundary, exclusion->boundary)))
        return true;
    if (record_is_pending(&other.record, search->now))
        search_until(search, other.record.effective);
    exclusion->found = record_in_effect(&other.record, search->now);
    exclusion->rival = *boundary;
    return !exclusion->found;
}

/* Adds the query's values for the rival's elements, coarse to fine, until one differs. */
static bool rule_out(struct exclusion *exclusion)
{
    struct store_search *search = exclusion->search;
    for (size_t i = 0; i < exclusion->rival.count; i++) {
        const struct civic_field *theirs = &exclusion->rival.fields[i];
        const struct civic_field *ours = civic_counterpart(&search->location->civic, theirs);
        if (!ours)
            continue;
        if (!add(exclusion, ours))
            return false;
        if (exclusion->respelt ? civic_respelt_conflicts(search->arena, &exclusion->rival,
                                                         exclusion->boundary) != 0
                               : strcmp(ours->key, theirs->key) != 0)
            return true;
    }
    return false;
}

static bool add_all(struct exclusion *exclusion, uint64_t mask)
{
    const struct civic_address *query = &exclusion->search->location->civic;
    for (size_t i = 0; i < query->count; i++) {
        if (mask & CIVIC_BIT(query->fields[i].element) && !add(exclusion, &query->fields[i]))
            return false;
    }
    return true;
}

/* Each round adds an element, so there are no more rounds than the query has elements. */
static bool exclude_mask(struct exclusion *exclusion, const struct index *index, uint64_t mask)
{
    struct store_search *search = exclusion->search;
    int64_t proof = PROOF_BUDGET;
    struct civic_scan scan = {*index,     search->arena, &proof,
                              find_rival, exclusion,     exclusion->respelt};
    for (;;) {
        exclusion->found = false;
        struct civic_address key = *exclusion->boundary;
        /* Until the country is given, a caller could choose whose spelling applies. */
        if (exclusion->respelt)
            key = key.mask & CIVIC_BIT(CIVIC_COUNTRY) ? spelling_key(search->arena, &key)
                                                      : (struct civic_address){0};
        if (civic_index_scan(&scan, mask, &key))
            return true;
        if (exclusion->found) {
            if (!rule_out(exclusion))
                return false;
        } else if (scan.budget == &proof && add_all(exclusion, mask)) {
            scan.budget = &search->budget;
        } else {
            return false;
        }
    }
}

static bool may_outrank(const struct exclusion *exclusion, uint64_t mask)
{
    const struct store_match *match = exclusion->match;
    if (exclusion->respelt)
        return spelling_mask_rank(mask) >= exclusion->rank + (match != NULL);
    if (mask & CIVIC_BIT(CIVIC_OTHER))
        return true;
    /* With no element of its own, such a rival would have matched the query and been the best. */
    if (match && match->best && mask == match->civic.mask)
        return false;
    return mask_rank(mask) >= exclusion->rank;
}

static bool exclude_table(struct exclusion *exclusion, enum store_table table)
{
    struct index index = index_of(exclusion->search->reader, table, exclusion->service);
    struct index_groups masks;
    exclusion->respelt = table == TABLE_SPELLINGS;
    for (index_groups_start(&masks, &index, CIVIC_INDEX_GROUP); index_groups_next(&masks);) {
        if (may_outrank(exclusion, masks.group) && !exclude_mask(exclusion, &index, masks.group))
            return false;
    }
    return true;
}

static bool exclude_service(struct exclusion *exclusion)
{
    return exclude_table(exclusion, TABLE_CIVIC) && exclude_table(exclusion, TABLE_SPELLINGS);
}

static bool exclude(struct exclusion *exclusion, const char *const *before, size_t before_count)
{
    bool possible = !exclusion->service || exclude_service(exclusion);
    exclusion->id = exclusion->rank = 0;
    exclusion->match = NULL;
    exclusion->of_sharers = exclusion->search->excludes_sharers && exclusion->record &&
                            exclusion->record->kind == STORE_COVERAGE;
    possible = possible && (!exclusion->of_sharers || exclude_service(exclusion));
    exclusion->of_sharers = false;
    /* Every record of a service that comes before is a rival. */
    for (size_t i = 0; possible && i < before_count; i++) {
        exclusion->service = before[i];
        possible = exclude_service(exclusion);
    }
    return possible;
}

bool true_boundary_exclude_rivals(struct store_search *search, const struct store_match *match,
                                  const char *const *before, size_t before_count,
                                  struct civic_address *boundary)
{
    struct exclusion exclusion = {search, boundary, .match = match};
    if (match) {
        exclusion.service = match->record.service;
        exclusion.id = match->record.id;
        exclusion.record = &match->record;
        exclusion.rank = store_civic_rank(match);
    }
    return exclude(&exclusion, before, before_count);
}

bool true_boundary_exclude_ranked(struct store_search *search, const struct store_record *record,
                                  size_t rank, const char *const *before, size_t before_count,
                                  struct civic_address *boundary)
{
    struct exclusion exclusion = {search,           boundary,     .service = record->service,
                                  .id = record->id, .rank = rank, .record = record};
    return exclude(&exclusion, before, before_count);
}
