/* The resolver's life cycle, and the events that drive it. */
#include "resolver/boundary/fetch.h"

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
    TAILQ_INIT(&resolver->fetches);
    TAILQ_INIT(&resolver->waiting_to_cut);
    return resolver;
}

void resolver_free(struct resolver *resolver)
{
    if (!resolver)
        return;
    enum timer_kind kind;
    for (struct walk *walk; (walk = timer_take(resolver, INT64_MAX, &kind));)
        walk_free(walk);
    buf_free(&resolver->key);
    free(resolver);
}

struct resolver_stats resolver_stats(const struct resolver *resolver)
{
    struct resolver_stats stats = resolver->stats;
    stats.idle = stats.walks == 0 && stats.awaiting_boundary == 0 && resolver->jobs == 0 &&
                 resolver->updates_begun == resolver->updates_done;
    return stats;
}

void resolver_on_query(struct resolver *resolver, const struct resolver_context *context,
                       struct resolver_query *query)
{
    waiters_add(resolver, context, query);
}

static bool is_last_reading(const struct resolver_job *job)
{
    return job == &job->ask->walk->last;
}

void resolver_job_run(const struct resolver_context *context, struct resolver_job *job)
{
    struct resolver_context patient = *context;
    patient.may_be_slow = true;
    if (job->fetch)
        fetch_read(job->fetch, &patient);
    else
        (void)(is_last_reading(job) ? reply_read_again : reply_read)(&patient, job);
}

void resolver_on_computed(struct resolver *resolver, const struct resolver_context *context,
                          struct resolver_job *job)
{
    resolver->jobs--;
    if (job->fetch)
        fetch_on_read(job->fetch, context);
    else if (is_last_reading(job))
        walk_boundary_on_cut(job->ask->walk, context);
    else
        walk_on_computed(job->ask, context);
}

bool job_store(struct resolver *resolver, struct resolver_job *job)
{
    struct cache_update *update = &job->reply.update;
    if (!job->reply.keep && update->named_count == 0)
        return false;
    if (!job->reply.keep)
        update->entry = (struct cache_entry){0};
    resolver->updates_begun++;
    resolver_act(resolver, (struct resolver_action){.kind = RESOLVER_STORE, .update = update});
    return true;
}

void resolver_on_stored(struct resolver *resolver, const struct resolver_context *context,
                        struct cache_update *update)
{
    struct resolver_job *job =
        (void *)((char *)update - offsetof(struct resolver_job, reply.update));
    resolver->updates_done++;
    if (job->fetch) {
        fetch_on_stored(job->fetch, context);
    } else {
        struct walk *walk = job->ask->walk;
        walk->written = context->now.steady;
        if (is_last_reading(job))
            walk_boundary_on_stored(walk, context);
        walk_release(walk, context);
    }
    waiters_on_stored(resolver, context);
}

static void run_timers(struct resolver *resolver, const struct resolver_context *context,
                       int64_t until)
{
    enum timer_kind kind;
    for (void *owner; (owner = timer_take(resolver, until, &kind));) {
        if (kind == TIMER_STALE) {
            waiters_on_slow(owner, context);
        } else if (kind == TIMER_BOUNDARY) {
            walk_boundary_on_slow(owner, context);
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
