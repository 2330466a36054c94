/* The edges of regions around a point, in metres. */
#ifndef LOSTD_GEO_NEAR_H
#define LOSTD_GEO_NEAR_H

#include "region.h"

/* Metres east and north of the point. */
struct offset {
    double x, y;
};

/* Outer rings run anticlockwise, so the region is on the left. */
struct edge {
    struct offset start, run;
};

struct surroundings {
    struct arena *arena; /* NULL if only the nearest edge is wanted */
    struct geo_point point;
    struct geo_box box;
    struct offset scale;             /* metres per degree */
    const struct geo_region *region; /* being searched */

    struct edge *edges;
    size_t count;
    struct offset nearest;
    struct edge nearest_edge;
    double distance;
    const struct geo_region *nearest_region;
};

static inline double dot(struct offset a, struct offset b)
{
    return a.x * b.x + a.y * b.y;
}

static inline double cross(struct offset a, struct offset b)
{
    return a.x * b.y - a.y * b.x;
}

struct offset near_scale(double lat); /* metres per degree */
/* Of what is less than `metres` away. */
struct surroundings near_begin(struct arena *arena, struct geo_point point, double metres);
void near_add(struct surroundings *near, const struct geo_region *region);

#endif
