/* Drawing points from a region, to check what is answered there. */
#include <lostd/geo.h>

enum { TRIES = 64 };

/* From 0 to 1, by Knuth's linear congruential generator. */
static double draw_share(uint64_t *seed)
{
    *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (double)(*seed >> 11) / (double)(UINT64_C(1) << 53);
}

bool geo_region_draw_point(const struct geo_region *region, uint64_t *seed, double margin,
                           struct geo_point *point)
{
    size_t rings = geo_region_ring_count(region);
    for (int i = 0; rings > 0 && i < 2 * TRIES; i++) {
        /* Islands fill little of the box around them all. */
        struct geo_box box =
            i < TRIES ? geo_region_box(region)
                      : geo_region_ring_box(region, (size_t)(draw_share(seed) * (double)rings));
        point->lon = box.west + draw_share(seed) * (box.east - box.west);
        point->lat = box.south + draw_share(seed) * (box.north - box.south);
        if (geo_locate_point(region, *point, margin) == GEO_INSIDE)
            return true;
    }
    return rings > 0 && geo_region_interior_point(region, point);
}
