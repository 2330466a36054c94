/* The tree walk: whom to ask next, after each reply, failure or timer. */
#include "walk.h"

#include "resolver/answer/gap.h"

#include <stdlib.h>

enum {
    /* A query that missed the cache just before the write must still find the walk. */
    LINGER_AFTER_WRITE = 50,
    /* No second prefetch of one entry this soon. */
    LINGER_AFTER_PREFETCH = 1000,
};

struct walk *walk_new(struct resolver *resolver, const struct resolver_context *context,
                      const struct resolver_query *query)
{
    struct walk *walk = calloc(1, sizeof(*walk));
    if (!walk)
        return NULL;
    struct arena *arena = &walk->arena;
    struct lost_request *request = &walk->request;
    walk->resolver = resolver;
    walk->prefetch = query->plan->prefetch;
    walk->started = context->now.steady;
    TAILQ_INIT(&walk->waiters);
    TAILQ_INIT(&walk->boundary_waiters);
    if (!request_copy(arena, request, &query->request) ||
        !route_copy(arena, &walk->route, &query->plan->route) ||
        !path_append(arena, &walk->visited, &request->path, 0) ||
        !path_add(arena, &walk->visited, arena_strdup(arena, context->settings->name))) {
        walk_free(walk);
        return NULL;
    }
    /* A prefetch belongs to no call. */
    if (walk->prefetch)
        request->extensions = request->location.extensions = STR("");
    walk->route.uncacheable |= request->unknown_extension;
    resolver->stats.walks++;
    return walk;
}

void walk_free(struct walk *walk)
{
    walk_unlist(walk);
    for (struct resolver_ask *ask = LIST_FIRST(&walk->asks); ask; ask = LIST_NEXT(ask, link)) {
        buf_free(&ask->body);
        arena_free(&ask->job.arena);
    }
    arena_free(&walk->last.arena);
    arena_free(&walk->arena);
    free(walk);
}

void walk_release(struct walk *walk, const struct resolver_context *context)
{
    if (--walk->holds > 0 || walk->state != WALK_OVER)
        return;
    waiters_on_settled(walk, context);
    if (walk->prefetch || walk->result)
        timer_set(walk->resolver, TIMER_LINGER, &walk->linger, walk,
                  context->now.steady +
                      (walk->prefetch ? LINGER_AFTER_PREFETCH : LINGER_AFTER_WRITE));
    else
        walk_free(walk);
}

static bool is_list(const struct walk *walk)
{
    return walk->request.query == LOST_LIST_BY_LOCATION;
}

static bool group_has_more(const struct walk *walk)
{
    const struct target *next = walk->route.targets + walk->next_target;
    return walk->next_target < walk->route.target_count &&
           (next->group == next[-1].group || next->rival_rank > 0);
}

static void ask_next(struct walk *walk, const struct resolver_context *context)
{
    const struct target *target = &walk->route.targets[walk->next_target++];
    struct resolver_ask model = {.target = target,
                                 .server = target->server,
                                 .path = walk->visited,
                                 .rival_rank = target->rival_rank,
                                 .order = rivals_order(NULL, target->group)};
    /* A guide that is merely slow must not be overruled by who answered last time. */
    if (group_has_more(walk))
        timer_set(walk->resolver, TIMER_HEDGE, &walk->hedge, walk,
                  context->now.steady + (target[1].role == TARGET_LAST_RESORT
                                             ? (walk->deadline.due - context->now.steady) / 2
                                             : context->settings->hedge_delay));
    else
        timer_clear(walk->resolver, TIMER_HEDGE, &walk->hedge);
    if (!ask_send(walk, context, model, walk->request) && !ask_any_pending(walk))
        walk_fail(walk, context, walk->failure);
}

/* Moves on to the next coverage region, or fails; false if there is none. */
static bool ask_next_group(struct walk *walk, const struct resolver_context *context)
{
    ask_cancel_all(walk);
    while (group_has_more(walk))
        walk->next_target++;
    for (; walk->next_target < walk->route.target_count; walk->next_target++) {
        const char *server = walk->route.targets[walk->next_target].server;
        if (lost_path_has(&walk->request.path, server)) {
            struct lost_answer loop = answer_error(
                context->settings->name, LOST_LOOP,
                arena_printf(&walk->arena, "The next match is %s, which is on the path", server));
            walk_fail(walk, context, &loop);
            return true;
        }
        if (!lost_path_has(&walk->visited, server))
            break;
    }
    if (walk->next_target == walk->route.target_count)
        return false;
    if (!is_list(walk))
        walk->failure = NULL;
    ask_next(walk, context);
    return true;
}

static void note_visit(struct walk *walk, const struct resolver_ask *ask)
{
    struct lost_path visited = {0};
    const struct lost_path *answered = &ask->job.reply.path;
    bool ok = answered->count > 0
                  ? path_append(&walk->arena, &visited, &walk->request.path, 0) &&
                        path_append(&walk->arena, &visited, answered, 0)
                  : path_append(&walk->arena, &visited, &ask->path, 0) &&
                        path_add(&walk->arena, &visited, lost_name_of(&walk->arena, ask->server));
    if (ok)
        walk->visited = visited;
}

static void on_listed(struct walk *walk, const struct resolver_context *context,
                      const struct resolver_ask *ask)
{
    struct route *route = &walk->route;
    const struct lost_answer *answer = &ask->job.reply.answer;
    for (size_t i = 0; i < answer->service_count; i++) {
        /* Not every server keeps to the immediate children. */
        const char *step =
            lost_service_step(&walk->arena, walk->request.service, answer->services[i]);
        if (step)
            (void)services_add(&walk->arena, &route->services, &route->service_count, step);
    }
    walk->listed = answer;
    walk->call_extensions = ask->job.reply.response.call_extensions;
    note_visit(walk, ask);
    if (!ask_next_group(walk, context))
        walk_conclude_list(walk, context);
}

/* RFC 5582 section 7.3: coverage may be imprecise, so another match may have the answer. */
static void on_absent(struct walk *walk, const struct resolver_context *context,
                      struct resolver_ask *ask)
{
    const struct lost_answer *answer = &ask->job.reply.answer;
    if (answer->outcome == LOST_ERROR && (!walk->absent || answer->error.code == LOST_NOT_FOUND))
        walk->absent = ask;
    note_visit(walk, ask);
    if (ask_next_group(walk, context))
        return;
    if (is_list(walk))
        walk_conclude_list(walk, context);
    else
        walk_conclude(walk, context, walk->absent);
}

/* Only a stand-in is tried after a failure: the next coverage region might answer differently. */
static void on_failed(struct walk *walk, const struct resolver_context *context,
                      struct resolver_ask *ask)
{
    const struct lost_answer *answer = &ask->job.reply.answer;
    if (ask->target->role == TARGET_SERVER && (!walk->failure || is_list(walk)))
        walk->failure = answer;
    if (group_has_more(walk))
        ask_next(walk, context);
    else if (ask_any_pending(walk))
        return;
    else if (!is_list(walk))
        walk_fail(walk, context, walk->failure);
    else if (!ask_next_group(walk, context))
        walk_conclude_list(walk, context);
}

static void set_error(struct resolver_ask *ask, const struct resolver_context *context,
                      enum lost_code code, const char *message)
{
    struct arena *arena = &ask->job.arena;
    const char *source = arena_strdup(arena, context->settings->name);
    ask->job.reply.answer = answer_error(source ? source : ask->walk->visited.vias[0].source, code,
                                         arena_strdup(arena, message));
}

static bool was_asked(const struct resolver_ask *ask, const char *server)
{
    for (; ask; ask = ask->previous) {
        if (strcmp(ask->server, server) == 0)
            return true;
    }
    return false;
}

/* False, with an error in place of the redirect, if it is not followed. */
static bool follow_redirect(struct walk *walk, const struct resolver_context *context,
                            struct resolver_ask *ask, const struct lost_alternative *alternative)
{
    struct arena *arena = &walk->arena;
    const struct lost_answer *redirect = &ask->job.reply.answer;
    struct resolver_ask next = {.target = ask->target,
                                .previous = ask,
                                .server = alternative ? alternative->server : redirect->target,
                                .is_alternative = alternative || ask->is_alternative,
                                .rival_rank = alternative ? alternative->rank : ask->rival_rank,
                                .order =
                                    rivals_order(ask, alternative ? ask->next_alternative : 0)};
    const char *name = lost_name_is_valid(ask->server) ? ask->server : redirect->error.source;
    struct error error;
    if (lost_path_has(&ask->path, next.server) || was_asked(ask, next.server))
        error_set_code(&error, LOST_LOOP, "%s redirects to %s, which is on the path", ask->server,
                       next.server);
    else if (ask->path.count >= context->settings->max_hops)
        error_set_code(&error, LOST_LOOP, "No answer after %zu hops; %s redirects to %s",
                       ask->path.count, ask->server, next.server);
    else if (path_append(arena, &next.path, &ask->path, 0) && path_add(arena, &next.path, name) &&
             ask_send(walk, context, next, gap_follow(&next, walk->request)))
        return true;
    else
        error_set_code(&error, LOST_INTERNAL_ERROR, "The redirect to %s cannot be followed now",
                       next.server);
    if (!alternative)
        set_error(ask, context, (enum lost_code)error.code, error.message);
    return false;
}

/* Asks the rivals that a redirect names; or, with `last_try`, the next of its other servers. */
static bool ask_alternatives(struct walk *walk, const struct resolver_context *context,
                             struct resolver_ask *ask, bool last_try)
{
    const struct lost_response *response = &ask->job.reply.response;
    while (ask->next_alternative < response->alternative_count &&
           (last_try || response->alternatives[ask->next_alternative].rank > 0)) {
        if (follow_redirect(walk, context, ask, &response->alternatives[ask->next_alternative++]) &&
            last_try)
            return true;
    }
    return false;
}

static void on_none(struct walk *walk, const struct resolver_context *context,
                    struct resolver_ask *ask)
{
    for (struct resolver_ask *redirect = ask->previous; redirect; redirect = redirect->previous) {
        if (ask_alternatives(walk, context, redirect, true))
            return;
    }
    on_absent(walk, context, ask);
}

/* A rival that sends the query back to its guide has no answer of its own. */
static void on_rival(struct walk *walk, const struct resolver_context *context,
                     struct resolver_ask *ask)
{
    const struct lost_answer *answer = &ask->job.reply.answer;
    if (answer->outcome == LOST_ANSWER && !answer->makeshift) {
        rivals_weigh(walk, ask);
    } else if (answer->outcome == LOST_ERROR && code_means_absent(answer->error.code)) {
        walk->absent = !walk->absent || answer->error.code == LOST_NOT_FOUND ? ask : walk->absent;
    } else if (answer->outcome != LOST_ERROR || answer->error.code != LOST_LOOP) {
        walk->failure = walk->failure ? walk->failure : answer;
        ask->has_failed = true;
    }
    if (rivals_are_decided(walk)) {
        walk_conclude(walk, context, walk->chosen);
        return;
    }
    /* Another guide, or the server that answered last time, is asked only if the rivals fail. */
    bool has_rival = group_has_more(walk) && walk->route.targets[walk->next_target].rival_rank > 0;
    if (!has_rival &&
        (ask_any_pending(walk) || walk_conclude_rivals(walk, context, walk->failure != NULL)))
        return;
    if (!has_rival && !walk->failure && walk->absent)
        on_none(walk, context, walk->absent);
    else if (group_has_more(walk))
        ask_next(walk, context);
    else
        walk_fail(walk, context, walk->failure ? walk->failure : answer);
}

static bool blames_location(enum lost_code code)
{
    return code == LOST_LOCATION_INVALID || code == LOST_SRS_INVALID ||
           code == LOST_PROFILE_UNRECOGNIZED;
}

/* Whether an earlier match has led to this server, which had no answer. */
static bool was_tried(const struct walk *walk, const char *server)
{
    size_t first = walk->request.path.count + 1;
    const struct lost_path tried = {walk->visited.vias + first, walk->visited.count - first};
    return walk->absent && lost_path_has(&tried, server);
}

static void on_read(struct walk *walk, const struct resolver_context *context,
                    struct resolver_ask *ask)
{
    struct reply *reply = &ask->job.reply;
    ask->state = ASK_OVER;
    ask->was_read = true;
    server_style_note_reply(ask, context);
    if (reply->answer.outcome == LOST_REDIRECT && !ask_has_rivals(ask) &&
        was_tried(walk, reply->answer.target)) {
        on_absent(walk, context, ask);
        return;
    }
    if (reply->answer.outcome == LOST_REDIRECT && follow_redirect(walk, context, ask, NULL)) {
        ask_alternatives(walk, context, ask, false);
        return;
    }
    if (ask_has_rivals(ask) && !is_list(walk)) {
        on_rival(walk, context, ask);
        return;
    }

    enum lost_code code = reply->answer.error.code;
    /* A remembered server that has no mapping may have lost the region; only the tree can say. */
    bool counts = ask->target->role == TARGET_SERVER;
    bool answered = reply->answer.outcome == LOST_ANSWER &&
                    (counts || !(reply->answer.warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING)));
    if (answered && is_list(walk))
        on_listed(walk, context, ask);
    else if (answered || (counts && blames_location(code)))
        walk_conclude(walk, context, ask);
    else if (counts && code_means_absent(code))
        on_none(walk, context, ask);
    else
        on_failed(walk, context, ask);
}

void walk_start(struct walk *walk, const struct resolver_context *context)
{
    const struct waiter *waiter = TAILQ_FIRST(&walk->waiters);
    int64_t left = context->settings->timeout - (waiter ? waiter->query->spent : 0);
    walk->holds++;
    timer_set(walk->resolver, TIMER_DEADLINE, &walk->deadline, walk,
              context->now.steady + (left > 0 ? left : 0));
    ask_next(walk, context);
    walk_release(walk, context);
}

void walk_hedge(struct walk *walk, const struct resolver_context *context)
{
    walk->holds++;
    ask_next(walk, context);
    walk_release(walk, context);
}

void walk_time_out(struct walk *walk, const struct resolver_context *context)
{
    const char *server = walk->route.targets[0].server;
    for (struct resolver_ask *ask = LIST_FIRST(&walk->asks); ask; ask = LIST_NEXT(ask, link)) {
        if (ask->state != ASK_OVER)
            server = ask->server;
    }
    struct error error;
    if (walk->resolver->stopping)
        error_set(&error, "The server is stopping, and %s has not answered yet", server);
    else
        error_set(&error, "%s did not answer within %lld ms", server,
                  (long long)context->settings->timeout);
    struct lost_answer timeout =
        answer_error(context->settings->name, LOST_SERVER_TIMEOUT, error.message);
    walk->holds++;
    walk->failure = &timeout;
    if (is_list(walk))
        walk_conclude_list(walk, context);
    else if (!walk_conclude_rivals(walk, context, true))
        walk_fail(walk, context, &timeout);
    walk->failure = NULL;
    walk_release(walk, context);
}

void resolver_on_failure(struct resolver *resolver, const struct resolver_context *context,
                         struct resolver_ask *ask, const struct error *error)
{
    (void)resolver;
    struct walk *walk = ask->walk;
    walk->holds++;
    server_style_note_silence(ask);
    set_error(ask, context, error->code ? (enum lost_code)error->code : LOST_SERVER_ERROR,
              error->message);
    if (!TAILQ_EMPTY(&walk->waiters))
        explain(TAILQ_FIRST(&walk->waiters)->query, "%s", error->message);
    on_read(walk, context, ask);
    walk_release(walk, context);
}

void resolver_on_reply(struct resolver *resolver, const struct resolver_context *context,
                       struct resolver_ask *ask, struct str body)
{
    struct walk *walk = ask->walk;
    struct resolver_job *job = &ask->job;
    walk->holds++;
    job->body = body;
    if (reply_read(context, job)) {
        on_read(walk, context, ask);
        walk_release(walk, context);
        return;
    }
    arena_reset(&job->arena);
    job->body = arena_str(&job->arena, body);
    ask->state = ASK_READING;
    resolver->jobs++;
    resolver_act(resolver, (struct resolver_action){.kind = RESOLVER_COMPUTE, .job = job});
}

void walk_on_computed(struct resolver_ask *ask, const struct resolver_context *context)
{
    if (ask->state == ASK_READING)
        on_read(ask->walk, context, ask);
    walk_release(ask->walk, context);
}
