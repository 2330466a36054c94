/* A map from pairs of strings to pointers. */
#ifndef LOSTIMPORT_LOAD_PAIR_MAP_H
#define LOSTIMPORT_LOAD_PAIR_MAP_H

#include <lostd/base.h>

/* Zero-initialise it. The strings are borrowed. */
struct pair_map {
    void *root;
    struct arena arena;
};

void *pair_map_get(const struct pair_map *map, const char *first, const char *second);
/* Keeps any value that is there. False when memory has run out. */
bool pair_map_put(struct pair_map *map, const char *first, const char *second, void *value);
void pair_map_free(struct pair_map *map);

#endif
