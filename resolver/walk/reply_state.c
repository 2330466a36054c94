/* Joining the states that the servers on an answer's way have given. */
#include "reply.h"

static void push_hop(struct arena *arena, struct lost_state *state, const struct lost_hop *hop)
{
    struct lost_hop *slot = ARENA_PUSH(arena, state->hops, state->hop_count);
    if (slot)
        *slot = *hop;
}

/* Those that came before it go first. */
static void add_hops(struct work *work, const struct resolver_ask *ask, struct lost_state *state)
{
    const struct lost_state *told = &ask->job.reply.response.answer.state;
    if (ask->previous)
        add_hops(work, ask->previous, state);
    for (size_t i = 0; i == 0 || i < told->hop_count; i++) {
        const char *name =
            i == 0 || !*told->hops[i].name
                ? ask->server
                : arena_printf(work->arena, "%s %s", ask->server, told->hops[i].name);
        push_hop(work->arena, state,
                 &(struct lost_hop){name, i < told->hop_count ? told->hops[i].state : 0});
    }
    if (told->until)
        state->until = earlier(state->until, told->until);
    state->services = state->services && told->services
                          ? arena_printf(work->arena, "%s%s", state->services, told->services)
                          : NULL;
    state->by_overlap = told->by_overlap;
}

void reply_state(struct work *work)
{
    const struct target *target = work->ask->target;
    struct lost_state *state = &work->reply->answer.state;
    *state = (struct lost_state){.until = work->route->valid_until, .services = ""};
    add_hops(work, work->ask, state);
    /* A remembered server was asked past the guide, which could not say that it is still the one.
     */
    bool may_follow = target->role == TARGET_SERVER && !work->route->uncacheable &&
                      !request_validates(&work->ask->walk->request);
    state->by_overlap &= may_follow;
    for (size_t i = 0; i < state->hop_count; i++)
        state->hops[i].state =
            may_follow && work->context->settings->follow ? state->hops[i].state : 0;
}

static bool has_hop(const struct lost_state *state, const struct lost_hop *hop)
{
    for (size_t i = 0; i < state->hop_count; i++) {
        if (state->hops[i].state == hop->state && strcmp(state->hops[i].name, hop->name) == 0)
            return true;
    }
    return false;
}

void reply_state_add_others(struct resolver_job *job)
{
    const struct lost_state *own = &job->reply.answer.state;
    struct lost_state all = {.until = own->until, .services = own->services};
    for (const struct resolver_ask *ask = LIST_FIRST(&job->ask->walk->asks); ask;
         ask = LIST_NEXT(ask, link)) {
        if (!ask->was_read || ask == job->ask || ask->target->role != TARGET_SERVER)
            continue;
        const struct lost_state *other = &ask->job.reply.answer.state;
        for (size_t i = 0; i < other->hop_count; i++) {
            if (!has_hop(own, &other->hops[i]) && !has_hop(&all, &other->hops[i]))
                push_hop(&job->arena, &all, &other->hops[i]);
        }
        all.until = other->hop_count > 0 ? earlier(all.until, other->until) : all.until;
    }
    if (all.hop_count == 0 || own->hop_count == 0)
        return;
    for (size_t i = 0; i < own->hop_count; i++)
        push_hop(&job->arena, &all, &own->hops[i]);
    all.hop_count = job->arena.failed ? 0 : all.hop_count;
    job->reply.answer.state = job->reply.update.entry.answer.state = all;
}
