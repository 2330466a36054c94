/* The spots of a task: what is known at each, and which is the next to be asked about. */
#include "prefill.h"

#include <stdlib.h>

enum {
    USUAL_RENEWAL = 45 * 60000, /* until an answer shows how long upstream's mappings last */
    LEAST_PERIOD = 1000,
    SWEEP_REST = 50,     /* milliseconds after a sweep that found nothing, */
    SPOTS_PER_MS = 1000, /* and one more for this many spots */
};

int64_t task_period(const struct task *task, const struct resolver_context *context)
{
    int64_t period =
        task->renewal ? task->renewal : earlier(USUAL_RENEWAL, context->settings->max_ttl / 4 * 3);
    return period > LEAST_PERIOD ? period : LEAST_PERIOD;
}

static void take(struct task *task, struct spot *spot, const struct finding *found)
{
    struct prefill *prefill = task->prefill;
    if (found->id && found->id != spot->found.id) {
        buf_add(&prefill->marks, &found->id, sizeof(found->id));
        if (found->due != INT64_MAX && found->due - found->stored > task->renewal)
            task->renewal = found->due - found->stored;
    }
    prefill->unsaved |= !task->of_addresses && found->state != PREFILL_COVERED;
    spot->found = *found;
}

size_t spot_add(struct task *task, struct geo_point point, const struct finding *found)
{
    if (task->spot_count == task->spot_room) {
        size_t room = 2 * task->spot_room + 64;
        struct spot *spots = reallocarray(task->spots, room, sizeof(*spots));
        task->prefill->out_of_memory |= !spots;
        if (!spots)
            return SIZE_MAX;
        task->spots = spots;
        task->spot_room = room;
    }
    task->spots[task->spot_count] = (struct spot){point};
    take(task, &task->spots[task->spot_count], found);
    return task->spot_count++;
}

void spot_update(struct task *task, size_t index, const struct finding *found)
{
    struct spot *spot = &task->spots[index];
    bool was_covered = spot->found.state == PREFILL_COVERED;
    if (task->of_addresses) {
        /* If one entry has gone, others may have. */
        task->outdated |= was_covered && found->state == PREFILL_UNKNOWN;
        task->rows_unknown -= spot->found.state == PREFILL_UNKNOWN;
        task->rows_unknown += found->state == PREFILL_UNKNOWN;
    } else if (was_covered != (found->state == PREFILL_COVERED) || found->key != spot->found.key) {
        task->outdated = true;
        /* A piece holds on to a sample, and must not take it for a boundary meanwhile. */
        if (!was_covered) {
            spot->retired = true;
            return;
        }
    }
    take(task, spot, found);
}

void spot_check(struct task *task, const struct resolver_context *context, size_t index)
{
    const struct finding *known = &task->spots[index].found;
    struct arena arena = {0};
    struct lost_location location;
    if (spot_location(task, index, &arena, &location)) {
        struct finding found = prefill_look(task, context, &arena, &location, NULL);
        /* The cache soon drops a notFound, and that is no news. */
        bool is_news = found.state == PREFILL_COVERED || known->state == PREFILL_COVERED ||
                       known->state == PREFILL_UNKNOWN;
        if (is_news && !arena.failed)
            spot_update(task, index, &found);
    }
    arena_free(&arena);
}

bool spot_is_due(const struct task *task, const struct resolver_context *context, size_t index,
                 enum turn turn)
{
    const struct spot *spot = &task->spots[index];
    const struct finding *found = &spot->found;
    int64_t now = context->now.wall;
    if (spot->asking || spot->retired || context->now.steady < spot->not_before)
        return false;
    if (found->state == PREFILL_COVERED)
        return turn == TURN_RENEW && now >= found->due;
    if (found->state == PREFILL_UNKNOWN)
        return turn == TURN_EXPLORE && task->of_addresses && index < task->rows_surveyed;
    return turn == TURN_RESAMPLE &&
           (now >= found->stored + task_period(task, context) || now < found->stored);
}

/* Several spots may lie in one boundary, and one answer renews them all. */
static bool is_being_renewed(const struct section *section, uint64_t id)
{
    for (const struct prefill_ask *ask = LIST_FIRST(&section->asks); ask && id;
         ask = LIST_NEXT(ask, link)) {
        if (ask->before.id == id)
            return true;
    }
    return false;
}

size_t spot_next(struct task *task, const struct resolver_context *context, enum turn turn)
{
    const struct section *section = task->section;
    struct sweep *sweep = &task->sweeps[turn];
    int64_t now = context->now.steady;
    if (now < sweep->rests_until)
        return SIZE_MAX;
    for (size_t left = task->spot_count; left > 0; left--) {
        size_t index = sweep->next < task->spot_count ? sweep->next : 0;
        const struct finding *found = &task->spots[index].found;
        sweep->next = index + 1;
        if (spot_is_due(task, context, index, turn) &&
            now >= section->back_offs[found->server].until && !is_being_renewed(section, found->id))
            return index;
    }
    sweep->rests_until = now + SWEEP_REST + (int64_t)(task->spot_count / SPOTS_PER_MS);
    return SIZE_MAX;
}
