/* GDAL's geometries as flat points and rings on WGS 84. */
#ifndef LOSTIMPORT_FORMATS_SHAPE_H
#define LOSTIMPORT_FORMATS_SHAPE_H

#include "table/rows.h"

/* From `srs` if that is given, else from the layer's, else from degrees. NULL after an error. */
struct projection *projection_new(const struct layer *layer, const char *srs,
                                  struct problems *problems);
void projection_free(struct projection *projection);
/* Whether its coordinates are lengths and not degrees. */
bool projection_is_planar(const struct projection *projection);
/* Warns, once, of a shape that lies far outside the area which the system is made for. */
void projection_check_area(struct projection *projection, const struct shape *shape,
                           struct problems *problems);

enum { SHAPE_NOT_DEGREES = 1 }; /* an error code */

/* May alter the geometry. */
bool shape_from_geometry(struct arena *arena, struct projection *projection,
                         struct geometry *geometry, struct shape *shape, struct error *error);
bool shape_from_wkt(struct arena *arena, struct projection *projection, const char *text,
                    struct shape *shape, struct error *error);
bool shape_from_point(struct arena *arena, struct projection *projection, double x, double y,
                      struct shape *shape, struct error *error);

/* The kind of shape that an OGRwkbGeometryType gives. */
enum shape_kind shape_kind_of(unsigned type);
enum shape_kind shape_kind_of_geometry(struct geometry *geometry);

#endif
