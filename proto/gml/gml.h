/* The shapes of RFC 5491, and the numbers in them. */
#ifndef LOSTD_PROTO_GML_GML_H
#define LOSTD_PROTO_GML_GML_H

#include "proto/xml/reader.h"

#define GML_XMLNS " xmlns:gml=\"http://www.opengis.net/gml\""

/* The numbers of a text, separated by white space or commas. Zero-initialise the rest. */
struct coordinates {
    struct str rest;
    /* Something like "48,2 16" was seen, where the comma may be a decimal one. */
    bool bare_comma, spaced;
};

/* Decimal, or D:M:S with a hemisphere; `axis` is then 'N' or 'E', and otherwise 0. */
bool coordinates_next(struct coordinates *scan, double *value, char *axis);
bool coordinates_next_point(struct coordinates *scan, struct geo_point *point);
bool coordinates_at_end(struct coordinates *scan);
/* One position and nothing else: latitude, longitude and perhaps an altitude. */
bool coordinates_parse_position(struct str text, struct geo_point *point);

/* A measure of a shape that has a centre, in the order of RFC 5491. */
struct gml_measure {
    const char *name;
    size_t offset; /* in struct geo_shape */
    bool angle;
};

struct gml_form {
    const char *element, *solid; /* `solid` is the 3D shape with this footprint, or NULL */
    const char *word;            /* in plain text */
    struct gml_measure measures[4];
    size_t measure_count;
};

/* Indexed by enum geo_kind. */
extern const struct gml_form gml_forms[GEO_ARC_BAND + 1];

double gml_get_measure(const struct geo_shape *shape, const struct gml_measure *measure);
void gml_set_measure(struct geo_shape *shape, const struct gml_measure *measure, double value);
/* Brings axes and angles into their usual ranges, then checks the shape. */
bool gml_settle(struct geo_shape *shape, struct error *error);

static inline bool gml_same_point(struct geo_point a, struct geo_point b)
{
    return a.lat == b.lat && a.lon == b.lon;
}

bool gml_is(const struct xml_node *node, const char *name);
bool gml_is_shape(const struct xml_node *node);
/* Unknown elements go to `extensions`; if that is NULL they are an error. */
bool gml_read_shape(struct reader *reader, const struct xml_node *node, size_t vertices,
                    struct geo_shape *shape, struct str *extensions);

/* Whether `node` is a collection of shapes, or wraps one member of a collection. */
bool gml_is_collection(const struct xml_node *node);
/* Checks the srsName of one element. */
bool gml_check_system(struct reader *reader, const struct xml_node *node);

/* The prefix gml must be declared already. */
void gml_write_shape(struct buf *out, const struct geo_shape *shape);
void gml_write_region(struct buf *out, const struct geo_region *region);

#endif
