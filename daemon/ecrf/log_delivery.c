/*
 * Each log service gets one event at a time, so that they arrive in order. An event is written out
 * and signed only when its turn comes, so a dead service costs no more than the disk writes.
 */
#include "log_delivery.h"

#include "ecrf/event_queue.h"
#include "ecrf/json.h"
#include "ecrf/jws.h"
#include "ecrf/log_event.h"

#include <lostd/file.h>

#include <event2/event.h>
#include <lostd/back_off.h>
#include <stdlib.h>
#include <sys/queue.h>

enum { RETRY_FIRST_MS = 100, RETRY_MAX_MS = 5000, UNSPECIFIED_TRIES = 5 };

const struct exchange_http log_delivery_http = {.content_type = ECRF_JSON_TYPE,
                                                .max_reply_size = 1 << 20};

struct service {
    TAILQ_ENTRY(service) link;
    struct log_delivery *delivery;
    struct event_cursor cursor;
    struct event *retry;
    struct exchange_ask *post;
    struct buf body;
    uint64_t posted;      /* the number of the event in `post` */
    unsigned failures;    /* in a row */
    unsigned unspecified; /* those of them with status 454 */
    uint64_t delivered, refused;
    char url[];
};

struct log_delivery {
    struct loop *loop;
    struct event_queue *queue; /* NULL until it is needed and can be opened */
    uint64_t unqueued;         /* events that no service will get */
    TAILQ_HEAD(, service) services;
};

/* Whether the reply is about this one event, so that sending it again would only block the rest. */
static bool is_final(struct service *service, int status)
{
    /*
     * 434: stored, with a bad signature. 460 to 463: bad, too large, or with a refused extension.
     */
    return status == 434 || (status >= 460 && status <= 463) || status == 400 || status == 413 ||
           status == 422 || (status == 454 && ++service->unspecified >= UNSPECIFIED_TRIES);
}

static void try_later(struct service *service, const char *cause, int64_t retry_after)
{
    if (service->failures++ == 0)
        log_at(LOG_WARNING, "log events for %s wait on disk: %s", service->url, cause);
    int64_t pause = back_off(service->failures, RETRY_FIRST_MS, RETRY_MAX_MS);
    loop_arm(service->retry, pause > retry_after ? pause : retry_after);
}

static void send_next(struct service *service);

static void on_posted(void *context, const struct exchange_reply *reply)
{
    struct service *service = context;
    const char *cause = reply->error ? reply->error->message : NULL;
    int status = reply->http ? reply->http->status : 0;
    service->post = NULL;
    if (cause && !is_final(service, status)) {
        try_later(service,
                  status == 438 ? "it refuses the algorithm; see certificate and key in "
                                  "the log-events section"
                                : cause,
                  reply->retry_after);
        return;
    }
    if (service->failures > 0)
        log_at(LOG_INFO, "%s takes log events again", service->url);
    if (cause)
        log_at(LOG_WARNING, "%s has refused a log event: %s", service->url, cause);
    service->failures = service->unspecified = 0;
    /* Otherwise the queue has dropped it meanwhile, and it is counted as that. */
    if (service->cursor.next == service->posted) {
        service->cursor.next++;
        ++*(cause ? &service->refused : &service->delivered);
    }
    send_next(service);
}

/* The next event that can be written, as JSON. False if there is none. */
static bool read_next(struct service *service, struct buf *json)
{
    struct log_delivery *delivery = service->delivery;
    const struct config *config = delivery->loop->settings->config;
    const struct log_event_writer writer = {config->name, config->log_events.agency,
                                            delivery->loop->readers.parser,
                                            &config->resolver.limits};
    struct buf packed = {0};
    bool found = false;
    while (!found && event_queue_read(delivery->queue, &service->cursor, &packed)) {
        struct log_event event;
        found =
            log_event_unpack(buf_str(&packed), &event) && log_event_write(json, &writer, &event);
        service->cursor.next += !found;
        service->cursor.lost += !found;
    }
    buf_free(&packed);
    return found;
}

static void send_next(struct service *service)
{
    struct log_delivery *delivery = service->delivery;
    struct buf json = {0}, url = {0};
    if (service->post || evtimer_pending(service->retry, NULL) || !read_next(service, &json))
        return;
    buf_clear(&service->body);
    jws_write(&service->body, delivery->loop->settings->event_signer, buf_str(&json));
    size_t len = strlen(service->url);
    buf_printf(&url, "%.*s/LogEvents", (int)len - (service->url[len - 1] == '/'), service->url);
    service->posted = service->cursor.next;
    struct exchange_request request = {url.data,
                                       buf_str(&service->body),
                                       &log_delivery_http,
                                       .trusted_url = true,
                                       .timeout = LOG_DELIVERY_TIMEOUT_MS,
                                       .done = on_posted,
                                       .context = service};
    if (!json.failed && !service->body.failed && !url.failed)
        service->post = exchange_ask(delivery->loop->exchange, &request);
    if (!service->post) {
        buf_free(&service->body);
        try_later(service, "out of memory", 0);
    }
    buf_free(&json);

    buf_free(&url);
}

static void on_retry(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    send_next(context);
}

static void remove_service(struct service *service)
{
    if (service->post)
        exchange_cancel(service->post);
    buf_free(&service->body);
    event_queue_save(service->delivery->queue, &service->cursor);
    TAILQ_REMOVE(&service->delivery->services, service, link);
    event_free(service->retry);
    free(service);
}

static bool add_service(struct log_delivery *delivery, const char *url)
{
    struct service *service;
    TAILQ_FOREACH(service, &delivery->services, link)
    {
        if (strcmp(service->url, url) == 0)
            return true;
    }
    size_t size = strlen(url) + 1;
    service = calloc(1, sizeof(*service) + size);
    if (!service || !(service->retry = evtimer_new(delivery->loop->base, on_retry, service))) {
        free(service);
        return false;
    }
    memcpy(service->url, url, size);
    service->delivery = delivery;
    service->cursor = event_queue_cursor(delivery->queue, url);
    TAILQ_INSERT_TAIL(&delivery->services, service, link);
    loop_arm(service->retry, 0);
    return true;
}

static bool is_listed(struct config_list urls, const char *url)
{
    for (size_t i = 0; i < urls.count; i++) {
        if (strcmp(urls.items[i], url) == 0)
            return true;
    }
    return false;
}

/* A queue that cannot be opened must not stop calls from being routed, so each tick tries again. */
static void follow_settings(struct log_delivery *delivery)
{
    const struct config *config = delivery->loop->settings->config;
    struct config_list urls = config->log_events.urls;
    struct error error;
    for (struct service *service = TAILQ_FIRST(&delivery->services), *next; service;
         service = next) {
        next = TAILQ_NEXT(service, link);
        if (!is_listed(urls, service->url))
            remove_service(service);
    }
    if (urls.count > 0 && !delivery->queue &&
        !(delivery->queue =
              event_queue_open(file_path("%s/log-events", config->data_dir).text, &error)))
        log_at(LOG_ERROR, "log events are dropped: %s", error.message);
    for (size_t i = 0; delivery->queue && i < urls.count; i++) {
        if (!add_service(delivery, urls.items[i]))
            log_at(LOG_ERROR, "cannot send log events to %s: out of memory", urls.items[i]);
    }
}

struct log_delivery *log_delivery_new(struct loop *loop)
{
    struct log_delivery *delivery = calloc(1, sizeof(*delivery));
    if (delivery) {
        delivery->loop = loop;
        TAILQ_INIT(&delivery->services);
        follow_settings(delivery);
    }
    return delivery;
}

void log_delivery_free(struct log_delivery *delivery)
{
    log_delivery_tick(delivery);
    for (struct service *service = TAILQ_FIRST(&delivery->services), *next; service;
         service = next) {
        next = TAILQ_NEXT(service, link);
        remove_service(service);
    }
    event_queue_close(delivery->queue);

    free(delivery);
}

void log_delivery_add(struct log_delivery *delivery, const struct str *events, size_t count,
                      uint64_t lost)
{
    struct error error;
    error_set(&error, "they come faster than they can be written");
    if (!delivery->queue) {
        delivery->unqueued += count + lost;
        return;
    }
    lost += event_queue_append(delivery->queue, events, count,
                               delivery->loop->settings->config->log_events.queue_size, &error);
    if (lost > 0)
        log_at(LOG_ERROR, "log events are dropped: %s", error.message);
    delivery->unqueued += lost;
    struct service *service;
    TAILQ_FOREACH(service, &delivery->services, link)
    {
        uint64_t before = service->cursor.lost;
        event_queue_catch_up(delivery->queue, &service->cursor);
        if (service->cursor.lost > before)
            log_at(LOG_ERROR, "the queue is full: the oldest log events for %s are dropped",
                   service->url);
        send_next(service);
    }
}

void log_delivery_tick(struct log_delivery *delivery)
{
    follow_settings(delivery);
    if (TAILQ_EMPTY(&delivery->services))
        return;
    uint64_t wanted = UINT64_MAX;
    struct service *service;
    TAILQ_FOREACH(service, &delivery->services, link)
    {
        event_queue_save(delivery->queue, &service->cursor);
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not follow TAILQ_REMOVE */
        wanted = service->cursor.next < wanted ? service->cursor.next : wanted;
        send_next(service);
    }
    event_queue_trim(delivery->queue, wanted);
    event_queue_sync(delivery->queue);
}

void log_delivery_status(const struct log_delivery *delivery, struct arena *arena,
                         struct log_status *status)
{
    struct config_list urls = delivery->loop->settings->config->log_events.urls;
    *status = (struct log_status){arena_array(arena, urls.count, sizeof(*status->services))};
    status->queue_bytes = delivery->queue ? event_queue_bytes(delivery->queue) : 0;
    for (; status->services && status->count < urls.count; status->count++) {
        const char *url = urls.items[status->count];
        struct log_service_status *row = &status->services[status->count];
        const struct service *service = TAILQ_FIRST(&delivery->services);
        while (service && strcmp(service->url, url) != 0)
            service = TAILQ_NEXT(service, link);
        *row = (struct log_service_status){arena_strdup(arena, url), .dropped = delivery->unqueued};
        if (!service)
            continue;
        row->up = service->failures == 0;
        row->pending = event_queue_end(delivery->queue) - service->cursor.next;
        row->delivered = service->delivered;
        row->dropped += service->cursor.lost;
        row->refused = service->refused;
    }
    status->count = arena->failed ? 0 : status->count;
}
