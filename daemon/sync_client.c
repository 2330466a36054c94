/* Carries Sync messages to peers: looks the host up, and tries its addresses in turn. */
#include "sync_client.h"

#include <lostd/naptr.h>
#include <lostd/net/client.h>
#include <lostd/net/gzip.h>

#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

enum { LOOKUP_TIMEOUT_MS = 5000, CONNECT_TIMEOUT_MS = 5000 };

struct parcel {
    LIST_ENTRY(parcel) link;
    struct sync_client *sync_client;
    uint64_t id;
    struct net_url url;
    char peer[256];
    int timeout;
    struct net_address addresses[NAPTR_MAX_TARGETS];
    size_t address_count, tried;
    bool gzipped;
    size_t len;
    char body[];
};

struct sync_client {
    struct settings *settings;
    struct naptr *dns;
    struct net_client *client;
    sync_client_callback *done;
    void *context;
    LIST_HEAD(, parcel) parcels;
    bool *takes_gzip; /* for each peer of the settings, as its last reply said; or NULL */
};

static void finish(struct parcel *parcel, struct str body, int status, const char *reason)
{
    struct sync_client *sync_client = parcel->sync_client;
    uint64_t id = parcel->id;
    LIST_REMOVE(parcel, link);
    free(parcel);
    struct error failure;
    error_set_code(&failure, status, "%s", reason ? reason : "");
    sync_client->done(sync_client->context, id, body, reason ? &failure : NULL);
}

static bool *takes_gzip(const struct parcel *parcel)
{
    const struct sync_client *sync_client = parcel->sync_client;
    const struct sync_settings *sync = &sync_client->settings->config->sync;
    for (size_t i = 0; sync_client->takes_gzip && i < sync->peer_count; i++) {
        if (strcmp(sync->peers[i].name, parcel->peer) == 0)
            return &sync_client->takes_gzip[i];
    }
    return NULL;
}

static void post(struct parcel *parcel);

static void on_response(const struct net_response *response, void *context)
{
    struct parcel *parcel = context;
    struct error failure;
    bool *known = takes_gzip(parcel);
    if (known && response->outcome == NET_OK)
        *known = response->takes_gzip;
    if (response->outcome == NET_OK && parcel->gzipped && !response->takes_gzip) {
        /* The peer has gone back to a version that cannot read what we sent. */
        parcel->tried--;
        post(parcel);
    } else if (response->outcome == NET_OK && response->status / 100 == 2) {
        struct buf storage = {0};
        finish(parcel, xml_apply_charset(response->body, response->content_type, &storage), 0,
               NULL);
        buf_free(&storage);
    } else if (response->outcome == NET_OK) {
        error_set(&failure, "HTTP status %d", response->status);
        finish(parcel, STR(""), response->status, failure.message);
    } else if (parcel->tried < parcel->address_count) {
        post(parcel);
    } else {
        finish(parcel, STR(""), 0, response->message);
    }
}

static void post(struct parcel *parcel)
{
    const struct settings *settings = parcel->sync_client->settings;
    struct net_peer *peer = settings_peer(settings, parcel->peer);
    if (!peer) {
        finish(parcel, STR(""), 0, "it is no longer a peer");
        return;
    }
    const bool *may_compress = takes_gzip(parcel);
    struct buf packed = {0};
    if (may_compress && *may_compress && parcel->len >= NET_GZIP_WORTHWHILE)
        buf_add(&packed, parcel->body, parcel->len);
    parcel->gzipped = !packed.failed && net_gzip(&packed);
    struct net_post request = {
        .url = &parcel->url,
        .address = parcel->addresses[parcel->tried++],
        .tls = settings->tls,
        .peer = peer,
        .content_type = SYNC_MEDIA_TYPE,
        .body = parcel->gzipped ? buf_str(&packed) : (struct str){parcel->body, parcel->len},
        .gzipped = parcel->gzipped,
        .timeout_ms = parcel->timeout,
        .connect_timeout_ms = CONNECT_TIMEOUT_MS,
        .max_reply_size = settings->config->max_sync_size,
    };
    if (!net_client_post(parcel->sync_client->client, &request, on_response, parcel))
        finish(parcel, STR(""), 0, "out of memory");
    buf_free(&packed);
}

static void on_addresses(void *context, const struct naptr_result *result)
{
    struct parcel *parcel = context;
    for (size_t i = 0; i < result->count && i < NAPTR_MAX_TARGETS; i++)
        parcel->addresses[parcel->address_count++] = result->targets[i].address;
    if (parcel->address_count > 0)
        post(parcel);
    else
        finish(parcel, STR(""), 0, result->error.message);
}

bool sync_client_send(struct sync_client *sync_client, const struct sync_message *message,
                      struct error *error)
{
    struct net_url url;
    if (!net_url_parse(&url, message->url, error))
        return false;
    struct parcel *parcel = malloc(sizeof(*parcel) + message->body.len);
    if (!parcel)
        return error_set(error, "out of memory");
    *parcel = (struct parcel){.sync_client = sync_client,
                              .id = message->id,
                              .url = url,
                              .timeout = (int)message->timeout,
                              .len = message->body.len};
    (void)snprintf(parcel->peer, sizeof(parcel->peer), "%s", message->peer);
    memcpy(parcel->body, message->body.data, message->body.len);
    struct naptr_query query = {.name = parcel->url.host,
                                .port = url.port,
                                .configured = true,
                                .timeout = LOOKUP_TIMEOUT_MS};
    if (!naptr_lookup(sync_client->dns, &query, on_addresses, parcel)) {
        free(parcel);
        return error_set(error, "out of memory");
    }
    LIST_INSERT_HEAD(&sync_client->parcels, parcel, link);
    return true;
}

static struct naptr_settings dns_settings(const struct config *config)
{
    return (struct naptr_settings){.servers = config->dns_servers.items,
                                   .server_count = config->dns_servers.count,
                                   .stale_max_age = config->resolver.stale_max_age};
}

static void forget_codings(struct sync_client *sync_client)
{
    free(sync_client->takes_gzip);
    sync_client->takes_gzip =
        calloc(sync_client->settings->config->sync.peer_count + 1, sizeof(bool));
}

struct sync_client *sync_client_new(struct event_base *base, struct settings *settings,
                                    sync_client_callback *done, void *context, struct error *error)
{
    struct naptr_settings dns = dns_settings(settings->config);
    struct sync_client *sync_client = calloc(1, sizeof(*sync_client));
    error_set(error, "out of memory");
    if (!sync_client)
        return NULL;
    *sync_client = (struct sync_client){settings_hold(settings), .done = done, .context = context};
    forget_codings(sync_client);
    if ((sync_client->client = net_client_new(base)) &&
        (sync_client->dns = naptr_new(base, &dns, error)))
        return sync_client;
    sync_client_free(sync_client);
    return NULL;
}

void sync_client_configure(struct sync_client *sync_client, struct settings *settings)
{
    struct naptr_settings dns = dns_settings(settings->config);
    struct error error;
    if (!naptr_configure(sync_client->dns, &dns, &error))
        log_at(LOG_ERROR, "peers are still looked up as before: %s", error.message);
    settings_replace(&sync_client->settings, settings);
    forget_codings(sync_client);
}

void sync_client_free(struct sync_client *sync_client)
{
    if (sync_client->dns)
        naptr_free(sync_client->dns);
    if (sync_client->client)
        net_client_free(sync_client->client);
    for (struct parcel *parcel = LIST_FIRST(&sync_client->parcels), *next; parcel; parcel = next) {
        next = LIST_NEXT(parcel, link);
        free(parcel);
    }
    settings_release(sync_client->settings);
    free(sync_client->takes_gzip);
    free(sync_client);
}
