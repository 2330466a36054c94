/*
 * The area that two regions share, without building their intersection.
 *
 * A region is the signed sum of the trapezoids under its edges, so the overlap of two is the signed
 * sum, over pairs of edges, of the area under the lower of the pair. Nothing is decided on the way,
 * so shared edges and vertices need no special case. The trees keep the number of pairs near
 * linear.
 */
#include "region.h"

/* In metres: how far rounding can move an edge, and the error in the height of one trapezoid. */
#define EDGE_NOISE 1e-8
#define HEIGHT_NOISE 1e-9

struct sum {
    double base, base_area; /* trapezoids stand on this latitude */
    double area;
    double width; /* of all trapezoids, in degrees */
    int64_t budget;
};

/* An edge from west to east. `sign` is 1 if the region lies under it, and otherwise -1. */
struct edge {
    struct geo_point west, east;
    double sign;
};

static struct edge edge_between(struct geo_point from, struct geo_point to)
{
    return from.lon < to.lon ? (struct edge){from, to, -1} : (struct edge){to, from, 1};
}

static struct edge edge_at(const struct tree *tree, uint32_t vertex)
{
    return edge_between(tree->points[vertex], tree->points[vertex + 1]);
}

static double edge_lat(const struct edge *edge, double lon)
{
    if (lon == edge->west.lon)
        return edge->west.lat;
    if (lon == edge->east.lon)
        return edge->east.lat;
    return edge->west.lat + (edge->east.lat - edge->west.lat) *
                                ((lon - edge->west.lon) / (edge->east.lon - edge->west.lon));
}

static void add_trapezoid(struct sum *sum, double sign, double width, double lat1, double lat2)
{
    double low = lesser(lat1, lat2), high = greater(lat1, lat2);
    if (high <= sum->base)
        return;
    if (low < sum->base) {
        width *= (high - sum->base) / (high - low);
        low = sum->base;
    }
    sum->area += sign * width * (area_under(low, high) - sum->base_area);
    sum->width += width;
}

static void add_edges(struct sum *sum, const struct edge *a, const struct edge *b)
{
    double west = greater(a->west.lon, b->west.lon), east = lesser(a->east.lon, b->east.lon);
    if (west >= east)
        return;
    double a1 = edge_lat(a, west), a2 = edge_lat(a, east);
    double b1 = edge_lat(b, west), b2 = edge_lat(b, east);
    double sign = a->sign * b->sign, width = east - west;
    if ((a1 - b1) * (a2 - b2) >= 0) {
        add_trapezoid(sum, sign, width, lesser(a1, b1), lesser(a2, b2));
        return;
    }
    double part = (a1 - b1) / ((a1 - b1) - (a2 - b2)), crossing = a1 + part * (a2 - a1);
    add_trapezoid(sum, sign, width * part, lesser(a1, b1), crossing);
    add_trapezoid(sum, sign, width * (1 - part), crossing, lesser(a2, b2));
}

static void add_runs(struct sum *sum, struct branch a, struct branch b)
{
    const struct region_run *p = branch_first_run(a), *q = branch_first_run(b);
    const struct region_node *box = branch_box(b);
    for (uint32_t i = p->first; i < p->last; i++) {
        struct edge one = edge_at(a.tree, i);
        if (one.east.lon <= box->west || one.west.lon >= box->east)
            continue;
        sum->budget -= q->last - q->first;
        for (uint32_t j = q->first; j < q->last; j++) {
            struct edge other = edge_at(b.tree, j);
            add_edges(sum, &one, &other);
        }
    }
}

/* Pairs the edges of a branch with an edge that lies above them all. */
static void add_under(struct sum *sum, struct branch branch, const struct edge *roof)
{
    const struct region_node *box = branch_box(branch);
    if (box->east <= roof->west.lon || box->west >= roof->east.lon || box->north <= sum->base ||
        roof->west.lon == roof->east.lon || --sum->budget < 0)
        return;
    if (branch.level > 0) {
        uint32_t end = branch_children_end(branch);
        for (struct branch child = branch_first_child(branch); child.index < end; child.index++)
            add_under(sum, child, roof);
        return;
    }
    const struct region_run *run = branch_first_run(branch);
    sum->budget -= run->last - run->first;
    for (uint32_t i = run->first; i < run->last; i++) {
        struct edge edge = edge_at(branch.tree, i);
        double west = greater(edge.west.lon, roof->west.lon);
        double east = lesser(edge.east.lon, roof->east.lon);
        if (west < east)
            add_trapezoid(sum, edge.sign * roof->sign, east - west, edge_lat(&edge, west),
                          edge_lat(&edge, east));
    }
}

/* Seen from below, a chain of edges is as good as one edge between its ends; a ring is nothing. */
static void add_stacked(struct sum *sum, struct branch lower, struct branch upper)
{
    const struct geo_point *points = upper.tree->points;
    const struct region_run *first = branch_first_run(upper), *last = branch_last_run(upper);
    struct edge roof = edge_between(points[first->first], points[last->last]);
    if (first->ring_first != last->ring_first) {
        roof = edge_between(points[first->first], points[first->ring_first]);
        add_under(sum, lower, &roof);
        roof = edge_between(points[last->ring_first], points[last->last]);
    }
    add_under(sum, lower, &roof);
}

static void add_branches(struct sum *sum, struct branch a, struct branch b)
{
    const struct region_node *p = branch_box(a), *q = branch_box(b);
    if (p->east <= q->west || q->east <= p->west || p->north <= sum->base ||
        q->north <= sum->base || --sum->budget < 0)
        return;
    if (p->south >= q->north) {
        add_stacked(sum, b, a);
    } else if (q->south >= p->north) {
        add_stacked(sum, a, b);
    } else if (a.level == 0 && b.level == 0) {
        add_runs(sum, a, b);
    } else {
        bool split_a = branch_splits_before(a, b);
        struct branch parent = split_a ? a : b, other = split_a ? b : a;
        uint32_t end = branch_children_end(parent);
        for (struct branch child = branch_first_child(parent); child.index < end; child.index++)
            add_branches(sum, child, other);
    }
}

/* Keeps nine digits, so that areas which differ only by rounding nearly always tie. */
static double coarsen(double area)
{
    int exponent;
    double fraction = frexp(area, &exponent);
    return ldexp(rint(fraction * 0x1p30), exponent - 30);
}

double geo_region_area(const struct geo_region *region)
{
    return coarsen(region->area);
}

static double integrate(const struct geo_region *a, const struct geo_region *b,
                        struct geo_box common, int64_t *budget, bool *all_of_a)
{
    struct sum sum = {
        .base = common.south,
        .base_area = area_under(common.south, common.south),
        .budget = budget ? *budget : INT64_MAX,
    };
    struct tree one, other;
    tree_open(&one, a);
    tree_open(&other, b);
    add_branches(&sum, tree_root(&one), tree_root(&other));
    if (budget)
        *budget = sum.budget;
    if (sum.budget < 0)
        return -1;

    double extent = common.east - common.west + common.north - common.south;
    double noise = METRES_PER_DEGREE * (EDGE_NOISE * extent + HEIGHT_NOISE * sum.width);
    if (sum.area <= noise)
        return 0;
    *all_of_a = a->area - sum.area <= noise;
    if (*all_of_a)
        return geo_region_area(a);
    return b->area - sum.area <= noise ? geo_region_area(b) : coarsen(sum.area);
}

static bool same_box(struct geo_box a, struct geo_box b)
{
    return a.west == b.west && a.south == b.south && a.east == b.east && a.north == b.north;
}

double region_overlap(const struct geo_region *a, const struct geo_region *b, int64_t *budget,
                      bool *all_of_a)
{
    *all_of_a = a->ring_count == 0;
    if (budget && --*budget < 0)
        return -1;
    struct geo_box common = {greater(a->box.west, b->box.west), greater(a->box.south, b->box.south),
                             lesser(a->box.east, b->box.east), lesser(a->box.north, b->box.north)};
    if (common.west >= common.east || common.south >= common.north)
        return 0;
    enum geo_side in_b = geo_locate_box(b, common);
    if (in_b == GEO_INSIDE && same_box(common, a->box)) {
        *all_of_a = true;
        return geo_region_area(a);
    }
    enum geo_side in_a = in_b == GEO_OUTSIDE ? GEO_OUTSIDE : geo_locate_box(a, common);
    if (in_a == GEO_OUTSIDE)
        return 0;
    if (in_a == GEO_INSIDE && same_box(common, b->box))
        return geo_region_area(b);
    return integrate(a, b, common, budget, all_of_a);
}

double geo_overlap(const struct geo_region *a, const struct geo_region *b, int64_t *budget)
{
    bool all_of_a;
    return region_overlap(a, b, budget, &all_of_a);
}

bool geo_covers(const struct geo_region *outer, const struct geo_region *inner, int64_t *budget)
{
    if (inner->ring_count == 0)
        return true;
    const struct geo_box *in = &inner->box, *out = &outer->box;
    if (in->west < out->west - GEO_EDGE_TOLERANCE || in->east > out->east + GEO_EDGE_TOLERANCE ||
        in->south < out->south - GEO_EDGE_TOLERANCE || in->north > out->north + GEO_EDGE_TOLERANCE)
        return false;
    bool covered;
    region_overlap(inner, outer, budget, &covered);
    return covered;
}
