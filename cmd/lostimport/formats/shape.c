/* Reprojection, and the flattening of curves, heights and collections. */
#include "shape.h"

#include <cpl_error.h>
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

struct projection *projection_new(struct crs *declared, const char *srs, struct problems *problems)
{
    struct projection *projection = calloc(1, sizeof(*projection));
    if (!projection)
        problems_error(problems, "out of memory");
    if (!projection || (!srs && !is_defined(declared)))
        return projection;

    OGRSpatialReferenceH wgs84 = OSRNewSpatialReference(SRS_WKT_WGS84_LAT_LONG);
    OSRSetAxisMappingStrategy(wgs84, OAMS_TRADITIONAL_GIS_ORDER);
    /* A layer's system already knows the order of that layer's axes. */
    OGRSpatialReferenceH from = srs ? read_srs(srs, declared, wgs84, problems) : OSRClone(declared);
    bool ok = from != NULL;
    if (ok && !OSRIsSame(from, wgs84)) {
        note_area(projection, from);
        projection->transform = OCTNewCoordinateTransformation(from, wgs84);
        if (!projection->transform)
            ok = problems_error(problems, "cannot convert from %s to WGS 84; try --srs",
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

/*
 * Regions take every edge the short way round, so one that is meant as drawn gets a vertex in its
 * middle. `points` ends with the edge's start, and has room for one more.
 */
static bool settle_long_edge(struct walk *walk, OGRGeometryH geometry, int end, struct geo_point to,
                             struct geo_point *points, size_t *count)
{
    struct geo_point from = points[*count - 1];
    int start = end > 0 ? end - 1 : OGR_G_GetPointCount(geometry) - 1;
    double x[] = {OGR_G_GetX(geometry, start), OGR_G_GetX(geometry, end)};
    double hop = fabs(remainder(to.lon - from.lon, 360));
    bool planar = walk->projection->planar;
    if (hop <= CROSSING_MAX || fabs(planar ? to.lon - from.lon : x[1] - x[0]) <= 180)
        return true;
    /*
     * A projected edge has only one course, and one that ends on 180 degrees has no need to jump.
     */
    if (hop < DRAWN_MIN && !planar && fabs(from.lon) < 180 && fabs(to.lon) < 180)
        return error_set(walk->error,
                         "the edge from longitude %g to %g is ambiguous: it may run the long way, "
                         "as drawn, or cross 180 degrees. Add a vertex between its ends, or split "
                         "the polygon at 180 degrees",
                         x[0], x[1]);
    return project(walk->projection, (x[0] + x[1]) / 2,
                   (OGR_G_GetY(geometry, start) + OGR_G_GetY(geometry, end)) / 2,
                   &points[(*count)++], walk->error);
}

static bool add_ring(struct walk *walk, OGRGeometryH geometry, bool hole)
{
    int total = OGR_G_GetPointCount(geometry);
    bool polygon = walk->shape->kind == SHAPE_POLYGONS;
    struct geo_point *points = arena_array(walk->arena, (size_t)total << polygon, sizeof(*points));
    struct geo_ring *ring = ARENA_PUSH(walk->arena, walk->shape->rings, walk->shape->count);
    if (!points || !ring)
        return error_set(walk->error, "out of memory");
    *ring = (struct geo_ring){points, 0, hole};
    for (int i = 0; i < total; i++) {
        struct geo_point next;
        if (!project(walk->projection, OGR_G_GetX(geometry, i), OGR_G_GetY(geometry, i), &next,
                     walk->error) ||
            (polygon && i > 0 && !settle_long_edge(walk, geometry, i, next, points, &ring->count)))
            return false;
        points[ring->count++] = next;
    }
    /* A ring that was left open has one more edge. */
    return !polygon || total == 0 ||
           settle_long_edge(walk, geometry, 0, points[0], points, &ring->count);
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
