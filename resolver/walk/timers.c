/* The resolver's timers, on the caller's clock. */
#include "walk.h"

void timer_clear(struct resolver *resolver, enum timer_kind kind, struct timer *timer)
{
    if (timer->owner)
        TAILQ_REMOVE(&resolver->timers[kind], timer, link);
    timer->owner = NULL;
}

void timer_set(struct resolver *resolver, enum timer_kind kind, struct timer *timer, void *owner,
               int64_t due)
{
    struct timers *list = &resolver->timers[kind];
    timer_clear(resolver, kind, timer);
    timer->owner = owner;
    timer->due = due;
    struct timer *before = TAILQ_LAST(list, timers);
    while (before && before->due > due)
        before = TAILQ_PREV(before, timers, link);
    if (before)
        TAILQ_INSERT_AFTER(list, before, timer, link);
    else
        TAILQ_INSERT_HEAD(list, timer, link);
}

static struct timer *earliest(const struct resolver *resolver, enum timer_kind *kind)
{
    struct timer *best = NULL;
    for (enum timer_kind each = 0; each < TIMER_KINDS; each++) {
        struct timer *first = TAILQ_FIRST(&resolver->timers[each]);
        if (first && (!best || first->due < best->due)) {
            best = first;
            *kind = each;
        }
    }
    return best;
}

void *timer_take(struct resolver *resolver, int64_t now, enum timer_kind *kind)
{
    struct timer *timer = earliest(resolver, kind);
    if (!timer || timer->due > now)
        return NULL;
    void *owner = timer->owner;
    timer_clear(resolver, *kind, timer);
    return owner;
}

int64_t resolver_deadline(const struct resolver *resolver)
{
    enum timer_kind kind;
    const struct timer *timer = earliest(resolver, &kind);
    return timer ? timer->due : INT64_MAX;
}
