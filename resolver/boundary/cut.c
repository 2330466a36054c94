/* Cutting another server's boundary down to where a query would come the same way. */
#include "resolver/answer/gap.h"
#include "resolver/walk/reply.h"

static const struct geo_region *confine_region(struct work *work, const struct geo_region *region,
                                               const struct geo_region *limit)
{
    if (!limit || geo_regions_equal(limit, region) ||
        geo_covers(limit, region, &work->search.budget))
        return limit ? region : NULL;
    if (!store_afford_overlay(&work->search,
                              geo_region_vertices(region) + geo_region_vertices(limit)))
        return NULL;
    struct error error;
    region = geo_intersect(work->arena, region, limit, &error);
    return region && !geo_region_is_empty(region) ? region : NULL;
}

/* Two civic boundaries have in common the addresses with the elements of both. */
static struct lost_boundary confine_civics(struct work *work, const struct lost_boundary *boundary,
                                           const struct lost_boundary *limit)
{
    const struct civic_address *query = &work->location.civic;
    struct lost_boundary common = {0};
    if (limit->civic_count == 0 || !civic_contains(limit->civics, query))
        return common;
    for (size_t i = 0; i < boundary->civic_count; i++) {
        if (!civic_contains(&boundary->civics[i], query))
            continue;
        struct civic_address *both = ARENA_PUSH(work->arena, common.civics, common.civic_count);
        bool ok = both && civic_copy(work->arena, both, &boundary->civics[i]);
        for (size_t j = 0; ok && j < limit->civics->count; j++)
            ok = civic_add(work->arena, both, &limit->civics->fields[j]);
        if (!ok)
            return (struct lost_boundary){0};
    }
    return common;
}

static bool is_unchanged(const struct lost_boundary *before, const struct lost_boundary *after)
{
    if (before->region || before->civic_count != 1 || after->civic_count != 1)
        return before->region && before->region == after->region;
    return before->civics->count == after->civics->count;
}

bool reply_boundary_confine(struct work *work, struct lost_boundary *boundary,
                            const struct lost_boundary *limit)
{
    const struct lost_boundary before = *boundary;
    if (boundary->region)
        boundary->region = confine_region(work, boundary->region, limit->region);
    else
        *boundary = confine_civics(work, boundary, limit);
    return !is_unchanged(&before, boundary);
}

size_t reply_level(const struct work *work)
{
    const struct lost_answer *answer = &work->reply->answer;
    bool is_own_service = answer->outcome == LOST_ANSWER && answer->warning_mask == 0;
    return work->route->yields && is_own_service ? work->route->chain.exact
                                                 : work->ask->target->level;
}

static bool fit_records(struct work *work, struct lost_boundary *boundary, bool *changed)
{
    const struct target *target = work->ask->target;
    if (work->route->generation == 0 || (!boundary->region && boundary->civic_count == 0))
        return true;
    /* A record's id means nothing in another generation. */
    if (!work->has_records || store_generation(work->search.reader) != work->route->generation)
        return false;
    struct lost_chain chain = work->route->chain;
    chain.count = reply_level(work);
    /* An answer with evidence is weighed against those of rivals, which another address may have.
     */
    work->search.excludes_sharers = work->reply->answer.evidence != LOST_UNSTATED;
    if (!target->through)
        gap_clip(&work->search, work->context->settings, &chain, boundary, changed);
    return store_clip_boundary(&work->search, target->through, chain.services, chain.count,
                               boundary, changed) &&
           !match_addresses_within(&work->search, boundary->civics, boundary->civic_count);
}

bool reply_boundary_fit_records(struct work *work, struct lost_boundary *boundary)
{
    bool changed = false;
    if (fit_records(work, boundary, &changed))
        return changed;
    *boundary = (struct lost_boundary){0};
    return true;
}
