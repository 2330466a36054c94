/* The stored form of a region, and what the files of geo/ share. */
#ifndef LOSTD_GEO_REGION_H
#define LOSTD_GEO_REGION_H

#include <lostd/geo.h>

#include <math.h>

#define RADIANS (M_PI / 180)
#define EQUATOR_RADIUS 6378137.0
#define FLATTENING (1 / 298.257223563)
#define ECCENTRICITY2 (FLATTENING * (2 - FLATTENING))
#define METRES_PER_DEGREE (EQUATOR_RADIUS * RADIANS)

/* Stores hold this layout. The header is followed by the rings, nodes, runs and vertices. */
struct PACKED geo_region {
    struct geo_box box;
    double area;
    uint32_t ring_count, node_count, run_count, point_count;
};

struct PACKED region_ring {
    struct geo_box box;
    uint32_t first, count; /* vertices, the closing one included */
    uint32_t hole;
};

/* A box, rounded outwards. */
struct PACKED region_node {
    float west, south, east, north;
};

/* Up to FAN consecutive edges of one ring, as indexes of vertices. */
struct PACKED region_run {
    uint32_t first, last, ring_first;
};

enum { FAN_BITS = 3, FAN = 1 << FAN_BITS, TREE_LEVELS = 10, REGION_MAX_POINTS = 1 << 26 };

/* A region that is not empty, opened for searching. Node i of level 0 is the box of run i. */
struct tree {
    const struct geo_point *points;
    const struct region_run *runs;
    const struct region_node *nodes[TREE_LEVELS];
    uint32_t counts[TREE_LEVELS];
    unsigned top; /* the level of the root */
};

struct branch {
    const struct tree *tree;
    unsigned level;
    uint32_t index;
};

void tree_open(struct tree *tree, const struct geo_region *region);

static inline struct branch tree_root(const struct tree *tree)
{
    return (struct branch){tree, tree->top, 0};
}

static inline const struct region_node *branch_box(struct branch branch)
{
    return &branch.tree->nodes[branch.level][branch.index];
}

static inline struct branch branch_first_child(struct branch branch)
{
    return (struct branch){branch.tree, branch.level - 1, branch.index * FAN};
}

/* One past the index of the last child. */
static inline uint32_t branch_children_end(struct branch branch)
{
    uint32_t end = (branch.index + 1) * FAN, count = branch.tree->counts[branch.level - 1];
    return end < count ? end : count;
}

static inline const struct region_run *branch_first_run(struct branch branch)
{
    return &branch.tree->runs[branch.index << (FAN_BITS * branch.level)];
}

static inline const struct region_run *branch_last_run(struct branch branch)
{
    uint32_t end = (branch.index + 1) << (FAN_BITS * branch.level), count = branch.tree->counts[0];
    return &branch.tree->runs[(end < count ? end : count) - 1];
}

/* Which of two branches, not both runs, to take apart first: the larger. */
static inline bool branch_splits_before(struct branch a, struct branch b)
{
    const struct region_node *p = branch_box(a), *q = branch_box(b);
    if (a.level == 0 || b.level == 0)
        return b.level == 0;
    return p->east - p->west + p->north - p->south > q->east - q->west + q->north - q->south;
}

/* Unlike fmin and fmax, these compile to one instruction. */
static inline double lesser(double a, double b)
{
    return a < b ? a : b;
}

static inline double greater(double a, double b)
{
    return a > b ? a : b;
}

static inline bool points_equal(struct geo_point a, struct geo_point b)
{
    return a.lon == b.lon && a.lat == b.lat;
}

/* region.c */

struct geo_box points_box(const struct geo_point *points, size_t count);
/* In square degrees, positive if the closed ring runs anticlockwise. */
double ring_signed_area(const struct geo_ring *ring);
/* Lays out closed rings as they are. The result can be searched, but need not be valid. */
const struct geo_region *region_pack(struct arena *arena, const struct geo_ring *rings,
                                     size_t count, struct error *error);

/* normal.c: makes a region of closed rings that are known to be valid polygons. */
const struct geo_region *region_from_valid(struct arena *arena, const struct geo_ring *rings,
                                           size_t count, struct error *error);

/* area.c: square metres per degree of longitude between the equator and an edge, on average. */
double area_under(double from_lat, double to_lat);

/* crossings.c */

enum tangle {
    TANGLE_NONE,     /* edges surely meet only their neighbours, at their ends */
    TANGLE_SOME,     /* they may touch or cross */
    TANGLE_HOPELESS, /* repairing them would take too long */
};

enum tangle region_tangle(const struct geo_region *region);

/* overlap.c: like geo_overlap, and tells whether that is all of `a`. */
double region_overlap(const struct geo_region *a, const struct geo_region *b, int64_t *budget,
                      bool *all_of_a);

/* outline.c */

/* The distance from the centre to the furthest point of a circle, ellipse or arc band. */
double outline_reach(const struct geo_shape *shape);
const struct geo_region *outline_region(struct arena *arena, const struct geo_shape *shape,
                                        struct error *error);

#endif
