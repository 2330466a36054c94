/* Joining the states that the servers on an answer's way have given. */
#include "reply.h"

/* Those that came before it go first. */
static void add_hops(struct work *work, const struct resolver_ask *ask, struct lost_state *state)
{
    const struct lost_state *told = &ask->job.reply.response.answer.state;
    if (ask->previous)
        add_hops(work, ask->previous, state);
    for (size_t i = 0; i == 0 || i < told->hop_count; i++) {
        struct lost_hop *hop = ARENA_PUSH(work->arena, state->hops, state->hop_count);
        if (hop)
            *hop = (struct lost_hop){
                i == 0 ? ask->server
                       : arena_printf(work->arena, "%s %s", ask->server, told->hops[i].name),
                i < told->hop_count ? told->hops[i].state : 0};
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
    /* Otherwise the answer also rests on a server that is not among the hops, or on none's word. */
    bool is_whole = target->role == TARGET_SERVER && target->group == 0 &&
                    !work->route->uncacheable && !work->ask->is_alternative &&
                    (!ask_is_contested(work->ask) ||
                     work->reply->answer.evidence == LOST_BY_HOUSE_AND_POSTCODE) &&
                    (work->reply->answer.outcome == LOST_ANSWER || !ask_has_rivals(work->ask)) &&
                    !request_validates(&work->ask->walk->request) &&
                    !(work->reply->answer.warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING));
    state->by_overlap &= is_whole;
    for (size_t i = 0; i < state->hop_count; i++)
        state->hops[i].state =
            is_whole && work->context->settings->follow ? state->hops[i].state : 0;
}
