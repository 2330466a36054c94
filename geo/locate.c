/* Whether a point or a box lies in a region, by counting the edges that pass east of it. */
#include "region.h"

struct probe {
    struct geo_box box;
    struct geo_point centre;
    double half_width, half_height;
    bool inside;
};

static bool is_north(const struct probe *probe, const struct tree *tree, uint32_t vertex)
{
    return tree->points[vertex].lat > probe->centre.lat;
}

/* Returns false if an edge touches the box. */
static bool probe_run(struct probe *probe, struct branch leaf)
{
    const struct region_run *run = branch_first_run(leaf);
    const struct geo_box *box = &probe->box;
    for (uint32_t i = run->first; i < run->last; i++) {
        struct geo_point a = leaf.tree->points[i], b = leaf.tree->points[i + 1];
        if (greater(a.lat, b.lat) < box->south || lesser(a.lat, b.lat) > box->north ||
            greater(a.lon, b.lon) < box->west)
            continue;
        double dx = b.lon - a.lon, dy = b.lat - a.lat;
        double left = dx * (probe->centre.lat - a.lat) - dy * (probe->centre.lon - a.lon);
        if (lesser(a.lon, b.lon) <= box->east &&
            fabs(left) <= fabs(dx) * probe->half_height + fabs(dy) * probe->half_width)
            return false;
        if ((a.lat > probe->centre.lat) != (b.lat > probe->centre.lat) && (left > 0) == (dy > 0))
            probe->inside = !probe->inside;
    }
    return true;
}

/*
 * A chain wholly to the east crosses the centre's latitude an odd number of times if its ends lie
 * on different sides. A branch is the tail of one ring, some whole rings, and the head of another.
 */
static void probe_eastern(struct probe *probe, struct branch branch)
{
    const struct tree *tree = branch.tree;
    const struct region_run *first = branch_first_run(branch), *last = branch_last_run(branch);
    probe->inside ^= is_north(probe, tree, first->first) != is_north(probe, tree, last->last);
    if (first->ring_first != last->ring_first)
        probe->inside ^=
            is_north(probe, tree, first->ring_first) != is_north(probe, tree, last->ring_first);
}

static bool probe_branch(struct probe *probe, struct branch parent)
{
    if (parent.level == 0)
        return probe_run(probe, parent);
    uint32_t end = branch_children_end(parent);
    for (struct branch child = branch_first_child(parent); child.index < end; child.index++) {
        const struct region_node *node = branch_box(child);
        if (node->north < probe->box.south || node->south > probe->box.north ||
            node->east < probe->box.west)
            continue;
        if (node->west > probe->box.east)
            probe_eastern(probe, child);
        else if (!probe_branch(probe, child))
            return false;
    }
    return true;
}

enum geo_side geo_locate_box(const struct geo_region *region, struct geo_box box)
{
    if (region->ring_count == 0 ||
        !(box.west <= region->box.east && box.east >= region->box.west &&
          box.south <= region->box.north && box.north >= region->box.south))
        return GEO_OUTSIDE;
    struct probe probe = {
        .box = box,
        .centre = {(box.west + box.east) / 2, (box.south + box.north) / 2},
        .half_width = (box.east - box.west) / 2,
        .half_height = (box.north - box.south) / 2,
    };
    struct tree tree;
    tree_open(&tree, region);
    if (!probe_branch(&probe, tree_root(&tree)))
        return GEO_ON_EDGE;
    return probe.inside ? GEO_INSIDE : GEO_OUTSIDE;
}

static enum geo_side locate_near(const struct geo_region *region, double lon, double lat,
                                 double margin)
{
    return geo_locate_box(region,
                          (struct geo_box){lon - margin, lat - margin, lon + margin, lat + margin});
}

enum geo_side geo_locate_point(const struct geo_region *region, struct geo_point point,
                               double margin)
{
    enum geo_side side = locate_near(region, point.lon, point.lat, margin);
    /* 180 degrees east and west are one line. */
    if (side == GEO_OUTSIDE && fabs(point.lon) + margin >= 180)
        side = locate_near(region, point.lon - copysign(360, point.lon), point.lat, margin);
    return side;
}
