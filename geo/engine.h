/*
 * GEOS, for one job on one thread. After a failure every call returns NULL, and engine_finish
 * reports the cause. The engine owns each geometry that it returns, until it finishes.
 */
#ifndef LOSTD_GEO_ENGINE_H
#define LOSTD_GEO_ENGINE_H

#include "region.h"

#define GEOS_USE_ONLY_R_API
#include <geos_c.h>

struct geometries {
    const GEOSGeometry **items;
    size_t count;
};

struct engine {
    GEOSContextHandle_t geos;
    struct arena scratch;
    struct geometries owned;
    bool failed;
    struct error error;
};

/* Must be followed by engine_finish or engine_stop, even if it fails. */
bool engine_start(struct engine *engine);
/* Returns false, with the cause, if anything has failed. */
bool engine_stop(struct engine *engine, struct error *error);
/* Stops, and makes a region of the polygons in a valid geometry. */
const struct geo_region *engine_finish(struct engine *engine, const GEOSGeometry *geometry,
                                       struct arena *arena, struct error *error);

/* Takes over what a GEOS function returned; NULL counts as a failure. */
const GEOSGeometry *engine_own(struct engine *engine, GEOSGeometry *geometry);
void engine_push(struct engine *engine, struct geometries *list, const GEOSGeometry *geometry);

/* A multipolygon of closed rings, valid or not. */
const GEOSGeometry *engine_from_rings(struct engine *engine, const struct geo_ring *rings,
                                      size_t count);
const GEOSGeometry *engine_from_region(struct engine *engine, const struct geo_region *region);
/* The rings of every polygon in a geometry, in `scratch`. */
bool engine_rings(struct engine *engine, const GEOSGeometry *geometry, struct geo_ring **rings,
                  size_t *count);

/* These take valid geometries and return only polygons. */
const GEOSGeometry *engine_union(struct engine *engine, const struct geometries *list);
const GEOSGeometry *engine_subtract(struct engine *engine, const GEOSGeometry *a,
                                    const GEOSGeometry *b);
const GEOSGeometry *engine_intersect(struct engine *engine, const GEOSGeometry *a,
                                     const GEOSGeometry *b);
const GEOSGeometry *engine_clip(struct engine *engine, const GEOSGeometry *geometry,
                                struct geo_box box);

/* Each longitude is multiplied by `x` and moved by `shift`, and each latitude multiplied by `y`. */
struct stretch {
    double x, y, shift;
};
const GEOSGeometry *engine_stretch(struct engine *engine, const GEOSGeometry *geometry,
                                   struct stretch stretch);
/* What a closed ring that may cross itself goes round an odd number of times: every lobe. */
const GEOSGeometry *engine_fill_ring(struct engine *engine, const struct geo_ring *ring);

#define WORLD ((struct geo_box){-180, -90, 180, 90})

#endif
