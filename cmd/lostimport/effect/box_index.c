/* A balanced tree in an array: each span is halved along its longer side. */
#include "box_index.h"

#include <stdlib.h>

enum { LEAF = 8 };

bool box_index_add(struct box_index *index, struct arena *arena, struct geo_box box,
                   const void *item)
{
    struct box_entry *entry = ARENA_PUSH(arena, index->entries, index->count);
    if (entry)
        *entry = (struct box_entry){box, item};
    return entry != NULL;
}

static int compare_centres(const void *left, const void *right, void *wide)
{
    struct geo_box a = ((const struct box_entry *)left)->box;
    struct geo_box b = ((const struct box_entry *)right)->box;
    double difference =
        *(bool *)wide ? a.west + a.east - b.west - b.east : a.south + a.north - b.south - b.north;
    return (difference > 0) - (difference < 0);
}

/* `sorted` says along which side the span is in order already: 1 or 0 as `wide`, else -1. */
static void build(struct box_index *index, size_t first, size_t end, int sorted)
{
    if (end - first <= LEAF)
        return;
    struct geo_box all = index->entries[first].box;
    for (size_t i = first + 1; i < end; i++)
        all = geo_box_join(all, index->entries[i].box);
    bool wide = all.east - all.west > all.north - all.south;
    size_t middle = first + (end - first) / 2;
    if (sorted != wide)
        qsort_r(index->entries + first, end - first, sizeof(*index->entries), compare_centres,
                &wide);
    index->nodes[middle] = all;
    build(index, first, middle, wide);
    build(index, middle, end, wide);
}

bool box_index_build(struct box_index *index, struct arena *arena)
{
    index->nodes = arena_array(arena, index->count + 1, sizeof(*index->nodes));
    if (index->nodes)
        build(index, 0, index->count, -1);
    return index->nodes != NULL;
}

struct search {
    const struct box_index *index;
    struct geo_box box;
    box_visitor *visit;
    void *context;
};

static bool search_span(const struct search *search, size_t first, size_t end)
{
    size_t middle = first + (end - first) / 2;
    if (end - first > LEAF)
        return !geo_boxes_meet(search->index->nodes[middle], search->box) ||
               (search_span(search, first, middle) && search_span(search, middle, end));
    for (size_t i = first; i < end; i++)
        if (geo_boxes_meet(search->index->entries[i].box, search->box) &&
            !search->visit(search->context, search->index->entries[i].item))
            return false;
    return true;
}

bool box_index_search(const struct box_index *index, struct geo_box box, box_visitor *visit,
                      void *context)
{
    return search_span(&(struct search){index, box, visit, context}, 0, index->count);
}
