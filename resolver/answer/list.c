/* listServices and listServicesByLocation (RFC 5222 sections 10 and 11). */
#include "gap.h"

/* Lists the child of the requested service that `service` is, or lies under. */
static bool add_step(struct decision *decision, const char *service)
{
    const char *step = lost_service_step(decision->arena, decision->request->service, service);
    struct route *route = &decision->route;
    return step ? services_add(decision->arena, &route->services, &route->service_count, step)
                : !decision->arena->failed;
}

static bool add_steps(struct decision *decision, const char **services, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!add_step(decision, services[i]))
            return false;
    }
    return true;
}

static enum resolver_step respond_list(struct decision *decision)
{
    struct lost_answer answer = answer_own(decision->context, decision->query);
    answer.services = decision->route.services;
    answer.service_count = decision->route.service_count;
    respond(decision->context, decision->query, &answer, RESOLVER_FROM_RECORDS);
    return RESOLVER_DONE;
}

enum resolver_step list_services(struct decision *decision)
{
    const struct resolver_settings *settings = decision->settings;
    const char **services = NULL;
    size_t count = 0;
    bool ok = store_services(decision->search.reader, decision->arena, &services, &count) &&
              add_steps(decision, services, count);
    if (ok && decision->query->may_recurse &&
        cache_services(decision->context->cache_reader, decision->arena, &services, &count))
        ok = add_steps(decision, services, count);
    for (size_t i = 0; ok && i < settings->guide_count; i++)
        ok = !settings->guides[i].service || add_step(decision, settings->guides[i].service);
    for (size_t i = 0; ok && i < settings->default_count; i++)
        ok = add_step(decision, settings->defaults[i].service);
    return ok ? respond_list(decision) : respond_failed_search(decision);
}

/* Whether a record of `service` has a bearing on the children of the requested one. */
static bool is_related(const struct decision *decision, const char *service)
{
    const char *parent = decision->request->service;
    return !parent || lost_service_within(service, parent) || lost_service_within(parent, service);
}

static bool survey_service(struct decision *decision, const char *service,
                           const struct matches *place, bool *covered)
{
    struct matches matches = *place;
    if (!match_service(decision, service, 0, &matches))
        return false;
    *covered |= matches.count > 0;
    for (size_t i = 0; i < matches.count; i++) {
        const struct store_record *record = &matches.candidates[i].match.record;
        if (record->kind == STORE_COVERAGE) {
            if (!route_add_coverage(decision, &matches.candidates[i]))
                return false;
        } else if (!store_is_not_implemented(record) && !add_step(decision, service)) {
            return false;
        }
    }
    return true;
}

static bool survey(struct decision *decision, const char *const *services, size_t count,
                   const struct matches *place, bool *covered)
{
    for (size_t i = 0; i < count; i++) {
        if (!survey_service(decision, services[i], place, covered))
            return false;
    }
    return true;
}

enum resolver_step list_by_location(struct decision *decision)
{
    const char *parent = decision->request->service;
    const char **services = NULL;
    size_t count = 0;
    struct matches place = {0};
    bool covered = false;
    bool ok = (!parent || lost_service_chain(decision->arena, parent, &decision->route.chain)) &&
              store_services(decision->search.reader, decision->arena, &services, &count) &&
              match_locate(decision, &place);
    size_t related = 0;
    for (size_t i = 0; ok && i < count; i++) {
        if (is_related(decision, services[i]))
            services[related++] = services[i];
    }
    ok = ok && survey(decision, services, related, &place, &covered);
    if (ok && !covered && gap_leave(decision, services, related, &place))
        ok = survey(decision, services, related, &place, &covered);
    if (!ok || (!covered && !route_add_guides(decision)))
        return respond_failed_search(decision);

    bool recurses = decision->request->recursive && decision->settings->recursion &&
                    decision->query->may_recurse;
    bool others = decision->route.target_count > 0;
    /* One redirect could not speak for our own services as well. */
    if (decision->route.service_count > 0 && !(others && recurses))
        return respond_list(decision);
    if (others || decision->looped)
        return route_onward(decision);
    if (covered)
        return respond_list(decision);
    return respond_error(decision->context, decision->query, LOST_NOT_FOUND,
                         "No service%s%s is known for this location", parent ? " under " : "",
                         parent ? parent : "");
}
