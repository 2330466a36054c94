/* Reprojection, and the flattening of curves, heights and collections. */
#include "shape.h"

#include <cpl_error.h>
#include <lostd/geo_gap.h>
#include <math.h>
#include <ogr_api.h>
#include <ogr_srs_api.h>
#include <stdlib.h>
#include <strings.h>

/* An arc becomes chords of this many degrees: 4 cm off at a radius of a kilometre. */
static const double ARC_STEP = 1.0;
/* Rounding may carry a vertex this far past a pole or 180 degrees. */
static const double SLACK = 1e-6;
/* Degrees past a system's area of use. Whole countries are kept in one UTM zone. */
static const double AREA_MARGIN = 2, ZONE_MARGIN = 15;

/* Metres. A straight edge on a map is a curve in degrees, which is followed this closely. */
static const double EDGE_ERROR_MAX = 0.2, EDGE_MEASURED_FROM = 200, EDGE_MAX = 20000;

/*
 * Degrees the short way round, for an edge whose ends are more than 180 degrees apart as written.
 * Nobody draws across the whole map to go less than the first, or jumps 180 to go over the second.
 */
static const double CROSSING_MAX = 30, DRAWN_MIN = 120;

struct projection {
    OGRCoordinateTransformationH transform; /* NULL: the coordinates are WGS 84 already */
    bool planar;
    bool watches_area;
    struct geo_box area; /* of use; its east may pass 180 degrees */
    double lon_margin;
};

/* GeoPackage has placeholders where other formats say nothing. */
static bool is_defined(OGRSpatialReferenceH crs)
{
    const char *name = crs ? OSRGetName(crs) : NULL;
    return crs && !OSRIsLocal(crs) && !(name && strncasecmp(name, "Undefined", 9) == 0);
}

static OGRSpatialReferenceH read_srs(const char *srs, OGRSpatialReferenceH declared,
                                     OGRSpatialReferenceH wgs84, struct problems *problems)
{
    OGRSpatialReferenceH crs = OSRNewSpatialReference(NULL);
    CPLPushErrorHandler(CPLQuietErrorHandler);
    bool ok = strncmp(srs, "/vsi", 4) != 0 && OSRSetFromUserInput(crs, srs) == OGRERR_NONE;
    CPLPopErrorHandler();
    if (!ok) {
        problems_error(problems, "--srs %s is not a coordinate system; name one as in EPSG:2272",
                       srs);
        OSRRelease(crs);
        return NULL;
    }
    OSRSetAxisMappingStrategy(crs, OAMS_TRADITIONAL_GIS_ORDER);
    if (is_defined(declared) && !OSRIsSame(declared, wgs84) && !OSRIsSame(declared, crs))
        problems_notice(problems, "declares %s, which --srs overrides", OSRGetName(declared));
    return crs;
}

static void note_area(struct projection *projection, OGRSpatialReferenceH crs)
{
    double west = 0, south = 0, east = 0, north = 0;
    projection->planar = OSRIsProjected(crs);
    projection->watches_area = projection->planar &&
                               OSRGetAreaOfUse(crs, &west, &south, &east, &north, NULL) &&
                               west >= -180;
    projection->area = (struct geo_box){
        .west = west, .south = south, .east = east < west ? east + 360 : east, .north = north};
    projection->lon_margin = OSRGetUTMZone(crs, NULL) != 0 ? ZONE_MARGIN : AREA_MARGIN;
}

/* With a datum that it does not know, PROJ would convert with no shift, and land 100 m off. */
static OGRCoordinateTransformationH transformation(OGRSpatialReferenceH from,
                                                   OGRSpatialReferenceH to)
{
    OGRCoordinateTransformationOptionsH options = OCTNewCoordinateTransformationOptions();
    OCTCoordinateTransformationOptionsSetBallparkAllowed(options, FALSE);
    CPLPushErrorHandler(CPLQuietErrorHandler);
    OGRCoordinateTransformationH result = OCTNewCoordinateTransformationEx(from, to, options);
    CPLPopErrorHandler();
    OCTDestroyCoordinateTransformationOptions(options);
    return result;
}

struct projection *projection_new(const struct layer *layer, const char *srs,
                                  struct problems *problems)
{
    OGRSpatialReferenceH declared = layer->crs;
    if (layer->axes_in_doubt && !srs) {
        problems_error(problems,
                       "is ambiguous: GML that names its system as EPSG:4326 may have the latitude "
                       "or the longitude first. Use --srs EPSG:4326 if the longitude is first, and "
                       "--srs urn:ogc:def:crs:EPSG::4326 if the latitude is");
        return NULL;
    }
    struct projection *projection = calloc(1, sizeof(*projection));
    if (!projection)
        problems_error(problems, "out of memory");
    if (!projection || (!srs && !is_defined(declared)))
        return projection;

    OGRSpatialReferenceH wgs84 = OSRNewSpatialReference(SRS_WKT_WGS84_LAT_LONG);
    OSRSetAxisMappingStrategy(wgs84, OAMS_TRADITIONAL_GIS_ORDER);
    /* A layer's system already knows the order of that layer's axes. */
    OGRSpatialReferenceH from = srs ? read_srs(srs, declared, wgs84, problems) : OSRClone(declared);
    bool ok = from != NULL,
         swaps = ok && layer->axes_in_doubt && strncasecmp(srs, "urn:", strlen("urn:")) == 0;
    if (swaps)
        OSRSetAxisMappingStrategy(from, OAMS_AUTHORITY_COMPLIANT);
    if (ok && (swaps || !OSRIsSame(from, wgs84))) {
        note_area(projection, from);
        projection->transform = transformation(from, wgs84);
        if (!projection->transform)
            ok = problems_error(problems,
                                "no way is known from the datum of %s to WGS 84: name the system "
                                "with --srs, as in --srs EPSG:2272",
                                OSRGetName(from));
    }
    if (from)
        OSRRelease(from);
    OSRRelease(wgs84);
    if (ok)
        return projection;
    free(projection);
    return NULL;
}

void projection_free(struct projection *projection)
{
    if (projection && projection->transform)
        OCTDestroyCoordinateTransformation(projection->transform);
    free(projection);
}

bool projection_is_planar(const struct projection *projection)
{
    return projection->planar;
}

void projection_check_area(struct projection *projection, const struct shape *shape,
                           struct problems *problems)
{
    if (!projection->watches_area || shape->count == 0 || shape->rings[0].count == 0)
        return;
    struct geo_box area = projection->area;
    struct geo_point point = shape->rings[0].points[0];
    double off_centre = fabs(remainder(point.lon - (area.west + area.east) / 2, 360));
    if (off_centre <= (area.east - area.west) / 2 + projection->lon_margin &&
        point.lat >= area.south - AREA_MARGIN && point.lat <= area.north + AREA_MARGIN)
        return;
    problems_warning(problems,
                     "lies at %.4f,%.4f, far outside the area of its coordinate system (%g,%g to "
                     "%g,%g), as later rows may: check --srs, the units, and the order of X and Y",
                     point.lat, point.lon, area.south, area.west, area.north,
                     remainder(area.east, 360));
    projection->watches_area = false;
}

static bool project(struct projection *projection, double x, double y, struct geo_point *point,
                    struct error *error)
{
    double lon = x, lat = y;
    if (!isfinite(x) || !isfinite(y))
        return error_set(error, "a coordinate is not a number");
    if (projection->transform && !OCTTransform(projection->transform, 1, &lon, &lat, NULL))
        return error_set_code(error, SHAPE_NOT_DEGREES,
                              "x %.9g, y %.9g is outside the coordinate system: name the right "
                              "one with --srs",
                              x, y);
    if (!(fabs(lat) <= 90 + SLACK && lon >= -360 && lon <= 360))
        return error_set_code(error, SHAPE_NOT_DEGREES,
                              "x %.9g, y %.9g cannot be a longitude and a latitude: %sname the "
                              "coordinate system, as in --srs EPSG:2272",
                              x, y, fabs(x) <= 90 && fabs(y) <= 180 ? "swap them, or " : "");
    if (fabs(lon) > 180 + SLACK)
        lon -= copysign(360, lon);
    *point = (struct geo_point){fmax(-180, fmin(180, lon)), fmax(-90, fmin(90, lat))};
    return true;
}

enum shape_kind shape_kind_of(unsigned type)
{
    OGRwkbGeometryType flat = OGR_GT_Flatten((OGRwkbGeometryType)type);
    if (flat == wkbNone)
        return SHAPE_NONE;
    if (flat == wkbPoint || flat == wkbMultiPoint)
        return SHAPE_POINT;
    if (OGR_GT_IsCurve(flat) || OGR_GT_IsSubClassOf(flat, wkbMultiCurve))
        return SHAPE_LINES;
    if (OGR_GT_IsSurface(flat) || OGR_GT_IsSubClassOf(flat, wkbMultiSurface))
        return SHAPE_POLYGONS;
    return SHAPE_MIXED;
}

enum shape_kind shape_kind_of_geometry(struct geometry *geometry)
{
    return shape_kind_of(OGR_G_GetGeometryType(geometry));
}

struct walk {
    struct arena *arena;
    struct projection *projection;
    struct shape *shape;
    struct error *error;
};

/* A vertex as it was drawn, and in degrees. */
struct vertex {
    double x, y;
    struct geo_point point;
};

static bool add_point(struct walk *walk, struct geo_ring *ring, struct geo_point point)
{
    struct geo_point *points = (struct geo_point *)ring->points,
                     *slot = ARENA_PUSH(walk->arena, points, ring->count);
    ring->points = points;
    if (slot)
        *slot = point;
    return slot || error_set(walk->error, "out of memory");
}

static bool halve(struct walk *walk, struct vertex from, struct vertex to, struct vertex *middle)
{
    *middle = (struct vertex){(from.x + to.x) / 2, (from.y + to.y) / 2};
    return project(walk->projection, middle->x, middle->y, &middle->point, walk->error);
}

/* Adds the vertices that a projected edge needs between its ends. Both neighbours get the same. */
static bool follow_edge(struct walk *walk, struct geo_ring *ring, struct vertex from,
                        struct vertex to, int depth)
{
    double turn = remainder(to.point.lon - from.point.lon, 360);
    double length =
        geo_distance(from.point, (struct geo_point){from.point.lon + turn, to.point.lat});
    struct vertex middle;
    if (length < EDGE_MEASURED_FROM || depth == 0)
        return true;
    if (!halve(walk, from, to, &middle))
        return false;
    struct geo_point chord = {middle.point.lon +
                                  remainder(from.point.lon + turn / 2 - middle.point.lon, 360),
                              (from.point.lat + to.point.lat) / 2};
    return (length < EDGE_MAX && geo_distance(chord, middle.point) < EDGE_ERROR_MAX) ||
           (follow_edge(walk, ring, from, middle, depth - 1) &&
            add_point(walk, ring, middle.point) && follow_edge(walk, ring, middle, to, depth - 1));
}

/* Regions take every edge the short way round, so one that is meant as drawn gets a vertex in its
 * middle. */
static bool add_edge(struct walk *walk, struct geo_ring *ring, struct vertex from, struct vertex to)
{
    enum { HALVINGS_MAX = 14 };
    double hop = fabs(remainder(to.point.lon - from.point.lon, 360));
    struct vertex middle;
    if (walk->projection->planar)
        return follow_edge(walk, ring, from, to, HALVINGS_MAX);
    if (walk->shape->kind != SHAPE_POLYGONS || hop <= CROSSING_MAX || fabs(to.x - from.x) <= 180)
        return true;
    /* An edge that ends on 180 degrees has no need to jump. */
    if (hop < DRAWN_MIN && fabs(from.point.lon) < 180 && fabs(to.point.lon) < 180)
        return error_set(
            walk->error,
            "the edge from longitude %g to %g is ambiguous: it may run the long way, as drawn, or "
            "cross 180 degrees. Add a vertex between its ends, or split the polygon at 180 degrees",
            from.x, to.x);
    return halve(walk, from, to, &middle) && add_point(walk, ring, middle.point);
}

static bool add_ring(struct walk *walk, OGRGeometryH geometry, bool hole)
{
    struct geo_ring *ring = ARENA_PUSH(walk->arena, walk->shape->rings, walk->shape->count);
    struct vertex first = {0}, last = {0};
    if (!ring)
        return error_set(walk->error, "out of memory");
    ring->hole = hole;
    for (int i = 0; i < OGR_G_GetPointCount(geometry); i++) {
        struct vertex next = {OGR_G_GetX(geometry, i), OGR_G_GetY(geometry, i)};
        if (!project(walk->projection, next.x, next.y, &next.point, walk->error) ||
            (i > 0 && !add_edge(walk, ring, last, next)) || !add_point(walk, ring, next.point))
            return false;
        first = i == 0 ? next : first;
        last = next;
    }
    /* A ring that was left open has one more edge. */
    return walk->shape->kind != SHAPE_POLYGONS || add_edge(walk, ring, last, first);
}

/* Of a collection only the parts of the highest dimension count: KML adds points for labels. */
static bool add_geometry(struct walk *walk, OGRGeometryH geometry)
{
    if (OGR_G_IsEmpty(geometry))
        return true;
    OGRwkbGeometryType type = OGR_GT_Flatten(OGR_G_GetGeometryType(geometry));
    bool polygon = type == wkbPolygon || type == wkbTriangle;
    if (type == wkbPoint || type == wkbLineString)
        return shape_kind_of(type) != walk->shape->kind || add_ring(walk, geometry, false);
    for (int i = 0; i < OGR_G_GetGeometryCount(geometry); i++) {
        OGRGeometryH part = OGR_G_GetGeometryRef(geometry, i);
        if (!(polygon ? add_ring(walk, part, i > 0) : add_geometry(walk, part)))
            return false;
    }
    return true;
}

bool shape_from_geometry(struct arena *arena, struct projection *projection,
                         struct geometry *geometry, struct shape *shape, struct error *error)
{
    static const enum shape_kind by_dimension[] = {SHAPE_POINT, SHAPE_LINES, SHAPE_POLYGONS};
    *shape = (struct shape){SHAPE_EMPTY};
    if (OGR_G_IsEmpty(geometry))
        return true;
    shape->kind = by_dimension[OGR_G_GetDimension(geometry)];
    struct walk walk = {arena, projection, shape, error};
    if (!OGR_G_HasCurveGeometry(geometry, FALSE))
        return add_geometry(&walk, geometry);
    OGRGeometryH straight = OGR_G_GetLinearGeometry(geometry, ARC_STEP, NULL);
    if (!straight)
        return error_set(error, "its curves cannot be turned into lines");
    bool ok = add_geometry(&walk, straight);
    OGR_G_DestroyGeometry(straight);
    return ok;
}

bool shape_from_wkt(struct arena *arena, struct projection *projection, const char *text,
                    struct shape *shape, struct error *error)
{
    OGRGeometryH geometry = NULL;
    char *rest = (char *)text;
    bool ok = OGR_G_CreateFromWkt(&rest, NULL, &geometry) == OGRERR_NONE &&
              str_trim(str_from(rest)).len == 0;
    if (ok)
        ok = shape_from_geometry(arena, projection, geometry, shape, error);
    else
        error_set(error, "\"%.40s\" (%zu bytes) is not well-formed WKT", text, strlen(text));
    OGR_G_DestroyGeometry(geometry);
    return ok;
}

bool shape_from_point(struct arena *arena, struct projection *projection, double x, double y,
                      struct shape *shape, struct error *error)
{
    struct geo_point *point = arena_alloc(arena, sizeof(*point));
    struct geo_ring *ring = arena_alloc(arena, sizeof(*ring));
    if (!point || !ring)
        return error_set(error, "out of memory");
    *ring = (struct geo_ring){point, 1, false};
    *shape = (struct shape){SHAPE_POINT, ring, 1};
    return project(projection, x, y, point, error);
}
