/*
 * Each pair of boundaries whose boxes meet costs time, in part while the store is locked against
 * other changes. The limit is on the average, since one country may well hold all of its towns.
 */
#include "overlap_limit.h"

#include "cmd/lostimport/effect/box_index.h"

enum { NEIGHBOURS_MAX = 1000 };

static bool spend(void *context, const void *item)
{
    (void)item;
    int64_t *budget = context;
    return --*budget >= 0;
}

void overlap_limit_guard(struct job *job, const struct dataset *dataset)
{
    if (options_mean_loss(job->options))
        return;
    struct arena arena = {0};
    struct box_index index = {0};
    for (size_t i = 0; i < dataset->count; i++) {
        const struct geo_region *region = dataset->records[i]->mapping.boundary.region;
        if (region)
            box_index_add(&index, &arena, geo_region_box(region), region);
    }
    bool is_built = box_index_build(&index, &arena) && !arena.failed;
    int64_t budget = (int64_t)index.count * (NEIGHBOURS_MAX + 1); /* a box meets itself too */
    for (size_t i = 0; is_built && budget >= 0 && i < index.count; i++)
        box_index_search(&index, index.entries[i].box, spend, &budget);
    job->problems.subject = (struct subject){.file = dataset->path};
    if (!is_built)
        problems_error(&job->problems, "out of memory");
    else if (budget < 0)
        problems_error(&job->problems,
                       "its %zu boundaries each overlap more than %d others on average, going by "
                       "their boxes, which takes long to import; if that is meant, use --force",
                       index.count, NEIGHBOURS_MAX);
    arena_free(&arena);
}
