/* The admin listener. The main loop answers what is quick, and jobs do the rest. */
#include "admin.h"

#include "daemon/ecrf/service_state.h"
#include "daemon/runtime/jobs.h"
#include "daemon/worker/health.h"
#include "status.h"
#include "web.h"

#include <lostd/control_socket.h>

#include <stdlib.h>
#include <strings.h>

#define TEXT_TYPE "text/plain; charset=utf-8"
#define JSON_TYPE "application/json"
#define METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"

enum {
    CONNECTIONS_MAX = 128,
    REQUEST_MAX = 1024,
    WAITING_MAX = 32,
    HISTORY_SHOWN = 5,
    LEAFLET_MAX = 4 << 20
};

struct admin {
    struct daemon *daemon;
    struct net_server *server;
    struct store_reader *reader;
};

struct route {
    const char *path, *type;
    bool (*write)(struct inspection *inspection, const struct net_request *request);
    bool is_slow;
    bool is_verbatim; /* `write` makes the whole body, and adds nothing to the report */
};

struct visit {
    struct net_task task;
    struct admin *admin;
    const struct route *route;
    struct net_request *request;
    int status;
    struct buf body;
};

static void add_policy(struct buf *policy, const char *tiles)
{
    buf_puts(policy, "default-src 'self'; base-uri 'none'; form-action 'self'; "
                     "frame-ancestors 'none'; img-src 'self' data:");
    if (tiles) {
        const char *host = strstr(tiles, "://") + 3;
        buf_printf(policy, " %.*s", (int)(strchr(host, '/') - tiles), tiles);
    }
}

static void respond(struct admin *admin, struct net_request *request, int status, const char *type,
                    struct str body)
{
    struct settings *settings = daemon_settings(admin->daemon);
    struct buf policy = {0};
    add_policy(&policy, settings->config->map_tiles);
    const struct net_header headers[] = {
        {"Content-Security-Policy", policy.failed ? "default-src 'none'" : policy.data},
        {"X-Content-Type-Options", "nosniff"},
        {"Cross-Origin-Resource-Policy", "same-origin"},
        {"Cache-Control", "no-store"},
        {"Allow", "GET, HEAD"},
    };
    net_request_reply(request, &(struct net_reply){status, type, body, headers,
                                                   ARRAY_LEN(headers) - (status != 405)});
    buf_free(&policy);
    settings_release(settings);
}

static bool write_metrics(struct inspection *inspection, const struct net_request *request)
{
    (void)request;
    return metrics_write(inspection, inspection->report.out);
}

static bool write_status(struct inspection *inspection, const struct net_request *request)
{
    (void)request;
    report_text(&inspection->report, "tiles", inspection->settings->config->map_tiles);
    const struct verify_status *verified = status_of_verify(inspection);
    status_findings(inspection, verified);
    report_list(&inspection->report, "reached", verified->reached.items, verified->reached.count);
    status_prefill(inspection);
    status_gaps(inspection);
    return map_revision(inspection) && status_overview(inspection) &&
           status_upstreams(inspection) && status_peers(inspection);
}

static bool write_bounds(struct inspection *inspection, const struct net_request *request)
{
    (void)request;
    return map_bounds(inspection);
}

static bool write_history(struct inspection *inspection, const struct net_request *request)
{
    (void)request;
    return history_report(inspection, NULL, NULL, HISTORY_SHOWN);
}

static bool write_boundaries(struct inspection *inspection, const struct net_request *request)
{
    struct arena *arena = &inspection->arena;
    return map_boundaries(inspection, &(struct map_view){
                                          net_request_parameter(request, "bbox", arena),
                                          net_request_parameter(request, "zoom", arena),
                                          net_request_parameter(request, "service", arena),
                                          net_request_parameter(request, "kinds", arena),
                                      });
}

static bool write_query(struct inspection *inspection, const struct net_request *request)
{
    const char *location = net_request_parameter(request, "location", &inspection->arena);
    if (!location)
        return error_set_code(&inspection->error, CONTROL_USAGE, "location is missing");
    return lookup_report(
        inspection,
        &(struct lookup){location, net_request_parameter(request, "service", &inspection->arena),
                         true,
                         net_request_parameter(request, "validate", &inspection->arena) != NULL});
}

static bool write_json(struct inspection *inspection, json_t *value)
{
    ecrf_json_write(inspection->report.out, value);
    return true;
}

static bool write_element_state(struct inspection *inspection, const struct net_request *request)
{
    (void)request;
    struct state state = service_state_get(inspection->daemon->service_state);
    return write_json(inspection, state_element_body(&state, inspection->settings->config->name));
}

static bool write_service_state(struct inspection *inspection, const struct net_request *request)
{
    const char *name = net_request_parameter(request, "name", &inspection->arena);
    if (name && strcmp(name, "ECRF") != 0 && strcmp(name, "LVF") != 0)
        return error_set_code(&inspection->error, CONTROL_USAGE, "name is ECRF or LVF");
    struct state state = service_state_get(inspection->daemon->service_state);
    return write_json(inspection, state_service_body(&state, name ? name : "ECRF",
                                                     inspection->settings->config->ecrf.domain));
}

static bool write_versions(struct inspection *inspection, const struct net_request *request)
{
    (void)request;
    return write_json(inspection, ecrf_json_versions());
}

static const struct route routes[] = {
    {"/ElementState", JSON_TYPE, write_element_state, .is_verbatim = true},
    {"/ServiceState", JSON_TYPE, write_service_state, .is_verbatim = true},
    {"/Versions", JSON_TYPE, write_versions, .is_verbatim = true},
    {"/metrics", METRICS_TYPE, write_metrics, .is_verbatim = true},
    {"/api/status", JSON_TYPE, write_status},
    {"/api/bounds", JSON_TYPE, write_bounds, true},
    {"/api/boundaries", JSON_TYPE, write_boundaries, true},
    {"/api/history", JSON_TYPE, write_history, true},
    {"/api/query", JSON_TYPE, write_query, true},
};

static void end_visit(struct net_task *task, void *context)
{
    (void)context;
    struct visit *visit = NET_TASK_OWNER(task, struct visit, task);
    respond(visit->admin, visit->request, visit->status,
            visit->status == 200 ? visit->route->type : JSON_TYPE, buf_str(&visit->body));
    buf_free(&visit->body);
    free(visit);
}

static void run_visit(struct net_task *task, void *context)
{
    (void)context;
    struct visit *visit = NET_TASK_OWNER(task, struct visit, task);
    struct inspection inspection;
    bool ok = status_begin(&inspection, visit->admin->daemon);
    inspection.report = report_begin(&visit->body, !visit->route->is_verbatim);
    ok = ok && visit->route->write(&inspection, visit->request);
    report_end(&inspection.report);
    visit->status = 200;
    if (!status_end(&inspection, ok)) {
        visit->status = inspection.error.code == CONTROL_USAGE ? 400 : 503;
        buf_free(&visit->body);
        struct report report = report_begin(&visit->body, true);
        report_text(&report, "error", inspection.error.message);
        report_end(&report);
    }
    net_mailbox_post(visit->admin->daemon->mailbox, task, end_visit);
}

static void start_visit(struct admin *admin, const struct route *route, struct net_request *request)
{
    enum job_class kind = route->is_slow ? JOB_MAP : JOB_OPERATOR;
    const char *site = net_request_header(request, "Sec-Fetch-Site");
    if (route->is_slow && site && strcmp(site, "same-origin") != 0 && strcmp(site, "none") != 0) {
        respond(admin, request, 403, JSON_TYPE, STR("{\"error\":\"not for other sites\"}\n"));
        return;
    }
    struct visit *visit =
        jobs_waiting(admin->daemon, kind) < WAITING_MAX ? calloc(1, sizeof(*visit)) : NULL;
    if (!visit) {
        respond(admin, request, 503, JSON_TYPE, STR("{\"error\":\"too many requests\"}\n"));
        return;
    }
    *visit = (struct visit){.admin = admin, .route = route, .request = request};
    jobs_post(admin->daemon, kind, &visit->task, run_visit);
}

static const char *type_of(const char *name)
{
    static const char *const types[][2] = {
        {".html", "text/html; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".svg", "image/svg+xml"},
        {".png", "image/png"},
    };
    const char *dot = strrchr(name, '.');
    for (size_t i = 0; dot && i < ARRAY_LEN(types); i++) {
        if (strcmp(dot, types[i][0]) == 0)
            return types[i][1];
    }
    return "application/octet-stream";
}

/* Only a name from this list ever becomes a path. */
static bool serve_leaflet(struct admin *admin, struct net_request *request, const char *name)
{
    static const char *const names[] = {
        "leaflet.js",
        "leaflet.css",
        "images/layers.png",
        "images/marker-icon.png",
        "images/layers-2x.png",
        "images/marker-icon-2x.png",
        "images/marker-shadow.png",
    };
    size_t i = 0;
    while (i < ARRAY_LEN(names) && strcmp(names[i], name) != 0)
        i++;
    if (i == ARRAY_LEN(names))
        return false;
    struct buf path = {0}, body = {0};
    struct error error;
    buf_printf(&path, LOSTD_LEAFLET_DIR "/%s", names[i]);
    bool found = buf_read_file(&body, buf_str(&path).data, LEAFLET_MAX, &error);
    if (found)
        respond(admin, request, 200, type_of(name), buf_str(&body));
    else
        log_at(LOG_WARNING, "the map needs the package libjs-leaflet: %s", error.message);
    buf_free(&path);
    buf_free(&body);
    return found;
}

static bool serve_file(struct admin *admin, struct net_request *request)
{
    static const char leaflet[] = "/leaflet/";
    if (text_starts_with(request->path, leaflet))
        return serve_leaflet(admin, request, request->path + strlen(leaflet));
    const char *path = strcmp(request->path, "/") == 0 ? "/index.html" : request->path;
    for (const struct web_file *file = web_files; *path == '/' && file->name; file++) {
        if (strcmp(path + 1, file->name) == 0) {
            respond(admin, request, 200, type_of(path),
                    (struct str){(const char *)file->data, file->len});
            return true;
        }
    }
    return false;
}

/*
 * A page elsewhere can point a name of its own at this address, and then read what is here. It
 * cannot do that with an IP address, with localhost, or with a name that the operator has listed.
 */
static bool knows_host(const struct config *config, const char *host)
{
    struct buf text = {0};
    struct net_url url;
    struct net_address address;
    buf_printf(&text, "http://%s/", host);
    bool parsed = net_url_parse(&url, buf_str(&text).data, NULL) && strcmp(url.path, "/") == 0;
    buf_free(&text);
    if (!parsed)
        return false;
    bool known = net_url_address(&url, &address) || strcmp(url.host, "localhost") == 0 ||
                 strcmp(url.host, config->name) == 0;
    for (size_t i = 0; i < config->admin_hosts.count && !known; i++)
        known = strcasecmp(url.host, config->admin_hosts.items[i]) == 0;
    return known;
}

static void on_request(struct net_request *request, void *context)
{
    struct admin *admin = context;
    struct settings *settings = daemon_settings(admin->daemon);
    const struct config *config = settings->config;
    const char *host = net_request_header(request, "Host");
    const struct route *route = NULL;
    for (size_t i = 0; i < ARRAY_LEN(routes); i++)
        route = strcmp(routes[i].path, request->path) == 0 ? &routes[i] : route;
    /* The map tells whether a place has called, and asks upstream past allow-query. */
    bool is_allowed = (route && route->is_verbatim) || net_address_is_loopback(&request->client) ||
                      net_cidrs_contain(config->allow_admin, &request->client);

    if (request->method != NET_GET && request->method != NET_HEAD)
        respond(admin, request, 405, TEXT_TYPE, STR("this listener is read-only\n"));
    else if (host && !knows_host(config, host))
        respond(admin, request, 403, TEXT_TYPE, STR("this host name is not in admin-hosts\n"));
    else if (health_serve(admin->daemon, admin->reader, config, request)) { /* It has replied. */
    } else if (!is_allowed)
        respond(admin, request, 403, TEXT_TYPE, STR("your address is not in allow-admin\n"));
    else if (route)
        start_visit(admin, route, request);
    else if (!serve_file(admin, request))
        respond(admin, request, 404, TEXT_TYPE, STR("not found\n"));
    settings_release(settings);
}

static bool create(struct daemon *daemon, struct error *error)
{
    const struct config *config = daemon->settings->config;
    const struct net_server_settings limits = {.max_request_size = REQUEST_MAX,
                                               .max_connections = CONNECTIONS_MAX};
    if (!config->admin)
        return true;
    struct admin *admin = daemon->admin = calloc(1, sizeof(*admin));
    error_set(error, "out of memory");
    if (!admin)
        return false;
    admin->daemon = daemon;
    return (admin->reader = store_reader_new(daemon->store)) &&
           (admin->server = net_server_new(daemon->base, &limits, on_request, admin, error)) &&
           net_server_listen(admin->server, daemon->listeners[config->listen.count], 0, error);
}

static void destroy(struct daemon *daemon)
{
    struct admin *admin = daemon->admin;
    if (!admin)
        return;
    if (admin->server)
        net_server_free(admin->server);
    if (admin->reader)
        store_reader_free(admin->reader);
    free(admin);
}

const struct part admin_part = {create, destroy};
