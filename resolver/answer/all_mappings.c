/* With all-mappings, an answer names every mapping that holds the location, as NENA i3 asks. */
#include "all_mappings.h"

#include <lostd/store_gap.h>

static bool is_listed(const struct matches *matches, uint64_t id)
{
    for (size_t i = 0; i < matches->count; i++) {
        if (matches->candidates[i].match.record.id == id)
            return true;
    }
    return false;
}

static bool holds_spots(const struct store_record *record, const struct matches *matches)
{
    for (size_t i = 0; i < matches->spots.count; i++) {
        if (geo_locate_point(record->region, matches->spots.items[i], GEO_EDGE_TOLERANCE) ==
            GEO_OUTSIDE)
            return false;
    }
    return true;
}

bool all_mappings_add(struct decision *decision, struct matches *matches)
{
    if (!decision->settings->all_mappings)
        return true;
    const struct candidate best = matches->candidates[0];
    struct store_search *search = &decision->search;
    struct lost_location spot = {.shape.kind = GEO_POINT};
    bool at_spots = best.by_address && matches->spots.count > 0;
    if (at_spots) {
        spot.shape.centre = matches->spots.items[0];
        search->location = &spot;
    }
    struct store_match *others = NULL;
    size_t count = 0;
    bool ok = store_match_others(search, &best.match.record, &others, &count);
    search->location = &decision->request->location;
    for (size_t i = 0; ok && i < count; i++) {
        const struct store_record *record = &others[i].record;
        if (is_listed(matches, record->id) || store_is_not_implemented(record) ||
            (at_spots && !holds_spots(record, matches)))
            continue;
        struct candidate *slot = ARENA_PUSH(decision->arena, matches->candidates, matches->count);
        if (!slot)
            return false;
        *slot = best;
        slot->match = others[i];
        explain(decision->query, "%s: mapping %s of %s holds the location too", record->service,
                record->source_id, record->source);
    }
    return ok;
}

/*
 * Whoever reuses one mapping inside its boundary would miss the others. So a boundary goes only
 * with a mapping that is the whole answer everywhere in it.
 */
bool all_mappings_allow_boundary(struct decision *decision, const struct matches *matches)
{
    const struct candidate *best = matches->candidates;
    return !decision->settings->all_mappings || (matches->count == 1 && !best->by_address &&
                                                 store_is_alone(&decision->search, &best->match));
}
