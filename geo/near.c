/* The edges of regions around a point, and how far one region reaches beyond another. */
#include "near.h"

#include <lostd/geo_gap.h>

#include <math.h>

struct offset near_scale(double lat)
{
    double sine = sin(lat * RADIANS), w = 1 - ECCENTRICITY2 * sine * sine;
    return (struct offset){METRES_PER_DEGREE * cos(lat * RADIANS) / sqrt(w),
                           METRES_PER_DEGREE * (1 - ECCENTRICITY2) / (w * sqrt(w))};
}

static double edge_distance(struct edge edge, struct offset from, struct offset *closest)
{
    struct offset start = {edge.start.x - from.x, edge.start.y - from.y};
    double along = lesser(greater(-dot(start, edge.run) / dot(edge.run, edge.run), 0), 1);
    struct offset way = {start.x + along * edge.run.x, start.y + along * edge.run.y};
    if (closest)
        *closest = way;
    return sqrt(dot(way, way));
}

static void note_edge(struct surroundings *near, struct geo_point a, struct geo_point b)
{
    struct offset scale = near->scale;
    struct edge edge = {{(a.lon - near->point.lon) * scale.x, (a.lat - near->point.lat) * scale.y},
                        {(b.lon - a.lon) * scale.x, (b.lat - a.lat) * scale.y}};
    if (dot(edge.run, edge.run) == 0)
        return;
    struct edge *slot = near->arena ? ARENA_PUSH(near->arena, near->edges, near->count) : NULL;
    if (slot)
        *slot = edge;
    struct offset closest;
    double distance = edge_distance(edge, (struct offset){0}, &closest);
    if (distance < near->distance) {
        near->distance = distance;
        near->nearest = closest;
        near->nearest_edge = edge;
        near->nearest_region = near->region;
    }
}

static void gather_edges(struct surroundings *near, struct branch branch)
{
    const struct region_node *node = branch_box(branch);
    if (node->north < near->box.south || node->south > near->box.north ||
        node->east < near->box.west || node->west > near->box.east)
        return;
    if (branch.level == 0) {
        const struct region_run *run = branch_first_run(branch);
        for (uint32_t i = run->first; i < run->last; i++)
            note_edge(near, branch.tree->points[i], branch.tree->points[i + 1]);
        return;
    }
    uint32_t end = branch_children_end(branch);
    for (struct branch child = branch_first_child(branch); child.index < end; child.index++)
        gather_edges(near, child);
}

struct surroundings near_begin(struct arena *arena, struct geo_point point, double metres)
{
    return (struct surroundings){
        .arena = arena,
        .point = point,
        .box = geo_box_widen((struct geo_box){point.lon, point.lat, point.lon, point.lat}, metres),
        .scale = near_scale(point.lat),
        .distance = metres};
}

void near_add(struct surroundings *near, const struct geo_region *region)
{
    struct tree tree;
    if (geo_region_is_empty(region))
        return;
    tree_open(&tree, region);
    near->region = region;
    gather_edges(near, tree_root(&tree));
}

bool geo_nearest(const struct geo_region *region, struct geo_point point, double metres,
                 struct geo_point *nearest)
{
    struct surroundings near = near_begin(NULL, point, metres);
    near_add(&near, region);
    *nearest = (struct geo_point){point.lon + near.nearest.x / near.scale.x,
                                  point.lat + near.nearest.y / near.scale.y};
    return near.nearest_region != NULL;
}

double geo_distance(struct geo_point a, struct geo_point b)
{
    struct offset scale = near_scale((a.lat + b.lat) / 2);
    return hypot(remainder(a.lon - b.lon, 360) * scale.x, (a.lat - b.lat) * scale.y);
}

static bool is_far(const struct geo_region *limit, struct geo_point point, double metres)
{
    return geo_locate_point(limit, point, 0) == GEO_OUTSIDE &&
           !geo_nearest(limit, point, metres, &(struct geo_point){0});
}

/* A stretch is near if its middle is nearer by half its length, or both ends are near one edge. */
static bool stretch_is_near(const struct geo_region *limit, struct geo_point a, struct geo_point b,
                            double metres)
{
    struct geo_point middle = {(a.lon + b.lon) / 2, (a.lat + b.lat) / 2};
    struct surroundings near = near_begin(NULL, middle, metres);
    struct offset half = {(b.lon - middle.lon) * near.scale.x, (b.lat - middle.lat) * near.scale.y};
    struct geo_box box = {lesser(a.lon, b.lon), lesser(a.lat, b.lat), greater(a.lon, b.lon),
                          greater(a.lat, b.lat)};
    if (geo_locate_box(limit, box) == GEO_INSIDE)
        return true;
    near_add(&near, limit);
    double length = sqrt(dot(half, half));
    if (near.nearest_region &&
        (near.distance + length <= metres ||
         (edge_distance(near.nearest_edge, half, NULL) <= metres &&
          edge_distance(near.nearest_edge, (struct offset){-half.x, -half.y}, NULL) <= metres)))
        return true;
    if (!near.nearest_region && geo_locate_point(limit, middle, 0) == GEO_OUTSIDE)
        return false;
    return length < metres / 100 ||
           (stretch_is_near(limit, a, middle, metres) && stretch_is_near(limit, middle, b, metres));
}

/* The region may also span a hole of the limit with no edge there, so that is looked into from its
 * side. */
static bool spans_hole(const struct geo_region *region, const struct geo_region *limit,
                       struct geo_point a, struct geo_point b, double metres)
{
    struct offset scale = near_scale(a.lat),
                  run = {(b.lon - a.lon) * scale.x, (b.lat - a.lat) * scale.y};
    double length = sqrt(dot(run, run));
    for (int step = 1; length > 0 && step <= 4; step *= 2) {
        double out = 1.05 * metres * step / length;
        struct geo_point probe = {(a.lon + b.lon) / 2 + run.y * out / scale.x,
                                  (a.lat + b.lat) / 2 - run.x * out / scale.y};
        if (geo_locate_point(region, probe, 0) == GEO_INSIDE && is_far(limit, probe, metres))
            return true;
    }
    return false;
}

bool geo_keeps_within(const struct geo_region *region, const struct geo_region *limit,
                      double metres)
{
    if (geo_covers(limit, region, NULL))
        return true;
    bool keeps = metres > 0;
    for (size_t i = 0; keeps && i < geo_region_ring_count(region); i++) {
        struct geo_ring ring = geo_region_ring(region, i);
        for (size_t j = 1; keeps && j < ring.count; j++)
            keeps = stretch_is_near(limit, ring.points[j - 1], ring.points[j], metres);
    }
    for (size_t i = 0; keeps && i < geo_region_ring_count(limit); i++) {
        struct geo_ring ring = geo_region_ring(limit, i);
        for (size_t j = 1; keeps && j < ring.count; j++)
            keeps = !spans_hole(region, limit, ring.points[j - 1], ring.points[j], metres);
    }
    return keeps;
}
