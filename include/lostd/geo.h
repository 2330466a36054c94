/*
 * Geometry on WGS 84: query shapes, regions, containment, overlap and set operations.
 * Edges are straight in longitude and latitude, as in GIS files. Every function is thread-safe.
 * Results live in the arena given; NULL means failure, with the cause in `error`.
 */
#ifndef LOSTD_GEO_H
#define LOSTD_GEO_H

#include <lostd/base.h>

struct PACKED geo_point {
    double lon, lat;
};

/* Never crosses 180 degrees: west <= east. */
struct PACKED geo_box {
    double west, south, east, north;
};

/* A ring as it was given: closed or not, wound either way, perhaps across 180 degrees. */
struct geo_ring {
    const struct geo_point *points;
    size_t count;
    bool hole; /* of the last ring before it that is no hole */
};

/*
 * A valid set of polygons, cut at 180 degrees, with a search tree over its edges. It is one block
 * of geo_region_size() bytes with no pointers and no alignment, so it is used in place in LMDB.
 * Equal sets of vertices give equal bytes, whatever their order and winding.
 */
struct geo_region;

/* What geo_region_build had to do to make the rings valid. */
struct geo_repair {
    bool repaired;
    bool safe;        /* the repair has only one reading: it moves no area to speak of */
    char reason[160]; /* such as "self-intersection at 48.2,16.37" */
};

/* Overlapping polygons are united. The result may be empty. `repair` may be NULL. */
const struct geo_region *geo_region_build(struct arena *arena, const struct geo_ring *rings,
                                          size_t count, struct geo_repair *repair,
                                          struct error *error);
/* The union of the polygons in a GeoJSON text. */
const struct geo_region *geo_region_from_geojson(struct arena *arena, const char *text,
                                                 struct error *error);
/* The same for a file, which must hold a polygon. The error names the file. */
const struct geo_region *geo_region_from_file(struct arena *arena, const char *path,
                                              struct error *error);
/* Writes a MultiPolygon object, thinned to `tolerance` degrees unless that is zero. */
void geo_region_write_geojson(struct buf *out, const struct geo_region *region, double tolerance);

size_t geo_region_size(const struct geo_region *region);
const struct geo_region *geo_region_copy(struct arena *arena, const struct geo_region *region);
bool geo_regions_equal(const struct geo_region *a, const struct geo_region *b);
bool geo_region_is_empty(const struct geo_region *region);
size_t geo_region_vertices(const struct geo_region *region);
double geo_region_area(const struct geo_region *region); /* square metres */
struct geo_box geo_region_box(const struct geo_region *region);
size_t geo_region_ring_count(const struct geo_region *region);
/* Closed, outer rings anticlockwise, each followed by its holes. */
struct geo_ring geo_region_ring(const struct geo_region *region, size_t index);
struct geo_box geo_region_ring_box(const struct geo_region *region, size_t index);
/* Some point strictly inside a region that is not empty. */
bool geo_region_interior_point(const struct geo_region *region, struct geo_point *point);
/* A point drawn by `*seed`, which moves on: more than `margin` degrees inside, if one is found. */
bool geo_region_draw_point(const struct geo_region *region, uint64_t *seed, double margin,
                           struct geo_point *point);

enum geo_side { GEO_OUTSIDE, GEO_ON_EDGE, GEO_INSIDE };

/* In degrees. An authority answers for its edge; a cache keeps further away, so they agree. */
#define GEO_EDGE_TOLERANCE 1e-9
#define GEO_CACHE_MARGIN 1e-8

/* GEO_ON_EDGE: an edge comes within `margin` degrees. Cost is logarithmic in the vertices. */
enum geo_side geo_locate_point(const struct geo_region *region, struct geo_point point,
                               double margin);
/* GEO_ON_EDGE: an edge touches the box. */
enum geo_side geo_locate_box(const struct geo_region *region, struct geo_box box);

/*
 * The area in common, in square metres; rounding noise and shared edges give exactly zero.
 * Work is taken from `*budget` (NULL: no limit), one unit being about one pair of edges.
 * When that runs out the result is negative.
 */
double geo_overlap(const struct geo_region *a, const struct geo_region *b, int64_t *budget);
/* Whether all of `inner` lies in `outer`, shared edges allowed. False if the budget runs out. */
bool geo_covers(const struct geo_region *outer, const struct geo_region *inner, int64_t *budget);
double geo_box_area(struct geo_box box); /* square metres */

static inline bool geo_boxes_meet(struct geo_box a, struct geo_box b)
{
    return a.west <= b.east && b.west <= a.east && a.south <= b.north && b.south <= a.north;
}

/* The box around both. */
static inline struct geo_box geo_box_join(struct geo_box a, struct geo_box b)
{
    return (struct geo_box){
        a.west < b.west ? a.west : b.west, a.south < b.south ? a.south : b.south,
        a.east > b.east ? a.east : b.east, a.north > b.north ? a.north : b.north};
}

/* Set operations through GEOS: too slow for an event loop. Results may be empty. */
const struct geo_region *geo_union(struct arena *arena, const struct geo_region *const *regions,
                                   size_t count, struct error *error);
const struct geo_region *geo_subtract(struct arena *arena, const struct geo_region *from,
                                      const struct geo_region *const *regions, size_t count,
                                      struct error *error);
/*
 * As geo_subtract, for many regions that may overlap one another heavily, the largest last. It
 * gives `from` itself if none of them cuts it.
 */
const struct geo_region *geo_remainder(struct arena *arena, const struct geo_region *from,
                                       const struct geo_region *const *regions, size_t count,
                                       struct error *error);
const struct geo_region *geo_intersect(struct arena *arena, const struct geo_region *a,
                                       const struct geo_region *b, struct error *error);
const struct geo_region *geo_grow(struct arena *arena, const struct geo_region *region,
                                  double metres, struct error *error);

enum geo_kind { GEO_POINT, GEO_POLYGON, GEO_CIRCLE, GEO_ELLIPSE, GEO_ARC_BAND };

/* A shape of RFC 5491. Lengths are metres; angles are degrees clockwise from north. */
struct geo_shape {
    enum geo_kind kind;
    struct geo_point centre; /* of a polygon: its first vertex */
    double radius;           /* circle; semi-major axis; outer radius */
    double minor;            /* semi-minor axis; inner radius */
    double angle;            /* orientation; start angle */
    double opening;
    const struct geo_ring *rings; /* polygon */
    size_t ring_count;
    const struct geo_region *region; /* remembered by geo_shape_region */
};

/* Refuses values that are out of range or not finite. Linear in the vertices. */
bool geo_shape_check(const struct geo_shape *shape, struct error *error);
/* A box that surely holds the shape, found cheaply. False near a pole or across 180 degrees. */
bool geo_shape_box(const struct geo_shape *shape, struct geo_box *box);
/* Whether geo_shape_region would take too long for an event loop. */
bool geo_shape_is_costly(const struct geo_shape *shape);
/*
 * The shape as a region, in bounded time: a polygon that crosses itself too often is refused.
 * A shape with no area gives an empty region, and is then treated as the point `centre`.
 */
const struct geo_region *geo_shape_region(struct arena *arena, struct geo_shape *shape,
                                          struct error *error);
/* Where the whole shape lies: GEO_ON_EDGE if partly inside, or if that cannot be told. */
enum geo_side geo_locate_shape(struct arena *arena, const struct geo_region *region,
                               struct geo_shape *shape, double margin, int64_t *budget);

/* Decimal numbers, whatever the locale. What geo_write_number writes reads back exactly. */
bool geo_parse_number(struct str text, double *value);
void geo_write_number(struct buf *out, double value);

#endif
