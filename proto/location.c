/* The location element and its profiles. */
#include "base/ascii.h"
#include "message.h"
#include "proto/civic/internal.h"
#include "proto/gml/gml.h"

static const struct {
    const char *name;
    enum lost_profile profile;
} profiles[] = {
    {"geodetic-2d", PROFILE_GEODETIC}, {"civic", PROFILE_CIVIC}, {"geodetic-3d", PROFILE_GEODETIC},
    {"basic-civic", PROFILE_CIVIC},    {"", PROFILE_UNSTATED},
};

enum lost_profile lost_profile_of(const struct xml_node *node)
{
    struct str name = str_trim(str_from(xml_attribute(node, "profile")));
    ascii_take(&name, "urn:ietf:params:lost:location-profile:");
    for (size_t i = 0; i < ARRAY_LEN(profiles); i++)
        if (ascii_is(name, profiles[i].name))
            return profiles[i].profile;
    return PROFILE_UNKNOWN;
}

static bool is_content(const struct xml_node *node, enum lost_profile profile)
{
    return (profile != PROFILE_CIVIC && gml_is_shape(node)) ||
           (profile != PROFILE_GEODETIC && civic_is_address(node));
}

/* Clients that copy from a PIDF-LO document sometimes bring these along. */
static bool is_wrapper(const struct xml_node *node)
{
    return gml_is(node, "location") || xml_is(node, NULL, "location-info");
}

const struct xml_node *lost_location_content(const struct xml_node *node, enum lost_profile profile)
{
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child)) {
        if (is_content(child, profile))
            return child;
        const struct xml_node *inner =
            is_wrapper(child) ? lost_location_content(child, profile) : NULL;
        if (inner)
            return inner;
    }
    return NULL;
}

bool lost_read_content(struct reader *reader, const struct xml_node *content, size_t vertices,
                       struct lost_location *location)
{
    location->is_civic = civic_is_address(content);
    if (location->is_civic)
        return civic_read(reader, content, &location->civic, &location->extensions);
    return gml_read_shape(reader, content, vertices, &location->shape, &location->extensions);
}

static bool keep_others(struct reader *reader, const struct xml_node *node,
                        const struct xml_node *content, struct str *extensions)
{
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child)) {
        if (child == content)
            continue;
        if (is_wrapper(child) ? !keep_others(reader, child, content, extensions)
                              : !reader_keep(reader, child, extensions))
            return false;
    }
    return true;
}

bool lost_read_location(struct reader *reader, const struct xml_node *node,
                        const struct xml_node *content, size_t vertices,
                        struct lost_location *location)
{
    *location = (struct lost_location){.id = reader_attribute(reader, node, "id")};
    return lost_read_content(reader, content, vertices, location) &&
           keep_others(reader, node, content, &location->extensions);
}

void lost_write_location(struct buf *out, const struct lost_location *location)
{
    buf_puts(out, "<location");
    xml_write_attribute(out, "id", location->id ? location->id : "location");
    if (location->is_civic) {
        buf_puts(out, " profile=\"civic\">");
        civic_write(out, &location->civic);
    } else {
        buf_puts(out, " profile=\"geodetic-2d\"" GML_XMLNS ">");
        gml_write_shape(out, &location->shape);
    }
    buf_add_str(out, location->extensions);
    buf_puts(out, "</location>");
}
