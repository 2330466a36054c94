/* Validating a civic address against civic boundaries. */
#include "private.h"

#define POLITICAL_ELEMENTS (CIVIC_BIT(CIVIC_A6 + 1) - 1)

struct inquiry {
    struct store_search *search;
    const char *const *services;
    size_t count;
    const char *service; /* being scanned */
    bool found;
    uint64_t matched;
    struct store_match best;
};

static struct civic_scan scan_of(struct inquiry *inquiry, size_t service,
                                 civic_index_visitor *visit)
{
    struct store_search *search = inquiry->search;
    inquiry->service = inquiry->services[service];
    return (struct civic_scan){index_of(search->reader, TABLE_CIVIC, inquiry->service),
                               search->arena, &search->budget, visit, inquiry};
}

static bool note_match(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct inquiry *inquiry = context;
    struct store_match match = {.civic = *boundary};
    if (!search_load(inquiry->search, id, inquiry->service, &match.record))
        return true;
    if (!inquiry->found || match_compare_civic(&match, &inquiry->best) < 0)
        inquiry->best = match;
    inquiry->found = true;
    inquiry->matched |= boundary->mask;
    return true;
}

static bool note_any(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct inquiry *inquiry = context;
    struct store_record record;
    (void)boundary;
    inquiry->found = search_load(inquiry->search, id, inquiry->service, &record);
    return !inquiry->found;
}

/* Whether some boundary has all the elements `named`, and agrees with the query on `agreed`. */
static bool any_boundary(struct inquiry *inquiry, uint64_t named, uint64_t agreed)
{
    const struct civic_address *query = &inquiry->search->location->civic;
    struct civic_address place = {0};
    for (size_t i = 0; i < query->count; i++) {
        if (agreed & CIVIC_BIT(query->fields[i].element))
            civic_add(inquiry->search->arena, &place, &query->fields[i]);
    }
    inquiry->found = false;
    for (size_t i = 0; i < inquiry->count; i++) {
        struct civic_scan scan = scan_of(inquiry, i, note_any);
        struct index_groups masks;
        index_groups_start(&masks, &scan.index, CIVIC_INDEX_GROUP);
        while (index_groups_next(&masks)) {
            if ((masks.group & named) == named && !civic_index_scan(&scan, masks.group, &place))
                return inquiry->found;
        }
    }
    return false;
}

static const char *match_type(const struct store_match *match)
{
    if (match->record.kind == STORE_COVERAGE)
        return "CoverageRegion";
    return match->civic.mask & ~POLITICAL_ELEMENTS ? "Other" : "PoliticalBoundary";
}

/* From coarse to fine, up to the first failure. */
static void check_rest(struct inquiry *inquiry, bool matched, bool complete,
                       struct civic_validation *validation)
{
    uint64_t place = validation->valid;
    uint64_t rest = inquiry->search->location->civic.mask & ~place & ~CIVIC_BIT(CIVIC_OTHER);
    for (; rest && !validation->invalid; rest &= rest - 1) {
        uint64_t element = rest & ~(rest - 1);
        if (any_boundary(inquiry, element, place | element)) {
            place |= element;
            validation->valid |= matched ? 0 : element;
        } else if (inquiry->search->budget >= 0 && any_boundary(inquiry, element, place) &&
                   (complete || !matched || any_boundary(inquiry, element, element))) {
            validation->invalid = element;
        }
    }
}

bool store_validate(struct store_search *search, const char *const *services, size_t count,
                    bool complete, struct civic_validation *validation)
{
    struct inquiry inquiry = {.search = search, .services = services, .count = count};
    *validation = (struct civic_validation){0};
    for (size_t i = 0; i < count; i++) {
        struct civic_scan scan = scan_of(&inquiry, i, note_match);
        scan.budget = NULL;
        civic_index_match(&scan, &search->location->civic);
    }
    bool matched = inquiry.found;
    validation->valid = inquiry.matched & ~CIVIC_BIT(CIVIC_OTHER);
    check_rest(&inquiry, matched, complete, validation);
    if (matched)
        validation->match_type = match_type(&inquiry.best);
    return search_finish(search);
}
