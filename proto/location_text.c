/* Locations as people type them. */
#include "base/ascii.h"
#include "proto/gml/gml.h"

static bool expected(struct error *error, const struct gml_form *form)
{
    struct buf usage = {0};
    for (size_t i = 0; i < form->measure_count; i++)
        buf_printf(&usage, ",%s", form->measures[i].name);
    error_set(error, "expected %s:LAT,LON%s", form->word, buf_str(&usage).data);
    buf_free(&usage);
    return false;
}

static bool parse_centred(struct str text, struct geo_shape *shape, struct error *error)
{
    const struct gml_form *form = &gml_forms[shape->kind];
    struct coordinates scan = {text};
    if (!coordinates_next_point(&scan, &shape->centre))
        return expected(error, form);
    for (size_t i = 0; i < form->measure_count; i++) {
        double value;
        char axis;
        if (!coordinates_next(&scan, &value, &axis) || axis)
            return expected(error, form);
        gml_set_measure(shape, &form->measures[i], value);
    }
    return coordinates_at_end(&scan) || expected(error, form);
}

static bool parse_polygon(struct arena *arena, struct str text, struct geo_shape *shape,
                          struct error *error)
{
    struct coordinates scan = {text};
    struct geo_ring *rings = NULL;
    bool hole = false;
    do {
        struct geo_point *points = NULL;
        size_t count = 0;
        bool whole = true;
        while (whole && !coordinates_at_end(&scan) && !ascii_is_letter(scan.rest.data[0])) {
            struct geo_point *point = ARENA_PUSH(arena, points, count);
            whole = point && coordinates_next_point(&scan, point);
        }
        struct geo_ring *ring = ARENA_PUSH(arena, rings, shape->ring_count);
        if (!ring || !whole || count < 3)
            return error_set(error,
                             "expected polygon:LAT,LON,LAT,LON,... with three or more points");
        *ring = (struct geo_ring){points, count, hole};
        hole = ascii_take(&scan.rest, "hole:");
    } while (hole || ascii_take(&scan.rest, "polygon:"));
    shape->rings = rings;
    return coordinates_at_end(&scan) ||
           error_set(error, "expected a number or hole: at \"%.20s\"", scan.rest.data);
}

/* RFC 5870: geo:LAT,LON[,ALTITUDE][;crs=wgs84][;u=METRES] */
static bool parse_geo_uri(struct str text, struct geo_shape *shape, struct error *error)
{
    struct str position = {text.data, strcspn(text.data, ";")};
    bool ok = coordinates_parse_position(position, &shape->centre);
    for (const char *at = text.data + position.len; ok && *at;) {
        struct str parameter = {at + 1, strcspn(at + 1, ";")};
        at = parameter.data + parameter.len;
        parameter = str_trim(parameter);
        if (ascii_take(&parameter, "crs="))
            ok = ascii_is(parameter, "wgs84");
        else if (ascii_take(&parameter, "u="))
            ok = geo_parse_number(parameter, &shape->radius);
    }
    shape->kind = shape->radius != 0 ? GEO_CIRCLE : GEO_POINT;
    return ok || error_set(error, "expected geo:LAT,LON or geo:LAT,LON;u=METRES");
}

static bool parse_shape(struct arena *arena, struct str text, struct geo_shape *shape,
                        struct error *error)
{
    if (ascii_take(&text, "geo:"))
        return parse_geo_uri(text, shape, error);
    for (enum geo_kind kind = 0; kind < ARRAY_LEN(gml_forms); kind++) {
        struct str rest = text;
        if (!ascii_take(&rest, gml_forms[kind].word) || !ascii_take(&rest, ":"))
            continue;
        shape->kind = kind;
        return kind == GEO_POLYGON ? parse_polygon(arena, rest, shape, error)
                                   : parse_centred(rest, shape, error);
    }
    /* No altitude here: "48,2,16" is more likely a slip than a height. */
    return parse_centred(text, shape, NULL) ||
           error_set(error,
                     "\"%.60s\" is not a location such as 48.2,16.37 or circle:48.2,16.37,50 "
                     "or country=AT A1=Wien",
                     text.len > 0 ? text.data : "");
}

bool lost_parse_location(struct arena *arena, const char *text, struct lost_location *location,
                         struct error *error)
{
    struct str trimmed = str_trim(str_from(text));
    struct str rest = trimmed;
    *location = (struct lost_location){.is_civic = strchr(text, '=') && !ascii_take(&rest, "geo:")};
    struct error cause;
    bool ok = location->is_civic ? civic_parse_text(arena, text, &location->civic, &cause)
                                 : parse_shape(arena, trimmed, &location->shape, &cause) &&
                                       gml_settle(&location->shape, &cause);
    struct reader reader = {arena, error};
    return reader_finish(&reader,
                         ok || reader_fail(&reader, LOST_LOCATION_INVALID, "%s", cause.message));
}

static void write_point(struct buf *out, struct geo_point point)
{
    geo_write_number(out, point.lat);
    buf_putc(out, ',');
    geo_write_number(out, point.lon);
}

void lost_write_location_text(struct buf *out, const struct lost_location *location)
{
    const struct geo_shape *shape = &location->shape;
    if (location->is_civic) {
        civic_write_text(out, &location->civic);
    } else if (shape->kind == GEO_POLYGON) {
        for (size_t i = 0; i < shape->ring_count; i++) {
            buf_puts(out, i == 0 ? "polygon:" : shape->rings[i].hole ? " hole:" : " polygon:");
            for (size_t j = 0; j < shape->rings[i].count; j++) {
                buf_puts(out, j > 0 ? "," : "");
                write_point(out, shape->rings[i].points[j]);
            }
        }
    } else {
        const struct gml_form *form = &gml_forms[shape->kind];
        if (shape->kind != GEO_POINT)
            buf_printf(out, "%s:", form->word);
        write_point(out, shape->centre);
        for (size_t i = 0; i < form->measure_count; i++) {
            buf_putc(out, ',');
            geo_write_number(out, gml_get_measure(shape, &form->measures[i]));
        }
    }
}
