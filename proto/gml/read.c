/* Reads the shapes of RFC 5491, in the spellings that are in use. Cost is linear. */
#include "base/ascii.h"
#include "gml.h"

#include <math.h>

struct shape_reader {
    struct reader *reader;
    struct str *extensions;
    size_t vertices, vertex_limit;
    struct geo_ring *rings;
    size_t ring_count;
    struct geo_point *points; /* of the ring being read */
    size_t point_count;
};

static const char *const namespaces[] = {
    "http://www.opengis.net/", /* GML in all versions, and PIDF-LO's shapes */
    "urn:opengis:specification:gml:",
    "urn:ietf:params:xml:ns:pidf:geopriv10:geoShape",
};

/* Only those that put latitude first. A version may follow the URNs. */
static const char *const system_prefixes[] = {
    "urn:ogc:def:crs:EPSG:",
    "urn:ogc:def::crs:EPSG:",
    "urn:x-ogc:def:crs:EPSG:",
    "EPSG:",
    "http://www.opengis.net/def/crs/EPSG/0/",
};

static const char *const collections[] = {
    "MultiPolygon",  "MultiSurface",   "MultiGeometry",  "polygonMember",   "polygonMembers",
    "surfaceMember", "surfaceMembers", "geometryMember", "geometryMembers",
};

static const struct {
    const char *code;
    bool angle;
    double factor;
} units[] = {
    {"9001", false, 1}, {"m", false, 1},  {"9002", false, 0.3048},    {"9036", false, 1000},
    {"9102", true, 1},  {"deg", true, 1}, {"9101", true, 180 / M_PI}, {"rad", true, 180 / M_PI},
    {"9002", true, 1}, /* the foot, but a conformance suite labels degrees so */
};

static bool in_gml(const struct xml_node *node)
{
    for (size_t i = 0; i < ARRAY_LEN(namespaces); i++)
        if (text_starts_with(node->ns, namespaces[i]))
            return true;
    return false;
}

bool gml_is(const struct xml_node *node, const char *name)
{
    return ascii_same(node->name, name) && in_gml(node);
}

bool gml_is_collection(const struct xml_node *node)
{
    for (size_t i = 0; i < ARRAY_LEN(collections); i++)
        if (gml_is(node, collections[i]))
            return true;
    return false;
}

static bool kind_of(const struct xml_node *node, enum geo_kind *kind)
{
    for (*kind = 0; *kind < ARRAY_LEN(gml_forms); ++*kind) {
        const struct gml_form *form = &gml_forms[*kind];
        if (gml_is(node, form->element) || (form->solid && gml_is(node, form->solid)))
            return true;
    }
    *kind = GEO_POLYGON;
    return gml_is_collection(node);
}

bool gml_is_shape(const struct xml_node *node)
{
    enum geo_kind kind;
    return kind_of(node, &kind);
}

static struct str after_last(struct str text, char separator)
{
    const char *last = text.len > 0 ? memrchr(text.data, separator, text.len) : NULL;
    if (last)
        ascii_skip(&text, (size_t)(last - text.data) + 1);
    return text;
}

/* 2 or 3 for WGS 84; 0 for any other system. */
static int system_dimension(const char *name)
{
    struct str text = str_trim(str_from(name));
    for (size_t i = 0; i < ARRAY_LEN(system_prefixes); i++) {
        if (!ascii_take(&text, system_prefixes[i]))
            continue;
        struct str code = after_last(text, ':');
        if (strspn(text.data, "0123456789.:") < text.len)
            return 0;
        return ascii_is(code, "4326") ? 2 : ascii_is(code, "4979") ? 3 : 0;
    }
    return 0;
}

bool gml_check_system(struct reader *reader, const struct xml_node *node)
{
    const char *name = xml_attribute(node, "srsName");
    return !name || system_dimension(name) > 0 ||
           reader_fail(reader, LOST_SRS_INVALID,
                       "srsName \"%.80s\" is not supported; use urn:ogc:def:crs:EPSG::4326", name);
}

/* As the nearest element that says anything has it. */
static size_t stated_dimension(const struct xml_node *node)
{
    for (; node; node = node->parent) {
        const char *count = xml_attribute(node, "srsDimension");
        const char *system = xml_attribute(node, "srsName");
        if (count)
            return ascii_is(str_trim(str_from(count)), "3") ? 3 : 2;
        if (system || gml_is(node, "Prism"))
            return !system || system_dimension(system) == 3 ? 3 : 2;
    }
    return 2;
}

static bool invalid(struct shape_reader *state, const struct xml_node *node, const char *cause)
{
    return reader_fail(state->reader, LOST_LOCATION_INVALID, "line %u: <%.40s> %s", node->line,
                       node->name, cause);
}

/* Other GML could change what the shape covers, so it is never skipped. */
static bool read_other(struct shape_reader *state, const struct xml_node *node)
{
    if (gml_is(node, "name") || gml_is(node, "description") || gml_is(node, "height") ||
        gml_is(node, "verticalAxis"))
        return true;
    if (in_gml(node) || !state->extensions)
        return invalid(state, node, "is not understood here");
    return reader_keep(state->reader, node, state->extensions);
}

static bool attribute_is(const struct xml_node *node, const char *name, const char *usual)
{
    const char *value = xml_attribute(node, name);
    return !value || strcmp(value, usual) == 0;
}

static bool read_text(struct shape_reader *state, const struct xml_node *node, struct str *text)
{
    *text = str_from(xml_text(state->reader->arena, node));
    if (xml_first(node))
        return invalid(state, node, "must hold only numbers");
    if (!attribute_is(node, "decimal", ".") || !attribute_is(node, "cs", ",") ||
        !attribute_is(node, "ts", " "))
        return invalid(state, node, "must use the default separators");
    return gml_check_system(state->reader, node);
}

static bool read_position(struct shape_reader *state, const struct xml_node *node,
                          struct geo_point *point)
{
    struct str text;
    return read_text(state, node, &text) &&
           (coordinates_parse_position(text, point) ||
            invalid(state, node, "must hold a latitude and a longitude, with decimal points"));
}

static bool too_many_vertices(struct shape_reader *state)
{
    return reader_fail(state->reader, LOST_BAD_REQUEST, "the polygon has more than %zu vertices",
                       state->vertex_limit);
}

static bool add_point(struct shape_reader *state, struct geo_point point)
{
    /* One more than the limit may yet turn out to close the ring. */
    if (state->vertices++ > state->vertex_limit)
        return too_many_vertices(state);
    struct geo_point *slot = ARENA_PUSH(state->reader->arena, state->points, state->point_count);
    if (slot)
        *slot = point;
    return slot;
}

/* Whether the list ends as it starts, read as tuples of `size`. `last` holds three numbers. */
static bool closes(const double *first, const double *last, size_t count, size_t size)
{
    bool same = count % size == 0 && count >= 4 * size;
    for (size_t i = 0; same && i < size; i++)
        same = first[i] == last[3 - size + i];
    return same;
}

/* Triples read as pairs, or pairs as triples, would be some other place altogether. */
static bool fits_dimension(struct str text, size_t dimension)
{
    struct coordinates scan = {text};
    double first[3] = {0};
    double last[3] = {0};
    size_t count = 0;
    double value;
    char axis;
    for (; coordinates_next(&scan, &value, &axis); count++) {
        if (count < 3)
            first[count] = value;
        last[0] = last[1];
        last[1] = last[2];
        last[2] = value;
    }
    return closes(first, last, count, dimension) || !closes(first, last, count, 5 - dimension);
}

static size_t count_commas(struct str text)
{
    size_t count = 0;
    for (size_t i = 0; i + 1 < text.len; i++)
        count += text.data[i] == ',';
    return count;
}

static bool read_list(struct shape_reader *state, const struct xml_node *node)
{
    struct coordinates scan = {0};
    if (!read_text(state, node, &scan.rest))
        return false;
    struct str text = scan.rest;
    struct str words = text;
    bool tuples = gml_is(node, "coordinates");
    size_t commas = tuples ? count_commas(ascii_word(&words)) : 0;
    size_t dimension = commas == 1 || commas == 2 ? commas + 1 : stated_dimension(node);
    size_t before = state->point_count;
    while (!coordinates_at_end(&scan)) {
        struct geo_point point;
        double altitude;
        char axis;
        if (!coordinates_next_point(&scan, &point) ||
            (dimension == 3 && !coordinates_next(&scan, &altitude, &axis)))
            return invalid(state, node,
                           dimension == 3 ? "must hold triples of latitude, longitude and altitude"
                                          : "must hold pairs of latitude and longitude");
        if (!add_point(state, point))
            return false;
    }
    if (!tuples && scan.bare_comma && scan.spaced)
        return invalid(state, node, "must use decimal points");
    /* A closed ring of pairs, the usual case, needs no second look. */
    if (dimension == 2 && state->point_count > before &&
        gml_same_point(state->points[before], state->points[state->point_count - 1]))
        return true;
    return fits_dimension(text, dimension) ||
           invalid(state, node, "does not have the dimension that srsName or srsDimension states");
}

static bool read_ring(struct shape_reader *state, const struct xml_node *side, bool hole)
{
    const struct xml_node *ring = xml_first(side);
    if (!ring || !gml_is(ring, "LinearRing") || xml_next(ring))
        return invalid(state, side, "must hold one LinearRing");
    state->points = NULL;
    state->point_count = 0;
    bool ok = gml_check_system(state->reader, ring);
    for (const struct xml_node *child = xml_first(ring); child && ok; child = xml_next(child)) {
        struct geo_point point;
        if (gml_is(child, "pos"))
            ok = read_position(state, child, &point) && add_point(state, point);
        else if (gml_is(child, "posList") || gml_is(child, "coordinates"))
            ok = read_list(state, child);
        else
            ok = read_other(state, child);
    }
    if (!ok)
        return false;
    if (state->point_count < 3)
        return invalid(state, ring, "needs at least three points");
    state->vertices -= gml_same_point(state->points[0], state->points[state->point_count - 1]);
    if (state->vertices > state->vertex_limit)
        return too_many_vertices(state);
    struct geo_ring *slot = ARENA_PUSH(state->reader->arena, state->rings, state->ring_count);
    if (slot)
        *slot = (struct geo_ring){state->points, state->point_count, hole};
    return slot;
}

static bool is_exterior(const struct xml_node *node)
{
    return gml_is(node, "exterior") || gml_is(node, "outerBoundaryIs");
}

static bool read_polygon(struct shape_reader *state, const struct xml_node *node)
{
    const struct xml_node *exterior = xml_first(node);
    while (exterior && !is_exterior(exterior))
        exterior = xml_next(exterior);
    if (!exterior)
        return invalid(state, node, "has no exterior");
    bool ok = read_ring(state, exterior, false);
    for (const struct xml_node *child = xml_first(node); child && ok; child = xml_next(child)) {
        if (gml_is(child, "interior") || gml_is(child, "innerBoundaryIs"))
            ok = read_ring(state, child, true);
        else if (child != exterior)
            ok = read_other(state, child);
    }
    return ok;
}

/* A polygon, a prism's base, or a collection of polygons. */
static bool read_polygons(struct shape_reader *state, const struct xml_node *node)
{
    if (!gml_check_system(state->reader, node))
        return false;
    if (gml_is(node, "Polygon"))
        return read_polygon(state, node);
    if (!gml_is(node, "Prism") && !gml_is(node, "base") && !gml_is_collection(node))
        return read_other(state, node);
    size_t before = state->ring_count;
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
        if (!read_polygons(state, child))
            return false;
    return state->ring_count > before || invalid(state, node, "holds no polygon");
}

static bool read_measure(struct shape_reader *state, const struct xml_node *node,
                         const struct gml_measure *measure, struct geo_shape *shape)
{
    struct str text;
    double value;
    if (!read_text(state, node, &text))
        return false;
    if (!geo_parse_number(text, &value))
        return invalid(state, node, "must hold a number");
    const char *unit = xml_attribute(node, "uom");
    struct str code = after_last(after_last(str_trim(str_from(unit)), ':'), '/');
    double factor = unit ? 0 : 1;
    for (size_t i = 0; i < ARRAY_LEN(units) && factor == 0; i++)
        if (units[i].angle == measure->angle && ascii_is(code, units[i].code))
            factor = units[i].factor;
    /*
     * Degrees under the wrong label would wrap round to some other direction. 2 pi may be rounded.
     */
    if (measure->angle && factor > 1 && fabs(value) > 2 * M_PI + 0.001)
        return invalid(state, node, "is labelled radians, but is beyond 2 pi; is it in degrees?");
    gml_set_measure(shape, measure, value * factor);
    return factor > 0 ||
           invalid(state, node,
                   measure->angle ? "must be in degrees or radians (uom EPSG::9102 or 9101)"
                                  : "must be in metres (uom urn:ogc:def:uom:EPSG::9001)");
}

static bool is_empty(struct shape_reader *state, const struct xml_node *node)
{
    return !xml_first(node) && !*xml_text(state->reader->arena, node);
}

static bool read_centred(struct shape_reader *state, const struct xml_node *node,
                         struct geo_shape *shape)
{
    const struct gml_form *form = &gml_forms[shape->kind];
    bool seen[ARRAY_LEN(form->measures)] = {0};
    bool centred = false;
    bool ok = gml_check_system(state->reader, node);
    for (const struct xml_node *child = xml_first(node); child && ok; child = xml_next(child)) {
        size_t i = 0;
        while (i < form->measure_count && !gml_is(child, form->measures[i].name))
            i++;
        if (i < form->measure_count && is_empty(state, child))
            continue;
        if (i < form->measure_count && !seen[i])
            ok = seen[i] = read_measure(state, child, &form->measures[i], shape);
        else if (!centred && (gml_is(child, "pos") || gml_is(child, "coordinates")))
            ok = centred = read_position(state, child, &shape->centre);
        else
            ok = read_other(state, child);
    }
    /*
     * A device that knows no uncertainty leaves it out. A band's centre is a mast, not the caller.
     */
    if (state->extensions && shape->kind != GEO_ARC_BAND && !memchr(seen, true, sizeof(seen))) {
        shape->kind = GEO_POINT;
        form = &gml_forms[GEO_POINT];
    }
    for (size_t i = 0; ok && i < form->measure_count; i++)
        if (!seen[i])
            return reader_fail(state->reader, LOST_LOCATION_INVALID, "line %u: <%s> has no %s",
                               node->line, node->name, form->measures[i].name);
    return ok && (centred || invalid(state, node, "has no pos"));
}

bool gml_read_shape(struct reader *reader, const struct xml_node *node, size_t vertices,
                    struct geo_shape *shape, struct str *extensions)
{
    struct shape_reader state = {reader, extensions, .vertex_limit = vertices};
    *shape = (struct geo_shape){0};
    if (!kind_of(node, &shape->kind))
        return invalid(&state, node, "is not a shape that we know");
    if (shape->kind == GEO_POLYGON ? !read_polygons(&state, node)
                                   : !read_centred(&state, node, shape))
        return false;
    shape->rings = state.rings;
    shape->ring_count = state.ring_count;
    struct error cause;
    return gml_settle(shape, &cause) ||
           reader_fail(reader, LOST_LOCATION_INVALID, "%s", cause.message);
}
