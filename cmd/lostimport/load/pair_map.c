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

void *names_get(const struct names *names, const char *first, const char *second)
{
    struct pair **found = tfind(&(struct pair){first, second}, &names->root, compare);
    return found ? (*found)->value : NULL;
}

bool names_put(struct names *names, const char *first, const char *second, void *value)
{
    struct pair *pair = arena_alloc(&names->arena, sizeof(*pair));
    if (pair)
        *pair = (struct pair){first, second, value};
    return pair && tsearch(pair, &names->root, compare);
}

static void leave_to_arena(void *pair)
{
    (void)pair;
}

void names_free(struct names *names)
{
    tdestroy(names->root, leave_to_arena);
    arena_free(&names->arena);
    names->root = NULL;
}
