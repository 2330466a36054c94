/* Making a civic boundary true, by adding those elements of the query that rule its rivals out. */
#include "private.h"

/* What may go into proving that a mask holds no rival, before narrowing is the cheaper way. */
enum { PROOF_BUDGET = 1024 };

struct exclusion {
    struct store_search *search;
    const struct store_match *match; /* NULL: every record is a rival */
    const char *service;
    struct civic_address *boundary;
    bool copied; /* the boundary's fields are our own */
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

static bool find_rival(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct exclusion *exclusion = context;
    struct store_search *search = exclusion->search;
    const struct store_match *match = exclusion->match;
    struct store_match other = {.civic = *boundary};
    if ((match && id == match->record.id) ||
        !record_load_candidate(search->reader, id, exclusion->service, &other.record) ||
        (match && match_compare_civic(&other, match) > 0))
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
    for (size_t i = 0; i < exclusion->rival.count; i++) {
        const struct civic_field *theirs = &exclusion->rival.fields[i];
        const struct civic_field *ours =
            civic_counterpart(&exclusion->search->location->civic, theirs);
        if (ours && !add(exclusion, ours))
            return false;
        if (ours && strcmp(ours->key, theirs->key) != 0)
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
    struct civic_scan scan = {*index, search->arena, &proof, find_rival, exclusion};
    for (;;) {
        exclusion->found = false;
        if (civic_index_scan(&scan, mask, exclusion->boundary))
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

static bool may_outrank(uint64_t mask, const struct store_match *match)
{
    if (!match || mask & CIVIC_BIT(CIVIC_OTHER))
        return true;
    /* With no element of its own, such a rival would have matched the query and been the best. */
    if (match->best && mask == match->civic.mask)
        return false;
    return (size_t)__builtin_popcountll(mask) >= record_civic_rank(match);
}

static bool exclude_service(struct exclusion *exclusion, const char *service,
                            const struct store_match *match)
{
    struct index index = index_of(exclusion->search->reader, TABLE_CIVIC, service);
    struct index_groups masks;
    exclusion->service = service;
    exclusion->match = match;
    for (index_groups_start(&masks, &index, CIVIC_INDEX_GROUP); index_groups_next(&masks);) {
        if (may_outrank(masks.group, match) && !exclude_mask(exclusion, &index, masks.group))
            return false;
    }
    return true;
}

bool true_boundary_exclude_rivals(struct store_search *search, const struct store_match *match,
                                  const char *const *before, size_t before_count,
                                  struct civic_address *boundary)
{
    struct exclusion exclusion = {.search = search, .boundary = boundary};
    bool possible = !match || exclude_service(&exclusion, match->record.service, match);
    for (size_t i = 0; possible && i < before_count; i++)
        possible = exclude_service(&exclusion, before[i], NULL);
    return possible;
}
