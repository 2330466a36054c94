/* Gaps between regions: whether a point lies in one, and where they all are. */
#ifndef LOSTD_GEO_GAP_H
#define LOSTD_GEO_GAP_H

#include <lostd/geo.h>
#include <stdatomic.h>

enum { GEO_GAP_WIDTH_MAX = 1000 }; /* metres */

/* The box with at least so many metres around it, as far as the poles and 180 degrees allow. */
struct geo_box geo_box_widen(struct geo_box box, double metres);

/*
 * Whether a point that lies in none of the regions is between two edges that face each other and
 * are less than `width` metres apart. If so, `nearest` is just inside the nearest region, which
 * in a tie is the first.
 */
bool geo_gap_nearest(struct arena *arena, const struct geo_region *const *regions, size_t count,
                     struct geo_point point, double width, struct geo_point *nearest);

/* In metres, for points that are near each other. */
double geo_distance(struct geo_point a, struct geo_point b);
/* Whether an edge of the region is less than `metres` from the point, and where it is nearest. */
bool geo_nearest(const struct geo_region *region, struct geo_point point, double metres,
                 struct geo_point *nearest);

/* The rest is too slow for an event loop. */

/* All of the region that lies within about `metres` of the box, grown by at least `metres`. */
const struct geo_region *geo_grow_near(struct arena *arena, const struct geo_region *region,
                                       struct geo_box box, double metres, struct error *error);
/* The holes of their union, and the slivers between two that are under `width` metres wide. */
const struct geo_region *geo_gaps_between(struct arena *arena,
                                          const struct geo_region *const *regions, size_t count,
                                          double width, const atomic_bool *cancel,
                                          struct error *error);
/* Whether no part of the region is more than `metres` outside `limit`. Near linear. */
bool geo_keeps_within(const struct geo_region *region, const struct geo_region *limit,
                      double metres);
/* The part of the region that is in the box. */
const struct geo_region *geo_clip(struct arena *arena, const struct geo_region *region,
                                  struct geo_box box, struct error *error);
/* Its polygons of more than `least_area` square metres, each as a region. */
bool geo_region_parts(struct arena *arena, const struct geo_region *region, double least_area,
                      const struct geo_region ***parts, size_t *count, struct error *error);

#endif
