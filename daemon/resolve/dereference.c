/* Fetches a call's references side by side. Whoever has such a URL can locate the caller, so none
 * is logged. */
#include "dereference.h"

#include "daemon/query/call.h"

#define HELD_TYPE "application/held+xml"
#define PIDF_TYPE "application/pidf+xml"

enum { DOCUMENT_MAX = 64 << 10, RUNNING_MAX = 1024 };

/* In its query's arena. */
struct dereference {
    LIST_ENTRY(dereference) link;
    struct dereferences *all;
    struct exchange *exchange;
    struct query *query;
    size_t index;
    int64_t deadline;
    struct exchange_http http;
    struct exchange_ask *ask;
};

/* Parsed, so that the prefix http://10.0.0.5 does not let http://10.0.0.5.example in. */
static bool is_listed(const struct config *config, const struct net_url *url)
{
    if (strstr(url->path, "/..") || strcasestr(url->path, "%2e"))
        return false;
    for (size_t i = 0; i < config->location_servers.count; i++) {
        struct net_url prefix;
        if (net_url_parse(&prefix, config->location_servers.items[i], NULL) &&
            prefix.tls == url->tls && prefix.port == url->port &&
            strcmp(prefix.host, url->host) == 0 && text_starts_with(url->path, prefix.path))
            return true;
    }
    return false;
}

static void release(struct query *query)
{
    if (--query->call->awaited == 0)
        query->give_back(query);
}

static void end(struct dereference *dereference)
{
    LIST_REMOVE(dereference, link);
    dereference->all->running_count--;
    release(dereference->query);
}

static void note_refusal(struct dereferences *all)
{
    all->counts.refused++;
    log_at(LOG_WARNING, "a call's location is not fetched: its URL is neither https at a public "
                        "address, nor in location-servers");
}

static void on_reply(void *context, const struct exchange_reply *reply);

static void ask(struct dereference *dereference)
{
    const struct exchange_http *http = &dereference->http;
    dereference->ask = exchange_ask(
        dereference->exchange,
        &(struct exchange_request){
            .server = dereference->query->call->locations.references[dereference->index],
            .body = http->get
                        ? STR("")
                        : STR("<locationRequest xmlns=\"urn:ietf:params:xml:ns:geopriv:held\" "
                              "responseTime=\"emergencyRouting\"><locationType>geodetic "
                              "civic</locationType></locationRequest>"),
            .http = http,
            .trusted_url = !http->is_strangers,
            .timeout = dereference->deadline - clock_steady(),
            .done = on_reply,
            .context = dereference,
        });
    if (!dereference->ask)
        end(dereference);
}

static void on_reply(void *context, const struct exchange_reply *reply)
{
    struct dereference *dereference = context;
    struct query *query = dereference->query;
    /* HELD goes first, since only it can ask for a quick answer. */
    if (reply->error && reply->http && !dereference->http.get) {
        dereference->http.get = true;
        dereference->http.content_type = NULL;
        dereference->http.accept = PIDF_TYPE ", " HELD_TYPE ";q=0.9";
        ask(dereference);
        return;
    }
    if (!reply->error) {
        struct buf storage = {0};
        query->call->documents[dereference->index] = arena_str(
            &query->arena, xml_apply_charset(reply->body, reply->http->content_type, &storage));
        buf_free(&storage);
        dereference->all->counts.fetched++;
    } else if (reply->error->code == LOST_FORBIDDEN && !reply->http) {
        note_refusal(dereference->all);
    } else {
        dereference->all->counts.failed++;
        log_at(LOG_WARNING, "a call's location could not be fetched: %s",
               reply->too_large ? "it is too large"
               : reply->http    ? "its server refuses"
               : reply->error->code == LOST_SERVER_TIMEOUT
                   ? "its server does not answer"
                   : "its server's name, certificate or reply is at fault");
    }
    end(dereference);
}

void dereference_start(struct dereferences *all, struct exchange *exchange, struct query *query)
{
    const struct config *config = query->settings->config;
    struct query_call *call = query->call;
    /* Half of the time that is left, since the location has then to be routed. */
    int64_t deadline = (clock_steady() + query->started / 1000 + config->resolver.timeout) / 2;
    call->awaited = 1;
    for (size_t i = 0; i < call->locations.reference_count; i++) {
        struct net_url url;
        bool is_url = net_url_parse(&url, call->locations.references[i], NULL);
        bool listed = is_url && is_listed(config, &url);
        if (!listed && !(is_url && url.tls)) {
            note_refusal(all);
            continue;
        }
        struct dereference *dereference = all->running_count < RUNNING_MAX
                                              ? arena_alloc(&query->arena, sizeof(*dereference))
                                              : NULL;
        all->counts.failed += !dereference;
        if (!dereference)
            continue;
        *dereference = (struct dereference){.all = all,
                                            .exchange = exchange,
                                            .query = query,
                                            .index = i,
                                            .deadline = deadline,
                                            .http = {.content_type = HELD_TYPE,
                                                     .accept = HELD_TYPE ", " PIDF_TYPE ";q=0.9",
                                                     .is_strangers = !listed,
                                                     .max_reply_size = DOCUMENT_MAX,
                                                     .is_secret = true}};
        LIST_INSERT_HEAD(&all->running, dereference, link);
        all->running_count++;
        call->awaited++;
        ask(dereference);
    }
    release(query);
}

void dereference_abandon(struct dereferences *all)
{
    for (struct dereference *dereference; (dereference = LIST_FIRST(&all->running));) {
        exchange_cancel(dereference->ask);
        end(dereference);
    }
}
