/*
 * Finding out that a server is down, and that it is back.
 *
 * A request that goes unanswered proves little: a packet may be lost, or the server may be waiting
 * for another. So it only leads to a probe, which any server can answer on the spot. The server is
 * down once that has gone unanswered too. A server that fails quickly costs a call no time, so it
 * is never taken for down, and the first call after its return reaches it.
 */
#include "exchange_private.h"

#include <event2/event.h>
#include <stdlib.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

enum { WATCHES_MAX = 4096 };

/* Milliseconds. */
enum {
    QUICK_FAILURE = 250,
    PROBE_PAUSE = 500,
    LONGEST_PROBE = 8000, /* once it is down, so that a server's return shows within 10 s */
    FIRST_PROBE_AFTER_RESTART = 1000,
    FORGET_AFTER = 24 * 3600 * 1000, /* with no request for that server */
};

/* A server that owes us a reply. Any reply ends the watch. */
struct watch {
    UT_hash_handle hh;
    struct exchange *exchange;
    enum { WATCH_WAITING, WATCH_PROBING, WATCH_DOWN } state;
    struct event *timer; /* until the next probe */
    struct exchange_ask *probe;
    int64_t probed, wanted;
    char key[]; /* WATCH_FOR_ROUTING or WATCH_FOR_VALIDATION, then the server */
};

static size_t make_key(const struct exchange_request *request, char key[WATCH_KEY_MAX])
{
    size_t len = strnlen(request->server, WATCH_KEY_MAX - 2);
    key[0] = request->validation ? WATCH_FOR_VALIDATION : WATCH_FOR_ROUTING;
    memcpy(key + 1, request->server, len);
    key[len + 1] = '\0';
    return len + 1;
}

static struct watch *find(const struct exchange *exchange, const struct exchange_request *request)
{
    char key[WATCH_KEY_MAX];
    struct watch *watch = NULL;
    if (!request->unless_down)
        return NULL;
    unsigned len = (unsigned)make_key(request, key);
    HASH_FIND(hh, exchange->watches, key, len, watch);
    return watch;
}

static void save(const struct exchange *exchange)
{
    struct buf keys = {0};
    for (const struct watch *watch = exchange->watches; watch; watch = watch->hh.next) {
        if (watch->state == WATCH_DOWN)
            buf_printf(&keys, "%s\n", watch->key);
    }
    watch_file_write(exchange, buf_str(&keys));
    buf_free(&keys);
}

static void discard(struct watch *watch)
{
    struct exchange_ask *probe = watch->probe;
    HASH_DELETE(hh, watch->exchange->watches, watch);
    event_free(watch->timer);
    free(watch);
    if (probe)
        exchange_cancel(probe);
}

static void end(struct watch *watch, const char *news)
{
    struct exchange *exchange = watch->exchange;
    bool was_down = watch->state == WATCH_DOWN;
    if (was_down)
        log_at(LOG_INFO, "upstream %s %s", watch->key + 1, news);
    discard(watch);
    if (was_down)
        save(exchange);
}

static void arm(struct watch *watch, int64_t wait)
{
    if (evtimer_add(watch->timer, (&(struct timeval){wait / 1000, wait % 1000 * 1000})) != 0)
        end(watch, "is asked again");
}

static void on_probed(void *context, const struct exchange_reply *reply)
{
    struct watch *watch = context;
    int64_t elapsed = clock_steady() - watch->probed;
    watch->probe = NULL;
    if (!reply->error) {
        end(watch, "is back");
        return;
    }
    if (elapsed < QUICK_FAILURE && elapsed < watch->exchange->settings.timeout) {
        end(watch, "no longer hangs, so it is asked again");
        return;
    }
    if (watch->state != WATCH_DOWN) {
        watch->state = WATCH_DOWN;
        log_at(LOG_WARNING, "upstream %s is down, so calls do not wait for it: %s", watch->key + 1,
               reply->error->message);
        save(watch->exchange);
        ask_fail_those_down(watch->exchange);
    }
    arm(watch, PROBE_PAUSE);
}

/* Nobody calls from the pole, and `recursive="false"` keeps the server from asking another. */
static struct str probe_body(struct exchange *exchange)
{
    if (exchange->probe.len == 0)
        lost_write_request(
            &exchange->probe,
            &(struct lost_request){.query = LOST_FIND_SERVICE,
                                   .location = {.id = "probe", .shape = {GEO_POINT, {.lat = 90}}},
                                   .service = "urn:service:sos",
                                   .iterative = true});
    return buf_str(&exchange->probe);
}

static void probe(struct watch *watch, int64_t longest)
{
    struct exchange *exchange = watch->exchange;
    int64_t timeout = exchange->settings.timeout;
    watch->state = watch->state == WATCH_DOWN ? WATCH_DOWN : WATCH_PROBING;
    watch->probed = clock_steady();
    watch->probe = exchange_ask(exchange, &(struct exchange_request){
                                              .server = watch->key + 1,
                                              .body = probe_body(exchange),
                                              .validation = watch->key[0] == WATCH_FOR_VALIDATION,
                                              .timeout = timeout < longest ? timeout : longest,
                                              .done = on_probed,
                                              .context = watch,
                                          });
    if (!watch->probe)
        end(watch, "is asked again");
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct watch *watch = context;
    if (clock_steady() - watch->wanted > FORGET_AFTER)
        end(watch, "is no longer needed, nor probed");
    else
        probe(watch, watch->state == WATCH_DOWN ? LONGEST_PROBE : INT64_MAX);
}

static struct watch *add(struct exchange *exchange, const struct exchange_request *request)
{
    char key[WATCH_KEY_MAX];
    size_t len = make_key(request, key);
    struct watch *watch =
        HASH_COUNT(exchange->watches) < WATCHES_MAX ? calloc(1, sizeof(*watch) + len + 1) : NULL;
    if (!watch)
        return NULL;
    memcpy(watch->key, key, len);
    watch->exchange = exchange;
    watch->wanted = clock_steady();
    if ((watch->timer = evtimer_new(exchange->base, on_timer, watch))) {
        HASH_ADD_KEYPTR(hh, exchange->watches, watch->key, (unsigned)len, watch);
        if (watch->hh.tbl)
            return watch;
        event_free(watch->timer);
    }
    free(watch);
    return NULL;
}

bool watch_is_down(const struct exchange *exchange, const struct exchange_request *request)
{
    const struct watch *watch = find(exchange, request);
    return watch && watch->state == WATCH_DOWN;
}

void watch_on_ask(struct exchange *exchange, const struct exchange_request *request, int64_t now)
{
    struct watch *watch = find(exchange, request);
    if (watch)
        watch->wanted = now;
    else if (request->unless_down && (watch = add(exchange, request)))
        arm(watch, exchange->settings.timeout / 2);
}

void watch_on_end(struct exchange *exchange, const struct exchange_request *request, bool replied,
                  int64_t elapsed)
{
    struct watch *watch = find(exchange, request);
    if (watch && (replied || (watch->state == WATCH_WAITING && elapsed < QUICK_FAILURE)))
        end(watch, "is back");
}

void watch_resume(struct exchange *exchange, const struct exchange_request *request)
{
    struct watch *watch = find(exchange, request) ? NULL : add(exchange, request);
    if (watch)
        probe(watch, FIRST_PROBE_AFTER_RESTART);
}

void exchange_suspect(struct exchange *exchange, const char *server)
{
    const struct exchange_request request = {server, .unless_down = true};
    struct watch *watch = find(exchange, &request) ? NULL : add(exchange, &request);
    if (watch)
        probe(watch, INT64_MAX);
}

void watch_clear(struct exchange *exchange)
{
    /* The analyser does not follow HASH_DEL. */
    while (exchange->watches)
        discard(exchange->watches); /* NOLINT(clang-analyzer-unix.Malloc) */
}

size_t exchange_down_count(const struct exchange *exchange)
{
    size_t count = 0;
    for (const struct watch *watch = exchange->watches; watch; watch = watch->hh.next)
        count += watch->state == WATCH_DOWN;
    return count;
}
