/* Writing a region as GeoJSON (RFC 7946). */
#include "engine.h"

/* Thinning is quadratic at worst, so it works on stretches of at most this many edges. */
enum { STRETCH = 256 };

struct pen {
    struct buf *out;
    double tolerance;
    double grid; /* coordinates are rounded to this many steps a degree */
};

static void write_point(const struct pen *pen, struct geo_point point)
{
    if (pen->tolerance > 0)
        point = (struct geo_point){rint(point.lon * pen->grid) / pen->grid,
                                   rint(point.lat * pen->grid) / pen->grid};
    buf_putc(pen->out, '[');
    geo_write_number(pen->out, point.lon);
    buf_putc(pen->out, ',');
    geo_write_number(pen->out, point.lat);
    buf_putc(pen->out, ']');
}

static double squared_distance(struct geo_point p, struct geo_point a, struct geo_point b)
{
    double dx = b.lon - a.lon, dy = b.lat - a.lat, x = p.lon - a.lon, y = p.lat - a.lat;
    double along = lesser(greater((x * dx + y * dy) / (dx * dx + dy * dy), 0), 1);
    return (x - along * dx) * (x - along * dx) + (y - along * dy) * (y - along * dy);
}

/* The vertices after `first`, up to `last`, that Douglas and Peucker would keep. */
static void write_stretch(const struct pen *pen, const struct geo_point *first,
                          const struct geo_point *last)
{
    const struct geo_point *furthest = NULL;
    double most = pen->tolerance * pen->tolerance;
    for (const struct geo_point *p = first + 1; p < last; p++) {
        double distance = squared_distance(*p, *first, *last);
        if (distance > most) {
            most = distance;
            furthest = p;
        }
    }
    if (furthest) {
        write_stretch(pen, first, furthest);
        write_stretch(pen, furthest, last);
    } else {
        buf_putc(pen->out, ',');
        write_point(pen, *last);
    }
}

static void write_ring(struct buf *out, struct geo_ring ring, struct geo_box box, double tolerance)
{
    /* A ring smaller than the tolerance still keeps its shape, and at least three edges. */
    struct pen pen = {out, lesser(tolerance, (box.east - box.west + box.north - box.south) / 16),
                      1};
    while (pen.grid * pen.tolerance < 4 && pen.grid < 1e12)
        pen.grid *= 10;
    size_t edges = ring.count - 1, step = edges / 3 < STRETCH ? edges / 3 : STRETCH;
    if (pen.tolerance <= 0)
        step = 1;
    buf_putc(out, '[');
    write_point(&pen, ring.points[0]);
    for (size_t i = 0; i < edges; i += step)
        write_stretch(&pen, ring.points + i, ring.points + (i + step < edges ? i + step : edges));
    buf_putc(out, ']');
}

void geo_region_write_geojson(struct buf *out, const struct geo_region *region, double tolerance)
{
    buf_puts(out, "{\"type\":\"MultiPolygon\",\"coordinates\":[");
    for (size_t i = 0; i < region->ring_count; i++) {
        struct geo_ring ring = geo_region_ring(region, i);
        buf_puts(out, ring.hole ? "," : i > 0 ? "],[" : "[");
        write_ring(out, ring, geo_region_ring_box(region, i), tolerance);
    }
    buf_puts(out, region->ring_count > 0 ? "]]}" : "]}");
}
