/* Carries out the resolver's actions, and feeds it what comes of them. */
#include "walk_thread.h"

#include "writers.h"

#include <lostd/exchange.h>

#include <event2/event.h>
#include <malloc.h>
#include <stdlib.h>

enum { WRITES_MAX = 4096, RESERVE = 64, TICK_MS = 1000, BURST = 100 };

/* An action that is being carried out. */
struct errand {
    struct upkeep_write write; /* its task serves the other kinds too */
    struct walker *walker;
    struct resolver_ask *ask;
    struct exchange_ask *exchange;
    struct resolver_job *job;
    struct settings *settings; /* of a job */
    bool reserved, taken;
};

struct walker {
    _Alignas(128) atomic_bool busy; /* every query reads it, so nothing beside it may change */
    char apart[128 - sizeof(atomic_bool)];
    struct daemon *daemon;
    struct settings *settings;
    struct loop loop;
    struct station station;
    struct resolver *resolver;
    struct exchange *exchange;
    struct event *timer;
    int64_t deadline;
    size_t writes;
    uint64_t dropped_writes, asks_at_tick, asks_at_trim;
    bool stopped;
    /* A job or an update must be reported back even when memory has run out. */
    struct errand reserve[RESERVE];
};

static struct errand *errand_new(struct walker *walker, bool essential)
{
    struct errand *errand = calloc(1, sizeof(*errand));
    for (size_t i = 0; !errand && essential && i < RESERVE; i++) {
        if (!walker->reserve[i].taken) {
            errand = &walker->reserve[i];
            *errand = (struct errand){.reserved = true, .taken = true};
        }
    }
    if (errand)
        errand->walker = walker;
    else
        log_at(LOG_ERROR, "out of memory while asking other servers");
    return errand;
}

static void errand_free(struct errand *errand)
{
    settings_release(errand->settings);
    if (errand->reserved)
        errand->taken = false;
    else
        free(errand);
}

static struct resolver_context context_of(const struct walker *walker)
{
    return station_context(&walker->station, walker->settings, clock_now());
}

/* After each event. */
static void settle(struct walker *walker, const struct resolver_context *context)
{
    bool busy = resolver_stats(walker->resolver).walks > context->settings->max_recursions / 2;
    if (busy != atomic_load_explicit(&walker->busy, memory_order_relaxed))
        walker->busy = busy;
    /* A timer that is early does no harm, so it is moved only forward. */
    int64_t deadline = resolver_deadline(walker->resolver);
    if (deadline < walker->deadline) {
        walker->deadline = deadline;
        loop_arm(walker->timer,
                 deadline > context->now.steady ? deadline - context->now.steady : 0);
    }
}

static void on_timer(evutil_socket_t socket, short what, void *argument)
{
    (void)socket, (void)what;
    struct walker *walker = argument;
    struct resolver_context context = context_of(walker);
    walker->deadline = INT64_MAX;
    resolver_on_timer(walker->resolver, &context);
    settle(walker, &context);
}

static void on_query(struct net_task *task, void *argument)
{
    struct walker *walker = argument;
    struct resolver_context context = context_of(walker);
    resolver_on_query(walker->resolver, &context, &NET_TASK_OWNER(task, struct query, task)->core);
    settle(walker, &context);
}

static void on_reply(void *argument, const struct exchange_reply *reply)
{
    struct errand *errand = argument;
    struct walker *walker = errand->walker;
    struct resolver_ask *ask = errand->ask;
    struct resolver_context context = context_of(walker);
    *resolver_ask_handle(ask) = NULL;
    errand_free(errand);
    if (reply->error)
        resolver_on_failure(walker->resolver, &context, ask, reply->error);
    else
        resolver_on_reply(walker->resolver, &context, ask, reply->body);
    settle(walker, &context);
}

/* Without memory nothing is sent, and the walk ends at its deadline. */
static void start_ask(struct walker *walker, const struct resolver_action *action)
{
    struct errand *errand = errand_new(walker, false);
    *resolver_ask_handle(action->ask) = NULL;
    if (!errand)
        return;
    errand->ask = action->ask;
    errand->exchange = exchange_ask(walker->exchange, &(struct exchange_request){
                                                          .server = action->server,
                                                          .body = action->body,
                                                          .validation = action->validation,
                                                          .timeout = action->timeout,
                                                          .done = on_reply,
                                                          .context = errand,
                                                      });
    if (errand->exchange)
        *resolver_ask_handle(action->ask) = errand;
    else
        errand_free(errand);
}

static void cancel_ask(struct resolver_ask *ask)
{
    struct errand *errand = *resolver_ask_handle(ask);
    if (!errand)
        return;
    exchange_cancel(errand->exchange);
    errand_free(errand);
}

static void on_computed(struct net_task *task, void *argument)
{
    struct walker *walker = argument;
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = context_of(walker);
    resolver_on_computed(walker->resolver, &context, errand->job);
    errand_free(errand);
    settle(walker, &context);
}

static void compute(struct net_task *task, void *station)
{
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = station_context(station, errand->settings, clock_now());
    context.may_be_slow = true;
    resolver_job_run(&context, errand->job);
    net_mailbox_post(errand->walker->loop.mailbox, task, on_computed);
}

static void compute_here(struct net_task *task, void *argument)
{
    struct walker *walker = argument;
    compute(task, &walker->station);
}

static void start_job(struct walker *walker, struct resolver_job *job)
{
    struct errand *errand = errand_new(walker, true);
    if (!errand)
        return;
    errand->job = job;
    errand->settings = settings_hold(walker->settings);
    if (walker->stopped)
        net_mailbox_post(walker->loop.mailbox, &errand->write.task, compute_here);
    else
        net_pool_post(walker->daemon->compute, &errand->write.task, compute);
}

static void on_stored(struct net_task *task, void *argument)
{
    struct walker *walker = argument;
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = context_of(walker);
    walker->writes--;
    resolver_on_stored(walker->resolver, &context, errand->write.update);
    errand_free(errand);
    settle(walker, &context);
}

static void start_write(struct walker *walker, struct cache_update *update)
{
    struct errand *errand = errand_new(walker, true);
    if (!errand)
        return;
    errand->write =
        (struct upkeep_write){.update = update, .mailbox = walker->loop.mailbox, .done = on_stored};
    if (walker->writes++ < WRITES_MAX) {
        upkeep_write(walker->daemon->upkeep, &errand->write);
        return;
    }
    log_at(LOG_WARNING, "the cache is written too slowly: some answers are not kept");
    walker->dropped_writes++;
    net_mailbox_post(walker->loop.mailbox, &errand->write.task, on_stored);
}

static void act(void *argument, const struct resolver_action *action)
{
    struct walker *walker = argument;
    switch (action->kind) {
    case RESOLVER_RESPOND: {
        struct query *query = NET_TASK_OWNER(action->query, struct query, core);
        query->give_back(query);
        break;
    }
    case RESOLVER_ASK:
        start_ask(walker, action);
        break;
    case RESOLVER_CANCEL:
        cancel_ask(action->ask);
        break;
    case RESOLVER_COMPUTE:
        start_job(walker, action->job);
        break;
    case RESOLVER_STORE:
        start_write(walker, action->update);
        break;
    }
}

static void on_tick(void *argument)
{
    struct walker *walker = argument;
    station_report(&walker->station, clock_steady());
    /* malloc keeps what a burst of walks has freed, unless it is told that the burst is over. */
    uint64_t asks = resolver_stats(walker->resolver).asks;
    if (asks == walker->asks_at_tick && asks - walker->asks_at_trim >= BURST) {
        walker->asks_at_trim = asks;
        (void)malloc_trim(0);
    }
    walker->asks_at_tick = asks;
}

static bool init(struct walker *walker, struct error *error)
{
    struct exchange_settings exchange =
        exchange_settings_of(walker->settings->config, walker->settings->tls);
    if (!loop_init(&walker->loop, walker, on_tick, TICK_MS, error) ||
        !station_open(&walker->station, walker->daemon->store, walker->daemon->cache, error) ||
        !(walker->exchange = exchange_new(walker->loop.base, &exchange, error)))
        return false;
    walker->timer = evtimer_new(walker->loop.base, on_timer, walker);
    walker->resolver = resolver_new(act, walker);
    return (walker->timer && walker->resolver) || error_set(error, "out of memory");
}

struct walker *walker_new(struct daemon *daemon, struct settings *settings, struct error *error)
{
    struct walker *walker = aligned_alloc(_Alignof(struct walker), sizeof(*walker));
    if (!walker) {
        error_set(error, "out of memory");
        return NULL;
    }
    *walker = (struct walker){
        .daemon = daemon, .settings = settings_hold(settings), .deadline = INT64_MAX};
    if (init(walker, error))
        return walker;
    walker_free(walker);
    return NULL;
}

bool walker_start(struct walker *walker, struct error *error)
{
    return loop_start(&walker->loop, "walker", error);
}

void walker_stop(struct walker *walker)
{
    loop_stop(&walker->loop);
    walker->stopped = true;
}

void walker_free(struct walker *walker)
{
    if (walker->resolver) {
        do {
            struct resolver_context context = context_of(walker);
            resolver_stop(walker->resolver, &context);
            upkeep_flush(walker->daemon->upkeep);
        } while (loop_flush(&walker->loop));
        resolver_free(walker->resolver);
    }
    if (walker->exchange)
        exchange_free(walker->exchange);
    if (walker->timer)
        event_free(walker->timer);
    loop_free(&walker->loop);
    station_close(&walker->station);
    settings_release(walker->settings);
    free(walker);
}

void walker_submit(struct walker *walker, struct query *query)
{
    net_mailbox_post(walker->loop.mailbox, &query->task, on_query);
}

bool walker_is_busy(const struct walker *walker)
{
    return atomic_load_explicit(&walker->busy, memory_order_relaxed);
}

static void configure(void *owner, void *argument)
{
    struct walker *walker = owner;
    struct settings *settings = argument;
    struct exchange_settings exchange = exchange_settings_of(settings->config, settings->tls);
    struct error error;
    if (!exchange_configure(walker->exchange, &exchange, &error))
        log_at(LOG_ERROR, "other servers are still asked as before: %s", error.message);
    settings_replace(&walker->settings, settings);
}

void walker_configure(struct walker *walker, struct settings *settings)
{
    loop_call(&walker->loop, configure, settings);
}

static void flush_dns(void *owner, void *argument)
{
    (void)argument;
    struct walker *walker = owner;
    naptr_flush(exchange_dns(walker->exchange));
}

void walker_flush_dns(struct walker *walker)
{
    loop_call(&walker->loop, flush_dns, NULL);
}

struct status_request {
    struct arena *arena;
    struct walker_status *status;
};

static void copy_status(void *owner, void *argument)
{
    struct walker *walker = owner;
    struct arena *arena = ((struct status_request *)argument)->arena;
    struct walker_status *status = ((struct status_request *)argument)->status;
    const struct select *health = exchange_health(walker->exchange);
    *status = (struct walker_status){
        .resolver = resolver_stats(walker->resolver),
        .dns = naptr_stats(exchange_dns(walker->exchange)),
        .pending_writes = walker->writes,
        .dropped_writes = walker->dropped_writes,
    };
    for (const struct select_health *from = select_next(health, NULL); from;
         from = select_next(health, from)) {
        struct select_health copy = *from;
        copy.server = arena_strdup(arena, from->server);
        copy.url = arena_strdup(arena, from->url);
        struct select_health *slot =
            arena->failed ? NULL : ARENA_PUSH(arena, status->targets, status->target_count);
        if (!slot)
            return;
        *slot = copy;
    }
}

static int compare_targets(const void *left, const void *right)
{
    const struct select_health *a = left, *b = right;
    int order = strcmp(a->server, b->server);
    if (order == 0)
        order = strcmp(a->url, b->url);
    return order ? order : memcmp(a->address.ip, b->address.ip, sizeof(a->address.ip));
}

void walker_status(struct walker *walker, struct arena *arena, struct walker_status *status)
{
    loop_call(&walker->loop, copy_status, &(struct status_request){arena, status});
    if (status->target_count > 0)
        qsort(status->targets, status->target_count, sizeof(*status->targets), compare_targets);
}
