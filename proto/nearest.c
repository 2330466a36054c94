/* The element of ours by which a guide sends on a location that lies in a gap of its coverage. */
#include "base/ascii.h"

#include <lostd/lost_i3.h>

void lost_write_nearest(struct buf *out, struct geo_point point)
{
    buf_puts(out, "<lostd:nearest xmlns:lostd=\"" LOST_OWN_NS "\">");
    geo_write_number(out, point.lat);
    buf_putc(out, ' ');
    geo_write_number(out, point.lon);
    buf_puts(out, "</lostd:nearest>");
}

bool lost_read_nearest(struct arena *arena, const struct xml_node *redirect,
                       struct geo_point *point)
{
    const struct xml_node *node = xml_child(redirect, LOST_OWN_NS, "nearest");
    if (!node)
        return false;
    struct str text = str_from(xml_text(arena, node));
    double lat, lon;
    if (!geo_parse_number(ascii_word(&text), &lat) || !geo_parse_number(ascii_word(&text), &lon))
        return false;
    *point = (struct geo_point){lon, lat};
    return geo_shape_check(&(struct geo_shape){.kind = GEO_POINT, .centre = *point}, NULL);
}
