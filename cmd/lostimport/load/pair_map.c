/* A thin layer over the C library's search trees. */
#include "pair_map.h"

#include <search.h>

struct pair {
    const char *first, *second;
    void *value;
};

static int compare(const void *left, const void *right)
{
    const struct pair *a = left, *b = right;
    int order = strcmp(a->first, b->first);
    return order != 0 ? order : strcmp(a->second, b->second);
}

void *pair_map_get(const struct pair_map *map, const char *first, const char *second)
{
    struct pair **found = tfind(&(struct pair){first, second}, &map->root, compare);
    return found ? (*found)->value : NULL;
}

bool pair_map_put(struct pair_map *map, const char *first, const char *second, void *value)
{
    struct pair *pair = arena_alloc(&map->arena, sizeof(*pair));
    if (pair)
        *pair = (struct pair){first, second, value};
    return pair && tsearch(pair, &map->root, compare);
}

static void leave_to_arena(void *pair)
{
    (void)pair;
}

void pair_map_free(struct pair_map *map)
{
    tdestroy(map->root, leave_to_arena);
    arena_free(&map->arena);
    map->root = NULL;
}
