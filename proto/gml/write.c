/* Writes shapes as RFC 5491 has them, and holes as RFC 5964 does. */
#include "gml.h"

#include <math.h>

#define SRS " srsName=\"urn:ogc:def:crs:EPSG::4326\""

static void write_position(struct buf *out, struct geo_point point)
{
    buf_puts(out, "<gml:pos>");
    geo_write_number(out, point.lat);
    buf_putc(out, ' ');
    geo_write_number(out, point.lon);
    buf_puts(out, "</gml:pos>");
}

/* Starts a polygon with each outer ring; the caller ends the last one. */
static void write_ring(struct buf *out, struct geo_ring ring, bool first, bool reversed)
{
    if (!ring.hole)
        buf_puts(out, first ? "<gml:Polygon" SRS ">" : "</gml:Polygon><gml:Polygon" SRS ">");
    buf_puts(out, ring.hole ? "<gml:interior><gml:LinearRing>" : "<gml:exterior><gml:LinearRing>");
    size_t count = ring.count;
    if (count > 3 && gml_same_point(ring.points[0], ring.points[count - 1]))
        count--;
    for (size_t i = 0; count > 0 && i <= count; i++)
        write_position(out, ring.points[(reversed ? count - i : i) % count]);
    buf_puts(out,
             ring.hole ? "</gml:LinearRing></gml:interior>" : "</gml:LinearRing></gml:exterior>");
}

void gml_write_region(struct buf *out, const struct geo_region *region)
{
    size_t count = geo_region_ring_count(region);
    for (size_t i = 0; i < count; i++)
        write_ring(out, geo_region_ring(region, i), i == 0, false);
    if (count > 0)
        buf_puts(out, "</gml:Polygon>");
}

static bool is_clockwise(struct geo_ring ring)
{
    double area = 0;
    for (size_t i = 0; i < ring.count; i++) {
        struct geo_point from = ring.points[i];
        struct geo_point to = ring.points[(i + 1) % ring.count];
        area += remainder(to.lon - from.lon, 360) * (from.lat + to.lat - 2 * ring.points[0].lat);
    }
    return area > 0;
}

static void write_polygons(struct buf *out, const struct geo_shape *shape)
{
    bool several = false;
    for (size_t i = 1; i < shape->ring_count; i++)
        several |= !shape->rings[i].hole;
    if (several)
        buf_puts(out, "<gml:MultiSurface" SRS "><gml:surfaceMembers>");
    for (size_t i = 0; i < shape->ring_count; i++) {
        struct geo_ring ring = shape->rings[i];
        write_ring(out, ring, i == 0, is_clockwise(ring) != ring.hole);
    }
    buf_puts(out, "</gml:Polygon>");
    if (several)
        buf_puts(out, "</gml:surfaceMembers></gml:MultiSurface>");
}

void gml_write_shape(struct buf *out, const struct geo_shape *shape)
{
    if (shape->kind == GEO_POLYGON) {
        write_polygons(out, shape);
        return;
    }
    if (shape->kind == GEO_POINT) {
        buf_puts(out, "<gml:Point" SRS ">");
        write_position(out, shape->centre);
        buf_puts(out, "</gml:Point>");
        return;
    }
    const struct gml_form *form = &gml_forms[shape->kind];
    buf_printf(out, "<gs:%s xmlns:gs=\"http://www.opengis.net/pidflo/1.0\"" SRS ">", form->element);
    write_position(out, shape->centre);
    for (size_t i = 0; i < form->measure_count; i++) {
        const struct gml_measure *measure = &form->measures[i];
        buf_printf(out, "<gs:%s uom=\"urn:ogc:def:uom:EPSG::%s\">", measure->name,
                   measure->angle ? "9102" : "9001");
        geo_write_number(out, gml_get_measure(shape, measure));
        buf_printf(out, "</gs:%s>", measure->name);
    }
    buf_printf(out, "</gs:%s>", form->element);
}
