/* Whether a point lies in a narrow gap, and the nearest way out of it. */
#include "near.h"

#include <lostd/geo_gap.h>

enum { DIRECTIONS = 32 };

/* Edges face each other if they open by less than 60 degrees: a square corner is no gap. */
#define FACING (-0.5)
/* Metres to go past the edge, so that rounding cannot leave the point outside. */
#define STEP_INSIDE 0.05

struct geo_box geo_box_widen(struct geo_box box, double metres)
{
    /* A degree of latitude is shortest at the equator. */
    double rise = metres / (METRES_PER_DEGREE * (1 - ECCENTRICITY2));
    double south = greater(box.south - rise, -90), north = lesser(box.north + rise, 90);
    double run = rise / greater(cos(greater(-south, north) * RADIANS), 1e-9);
    return (struct geo_box){greater(box.west - run, -180), south, lesser(box.east + run, 180),
                            north};
}

/* The first edge that a ray from the point meets within `*reach` metres, which it lowers. */
static const struct edge *first_hit(const struct surroundings *near, struct offset direction,
                                    double *reach)
{
    const struct edge *first = NULL;
    for (const struct edge *edge = near->edges; edge < near->edges + near->count; edge++) {
        double slant = cross(direction, edge->run);
        if (slant == 0)
            continue;
        double distance = cross(edge->start, edge->run) / slant;
        double along = cross(edge->start, direction) / slant;
        if (along >= 0 && along <= 1 && distance >= 0 && distance < *reach) {
            *reach = distance;
            first = edge;
        }
    }
    return first;
}

static bool is_narrow_along(const struct surroundings *near, struct offset direction, double width)
{
    double ahead = width;
    const struct edge *one = first_hit(near, direction, &ahead);
    double behind = width - ahead;
    const struct edge *other =
        one ? first_hit(near, (struct offset){-direction.x, -direction.y}, &behind) : NULL;
    return other && dot(one->run, other->run) <
                        FACING * sqrt(dot(one->run, one->run) * dot(other->run, other->run));
}

static struct geo_point point_at(const struct surroundings *near, struct offset direction,
                                 double metres)
{
    return (struct geo_point){near->point.lon + direction.x * metres / near->scale.x,
                              near->point.lat + direction.y * metres / near->scale.y};
}

bool geo_gap_nearest(struct arena *arena, const struct geo_region *const *regions, size_t count,
                     struct geo_point point, double width, struct geo_point *nearest)
{
    struct surroundings near = near_begin(arena, point, width);
    for (size_t i = 0; i < count; i++) {

        if (geo_locate_point(regions[i], point, GEO_EDGE_TOLERANCE) != GEO_OUTSIDE)
            return false;
        near_add(&near, regions[i]);
    }
    if (!near.nearest_region || near.distance <= 0 || arena->failed)
        return false;

    /* Straight across settles a plain sliver. Where slivers cross, only a slanting line does. */
    struct offset across = {near.nearest.x / near.distance, near.nearest.y / near.distance};
    bool narrow = is_narrow_along(&near, across, width);
    for (int i = 0; !narrow && i < DIRECTIONS; i++) {
        double angle = M_PI * i / DIRECTIONS;
        narrow = is_narrow_along(&near, (struct offset){cos(angle), sin(angle)}, width);
    }
    *nearest = point_at(&near, across, near.distance + STEP_INSIDE);
    /* Past the tip of a spike there is no inside, and the edge itself counts. */
    if (geo_locate_point(near.nearest_region, *nearest, GEO_EDGE_TOLERANCE) == GEO_OUTSIDE)
        *nearest = point_at(&near, across, near.distance);
    return narrow;
}
