/* Finds, among boxes that are all known beforehand, those that meet another. */
#ifndef LOSTIMPORT_BOX_INDEX_H
#define LOSTIMPORT_BOX_INDEX_H

#include <lostd/geo.h>

/* Zero-initialise it. It lives in the arena given. */
struct box_index {
    struct box_entry {
        struct geo_box box;
        const void *item;
    } * entries;
    size_t count;
    struct geo_box *nodes; /* nodes[i] holds the span of entries whose middle is i */
};

bool box_index_add(struct box_index *index, struct arena *arena, struct geo_box box,
                   const void *item);
/* After the last addition. */
bool box_index_build(struct box_index *index, struct arena *arena);
/* Returns false to stop, and the search then does too. */
typedef bool box_visitor(void *context, const void *item);
bool box_index_search(const struct box_index *index, struct geo_box box, box_visitor *visit,
                      void *context);

#endif
