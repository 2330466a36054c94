/* Gaps and overlaps between records. */
#ifndef LOSTD_STORE_GAP_H
#define LOSTD_STORE_GAP_H

#include <lostd/store.h>

/*
 * Whether `point` lies in a gap of less than `width` metres between records of `services`. If so,
 * it is moved just inside the nearest of them. A failure shows at the search's next call.
 */
bool store_leave_gap(struct store_search *search, const char *const *services, size_t count,
                     double width, struct geo_point *point);

/*
 * What is left of another server's region without every place that store_leave_gap might claim:
 * the region itself if there is none, and NULL if nothing is left or that cannot be worked out.
 * Takes the budget below zero rather than run GEOS on less than STORE_OVERLAY_COST.
 */
const struct geo_region *store_clip_gaps(struct store_search *search, const char *const *services,
                                         size_t count, double width,
                                         const struct geo_region *region);

/*
 * Every mapping in effect of the service of `best`, other than that one, which holds all of the
 * search's location: the smallest, or the one with the most elements, first.
 */
bool store_match_others(struct store_search *search, const struct store_record *best,
                        struct store_match **matches, size_t *count);
/* Whether store_match_others finds nothing anywhere in the match's true boundary. */
bool store_is_alone(struct store_search *search, const struct store_match *match);

#endif
