/* Comparing candidates aspect by aspect, so that no one aspect outweighs another. */
#include "ranking.h"

#include <lostd/geo_gap.h>

#include <math.h>

enum { RECENT_SPOTS = 8, SPOT_COST = 60 };
/* Metres. Two streets of like names that come this close may be one, filed in two spellings. */
static const double ONE_STREET_WITHIN = 250;

static bool push_spot(struct store_search *search, struct geo_point **spots, size_t *count,
                      struct geo_point spot)
{
    /* The flats of one building often share a point. */
    for (size_t i = *count; i > 0 && i + RECENT_SPOTS > *count; i--)
        if ((*spots)[i - 1].lon == spot.lon && (*spots)[i - 1].lat == spot.lat)
            return true;
    struct geo_point *slot = ARENA_PUSH(search->arena, *spots, *count);
    if (slot)
        *slot = spot;
    return slot && address_spend(search, SPOT_COST);
}

bool ranking_add(struct ranking *ranking, const struct score *score, const struct summary *street,
                 const struct geo_point *spot)
{
    struct geo_box box = street->head.box;
    size_t i = 0;
    while (i < ranking->count && memcmp(&ranking->candidates[i].score, score, sizeof(*score)) != 0)
        i++;
    if (i == ranking->count) {
        if (!ARENA_PUSH(ranking->search->arena, ranking->candidates, ranking->count))
            return false;
        ranking->candidates[i] = (struct candidate){*score, box};
    }
    struct candidate *candidate = &ranking->candidates[i];
    candidate->box = geo_box_join(candidate->box, box);
    return address_spend(ranking->search, (int64_t)i) &&
           (!spot || push_spot(ranking->search, &candidate->spots, &candidate->spot_count, *spot));
}

static bool beats(const struct candidate *one, const struct candidate *other)
{
    const uint32_t *ours = one->score.aspects, *theirs = other->score.aspects;
    bool better = false;
    for (enum aspect i = 0; i < ASPECT_NUMBER; i++) {
        if (ours[i] > theirs[i])
            return false;
        better |= ours[i] < theirs[i];
    }
    /* A new 12 E Street is not 12 East Street across town. */
    if (ours[ASPECT_NAME] < theirs[ASPECT_NAME] &&
        !geo_boxes_meet(geo_box_widen(one->box, ONE_STREET_WITHIN), other->box))
        return true;
    if (ours[ASPECT_NUMBER] > theirs[ASPECT_NUMBER])
        return false;
    /* A shortened name must fit one street by itself. */
    return better || (one->score.street == other->score.street &&
                      (ours[ASPECT_NUMBER] < theirs[ASPECT_NUMBER] ||
                       (ours[ASPECT_NUMBER] != NUMBER_UNLISTED &&
                        one->score.tie_break < other->score.tie_break)));
}

bool ranking_beats(const struct ranking *ranking, const struct candidate *candidate,
                   enum number_fit worst)
{
    for (size_t i = 0; i < ranking->count; i++) {
        const struct candidate *other = &ranking->candidates[i];
        if (other->score.aspects[ASPECT_NUMBER] <= worst && beats(other, candidate))
            return true;
    }
    return false;
}

struct address_spots ranking_result(const struct ranking *ranking)
{
    struct address_spots result = {.rank = SIZE_MAX};
    bool is_placed = false;
    for (const struct candidate *left = ranking->candidates;
         left && left < ranking->candidates + ranking->count; left++) {
        if (left->spot_count == 0 || ranking_beats(ranking, left, NUMBER_UNLISTED))
            continue;
        enum lost_evidence evidence =
            left->score.evidence ? left->score.evidence : LOST_BY_INFERENCE;
        result.evidence =
            result.count == 0 || evidence < result.evidence ? evidence : result.evidence;
        is_placed |= left->score.evidence != LOST_UNSTATED;
        if (left->score.aspects[ASPECT_NUMBER] != NUMBER_UNLISTED)
            result.rank = 0;
        else if (left->score.rank < result.rank)
            result.rank = left->score.rank;
        for (size_t i = 0; i < left->spot_count; i++) {
            struct geo_point *slot = ARENA_PUSH(ranking->search->arena, result.items, result.count);
            if (slot)
                *slot = left->spots[i];
        }
    }
    return is_placed ? result : (struct address_spots){0};
}
