/* Posts to Sync peers, log services and the reporters of discrepancies. */
#include "poster.h"

#include "ecrf/json.h"

#include <lostd/naptr.h>

#include <stdlib.h>
#include <sys/queue.h>

enum { LOOKUP_TIMEOUT_MS = 5000, JSON_TIMEOUT_MS = 10000, JSON_REPLY_MAX = 1 << 20 };

struct post {
    LIST_ENTRY(post) link;
    struct poster *poster;
    struct poster_request request;
    struct net_url url;
    struct naptr_lookup *lookup;
    struct net_call *call;
    struct net_address addresses[NAPTR_MAX_TARGETS];
    size_t address_count, tried;
    char body[];
};

struct poster {
    struct settings *settings;
    struct naptr *dns;
    struct net_client *client;
    LIST_HEAD(, post) posts;
    /* It is tried first, so that a dead address does not cost a timeout for every post. */
    struct net_address last_good;
};

struct net_post poster_json(struct str body)
{
    return (struct net_post){.content_type = ECRF_JSON_TYPE,
                             .body = body,
                             .timeout_ms = JSON_TIMEOUT_MS,
                             .max_reply_size = JSON_REPLY_MAX};
}

void poster_cancel(struct post *post)
{
    if (post->lookup)
        naptr_cancel(post->lookup);
    if (post->call)
        net_call_cancel(post->call);
    LIST_REMOVE(post, link);
    free(post);
}

static void finish(struct post *post, const struct net_response *reply, const char *cause)
{
    struct poster_request request = post->request;
    poster_cancel(post);
    request.done(request.context, reply, cause);
}

static void try_next(struct post *post);

static void on_response(const struct net_response *response, void *context)
{
    struct post *post = context;
    struct error refusal;
    post->call = NULL;
    if (response->outcome == NET_OK) {
        post->poster->last_good = post->addresses[post->tried - 1];
        error_set(&refusal, "HTTP status %d", response->status);
        finish(post, response, response->status / 100 == 2 ? NULL : refusal.message);
    } else if (post->tried < post->address_count) {
        try_next(post);
    } else {
        finish(post, NULL, response->message);
    }
}

static void try_next(struct post *post)
{
    const struct settings *settings = post->poster->settings;
    struct net_post request = post->request.post;
    request.url = &post->url;
    request.address = post->addresses[post->tried++];
    request.tls = settings->tls;
    request.body.data = post->body;
    /* It is looked up each time, since a reload may have removed it meanwhile. */
    if (post->request.peer && !(request.peer = settings_peer(settings, post->request.peer)))
        finish(post, NULL, "it is no longer a peer");
    else if (!(post->call = net_client_post(post->poster->client, &request, on_response, post)))
        finish(post, NULL, "out of memory");
}

static void on_addresses(void *context, const struct naptr_result *result)
{
    struct post *post = context;
    struct net_cidrs allowed = post->poster->settings->config->allow_addresses;
    struct error error = result->error;
    post->lookup = NULL;
    for (size_t i = 0; i < result->count && i < NAPTR_MAX_TARGETS; i++) {
        struct net_address address = result->targets[i].address;
        const char *kind =
            post->request.configured ? NULL : net_address_forbidden(&address, allowed);
        if (kind) {
            error_set(&error, "its address is %s, and not in allow-addresses", kind);
            continue;
        }
        size_t place =
            net_address_equal(&address, &post->poster->last_good) ? 0 : post->address_count;
        post->addresses[post->address_count++] = post->addresses[place];
        post->addresses[place] = address;
    }
    if (post->address_count > 0)
        try_next(post);
    else
        finish(post, NULL, error.message);
}

struct post *poster_send(struct poster *poster, const struct poster_request *request,
                         struct error *error)
{
    struct net_url url;
    if (!net_url_parse(&url, request->url, error))
        return NULL;
    struct post *post = malloc(sizeof(*post) + request->post.body.len);
    error_set(error, "out of memory");
    if (!post)
        return NULL;
    *post = (struct post){.poster = poster, .request = *request, .url = url};
    memcpy(post->body, request->post.body.data, request->post.body.len);
    struct naptr_query query = {
        .name = post->url.host, .port = url.port, .configured = true, .timeout = LOOKUP_TIMEOUT_MS};
    if (!(post->lookup = naptr_lookup(poster->dns, &query, on_addresses, post))) {
        free(post);
        return NULL;
    }
    LIST_INSERT_HEAD(&poster->posts, post, link);
    return post;
}

static struct naptr_settings dns_settings(const struct config *config)
{
    return (struct naptr_settings){.servers = config->dns_servers.items,
                                   .server_count = config->dns_servers.count,
                                   .stale_max_age = config->resolver.stale_max_age};
}

struct poster *poster_new(struct event_base *base, struct settings *settings, struct error *error)
{
    struct naptr_settings dns = dns_settings(settings->config);
    struct poster *poster = calloc(1, sizeof(*poster));
    error_set(error, "out of memory");
    if (!poster)
        return NULL;
    poster->settings = settings_hold(settings);
    if ((poster->client = net_client_new(base)) && (poster->dns = naptr_new(base, &dns, error)))
        return poster;
    poster_free(poster);
    return NULL;
}

void poster_configure(struct poster *poster, struct settings *settings)
{
    struct naptr_settings dns = dns_settings(settings->config);
    struct error error;
    if (!naptr_configure(poster->dns, &dns, &error))
        log_at(LOG_ERROR, "hosts are still looked up as before: %s", error.message);
    settings_replace(&poster->settings, settings);
}

void poster_free(struct poster *poster)
{
    for (struct post *post = LIST_FIRST(&poster->posts), *next; post; post = next) {
        next = LIST_NEXT(post, link);
        poster_cancel(post);
    }
    if (poster->dns)
        naptr_free(poster->dns);
    if (poster->client)
        net_client_free(poster->client);
    settings_release(poster->settings);
    free(poster);
}
