/* Asks other servers as a plain client would, past the cache and the walk that are being checked.
 */
#include "round.h"

#include <event2/event.h>

enum { IN_FLIGHT = 32, POLL_MS = 100 };

struct batch {
    struct round *round;
    struct arena *arena;
    size_t asking;
};

static void on_wake(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what, (void)context;
}

bool prober_configure(struct prober *prober, struct settings *settings, struct error *error)
{
    struct exchange_settings exchange = exchange_settings_of(settings->config, settings->tls);
    loop_exchange_for_servers(&exchange);
    if ((!prober->base && !(prober->base = event_base_new())) ||
        (!prober->wake && !(prober->wake = evtimer_new(prober->base, on_wake, NULL))))
        return error_set(error, "out of memory");
    if (prober->exchange ? !exchange_configure(prober->exchange, &exchange, error)
                         : !(prober->exchange = exchange_new(prober->base, &exchange, error)))
        return false;
    settings_replace(&prober->settings, settings);
    return true;
}

void prober_free(struct prober *prober)
{
    exchange_free(prober->exchange);
    if (prober->wake)
        event_free(prober->wake);
    if (prober->base)
        event_base_free(prober->base);
    settings_release(prober->settings);
}

const char *probe_place(struct arena *arena, const struct lost_location *location)
{
    struct buf text = {0};
    lost_write_location_text(&text, location);
    return buf_move(&text, arena).data;
}

static void ask(struct probe *probe);

static void judge(struct probe *probe, const struct lost_response *response)
{
    const struct lost_answer *answer = &response->answer;
    struct arena *arena = probe->batch->arena;
    struct lost_fragments fragments;
    enum lost_code code = answer->error.code;
    if (answer->outcome == LOST_REDIRECT && probe->recursive) {
        probe->server = answer->target;
        probe->said = "too many redirects";
        if (response->has_nearest)
            probe->location = (struct lost_location){.shape = {GEO_POINT, response->nearest}};
        if (probe->redirects++ < probe->batch->round->settings->config->resolver.max_hops)
            ask(probe);
    } else if (answer->outcome == LOST_REDIRECT) {
        probe->result = PROBE_ANSWERED;
    } else if (answer->outcome == LOST_ERROR) {
        /* A loop is a server that would send the query back to us. */
        probe->result = code == LOST_NOT_FOUND || code == LOST_SERVICE_NOT_IMPLEMENTED ||
                                code == LOST_LOOP || code == LOST_LOCATION_INVALID
                            ? PROBE_DENIED
                            : PROBE_FAILED;
        probe->said = arena_printf(arena, "%s: %s", lost_code_name(code),
                                   answer->error.message ? answer->error.message : "");
    } else if (answer->makeshift || response->mapping_count == 0) {
        probe->said = "it has only a guess or a default, after a failure of its own";
    } else if (answer->warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING)) {
        probe->result = PROBE_DENIED;
        probe->said = "only its default mapping";
    } else if (lost_render_mapping(arena, response->mappings, &fragments)) {
        probe->result = PROBE_ANSWERED;
        probe->said = fragments.uris.len > 0 ? arena_str(arena, fragments.uris).data : "";
        probe->has_warnings = answer->warning_mask != 0;
        probe->boundary = response->mappings->boundary;
    }
}

static void on_reply(void *context, const struct exchange_reply *reply)
{
    struct probe *probe = context;
    struct batch *batch = probe->batch;
    const struct lost_limits *limits = &batch->round->settings->config->resolver.limits;
    struct lost_response response;
    struct error error;
    probe->ask = NULL;
    batch->asking--;
    const struct xml_node *root = reply->error
                                      ? NULL
                                      : xml_parse(batch->round->readers->parser, batch->arena,
                                                  reply->body, &limits->xml, &error);
    if (root && lost_read_response(batch->arena, root, lost_name_of(batch->arena, probe->server),
                                   limits, &response, &error))
        judge(probe, &response);
    else if (reply->error && reply->http && reply->http->status == 503)
        probe->said = "it has nothing to answer from, or is overloaded (HTTP status 503)";
    else
        probe->said =
            arena_strdup(batch->arena, reply->error ? reply->error->message : error.message);
    probe->said = probe->said ? probe->said : "out of memory";
}

static void ask(struct probe *probe)
{
    struct batch *batch = probe->batch;
    const struct settings *settings = batch->round->settings;
    const struct config *config = settings->config;
    struct lost_request request = {LOST_FIND_SERVICE,
                                   probe->location,
                                   probe->service,
                                   .recursive = probe->recursive,
                                   .by_value = probe->by_value,
                                   .path = {&(struct lost_via){config->name}, 1}};
    struct buf body = {0};
    request.location.id = "check";
    lost_write_request(&body, &request);
    if (probe->peer)
        probe->http = (struct exchange_http){.content_type = LOST_MEDIA_TYPE,
                                             .peer = settings_peer(settings, probe->peer->name),
                                             .max_reply_size = config->max_reply_size};
    probe->ask = exchange_ask(batch->round->prober->exchange,
                              &(struct exchange_request){
                                  .server = probe->peer ? probe->peer->url : probe->server,
                                  .body = buf_move(&body, batch->arena),
                                  .http = probe->peer ? &probe->http : NULL,
                                  .prefer = LOST_PREFER_CHECK,
                                  .trusted_url = probe->peer != NULL,
                                  .timeout = config->resolver.timeout,
                                  .done = on_reply,
                                  .context = probe,
                              });
    batch->asking += probe->ask != NULL;
    batch->round->prober->queries++;
}

void probes_run(struct round *round, struct arena *arena, struct probe *probes, size_t count)
{
    struct batch batch = {round, arena};
    if (!probes)
        return;
    for (struct probe *probe = probes; probe < probes + count; probe++) {
        probe->batch = &batch;
        probe->result = PROBE_FAILED;
        probe->said = "it was not asked";
    }
    for (size_t next = 0; (next < count || batch.asking > 0) && !round->daemon->draining;) {
        if (next < count && batch.asking < IN_FLIGHT) {
            ask(&probes[next++]);
            continue;
        }
        /* The loop wakes now and then, to notice that the daemon is stopping. */
        loop_arm(round->prober->wake, POLL_MS);
        (void)event_base_loop(round->prober->base, EVLOOP_ONCE);
    }
    for (struct probe *probe = probes; probe < probes + count; probe++) {
        if (probe->ask)
            exchange_cancel(probe->ask);
        probe->ask = NULL;
        probe->batch = NULL;
    }
}
