/* The JSON services that share LoST's listeners. Jobs do their work, since it may wait. */
#include "web_services.h"

#include "daemon/runtime/jobs.h"
#include "ecrf/change_sets.h"
#include "log_events.h"

#include <lostd/file.h>

#include <stdlib.h>

#define REPORTS "/DiscrepancyReports/"

enum { WAITING_MAX = 64 };

struct web_services {
    struct daemon *daemon;

    struct change_sets *change_sets;
    struct discrepancies *discrepancies;
};

struct visit {
    struct net_task task;
    struct web_services *services;
    struct settings *settings;
    struct net_request *request;
    struct net_mailbox *home;
    const struct route *route;
    struct arena arena;
    struct error error; /* after a failure; `code` is the HTTP status */
    int status;
    struct buf body;
};

struct route {
    const char *ending; /* of the path: the base URL is whatever the operator publishes */
    json_t *(*serve)(struct visit *visit); /* NULL after a failure */
    enum net_method method;
    enum change_dialect dialect;
};

static json_t *fail(struct visit *visit, int status, const char *message)
{
    error_set_code(&visit->error, status, "%s", message);
    return NULL;
}

static const char *parameter(struct visit *visit, const char *name)
{
    return net_request_parameter(visit->request, name, &visit->arena);
}

static json_t *serve_versions(struct visit *visit)
{
    (void)visit;
    return ecrf_json_versions();
}

static bool update_changes(struct visit *visit)
{
    struct web_services *services = visit->services;
    struct error error;
    if (!visit->settings->config->ecrf.planned_changes)
        return fail(visit, 404, "this server does not publish planned changes");
    if (change_sets_update(services->change_sets, services->daemon->store, clock_wall(), &error))
        return true;
    log_at(LOG_ERROR, "cannot work out the planned changes: %s", error.message);
    return fail(visit, 503, "the planned changes cannot be worked out now");
}

static json_t *serve_poll(struct visit *visit)
{
    return update_changes(visit)
               ? change_sets_poll(visit->services->change_sets, parameter(visit, "changeSetId"),
                                  visit->route->dialect)
               : NULL;
}

static json_t *serve_change_set(struct visit *visit)
{
    const char *id = parameter(visit, "changeSetId");
    if (!id)
        return fail(visit, 400, "changeSetId is missing");
    if (!update_changes(visit))
        return NULL;
    json_t *set = change_sets_get(visit->services->change_sets, id, visit->route->dialect);
    return set ? set : fail(visit, 404, "no change set has this id");
}

struct discrepancy_responder web_services_responder(const struct config *config)
{
    return (struct discrepancy_responder){
        config->log_events.agency ? config->log_events.agency : config->name, config->ecrf.contact};
}

static json_t *take_report(struct visit *visit)
{
    const struct config *config = visit->settings->config;
    const struct net_request *request = visit->request;
    struct discrepancy_responder responder = web_services_responder(config);
    char client[NET_ADDRESS_TEXT];
    bool is_new = false;
    json_t *report = discrepancy_parse(request->body, &visit->error);
    bool ok =
        report && discrepancies_add(visit->services->discrepancies, report,
                                    net_address_format_ip(&request->client, client), clock_wall(),
                                    config->ecrf.discrepancy_size, &is_new, &visit->error);
    if (ok && is_new) {
        log_at(LOG_INFO, "a discrepancy report has come from %s; see lostctl discrepancies",
               client);
        log_events_other(visit->services->daemon->log_events, true, &request->client,
                         json_pack("{sssoss}", "logEventType", "DiscrepancyReportLogEvent",
                                   "contents", ecrf_json_text(request->body), "type",
                                   ecrf_json_member(report, "reportType")));
    }
    json_decref(report);
    visit->status = 201;
    return ok ? discrepancy_receipt(&responder) : NULL;
}

static json_t *find_report(struct visit *visit)
{
    const char *agency = parameter(visit, "agencyName");
    const char *id = parameter(visit, "discrepancyReportId");
    if (!agency || !id)
        return fail(visit, 400, "agencyName and discrepancyReportId are both needed");
    return discrepancies_find(visit->services->discrepancies, agency, id, &visit->error);
}

static json_t *serve_resolution(struct visit *visit)
{
    json_t *record = find_report(visit);
    json_t *resolution = json_incref(json_object_get(record, "resolution"));
    if (record && !resolution)
        fail(visit, DISCREPANCY_UNRESOLVED, "the report is not resolved yet");
    json_decref(record);
    return resolution;
}

static json_t *serve_progress(struct visit *visit)
{
    struct discrepancy_responder responder = web_services_responder(visit->settings->config);
    json_t *record = find_report(visit);
    if (!record)
        return NULL;
    const char *text = ecrf_json_member(record, "received");
    int64_t now = clock_wall(), received;
    json_t *progress =
        json_object_get(record, "resolution")
            ? fail(visit, DISCREPANCY_RESOLVED, "the report is resolved; see Resolutions")
            : discrepancy_progress(&responder,
                                   text && lost_parse_time(text, &received) ? received : now, now);
    json_decref(record);
    return progress;
}

static json_t *take_resolution(struct visit *visit)
{
    return fail(visit, DISCREPANCY_UNKNOWN, "this server files no reports of its own");
}

/* The first that fits. The conformance suite leaves out the draft's /LoST/v1. */
static const struct route routes[] = {
    {"/Versions", serve_versions, NET_GET},
    {"/LoST/v1/PlannedChangePoll", serve_poll, NET_GET, CHANGE_DRAFT},
    {"/LoST/v1/GetChangeSet", serve_change_set, NET_GET, CHANGE_DRAFT},
    {"/PlannedChangePoll", serve_poll, NET_GET, CHANGE_SUITE},
    {"/GetChangeSet", serve_change_set, NET_GET, CHANGE_SUITE},
    {REPORTS "v1/Reports", take_report, NET_POST},
    {REPORTS "v1/Resolutions", take_resolution, NET_POST},
    {REPORTS "v1/Resolutions", serve_resolution, NET_GET},
    {REPORTS "v1/StatusUpdates", serve_progress, NET_GET},
};

static const struct route *find_route(const struct net_request *request)
{
    enum net_method method = request->method == NET_HEAD ? NET_GET : request->method;
    size_t len = strlen(request->path);
    for (const struct route *route = routes; route < routes + ARRAY_LEN(routes); route++) {
        size_t ending = strlen(route->ending);
        if (route->method == method && len >= ending &&
            strcmp(request->path + len - ending, route->ending) == 0)
            return route;
    }
    return NULL;
}

static void end_visit(struct net_task *task, void *context)
{
    (void)context;
    struct visit *visit = NET_TASK_OWNER(task, struct visit, task);
    static const struct net_header no_store = {"Cache-Control", "no-store"};
    if (visit->body.failed)
        net_request_refuse(visit->request, 503, "out of memory");
    else
        net_request_reply(visit->request, &(struct net_reply){visit->status, ECRF_JSON_TYPE,
                                                              buf_str(&visit->body), &no_store, 1});
    settings_release(visit->settings);
    arena_free(&visit->arena);
    buf_free(&visit->body);
    free(visit);
}

static void run_visit(struct net_task *task, void *context)
{
    (void)context;
    struct visit *visit = NET_TASK_OWNER(task, struct visit, task);
    json_t *body = visit->route->serve(visit);
    if (!body && visit->error.code) {
        visit->status = visit->error.code;
        body = json_pack("{so}", "error", ecrf_json_text(str_from(visit->error.message)));
    }
    ecrf_json_write(&visit->body, body);
    net_mailbox_post(visit->home, task, end_visit);
}

/* Without `ca`, the system's authorities would vouch for anyone who has a web site. */
static bool is_authenticated(const struct settings *settings, const struct net_request *request)
{
    return (request->vouched && settings->config->tls.ca) || request->peer;
}

/* False once it has refused the request. */
static bool admit(struct web_services *services, const struct settings *settings,
                  struct net_request *request, const struct route *route)
{
    const struct config *config = settings->config;
    if (!net_cidrs_contain(config->allow_query, &request->client))
        net_request_refuse(request, 403, "this server does not take queries from your address");
    else if (!net_limiter_admit(services->daemon->limiter, &request->client,
                                (unsigned)config->rate_limit, (unsigned)config->rate_burst,
                                clock_steady()))
        net_request_refuse(request, 429, "too many requests");
    else if (!route)
        net_request_refuse(request, 404, "no such entry point");
    else if (strstr(route->ending, REPORTS) && !is_authenticated(settings, request))
        net_request_refuse(request, DISCREPANCY_UNAUTHORISED,
                           "this needs HTTPS, and a client certificate that this server trusts");
    else
        return true;
    return false;
}

bool web_services_take(struct web_services *services, struct settings *settings,
                       struct net_request *request, struct net_mailbox *home)
{
    bool for_reports = strstr(request->path, REPORTS) != NULL;
    if (request->method == NET_POST && !for_reports)
        return false;
    const struct route *route = find_route(request);
    if (!route && !for_reports && !strstr(request->path, "/LoST/v1/"))
        return false;
    if (!admit(services, settings, request, route))
        return true;
    struct visit *visit =
        jobs_waiting(services->daemon, JOB_CLIENT) < WAITING_MAX ? malloc(sizeof(*visit)) : NULL;
    if (!visit) {
        net_request_refuse(request, 503, "too many requests are waiting; try again");
        return true;
    }
    *visit = (struct visit){.services = services,
                            .settings = settings_hold(settings),
                            .request = request,
                            .home = home,
                            .route = route,
                            .status = 200};
    jobs_post(services->daemon, JOB_CLIENT, &visit->task, run_visit);
    return true;
}

static bool create(struct daemon *daemon, struct error *error)
{
    const char *data_dir = daemon->settings->config->data_dir;
    struct web_services *services = daemon->web_services = calloc(1, sizeof(*services));
    error_set(error, "out of memory");
    if (!services)
        return false;
    services->daemon = daemon;
    services->change_sets = change_sets_new(file_path("%s/change-sets", data_dir).text);
    services->discrepancies = discrepancies_new(file_path("%s/discrepancies", data_dir).text);
    return services->change_sets && services->discrepancies;
}

static void destroy(struct daemon *daemon)
{
    struct web_services *services = daemon->web_services;
    if (!services)
        return;
    change_sets_free(services->change_sets);
    discrepancies_free(services->discrepancies);
    free(services);
}

const struct part web_services_part = {create, destroy};

struct discrepancies *web_services_discrepancies(struct web_services *services)
{
    return services->discrepancies;
}
