/* The first step of every query: one look at the store and the cache. */
#include "plan.h"

static enum resolver_step decide(struct decision *decision)
{
    static enum resolver_step (*const deciders[LOST_QUERIES])(struct decision *) = {
        [LOST_FIND_SERVICE] = find_service,
        [LOST_LIST_SERVICES] = list_services,
        [LOST_LIST_BY_LOCATION] = list_by_location,
    };
    if (decision->query->overloaded && decision->request->query != LOST_FIND_SERVICE) {
        decision->query->shed = true;
        return respond_error(decision->context, decision->query, LOST_INTERNAL_ERROR,
                             "The server is overloaded and answers only findService for now");
    }
    return deciders[decision->request->query](decision);
}

enum resolver_step resolver_answer(const struct resolver_context *context,
                                   struct resolver_query *query)
{
    /* The reference may be to a boundary that is still on its way into the cache. */
    if (query->request.query == LOST_GET_BOUNDARY)
        return boundary_respond(context, query) ? RESOLVER_DONE : RESOLVER_WALK;

    struct decision decision = {
        .context = context,
        .settings = context->settings,
        .query = query,
        .request = &query->request,
        .arena = query->arena,
        .search = {.reader = context->store_reader,
                   .arena = query->arena,
                   .location = &query->request.location,
                   .now = context->now.wall,
                   .budget = context->may_be_slow ? BUDGET_ELSEWHERE : BUDGET_ON_LOOP,
                   .valid_until = LOST_NO_EXPIRATION},
        .route = {.scope = ""},
    };
    size_t explained = query->why ? query->why->len : 0;
    struct error *error = &decision.search.error;
    enum resolver_step step = RESOLVER_DONE;
    bool readable = store_read_begin(context->store_reader, error);
    if (readable) {
        decision.route.generation = store_generation(context->store_reader);
        decision.route.basis = decision.route.generation;
        query->state = query->request.wants_state
                           ? resolver_state(context->settings, context->store_reader)
                           : 0;
        /* An attempt that ran out of budget may have come before. */
        query->is_default = query->is_diverted = query->is_unfit = false;
        query->is_unproven = query->yields = false;
        query->standby = NULL;
        query->fallback = RESOLVER_FALLBACK_NONE;
        query->identity = query->uris = STR("");
        step = query->server ? route_to_server(&decision) : decide(&decision);
        readable = store_read_end(context->store_reader, error);
    }
    if (!readable) {
        log_at(LOG_ERROR, "cannot read the store: %s", error->message);
        return respond_error(context, query, LOST_INTERNAL_ERROR, "The store cannot be read");
    }
    /* Whatever was decided after the budget ran out is a guess. */
    if (decision.search.budget < 0 && !context->may_be_slow) {
        if (query->why && query->why->data) {
            query->why->len = explained;
            query->why->data[explained] = '\0';
        }
        return RESOLVER_SLOW;
    }
    return step;
}
