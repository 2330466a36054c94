/* Laying out a region with its search tree, and reading it back. */
#include "region.h"

static const struct region_ring *rings_of(const struct geo_region *region)
{
    return (const struct region_ring *)(region + 1);
}

static const struct region_node *nodes_of(const struct geo_region *region)
{
    return (const struct region_node *)(rings_of(region) + region->ring_count);
}

static const struct region_run *runs_of(const struct geo_region *region)
{
    return (const struct region_run *)(nodes_of(region) + region->node_count);
}

static const struct geo_point *points_of(const struct geo_region *region)
{
    return (const struct geo_point *)(runs_of(region) + region->run_count);
}

static uint32_t parents_of(uint32_t count)
{
    return (count + FAN - 1) / FAN;
}

/* The root comes first, so that a search starts in the bytes next to the header. */
void tree_open(struct tree *tree, const struct geo_region *region)
{
    tree->points = points_of(region);
    tree->runs = runs_of(region);
    const struct region_node *end = nodes_of(region) + region->node_count;
    uint32_t count = region->run_count;
    for (tree->top = 0;; tree->top++, count = parents_of(count)) {
        end -= count;
        tree->nodes[tree->top] = end;
        tree->counts[tree->top] = count;
        if (count <= 1)
            break;
    }
}

struct geo_box points_box(const struct geo_point *points, size_t count)
{
    struct geo_box box = {INFINITY, INFINITY, -INFINITY, -INFINITY};
    for (const struct geo_point *p = points; p < points + count; p++)
        box = geo_box_join(box, (struct geo_box){p->lon, p->lat, p->lon, p->lat});
    return box;
}

double ring_signed_area(const struct geo_ring *ring)
{
    const struct geo_point *p = ring->points;
    double sum = 0;
    for (size_t i = 1; i < ring->count; i++)
        sum += (p[i - 1].lon - p[i].lon) * ((p[i - 1].lat - p[0].lat) + (p[i].lat - p[0].lat));
    return sum / 2;
}

static float round_down(double value)
{
    float rounded = (float)value;
    return rounded > value ? nextafterf(rounded, -INFINITY) : rounded;
}

static struct region_node node_around(const struct geo_point *points, size_t count)
{
    struct geo_box box = points_box(points, count);
    return (struct region_node){round_down(box.west), round_down(box.south), -round_down(-box.east),
                                -round_down(-box.north)};
}

static struct region_node node_above(struct branch parent)
{
    struct geo_box box = {INFINITY, INFINITY, -INFINITY, -INFINITY};
    uint32_t end = branch_children_end(parent);
    for (struct branch child = branch_first_child(parent); child.index < end; child.index++) {
        const struct region_node *n = branch_box(child);
        box = geo_box_join(box, (struct geo_box){n->west, n->south, n->east, n->north});
    }
    return (struct region_node){(float)box.west, (float)box.south, (float)box.east,
                                (float)box.north};
}

static void fill_tree(struct geo_region *region)
{
    struct tree tree;
    tree_open(&tree, region);
    struct region_run *run = (struct region_run *)tree.runs;
    struct region_node *leaf = (struct region_node *)tree.nodes[0];
    for (uint32_t r = 0; r < region->ring_count; r++) {
        const struct region_ring *ring = &rings_of(region)[r];
        uint32_t end = ring->first + ring->count - 1;
        for (uint32_t first = ring->first; first < end; first += FAN) {
            uint32_t last = first + FAN < end ? first + FAN : end;
            *run++ = (struct region_run){first, last, ring->first};
            *leaf++ = node_around(tree.points + first, last - first + 1);
        }
    }
    for (unsigned level = 1; level <= tree.top; level++) {
        struct region_node *nodes = (struct region_node *)tree.nodes[level];
        for (uint32_t i = 0; i < tree.counts[level]; i++)
            nodes[i] = node_above((struct branch){&tree, level, i});
    }
}

static double ring_area(const struct geo_ring *ring)
{
    const struct geo_point *p = ring->points;
    double base = area_under(p[0].lat, p[0].lat), sum = 0;
    for (size_t i = 1; i < ring->count; i++)
        sum += (p[i - 1].lon - p[i].lon) * (area_under(p[i - 1].lat, p[i].lat) - base);
    return sum;
}

static void fill_rings(struct geo_region *region, const struct geo_ring *rings)
{
    struct region_ring *table = (struct region_ring *)rings_of(region);
    struct geo_point *points = (struct geo_point *)points_of(region);
    uint32_t first = 0;
    for (uint32_t r = 0; r < region->ring_count; r++) {
        struct geo_box box = points_box(rings[r].points, rings[r].count);
        table[r] = (struct region_ring){box, first, (uint32_t)rings[r].count, rings[r].hole};
        memcpy(points + first, rings[r].points, rings[r].count * sizeof(*points));
        first += table[r].count;
        region->box = r == 0 ? box : geo_box_join(region->box, box);
        region->area += ring_area(&rings[r]);
    }
}

const struct geo_region *region_pack(struct arena *arena, const struct geo_ring *rings,
                                     size_t count, struct error *error)
{
    struct geo_region header = {.ring_count = (uint32_t)count};
    for (size_t r = 0; r < count; r++) {
        if (rings[r].count > REGION_MAX_POINTS - header.point_count) {
            error_set(error, "the boundary has more than %d vertices", REGION_MAX_POINTS);
            return NULL;
        }
        header.point_count += (uint32_t)rings[r].count;
        header.run_count += parents_of((uint32_t)rings[r].count - 1);
    }
    header.node_count = header.run_count;
    for (uint32_t nodes = header.run_count; nodes > 1; nodes = parents_of(nodes))
        header.node_count += parents_of(nodes);

    struct geo_region *region = arena_raw(arena, geo_region_size(&header));
    if (!region) {
        error_set(error, "out of memory");
        return NULL;
    }
    *region = header;
    fill_rings(region, rings);
    fill_tree(region);
    return region;
}

size_t geo_region_size(const struct geo_region *region)
{
    return sizeof(*region) + region->ring_count * sizeof(struct region_ring) +
           region->node_count * sizeof(struct region_node) +
           region->run_count * sizeof(struct region_run) +
           region->point_count * sizeof(struct geo_point);
}

const struct geo_region *geo_region_copy(struct arena *arena, const struct geo_region *region)
{
    return (const struct geo_region *)arena_copy(arena, region, geo_region_size(region));
}

bool geo_regions_equal(const struct geo_region *a, const struct geo_region *b)
{
    return geo_region_size(a) == geo_region_size(b) && memcmp(a, b, geo_region_size(a)) == 0;
}

bool geo_region_is_empty(const struct geo_region *region)
{
    return region->ring_count == 0;
}

size_t geo_region_vertices(const struct geo_region *region)
{
    return region->point_count;
}

struct geo_box geo_region_box(const struct geo_region *region)
{
    return region->box;
}

size_t geo_region_ring_count(const struct geo_region *region)
{
    return region->ring_count;
}

struct geo_ring geo_region_ring(const struct geo_region *region, size_t index)
{
    const struct region_ring *ring = &rings_of(region)[index];
    return (struct geo_ring){points_of(region) + ring->first, ring->count, ring->hole != 0};
}

struct geo_box geo_region_ring_box(const struct geo_region *region, size_t index)
{
    return rings_of(region)[index].box;
}
