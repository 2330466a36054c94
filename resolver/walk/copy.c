/* Copies of requests and paths. */
#include "walk.h"

bool path_add(struct arena *arena, struct lost_path *path, const char *source)
{
    struct lost_via *via = source ? ARENA_PUSH(arena, path->vias, path->count) : NULL;
    if (via)
        via->source = source;
    return via != NULL;
}

bool path_append(struct arena *arena, struct lost_path *path, const struct lost_path *from,
                 size_t first)
{
    for (size_t i = first; i < from->count; i++) {
        if (!path_add(arena, path, from->vias[i].source))
            return false;
        path->vias[path->count - 1] = from->vias[i];
    }
    return true;
}

static void copy_shape(struct arena *arena, struct geo_shape *shape)
{
    struct geo_ring *rings = arena_array(arena, shape->ring_count, sizeof(*rings));
    for (size_t i = 0; rings && i < shape->ring_count; i++) {
        rings[i] = shape->rings[i];
        rings[i].points = (const void *)arena_copy(arena, rings[i].points,
                                                   rings[i].count * sizeof(struct geo_point));
    }
    shape->rings = rings;
    if (shape->region)
        shape->region = geo_region_copy(arena, shape->region);
}

bool request_copy(struct arena *arena, struct lost_request *to, const struct lost_request *from)
{
    *to = *from;
    to->service = arena_strdup(arena, from->service);
    to->key = arena_strdup(arena, from->key);
    to->attributes = arena_str(arena, from->attributes);
    to->extensions = arena_str(arena, from->extensions);
    to->location.id = arena_strdup(arena, from->location.id);
    to->location.extensions = arena_str(arena, from->location.extensions);
    if (!from->location.is_civic)
        copy_shape(arena, &to->location.shape);
    else if (!civic_copy(arena, &to->location.civic, &from->location.civic))
        return false;
    to->path = (struct lost_path){0};
    if (!path_append(arena, &to->path, &from->path, 0))
        return false;
    for (size_t i = 0; i < to->path.count; i++) {
        struct lost_via *via = &to->path.vias[i];
        via->source = arena_strdup(arena, via->source);
        via->spelling = arena_strdup(arena, via->spelling);
        via->extensions = arena_str(arena, via->extensions);
    }
    return !arena->failed;
}

struct str path_render(struct arena *arena, const struct lost_path *path, size_t first)
{
    struct buf rendered = {0};
    for (size_t i = first; i < path->count; i++)
        lost_write_via(&rendered, &path->vias[i]);
    return buf_move(&rendered, arena);
}
