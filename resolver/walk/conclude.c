/* Ending a walk: what its waiters are told, and what goes to the cache. */
#include "walk.h"

static void finish(struct walk *walk)
{
    ask_cancel_all(walk);
    timer_clear(walk->resolver, TIMER_DEADLINE, &walk->deadline);
    walk->state = WALK_OVER;
    walk->resolver->stats.walks--;
}

static void conclude_by_redirect(struct walk *walk, const struct resolver_context *context,
                                 const struct resolver_ask *ask)
{
    struct buf nowhere_else = {0};
    if (walk->request.path.count > 0)
        lost_write_confinement(&nowhere_else, STR(""), 0);
    struct lost_answer redirect = {.outcome = LOST_REDIRECT,
                                   .target = ask->target->server,
                                   .error = {.source = context->settings->name,
                                             .message = "That server has the address",
                                             .extensions = buf_move(&nowhere_else, &walk->arena)}};
    waiters_answer(walk, context, &redirect, false);
}

void walk_conclude(struct walk *walk, const struct resolver_context *context,
                   struct resolver_ask *ask)
{
    struct reply *reply = &ask->job.reply;
    finish(walk);
    if (walk->route.redirects && reply->answer.outcome == LOST_ANSWER) {
        conclude_by_redirect(walk, context, ask);
        return;
    }
    reply_state_add_others(&ask->job);
    bool fetches = walk_boundary_prepare(walk, context, ask);
    /* Before the responses, so that a reference in them is never asked for too early. */
    walk->holds += job_store(walk->resolver, &ask->job);
    if (reply_is_served(reply) && !request_validates(&walk->request)) {
        walk->result = &reply->answer;
        walk->result_expires = reply->update.entry.expires;
        walk->written = INT64_MAX;
    }
    walk->call_extensions = reply->response.call_extensions;
    waiters_answer(walk, context, &reply->answer, reply->answer.makeshift);
    if (fetches)
        walk_boundary_proceed(walk, context);
}

/* Of the server that was asked last and has not answered: as its guide has named it, or we have. */
static const char *find_standby(const struct walk *walk, const struct resolver_context *context)
{
    const struct resolver_ask *ask = LIST_FIRST(&walk->asks);
    while (ask && ask->target->role != TARGET_SERVER)
        ask = LIST_NEXT(ask, link);
    const struct resolver_standby *own = ask ? standby_find(context->settings, ask->server) : NULL;
    return own ? own->uri : ask && ask->previous ? ask->previous->job.reply.response.standby : NULL;
}

void walk_fail(struct walk *walk, const struct resolver_context *context,
               const struct lost_answer *failure)
{
    struct lost_answer spent = answer_error(
        context->settings->name, LOST_INTERNAL_ERROR,
        walk->resolver->stopping ? "The server is stopping" : "The server is out of memory");
    walk->standby = failure ? find_standby(walk, context) : NULL;
    finish(walk);
    waiters_answer(walk, context, failure ? failure : &spent, true);
}

void walk_conclude_list(struct walk *walk, const struct resolver_context *context)
{
    if (!walk->listed && walk->route.service_count == 0) {
        walk_fail(walk, context,
                  walk->failure || !walk->absent ? walk->failure : &walk->absent->job.reply.answer);
        return;
    }
    struct lost_answer answer = walk->listed ? *walk->listed : (struct lost_answer){0};
    answer.services = walk->route.services;
    answer.service_count = walk->route.service_count;
    answer.path = path_render(&walk->arena, &walk->visited, walk->request.path.count);
    if (walk->failure)
        answer_warn(&walk->arena, &answer, walk->failure->error.source, walk->failure->error.code,
                    walk->failure->error.message);
    if (walk->arena.failed) {
        walk_fail(walk, context, NULL);
        return;
    }
    finish(walk);
    waiters_answer(walk, context, &answer, false);
}

bool walk_conclude_rivals(struct walk *walk, const struct resolver_context *context,
                          bool some_failed)
{
    struct reply *reply = walk->chosen ? &walk->chosen->job.reply : NULL;
    if (!reply || (some_failed && reply->answer.evidence < LOST_BY_INFERENCE))
        return false;
    if (walk->is_tied) {
        struct lost_answer doubt = answer_error(context->settings->name, LOST_NOT_FOUND,
                                                "Two servers have as good a claim to the address");
        reply_state_add_others(&walk->chosen->job);
        doubt.state = reply->answer.state;
        finish(walk);
        waiters_answer(walk, context, &doubt, false);
        return true;
    }
    /* The silent one might have known better. */
    for (size_t i = 0; some_failed && i < reply->answer.mapping_count; i++) {
        reply->answer.mappings[i].expires = LOST_NO_CACHE;
        reply->answer.mappings[i].expires_text = STR("");
        reply->keep = false;
    }
    walk_conclude(walk, context, walk->chosen);
    return true;
}
