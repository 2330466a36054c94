/* Carries Sync messages to peers: compressed, for those that take that. */
#include "client.h"

#include <lostd/net/gzip.h>

#include <stdlib.h>
#include <sys/queue.h>

struct delivery {
    LIST_ENTRY(delivery) link;
    struct sync_client *sync_client;
    struct settings *settings;
    size_t peer; /* among those of `settings` */
    uint64_t id;
    struct buf body;
    struct exchange_http http;
    struct exchange_ask *ask;
};

struct sync_client {
    struct loop *loop;
    sync_client_callback *done;
    void *context;
    LIST_HEAD(, delivery) deliveries;
    bool *takes_gzip; /* for each peer of the settings, as its last reply said; or NULL */
};

static void delivery_free(struct delivery *delivery)
{
    LIST_REMOVE(delivery, link);
    settings_release(delivery->settings);
    buf_free(&delivery->body);
    free(delivery);
}

static bool *takes_gzip(const struct delivery *delivery)
{
    const struct sync_client *sync_client = delivery->sync_client;
    return sync_client->takes_gzip && delivery->settings == sync_client->loop->settings
               ? &sync_client->takes_gzip[delivery->peer]
               : NULL;
}

static void on_reply(void *context, const struct exchange_reply *reply)
{
    struct delivery *delivery = context;
    struct sync_client *sync_client = delivery->sync_client;
    uint64_t id = delivery->id;
    const struct net_response http = reply->http ? *reply->http : (struct net_response){0};
    bool *known = takes_gzip(delivery);
    if (known)
        *known = http.takes_gzip;
    delivery_free(delivery);

    if (reply->error) {
        struct error failure = *reply->error;
        failure.code = http.status;
        sync_client->done(sync_client->context, id, STR(""), &failure, reply->retry_after);
        return;
    }
    struct buf storage = {0};
    sync_client->done(sync_client->context, id,
                      xml_apply_charset(reply->body, http.content_type, &storage), NULL, 0);
    buf_free(&storage);
}

bool sync_client_send(struct sync_client *sync_client, const struct sync_message *message)
{
    struct settings *settings = sync_client->loop->settings;
    const struct config *config = settings->config;
    struct delivery *delivery = malloc(sizeof(*delivery));
    if (!delivery)
        return false;
    *delivery = (struct delivery){
        .sync_client = sync_client, .settings = settings_hold(settings), .id = message->id};
    LIST_INSERT_HEAD(&sync_client->deliveries, delivery, link);
    while (delivery->peer < config->sync.peer_count &&
           strcmp(config->sync.peers[delivery->peer].name, message->peer) != 0)
        delivery->peer++;

    const bool *may_compress = takes_gzip(delivery);
    buf_add_str(&delivery->body, message->body);
    delivery->http = (struct exchange_http){.content_type = SYNC_MEDIA_TYPE,
                                            .gzipped = may_compress && *may_compress &&
                                                       net_gzip(&delivery->body),
                                            .peer = settings_peer(settings, message->peer),
                                            .max_reply_size = config->max_sync_size};
    struct exchange_request request = {
        message->url,        buf_str(&delivery->body),    &delivery->http,
        .trusted_url = true, .timeout = message->timeout, .done = on_reply,
        .context = delivery};
    if (delivery->http.peer && !delivery->body.failed &&
        (delivery->ask = exchange_ask(sync_client->loop->exchange, &request)))
        return true;
    delivery_free(delivery);
    return false;
}

void sync_client_configure(struct sync_client *sync_client)
{
    free(sync_client->takes_gzip);
    sync_client->takes_gzip =
        calloc(sync_client->loop->settings->config->sync.peer_count + 1, sizeof(bool));
}

struct sync_client *sync_client_new(struct loop *loop, sync_client_callback *done, void *context)
{
    struct sync_client *sync_client = malloc(sizeof(*sync_client));
    if (sync_client) {
        *sync_client = (struct sync_client){loop, done, context};
        sync_client_configure(sync_client);
    }
    return sync_client;
}

void sync_client_free(struct sync_client *sync_client)
{

    for (struct delivery *one = LIST_FIRST(&sync_client->deliveries), *next; one; one = next) {
        next = LIST_NEXT(one, link);
        exchange_cancel(one->ask);
        delivery_free(one);
    }

    free(sync_client->takes_gzip);
    free(sync_client);
}
