/* Carries Sync messages to peers: compressed, for those that take that. */
#include "client.h"

#include "daemon/runtime/poster.h"

#include <lostd/net/gzip.h>

#include <stdlib.h>
#include <sys/queue.h>

enum { CONNECT_TIMEOUT_MS = 5000 };

struct delivery {
    LIST_ENTRY(delivery) link;
    struct sync_client *sync_client;
    struct arena arena;
    struct sync_message message; /* with its body only if it went out compressed */
    bool gzipped;
};

struct sync_client {
    struct settings *settings;
    struct poster *poster;
    sync_client_callback *done;
    void *context;
    LIST_HEAD(, delivery) deliveries;
    bool *takes_gzip; /* for each peer of the settings, as its last reply said; or NULL */
};

static void delivery_free(struct delivery *delivery)
{
    LIST_REMOVE(delivery, link);
    arena_free(&delivery->arena);
    free(delivery);
}

static bool *takes_gzip(const struct delivery *delivery)
{
    const struct sync_client *sync_client = delivery->sync_client;
    const struct sync_settings *sync = &sync_client->settings->config->sync;
    for (size_t i = 0; sync_client->takes_gzip && i < sync->peer_count; i++) {
        if (strcmp(sync->peers[i].name, delivery->message.peer) == 0)
            return &sync_client->takes_gzip[i];
    }
    return NULL;
}

static poster_callback on_reply;

static bool post(struct delivery *delivery, struct str body, struct error *error)
{
    struct sync_client *sync_client = delivery->sync_client;
    struct poster_request request = {
        .url = delivery->message.url,
        .peer = delivery->message.peer,
        .post = {.content_type = SYNC_MEDIA_TYPE,
                 .body = body,
                 .gzipped = delivery->gzipped,
                 .timeout_ms = (int)delivery->message.timeout,
                 .connect_timeout_ms = CONNECT_TIMEOUT_MS,
                 .max_reply_size = sync_client->settings->config->max_sync_size},
        .configured = true,
        .done = on_reply,
        .context = delivery,
    };
    return poster_send(sync_client->poster, &request, error);
}

static void on_reply(void *context, const struct net_response *reply, const char *cause)
{
    struct delivery *delivery = context;
    struct sync_client *sync_client = delivery->sync_client;
    uint64_t id = delivery->message.id;
    struct error failure;
    bool *known = takes_gzip(delivery);
    if (known && reply)
        *known = reply->takes_gzip;
    if (reply && delivery->gzipped && !reply->takes_gzip) {
        /* The peer has gone back to a version that cannot read what we sent. */
        delivery->gzipped = false;
        if (post(delivery, delivery->message.body, &failure))
            return;
        cause = "out of memory";
    }
    delivery_free(delivery);
    struct buf storage = {0};
    if (reply && !cause) {
        struct str body = xml_apply_charset(reply->body, reply->content_type, &storage);
        sync_client->done(sync_client->context, id, body, NULL);
    } else {
        error_set_code(&failure, reply ? reply->status : 0, "%s", cause);
        sync_client->done(sync_client->context, id, STR(""), &failure);
    }
    buf_free(&storage);
}

bool sync_client_send(struct sync_client *sync_client, const struct sync_message *message,
                      struct error *error)
{
    struct delivery *delivery = malloc(sizeof(*delivery));
    if (!delivery)
        return error_set(error, "out of memory");
    *delivery = (struct delivery){.sync_client = sync_client, .message = *message};
    LIST_INSERT_HEAD(&sync_client->deliveries, delivery, link);
    const bool *may_compress = takes_gzip(delivery);
    struct buf packed = {0};
    if (may_compress && *may_compress && message->body.len >= NET_GZIP_WORTHWHILE)
        buf_add_str(&packed, message->body);
    delivery->gzipped = !packed.failed && net_gzip(&packed);
    struct arena *arena = &delivery->arena;
    delivery->message.peer = arena_str(arena, str_from(message->peer)).data;
    delivery->message.url = arena_str(arena, str_from(message->url)).data;
    delivery->message.body = delivery->gzipped ? arena_str(arena, message->body) : STR("");
    bool ok = arena->failed
                  ? error_set(error, "out of memory")
                  : post(delivery, delivery->gzipped ? buf_str(&packed) : message->body, error);
    buf_free(&packed);
    if (!ok)
        delivery_free(delivery);
    return ok;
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
    struct sync_client *sync_client = calloc(1, sizeof(*sync_client));
    error_set(error, "out of memory");
    if (!sync_client)
        return NULL;
    *sync_client = (struct sync_client){settings_hold(settings), .done = done, .context = context};
    forget_codings(sync_client);
    if ((sync_client->poster = poster_new(base, settings, error)))
        return sync_client;
    sync_client_free(sync_client);
    return NULL;
}

void sync_client_configure(struct sync_client *sync_client, struct settings *settings)
{
    poster_configure(sync_client->poster, settings);
    settings_replace(&sync_client->settings, settings);
    forget_codings(sync_client);
}

void sync_client_free(struct sync_client *sync_client)
{
    if (sync_client->poster)
        poster_free(sync_client->poster);
    for (struct delivery *one = LIST_FIRST(&sync_client->deliveries), *next; one; one = next) {
        next = LIST_NEXT(one, link);
        delivery_free(one);
    }
    settings_release(sync_client->settings);
    free(sync_client->takes_gzip);
    free(sync_client);
}
