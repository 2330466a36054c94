/*
 * Reading a region from GeoJSON (RFC 7946). The reader of GEOS 3.11 is not used, since it crashes
 * on an empty position and refuses heights.
 */
#include <lostd/geo.h>

#include <jansson.h>

enum { FILE_MAX = 1 << 30 };

struct reading {
    struct arena scratch;
    struct geo_ring *rings;
    size_t count;
    const struct geo_region **features;
    size_t feature_count;
    struct error *error;
};

static bool refuse(struct reading *reading, const char *cause)
{
    return error_set(reading->error, "not valid GeoJSON: %s", cause);
}

static bool read_ring(struct reading *reading, const json_t *positions, bool hole)
{
    size_t count = json_array_size(positions);
    if (count == 0)
        return json_is_array(positions) || refuse(reading, "a ring is not a list of positions");
    struct geo_point *points = arena_array(&reading->scratch, count, sizeof(*points));
    struct geo_ring *ring = ARENA_PUSH(&reading->scratch, reading->rings, reading->count);
    if (!points || !ring)
        return error_set(reading->error, "out of memory");
    *ring = (struct geo_ring){points, count, hole};
    for (size_t i = 0; i < count; i++) {
        const json_t *position = json_array_get(positions, i);
        const json_t *lon = json_array_get(position, 0), *lat = json_array_get(position, 1);
        if (!json_is_number(lon) || !json_is_number(lat))
            return refuse(reading, "a position lacks its longitude or latitude");
        points[i] =
            (struct geo_point){.lon = json_number_value(lon), .lat = json_number_value(lat)};
    }
    /* An open ring may have been cut short, and closing it would guess at a border. */
    return (points[0].lon == points[count - 1].lon && points[0].lat == points[count - 1].lat) ||
           refuse(reading, "a ring does not end where it begins");
}

static bool read_polygon(struct reading *reading, const json_t *rings)
{
    if (!json_is_array(rings))
        return refuse(reading, "a polygon has no list of rings");
    if (json_array_size(rings) > 1 && json_array_size(json_array_get(rings, 0)) == 0)
        return refuse(reading, "a polygon has holes but no outline");
    for (size_t i = 0; i < json_array_size(rings); i++) {
        if (!read_ring(reading, json_array_get(rings, i), i > 0))
            return false;
    }
    return true;
}

static bool read_each(struct reading *reading, const json_t *object, const char *member,
                      bool (*read)(struct reading *, const json_t *))
{
    const json_t *items = json_object_get(object, member);
    if (!json_is_array(items))
        return error_set(reading->error, "not valid GeoJSON: the list \"%s\" is missing", member);
    for (size_t i = 0; i < json_array_size(items); i++) {
        if (!read(reading, json_array_get(items, i)))
            return false;
    }
    return true;
}

/* Each is built alone, or a thousand that overlap would count as one hopeless tangle. */
static bool end_feature(struct reading *reading)
{
    const struct geo_region *region =
        geo_region_build(&reading->scratch, reading->rings, reading->count, NULL, reading->error);
    const struct geo_region **slot =
        region ? ARENA_PUSH(&reading->scratch, reading->features, reading->feature_count) : NULL;
    if (!slot)
        return region && error_set(reading->error, "out of memory");
    *slot = region;
    reading->rings = NULL;
    reading->count = 0;
    return true;
}

static bool read_object(struct reading *reading, const json_t *object)
{
    static const char *const without_area[] = {"Point", "MultiPoint", "LineString",
                                               "MultiLineString"};
    const char *type = json_string_value(json_object_get(object, "type"));
    if (!type)
        return refuse(reading, "an object has no type");
    if (strcmp(type, "Polygon") == 0)
        return read_polygon(reading, json_object_get(object, "coordinates"));
    if (strcmp(type, "MultiPolygon") == 0)
        return read_each(reading, object, "coordinates", read_polygon);
    if (strcmp(type, "GeometryCollection") == 0)
        return read_each(reading, object, "geometries", read_object);
    if (strcmp(type, "FeatureCollection") == 0)
        return read_each(reading, object, "features", read_object);
    if (strcmp(type, "Feature") == 0) {
        const json_t *geometry = json_object_get(object, "geometry");
        return json_is_object(geometry)
                   ? read_object(reading, geometry) && end_feature(reading)
                   : error_set(reading->error, "a GeoJSON feature has no geometry: remove it");
    }
    for (size_t i = 0; i < ARRAY_LEN(without_area); i++) {
        if (strcmp(type, without_area[i]) == 0)
            return true;
    }
    return refuse(reading, "an object has an unknown type");
}

const struct geo_region *geo_region_from_geojson(struct arena *arena, const char *text,
                                                 struct error *error)
{
    static const char byte_order_mark[] = "\xEF\xBB\xBF";
    if (text_starts_with(text, byte_order_mark))
        text += strlen(byte_order_mark);
    struct reading reading = {.error = error};
    json_error_t fault;
    json_t *root = json_loads(text, JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL, &fault);
    bool ok = root ? read_object(&reading, root)
                   : error_set(error, "not valid GeoJSON: line %d: %s", fault.line, fault.text);
    json_decref(root);
    ok = ok && ((reading.count == 0 && reading.feature_count > 0) || end_feature(&reading));
    const struct geo_region *region = NULL;
    if (ok && reading.feature_count > 1)
        region = geo_union(arena, reading.features, reading.feature_count, error);
    else if (ok && !(region = geo_region_copy(arena, reading.features[0])))
        error_set(error, "out of memory");
    arena_free(&reading.scratch);
    return region;
}

const struct geo_region *geo_region_from_file(struct arena *arena, const char *path,
                                              struct error *error)
{
    struct buf text = {0};
    const struct geo_region *region = NULL;
    if (buf_read_file(&text, path, FILE_MAX, error) &&
        !(region = geo_region_from_geojson(arena, buf_str(&text).data, error)))
        error_prefix(error, "%s", path);
    buf_free(&text);
    if (!region || !geo_region_is_empty(region))
        return region;
    error_set(error, "%s: no polygon", path);
    return NULL;
}
