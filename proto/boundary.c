/* Service boundaries. A boundary is read whole or not at all. */
#include "base/ascii.h"
#include "message.h"
#include "proto/civic/internal.h"
#include "proto/gml/gml.h"

/* In one message. Each is a few bytes to send, and a polygon to draw and unite. */
enum { CURVES_MAX = 256 };

struct parts {
    struct reader *reader;
    struct lost_boundary *boundary;
    struct geo_ring *rings;
    size_t ring_count;
    const struct geo_region **regions;
    size_t region_count;
};

static bool add_region(struct parts *parts, const struct geo_region *region)
{
    if (!region)
        return false;
    if (geo_region_is_empty(region))
        return reader_fail(parts->reader, LOST_BAD_REQUEST, "a shape has no area");
    const struct geo_region **slot =
        ARENA_PUSH(parts->reader->arena, parts->regions, parts->region_count);
    if (slot)
        *slot = region;
    return slot;
}

static bool read_shape(struct parts *parts, const struct xml_node *node)
{
    struct reader *reader = parts->reader;
    struct geo_shape shape;
    if (!gml_read_shape(reader, node, SIZE_MAX, &shape, NULL))
        return false;
    if (shape.kind == GEO_POINT)
        return reader_fail(reader, LOST_BAD_REQUEST, "a point is not a boundary");
    if (shape.kind != GEO_POLYGON && ++reader->curves > CURVES_MAX)
        return reader_fail(reader, LOST_BAD_REQUEST, "more than %d curved shapes", CURVES_MAX);
    if (shape.kind != GEO_POLYGON)
        return add_region(parts, geo_shape_region(reader->arena, &shape, reader->error));
    for (size_t i = 0; i < shape.ring_count; i++) {
        struct geo_ring *ring = ARENA_PUSH(reader->arena, parts->rings, parts->ring_count);
        if (!ring)
            return false;
        *ring = shape.rings[i];
    }
    return true;
}

static bool read_parts(struct parts *parts, const struct xml_node *node)
{
    struct reader *reader = parts->reader;
    struct lost_boundary *boundary = parts->boundary;
    if (!xml_first(node))
        return reader_fail(reader, LOST_BAD_REQUEST, "<%s> is empty", node->name);
    bool ok = gml_check_system(reader, node);
    for (const struct xml_node *child = xml_first(node); child && ok; child = xml_next(child)) {
        if (civic_is_address(child)) {
            struct civic_address *civic =
                ARENA_PUSH(reader->arena, boundary->civics, boundary->civic_count);
            ok = civic && civic_read(reader, child, civic, NULL);
        } else {
            ok = gml_is_collection(child) ? read_parts(parts, child) : read_shape(parts, child);
        }
    }
    return ok;
}

static bool unite(struct parts *parts)
{
    struct reader *reader = parts->reader;
    if (parts->ring_count > 0) {
        struct geo_repair repair = {0};
        const struct geo_region *region = geo_region_build(
            reader->arena, parts->rings, parts->ring_count, &repair, reader->error);
        if (region && repair.repaired && !repair.safe)
            return reader_fail(reader, LOST_BAD_REQUEST, "a polygon is invalid: %s", repair.reason);
        if (!add_region(parts, region))
            return false;
    }
    if (parts->region_count == 0)
        return true;
    parts->boundary->region =
        parts->region_count == 1
            ? parts->regions[0]
            : geo_union(reader->arena, parts->regions, parts->region_count, reader->error);
    return parts->boundary->region;
}

bool lost_read_boundary(struct reader *reader, const struct xml_node *parent,
                        struct lost_boundary *boundary)
{
    struct lost_boundary read = {0};
    struct parts parts = {reader, &read};
    const char *unknown = NULL;
    *boundary = read;
    for (const struct xml_node *child = xml_first(parent); child; child = xml_next(child)) {
        if (!xml_is(child, LOST_NS, "serviceBoundary"))
            continue;
        /* Another profile describes the same area again (section 5.5), so nothing is lost. */
        if (lost_profile_of(child) == PROFILE_UNKNOWN)
            unknown = xml_attribute(child, "profile");
        else if (!read_parts(&parts, child))
            return false;
    }
    if (!unite(&parts))
        return false;
    if (unknown && !read.region && read.civic_count == 0)
        return reader_fail(reader, LOST_BAD_REQUEST, "the profile \"%.60s\" is unknown", unknown);
    *boundary = read;
    return true;
}

void lost_write_boundary(struct buf *out, const struct lost_boundary *boundary)
{
    if (boundary->region && !geo_region_is_empty(boundary->region)) {
        buf_puts(out, "<serviceBoundary profile=\"geodetic-2d\"" GML_XMLNS ">");
        gml_write_region(out, boundary->region);
        buf_puts(out, "</serviceBoundary>");
    }
    if (boundary->civic_count > 0) {
        buf_puts(out, "<serviceBoundary profile=\"civic\">");
        for (size_t i = 0; i < boundary->civic_count; i++)
            civic_write(out, &boundary->civics[i]);
        buf_puts(out, "</serviceBoundary>");
    }
}

bool lost_parse_key(const char *text, uint8_t key[LOST_KEY_SIZE])
{
    struct str digits = str_trim(str_from(text));
    if (digits.len != 2 * LOST_KEY_SIZE)
        return false;
    for (size_t i = 0; i < LOST_KEY_SIZE; i++) {
        int high = ascii_hex(digits.data[2 * i]);
        int low = ascii_hex(digits.data[2 * i + 1]);
        if (high < 0 || low < 0)
            return false;
        key[i] = (uint8_t)(high * 16 + low);
    }
    return true;
}

enum geo_side lost_boundary_locate(struct arena *arena, const struct lost_boundary *boundary,
                                   struct lost_location *location, int64_t *budget)
{
    if (!location->is_civic && boundary->region)
        return geo_locate_shape(arena, boundary->region, &location->shape, GEO_CACHE_MARGIN,
                                budget);
    for (size_t i = 0; location->is_civic && i < boundary->civic_count; i++)
        if (civic_contains(&boundary->civics[i], &location->civic))
            return GEO_INSIDE;
    return GEO_OUTSIDE;
}
