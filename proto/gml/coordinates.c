/* Coordinates in text, and the measures of each shape. */
#include "base/ascii.h"
#include "gml.h"

#include <math.h>

#define LENGTH(name, field)                                                                        \
    {                                                                                              \
        name, offsetof(struct geo_shape, field), false                                             \
    }
#define ANGLE(name, field)                                                                         \
    {                                                                                              \
        name, offsetof(struct geo_shape, field), true                                              \
    }

const struct gml_form gml_forms[GEO_ARC_BAND + 1] = {
    [GEO_POINT] = {"Point", NULL, "point"},
    [GEO_POLYGON] = {"Polygon", "Prism", "polygon"},
    [GEO_CIRCLE] = {"Circle", "Sphere", "circle", {LENGTH("radius", radius)}, 1},
    [GEO_ELLIPSE] = {"Ellipse",
                     "Ellipsoid",
                     "ellipse",
                     {LENGTH("semiMajorAxis", radius), LENGTH("semiMinorAxis", minor),
                      ANGLE("orientation", angle)},
                     3},
    [GEO_ARC_BAND] = {"ArcBand",
                      NULL,
                      "arcband",
                      {LENGTH("innerRadius", minor), LENGTH("outerRadius", radius),
                       ANGLE("startAngle", angle), ANGLE("openingAngle", opening)},
                      4},
};

double gml_get_measure(const struct geo_shape *shape, const struct gml_measure *measure)
{
    double value;
    memcpy(&value, (const char *)shape + measure->offset, sizeof(value));
    return value;
}

void gml_set_measure(struct geo_shape *shape, const struct gml_measure *measure, double value)
{
    memcpy((char *)shape + measure->offset, &value, sizeof(value));
}

bool gml_settle(struct geo_shape *shape, struct error *error)
{
    if (shape->kind == GEO_ELLIPSE && shape->minor > shape->radius) {
        double longer = shape->minor;
        shape->minor = shape->radius;
        shape->radius = longer;
        shape->angle += 90;
    }
    if (shape->angle < 0 || shape->angle >= 360)
        shape->angle = fmod(fmod(shape->angle, 360) + 360, 360);
    /* A full turn in radians is seldom written exactly. */
    if (shape->opening > 360 && shape->opening < 361)
        shape->opening = 360;
    if (shape->kind == GEO_POLYGON && shape->ring_count > 0 && shape->rings[0].count > 0)
        shape->centre = shape->rings[0].points[0];
    return geo_shape_check(shape, error);
}

/* 37:46:30, 37:46.5 or 37.775 */
static bool parse_sexagesimal(struct str text, double *value)
{
    double seconds = 0;
    for (int unit = 3600; unit >= 1; unit /= 60) {
        const char *colon = memchr(text.data, ':', text.len);
        struct str digits = {text.data, colon ? (size_t)(colon - text.data) : text.len};
        double part;
        if (digits.len == 0 || !ascii_is_digit(digits.data[0]) ||
            !geo_parse_number(digits, &part) || (unit < 3600 && part >= 60) ||
            (colon && part != floor(part)))
            return false;
        seconds += part * unit;
        if (!colon) {
            *value = unit == 3600 ? part : seconds / 3600;
            return true;
        }
        ascii_skip(&text, digits.len + 1);
    }
    return false;
}

static bool parse_coordinate(struct str text, double *value, char *axis)
{
    char last = ascii_lower(text.data[text.len - 1]);
    *axis = (char)(last == 'n' || last == 's' ? 'N' : last == 'e' || last == 'w' ? 'E' : 0);
    if (!*axis)
        return geo_parse_number(text, value);
    if (!parse_sexagesimal((struct str){text.data, text.len - 1}, value))
        return false;
    if (last == 's' || last == 'w')
        *value = -*value;
    return true;
}

bool coordinates_at_end(struct coordinates *scan)
{
    while (scan->rest.len > 0 && ascii_is_space(scan->rest.data[0]))
        ascii_skip(&scan->rest, 1);
    return scan->rest.len == 0;
}

bool coordinates_next(struct coordinates *scan, double *value, char *axis)
{
    if (coordinates_at_end(scan))
        return false;
    struct str *rest = &scan->rest;
    struct str token = {rest->data, 0};
    while (token.len < rest->len && token.data[token.len] != ',' &&
           !ascii_is_space(token.data[token.len]))
        token.len++;
    ascii_skip(rest, token.len);
    if (token.len == 0 || !parse_coordinate(token, value, axis))
        return false;
    bool tight = rest->len > 1 && rest->data[0] == ',' && ascii_is_digit(rest->data[1]);
    if (tight && !*axis && !memchr(token.data, '.', token.len)) {
        size_t len = 1;
        while (len < rest->len && ascii_is_digit(rest->data[len]))
            len++;
        scan->bare_comma |= len == rest->len || rest->data[len] != '.';
    }
    if (!coordinates_at_end(scan)) {
        scan->spaced |= !tight && !(rest->len > 1 && rest->data[0] == ',' && rest->data[1] == '-');
        ascii_take(rest, ",");
    }
    return true;
}

bool coordinates_next_point(struct coordinates *scan, struct geo_point *point)
{
    double first;
    double second;
    char first_axis;
    char second_axis;
    if (!coordinates_next(scan, &first, &first_axis) ||
        !coordinates_next(scan, &second, &second_axis) || (first_axis && first_axis == second_axis))
        return false;
    bool swapped = first_axis == 'E' || second_axis == 'N';
    *point = (struct geo_point){.lat = swapped ? second : first, .lon = swapped ? first : second};
    return true;
}

bool coordinates_parse_position(struct str text, struct geo_point *point)
{
    struct coordinates scan = {text};
    double altitude;
    char axis = 0;
    if (!coordinates_next_point(&scan, point) ||
        (!coordinates_at_end(&scan) && !coordinates_next(&scan, &altitude, &axis)))
        return false;
    return !axis && coordinates_at_end(&scan) && !(scan.bare_comma && scan.spaced);
}
