/* The requests of a walk: sending one, and cancelling those that are out. */
#include "walk.h"

void **resolver_ask_handle(struct resolver_ask *ask)
{
    return &ask->handle;
}

void ask_cancel_all(struct walk *walk)
{
    timer_clear(walk->resolver, TIMER_HEDGE, &walk->hedge);
    for (struct resolver_ask *ask = LIST_FIRST(&walk->asks); ask; ask = LIST_NEXT(ask, link)) {
        if (ask->state == ASK_SENT) {
            server_style_note_silence(ask);
            resolver_act(walk->resolver,
                         (struct resolver_action){.kind = RESOLVER_CANCEL, .ask = ask});
        }
        ask->state = ASK_OVER;
    }
}

bool ask_any_pending(const struct walk *walk)
{
    for (struct resolver_ask *ask = LIST_FIRST(&walk->asks); ask; ask = LIST_NEXT(ask, link)) {
        if (ask->state != ASK_OVER)
            return true;
    }
    return false;
}

struct resolver_ask *ask_send(struct walk *walk, const struct resolver_context *context,
                              struct resolver_ask model, struct lost_request request)
{
    struct resolver_ask *ask = arena_alloc(&walk->arena, sizeof(*ask));
    if (!ask || walk->resolver->stopping)
        return NULL;
    *ask = model;
    ask->walk = walk;
    ask->job.ask = ask;
    request.path = ask->path;
    request.by_value = ask->by_value = server_style_is_by_value(ask, context);
    lost_write_request(&ask->body, &request);
    if (ask->body.failed) {
        buf_free(&ask->body);
        return NULL;
    }
    LIST_INSERT_HEAD(&walk->asks, ask, link);
    walk->resolver->stats.asks++;
    if (!TAILQ_EMPTY(&walk->waiters))
        explain(TAILQ_FIRST(&walk->waiters)->query, "asking %s", ask->server);
    resolver_act(walk->resolver,
                 (struct resolver_action){.kind = RESOLVER_ASK,
                                          .ask = ask,
                                          .server = ask->server,
                                          .body = buf_str(&ask->body),
                                          .validation = request_validates(&request),
                                          .wants_region = request.wants_region,
                                          .is_check = request.is_check,
                                          .prefill = walk->route.prefill,
                                          .timeout = walk->deadline.due - context->now.steady});
    return ask;
}
