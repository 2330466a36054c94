/* The resolver's life cycle, and the events that drive it. */
#include "walk.h"

#include <stdlib.h>

struct resolver *resolver_new(resolver_actor *act, void *actor_context)
{
    struct resolver *resolver = calloc(1, sizeof(*resolver));
    if (!resolver)
        return NULL;
    resolver->act = act;
    resolver->actor_context = actor_context;
    for (size_t kind = 0; kind < TIMER_KINDS; kind++)
        TAILQ_INIT(&resolver->timers[kind]);
    TAILQ_INIT(&resolver->boundary_waiters);
    TAILQ_INIT(&resolver->redirects);
    return resolver;
}

void resolver_free(struct resolver *resolver)
{
    if (!resolver)
        return;
    enum timer_kind kind;
    for (struct walk *walk; (walk = timer_take(resolver, INT64_MAX, &kind));)
        walk_free(walk);
    redirect_cache_free(resolver);
    buf_free(&resolver->key);
    free(resolver);
}

struct resolver_stats resolver_stats(const struct resolver *resolver)
{
    struct resolver_stats stats = resolver->stats;
    stats.idle = stats.walks == 0 && resolver->jobs == 0 &&
                 resolver->updates_begun == resolver->updates_done;
    return stats;
}

void resolver_on_query(struct resolver *resolver, const struct resolver_context *context,
                       struct resolver_query *query)
{
    waiters_add(resolver, context, query);
}

void resolver_on_stored(struct resolver *resolver, const struct resolver_context *context,
                        struct cache_update *update)
{
    struct resolver_ask *ask =
        (void *)((char *)update - offsetof(struct resolver_ask, job.reply.update));
    resolver->updates_done++;
    ask->walk->written = context->now.steady;
    walk_release(ask->walk, context);
    waiters_on_stored(resolver, context);
}

static void run_timers(struct resolver *resolver, const struct resolver_context *context,
                       int64_t until)
{
    enum timer_kind kind;
    for (void *owner; (owner = timer_take(resolver, until, &kind));) {
        if (kind == TIMER_STALE) {
            waiters_on_slow(owner, context);
        } else if (kind == TIMER_HEDGE) {
            walk_hedge(owner, context);
        } else if (kind == TIMER_DEADLINE) {
            walk_time_out(owner, context);
        } else {
            walk_free(owner);
        }
    }
}

void resolver_on_timer(struct resolver *resolver, const struct resolver_context *context)
{
    run_timers(resolver, context, context->now.steady);
}

void resolver_stop(struct resolver *resolver, const struct resolver_context *context)
{
    resolver->stopping = true;
    run_timers(resolver, context, INT64_MAX);
}
