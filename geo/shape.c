/* The shapes of RFC 5491: checking them, and placing them in regions. */
#include "region.h"

/* Checking or repairing a polygon of more vertices than this can take milliseconds. */
enum { CHEAP_VERTICES = 24 };

static bool check_point(struct geo_point point, struct error *error)
{
    if (!(fabs(point.lat) <= 90))
        return error_set(error, "a latitude must be between -90 and 90");
    if (!(fabs(point.lon) <= 180))
        return error_set(error, "a longitude must be between -180 and 180");
    return true;
}

static bool check_polygon(const struct geo_shape *shape, struct error *error)
{
    if (shape->ring_count == 0 || shape->rings[0].hole)
        return error_set(error, "a polygon needs an outer ring");
    for (const struct geo_ring *ring = shape->rings; ring < shape->rings + shape->ring_count;
         ring++) {
        if (ring->count < 3)
            return error_set(error, "a ring needs at least three vertices");
        for (size_t i = 0; i < ring->count; i++)
            if (!check_point(ring->points[i], error))
                return false;
    }
    return true;
}

static bool check_length(double metres, const char *name, struct error *error)
{
    return (metres >= 0 && isfinite(metres)) ||
           error_set(error, "the %s must be a length of zero or more metres", name);
}

static bool check_angle(double degrees, const char *name, struct error *error)
{
    return isfinite(degrees) || error_set(error, "the %s must be a number", name);
}

static bool check_arc_band(const struct geo_shape *shape, struct error *error)
{
    if (!check_length(shape->minor, "inner radius", error) ||
        !check_length(shape->radius, "outer radius", error) ||
        !check_angle(shape->angle, "start angle", error))
        return false;
    if (shape->minor > shape->radius)
        return error_set(error, "the inner radius exceeds the outer radius");
    /* A full turn, given in radians and rounded, comes to a little more than 360 degrees. */
    return (shape->opening >= 0 && shape->opening < 361) ||
           error_set(error, "the opening angle must be between 0 and 360 degrees");
}

bool geo_shape_check(const struct geo_shape *shape, struct error *error)
{
    if (!check_point(shape->centre, error))
        return false;
    switch (shape->kind) {
    case GEO_POINT:
        return true;
    case GEO_POLYGON:
        return check_polygon(shape, error);
    case GEO_CIRCLE:
        return check_length(shape->radius, "radius", error);
    case GEO_ELLIPSE:
        return check_length(shape->radius, "semi-major axis", error) &&
               check_length(shape->minor, "semi-minor axis", error) &&
               check_angle(shape->angle, "orientation", error);
    case GEO_ARC_BAND:
        return check_arc_band(shape, error);
    }
    return error_set(error, "unknown shape");
}

static bool polygon_box(const struct geo_shape *shape, struct geo_box *box)
{
    for (const struct geo_ring *ring = shape->rings; ring < shape->rings + shape->ring_count;
         ring++)
        *box = geo_box_join(*box, points_box(ring->points, ring->count));
    return box->east - box->west <= 180;
}

bool geo_shape_box(const struct geo_shape *shape, struct geo_box *box)
{
    struct geo_point centre = shape->centre;
    *box = (struct geo_box){centre.lon, centre.lat, centre.lon, centre.lat};
    if (shape->kind == GEO_POINT)
        return true;
    if (shape->kind == GEO_POLYGON)
        return polygon_box(shape, box);
    /* A degree of latitude is shortest at the equator. */
    double height = outline_reach(shape) / (METRES_PER_DEGREE * (1 - ECCENTRICITY2)) * 1.001;
    double furthest = fabs(centre.lat) + height;
    if (furthest >= 90)
        return false;
    double width = height / cos(furthest * RADIANS);
    *box = (struct geo_box){centre.lon - width, centre.lat - height, centre.lon + width,
                            centre.lat + height};
    return box->west >= -180 && box->east <= 180;
}

bool geo_shape_is_costly(const struct geo_shape *shape)
{
    if (shape->region || shape->kind == GEO_POINT)
        return false;
    struct geo_box box;
    if (!geo_shape_box(shape, &box))
        return true;
    size_t vertices = 0;
    for (size_t i = 0; shape->kind == GEO_POLYGON && i < shape->ring_count; i++)
        vertices += shape->rings[i].count;
    return vertices > CHEAP_VERTICES;
}

const struct geo_region *geo_shape_region(struct arena *arena, struct geo_shape *shape,
                                          struct error *error)
{
    if (shape->region)
        return shape->region;
    if (shape->kind == GEO_POINT)
        shape->region = region_pack(arena, NULL, 0, error);
    else if (shape->kind == GEO_POLYGON)
        shape->region = geo_region_build(arena, shape->rings, shape->ring_count, NULL, error);
    else
        shape->region = outline_region(arena, shape, error);
    return shape->region;
}

enum geo_side geo_locate_shape(struct arena *arena, const struct geo_region *region,
                               struct geo_shape *shape, double margin, int64_t *budget)
{
    if (shape->kind == GEO_POINT)
        return geo_locate_point(region, shape->centre, margin);
    struct geo_box box;
    if (geo_shape_box(shape, &box)) {
        box = (struct geo_box){box.west - margin, box.south - margin, box.east + margin,
                               box.north + margin};
        enum geo_side side = geo_locate_box(region, box);
        if (side != GEO_ON_EDGE)
            return side;
    }
    const struct geo_region *area = geo_shape_region(arena, shape, NULL);
    if (!area)
        return GEO_ON_EDGE;
    if (geo_region_is_empty(area))
        return geo_locate_point(region, shape->centre, margin);
    bool covered;
    double overlap = region_overlap(area, region, budget, &covered);
    return covered ? GEO_INSIDE : overlap == 0 ? GEO_OUTSIDE : GEO_ON_EDGE;
}
