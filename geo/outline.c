/*
 * The outlines of circles, ellipses and arc bands. Each is drawn in a plane of metres east and
 * north of its centre, and a point of that plane lies at that distance and bearing on the
 * ellipsoid.
 */
#include "region.h"

/* In metres. A shape this large holds at most one pole, and less than half the world. */
#define LONGEST_REACH 9e6
#define SHORTEST_REACH 1e-3
/* The series for small shapes errs by the square of this part of the distance to the axis. */
#define LOCAL_REACH 2e-3
/* In degrees. Near a pole, edges are halved until they span no more longitude than this. */
#define WIDEST_EDGE 2.0

enum { DEEPEST_HALVING = 14, RADIAL_STEPS = 32 };

struct offset {
    double east, north;
};

struct plotter {
    struct arena *arena;
    struct geo_point centre;
    double sin_lat, cos_lat;
    bool local;
    unsigned steps; /* in a full turn */
    struct geo_point *points;
    size_t count;
    struct offset last;
};

/* The direct geodesic problem: Vincenty, Survey Review 23 (1975). */
static struct geo_point travel(const struct plotter *plotter, struct offset to)
{
    const double f = FLATTENING, polar_radius = EQUATOR_RADIUS * (1 - f);
    double distance = hypot(to.east, to.north);
    if (distance == 0)
        return plotter->centre;
    double sin_az = to.east / distance, cos_az = to.north / distance;
    double norm = hypot((1 - f) * plotter->sin_lat, plotter->cos_lat);
    double sin_u = (1 - f) * plotter->sin_lat / norm, cos_u = plotter->cos_lat / norm;
    double start = atan2(sin_u, cos_u * cos_az);
    double sin_alpha = cos_u * sin_az, cos2_alpha = 1 - sin_alpha * sin_alpha;
    double u2 = cos2_alpha * ECCENTRICITY2 / (1 - ECCENTRICITY2);
    double a = 1 + u2 / 16384 * (4096 + u2 * (-768 + u2 * (320 - 175 * u2)));
    double b = u2 / 1024 * (256 + u2 * (-128 + u2 * (74 - 47 * u2)));
    double spherical = distance / (polar_radius * a), arc = spherical, s = 0, c = 1, m = 1;
    /* Each round gains nearly three digits. */
    for (int round = 0; round < 4; round++) {
        s = sin(arc);
        c = cos(arc);
        m = cos(2 * start + arc);
        double tail = c * (2 * m * m - 1) - b / 6 * m * (4 * s * s - 3) * (4 * m * m - 3);
        arc = spherical + b * s * (m + b / 4 * tail);
    }
    double lat = atan2(sin_u * c + cos_u * s * cos_az,
                       (1 - f) * hypot(sin_alpha, sin_u * s - cos_u * c * cos_az));
    double k = f / 16 * cos2_alpha * (4 + f * (4 - 3 * cos2_alpha));
    double lon = atan2(s * sin_az, cos_u * c - sin_u * s * cos_az) -
                 (1 - k) * f * sin_alpha * (arc + k * s * (m + k * c * (2 * m * m - 1)));
    return (struct geo_point){remainder(plotter->centre.lon + lon / RADIANS, 360), lat / RADIANS};
}

/* The same to the second order, in a few multiplications. */
static struct geo_point step_aside(const struct plotter *plotter, struct offset to)
{
    double sin_lat = plotter->sin_lat, cos_lat = plotter->cos_lat, tan_lat = sin_lat / cos_lat;
    double w2 = 1 - ECCENTRICITY2 * sin_lat * sin_lat;
    double across = EQUATOR_RADIUS / sqrt(w2), along = across * (1 - ECCENTRICITY2) / w2;
    double x = to.east / across, y = to.north / along;
    double lat = y - x * to.east / along * tan_lat / 2 -
                 1.5 * ECCENTRICITY2 * sin_lat * cos_lat / w2 * y * y;
    double lon = x / cos_lat * (1 + to.north / across * tan_lat);
    return (struct geo_point){plotter->centre.lon + lon / RADIANS,
                              plotter->centre.lat + lat / RADIANS};
}

static void plot_halving(struct plotter *plotter, struct offset to, unsigned depth)
{
    struct geo_point point = plotter->local ? step_aside(plotter, to) : travel(plotter, to);
    if (!plotter->local && plotter->count > 0 && depth < DEEPEST_HALVING &&
        fabs(remainder(point.lon - plotter->points[plotter->count - 1].lon, 360)) > WIDEST_EDGE) {
        struct offset from = plotter->last;
        struct offset middle = {(from.east + to.east) / 2, (from.north + to.north) / 2};
        plot_halving(plotter, middle, depth + 1);
        plot_halving(plotter, to, depth + 1);
        return;
    }
    struct geo_point *slot = ARENA_PUSH(plotter->arena, plotter->points, plotter->count);
    if (slot)
        *slot = point;
    plotter->last = to;
}

static void plot(struct plotter *plotter, struct offset to)
{
    if (!plotter->arena->failed)
        plot_halving(plotter, to, 0);
}

static struct offset towards(double bearing, double distance)
{
    return (struct offset){distance * sin(bearing * RADIANS), distance * cos(bearing * RADIANS)};
}

static void plot_ellipse(struct plotter *plotter, double major, double minor, double bearing)
{
    struct offset axis = towards(bearing, 1), step = towards(360.0 / plotter->steps, 1);
    double along = 1, across = 0;
    for (unsigned i = 0; i < plotter->steps; i++) {
        plot(plotter, (struct offset){major * along * axis.east + minor * across * axis.north,
                                      major * along * axis.north - minor * across * axis.east});
        double turned = along * step.north - across * step.east;
        across = along * step.east + across * step.north;
        along = turned;
    }
    plot(plotter, towards(bearing, major));
}

/* These two leave out their last point, with which the next piece starts. */
static void plot_arc(struct plotter *plotter, double radius, double from, double sweep)
{
    unsigned steps = radius > 0 ? 4 + (unsigned)(plotter->steps * fabs(sweep) / 360) : 0;
    for (unsigned i = 0; i < steps; i++)
        plot(plotter, towards(from + sweep * i / steps, radius));
}

static void plot_radial(struct plotter *plotter, double bearing, double from, double to)
{
    unsigned steps = plotter->local ? 2 : RADIAL_STEPS;
    for (unsigned i = 0; i < steps; i++)
        plot(plotter, towards(bearing, from + (to - from) * i / steps));
}

static struct geo_ring take_ring(struct plotter *plotter, bool hole)
{
    struct geo_ring ring = {plotter->points, plotter->count, hole};
    plotter->points = NULL;
    plotter->count = 0;
    return ring;
}

/* Returns the number of rings, which are closed. */
static size_t plot_shape(struct plotter *plotter, const struct geo_shape *shape,
                         struct geo_ring rings[2])
{
    double radius = lesser(shape->radius, LONGEST_REACH),
           minor = lesser(shape->minor, LONGEST_REACH);
    double angle = remainder(shape->angle, 360);
    bool band = shape->kind == GEO_ARC_BAND;
    if (radius < SHORTEST_REACH || (shape->kind == GEO_ELLIPSE && minor < SHORTEST_REACH) ||
        (band && (radius - minor < SHORTEST_REACH || shape->opening <= 0)))
        return 0;
    if (shape->kind == GEO_ELLIPSE) {
        plot_ellipse(plotter, radius, minor, angle);
    } else if (band && shape->opening < 360) {
        plot_arc(plotter, radius, angle, shape->opening);
        plot_radial(plotter, angle + shape->opening, radius, minor);
        plot_arc(plotter, minor, angle + shape->opening, -shape->opening);
        plot_radial(plotter, angle, minor, radius);
        plot(plotter, towards(angle, radius));
    } else {
        plot_ellipse(plotter, radius, radius, 0);
    }
    rings[0] = take_ring(plotter, false);
    if (!band || shape->opening < 360 || minor < SHORTEST_REACH)
        return 1;
    plot_ellipse(plotter, minor, minor, 0);
    rings[1] = take_ring(plotter, true);
    return 2;
}

double outline_reach(const struct geo_shape *shape)
{
    return shape->kind == GEO_ELLIPSE ? greater(shape->radius, shape->minor) : shape->radius;
}

/* Whether the shape is so small that its outline is a simple ring, quickly drawn. */
static bool outline_is_local(const struct geo_shape *shape)
{
    struct geo_box box;
    return outline_reach(shape) < LOCAL_REACH * EQUATOR_RADIUS * cos(shape->centre.lat * RADIANS) &&
           geo_shape_box(shape, &box);
}

/* An outline falls short of the true curve by 0.12% of its radius; a large one by 0.002%. */
static unsigned steps_for(double reach)
{
    return reach <= 1e3 ? 64 : reach <= 2e4 ? 128 : reach <= 5e5 ? 256 : 512;
}

const struct geo_region *outline_region(struct arena *arena, const struct geo_shape *shape,
                                        struct error *error)
{
    struct arena scratch = {0};
    struct plotter plotter = {
        .arena = &scratch,
        .centre = shape->centre,
        .sin_lat = sin(shape->centre.lat * RADIANS),
        .cos_lat = cos(shape->centre.lat * RADIANS),
        .local = outline_is_local(shape),
        .steps = steps_for(outline_reach(shape)),
    };
    struct geo_ring rings[2];
    size_t count = plot_shape(&plotter, shape, rings);
    const struct geo_region *region = NULL;
    if (scratch.failed)
        error_set(error, "out of memory");
    else if (plotter.local && shape->kind == GEO_CIRCLE)
        region = region_from_valid(arena, rings, count, error);
    else
        region = geo_region_build(arena, rings, count, NULL, error);
    arena_free(&scratch);
    return region;
}
