/* Linked in place of geo_remainder, to show that the tests notice boundaries that are not true. */
#include <lostd/geo.h>

__typeof__(geo_remainder) subtract_nothing __asm__("__wrap_geo_remainder");

const struct geo_region *subtract_nothing(struct arena *arena, const struct geo_region *from,
                                          const struct geo_region *const *regions, size_t count,
                                          struct error *error)
{
    (void)arena;
    (void)regions;
    (void)count;
    (void)error;
    return from;
}
