/* How tangled a set of rings is. GEOS cannot be given a time limit, so this is asked first. */
#include "region.h"

#include <float.h>

enum {
    FREE_PAIRS = 20000000,
    PAIRS_PER_VERTEX = 200,
    FREE_CROSSINGS = 2000,
    VERTICES_PER_CROSSING = 16,
    FREE_CONTACTS = 20000,
    CONTACTS_PER_VERTEX = 32,
};

struct census {
    int64_t pairs_left, contacts_left, crossings_left;
    bool doubt;
};

/* Positive if `c` is surely left of the line from `a` to `b`, negative if surely right. */
static int side(struct geo_point a, struct geo_point b, struct geo_point c)
{
    double left = (b.lon - a.lon) * (c.lat - a.lat), right = (b.lat - a.lat) * (c.lon - a.lon);
    double error = 4 * DBL_EPSILON * (fabs(left) + fabs(right));
    return (left - right > error) - (right - left > error);
}

static bool doubles_back(struct geo_point a, struct geo_point b, struct geo_point c)
{
    return side(a, b, c) == 0 &&
           (b.lon - a.lon) * (c.lon - b.lon) + (b.lat - a.lat) * (c.lat - b.lat) <= 0;
}

/* Edge `i` comes before edge `j`; `ring_first` is where the ring of `j` starts. */
static void count_edges(struct census *census, const struct geo_point *points, uint32_t i,
                        uint32_t j, uint32_t ring_first)
{
    struct geo_point a = points[i], b = points[i + 1], c = points[j], d = points[j + 1];
    if (greater(a.lon, b.lon) < lesser(c.lon, d.lon) ||
        greater(c.lon, d.lon) < lesser(a.lon, b.lon) ||
        greater(a.lat, b.lat) < lesser(c.lat, d.lat) ||
        greater(c.lat, d.lat) < lesser(a.lat, b.lat))
        return;
    if (j == i + 1) {
        census->doubt |= doubles_back(a, b, d);
    } else if (i == ring_first && points_equal(a, d)) {
        census->doubt |= doubles_back(c, a, b);
    } else {
        int one = side(a, b, c) * side(a, b, d), other = side(c, d, a) * side(c, d, b);
        census->doubt |= one <= 0 && other <= 0;
        census->contacts_left -= one <= 0 && other <= 0;
        census->crossings_left -= one < 0 && other < 0;
    }
}

static void count_runs(struct census *census, struct branch a, struct branch b)
{
    const struct region_run *p = branch_first_run(a.index < b.index ? a : b);
    const struct region_run *q = branch_first_run(a.index < b.index ? b : a);
    census->pairs_left -= (int64_t)(p->last - p->first) * (q->last - q->first);
    for (uint32_t i = p->first; i < p->last; i++)
        for (uint32_t j = p == q ? i + 1 : q->first; j < q->last; j++)
            count_edges(census, a.tree->points, i, j, q->ring_first);
}

static bool is_spent(const struct census *census)
{
    return census->pairs_left < 0 || census->contacts_left < 0 || census->crossings_left < 0;
}

static void count_between(struct census *census, struct branch a, struct branch b)
{
    const struct region_node *p = branch_box(a), *q = branch_box(b);
    census->pairs_left--;
    if (p->east < q->west || q->east < p->west || p->north < q->south || q->north < p->south ||
        is_spent(census))
        return;
    if (a.level == 0 && b.level == 0) {
        count_runs(census, a, b);
        return;
    }
    bool split_a = branch_splits_before(a, b);
    struct branch parent = split_a ? a : b, other = split_a ? b : a;
    uint32_t end = branch_children_end(parent);
    for (struct branch child = branch_first_child(parent); child.index < end; child.index++)
        count_between(census, child, other);
}

static void count_within(struct census *census, struct branch parent)
{
    if (parent.level == 0) {
        count_runs(census, parent, parent);
        return;
    }
    uint32_t end = branch_children_end(parent);
    for (struct branch a = branch_first_child(parent); a.index < end; a.index++) {
        count_within(census, a);
        for (struct branch b = {a.tree, a.level, a.index + 1}; b.index < end; b.index++)
            count_between(census, a, b);
    }
}

enum tangle region_tangle(const struct geo_region *region)
{
    if (region->ring_count == 0)
        return TANGLE_NONE;
    struct census census = {
        .pairs_left = FREE_PAIRS + (int64_t)region->point_count * PAIRS_PER_VERTEX,
        .contacts_left = FREE_CONTACTS + (int64_t)region->point_count * CONTACTS_PER_VERTEX,
        .crossings_left = FREE_CROSSINGS + region->point_count / VERTICES_PER_CROSSING,
    };
    struct tree tree;
    tree_open(&tree, region);
    count_within(&census, tree_root(&tree));
    if (is_spent(&census))
        return TANGLE_HOPELESS;
    return census.doubt ? TANGLE_SOME : TANGLE_NONE;
}
