/* Carries out the resolver's actions, and feeds it what comes of them. */
#include "walk_thread.h"

#include "boundary_thread.h"
#include "daemon/ecrf/log_events.h"
#include "writers.h"

#include <lostd/exchange.h>

#include <event2/event.h>
#include <malloc.h>
#include <stdlib.h>

enum { WRITES_MAX = 4096, RESERVE = 64, TICK_MS = 1000, BURST = 100 };

/* An action that is being carried out. */
struct errand {
    struct writers_write write; /* its task serves the other kinds too */
    struct transfer transfer;   /* but those for the boundary thread use this one's */
    struct walk_thread *walk_thread;
    struct resolver_ask *ask;
    struct exchange_ask *exchange;
    struct log_ask logged;
    struct resolver_job *job;
    struct settings *settings; /* of a job */
    bool reserved, taken;
};

struct walk_thread {
    _Alignas(128) atomic_bool busy; /* every query reads it, so nothing beside it may change */
    char apart[128 - sizeof(atomic_bool)];
    struct daemon *daemon;
    struct settings *settings;
    struct loop loop;
    struct readers readers;
    struct resolver *resolver;
    struct exchange *exchange;
    struct boundary_thread *boundary_thread;
    struct event *timer;
    int64_t deadline;
    size_t writes;
    uint64_t dropped_writes, asks_at_tick, asks_at_trim;
    bool has_done_bulk_work; /* since the last trim */
    bool stopped;
    /* A job or an update must be reported back even when memory has run out. */
    struct errand reserve[RESERVE];
};

static struct errand *errand_new(struct walk_thread *walk_thread, bool essential)
{
    struct errand *errand = calloc(1, sizeof(*errand));
    for (size_t i = 0; !errand && essential && i < RESERVE; i++) {
        if (!walk_thread->reserve[i].taken) {
            errand = &walk_thread->reserve[i];
            *errand = (struct errand){.reserved = true, .taken = true};
        }
    }
    if (errand)
        errand->walk_thread = walk_thread;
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

static struct resolver_context context_of(const struct walk_thread *walk_thread)
{
    return readers_context(&walk_thread->readers, walk_thread->settings, clock_now());
}

/* After each event. */
static void settle(struct walk_thread *walk_thread, const struct resolver_context *context)
{
    bool busy = resolver_stats(walk_thread->resolver).walks > context->settings->max_recursions / 2;
    if (busy != atomic_load_explicit(&walk_thread->busy, memory_order_relaxed))
        walk_thread->busy = busy;
    /* A timer that is early does no harm, so it is moved only forward. */
    int64_t deadline = resolver_deadline(walk_thread->resolver);
    if (deadline < walk_thread->deadline) {
        walk_thread->deadline = deadline;
        loop_arm(walk_thread->timer,
                 deadline > context->now.steady ? deadline - context->now.steady : 0);
    }
}

static void on_timer(evutil_socket_t socket, short what, void *argument)
{
    (void)socket, (void)what;
    struct walk_thread *walk_thread = argument;
    struct resolver_context context = context_of(walk_thread);
    walk_thread->deadline = INT64_MAX;
    resolver_on_timer(walk_thread->resolver, &context);
    settle(walk_thread, &context);
}

static void on_query(struct net_task *task, void *argument)
{
    struct walk_thread *walk_thread = argument;
    struct resolver_context context = context_of(walk_thread);
    resolver_on_query(walk_thread->resolver, &context,
                      &NET_TASK_OWNER(task, struct query, task)->core);
    settle(walk_thread, &context);
}

static void on_reply(void *argument, const struct exchange_reply *reply)
{
    struct errand *errand = argument;
    struct walk_thread *walk_thread = errand->walk_thread;
    struct resolver_ask *ask = errand->ask;
    struct resolver_context context = context_of(walk_thread);
    *resolver_ask_handle(ask) = NULL;
    log_events_answer(walk_thread->daemon->log_events, &errand->logged,
                      reply->error ? NULL : &reply->address, reply->error ? STR("") : reply->body);
    errand_free(errand);
    if (reply->error)
        resolver_on_failure(walk_thread->resolver, &context, ask, reply->error);
    else
        resolver_on_reply(walk_thread->resolver, &context, ask, reply->body);
    settle(walk_thread, &context);
}

/* Without memory nothing is sent, and the walk ends at its deadline. */
static void start_ask(struct walk_thread *walk_thread, const struct resolver_action *action)
{
    struct errand *errand = errand_new(walk_thread, false);
    *resolver_ask_handle(action->ask) = NULL;
    if (!errand)
        return;
    errand->ask = action->ask;
    if (!action->prefill)
        log_events_ask(walk_thread->daemon->log_events, &errand->logged, action->server,
                       action->body);
    errand->exchange = exchange_ask(walk_thread->exchange, &(struct exchange_request){
                                                               .server = action->server,
                                                               .body = action->body,
                                                               .validation = action->validation,
                                                               .unless_down = true,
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
    log_events_answer(errand->walk_thread->daemon->log_events, &errand->logged, NULL, STR(""));
    errand_free(errand);
}

static void on_computed(struct net_task *task, void *argument)
{
    struct walk_thread *walk_thread = argument;
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = context_of(walk_thread);
    resolver_on_computed(walk_thread->resolver, &context, errand->job);
    errand_free(errand);
    settle(walk_thread, &context);
}

static void compute(struct net_task *task, void *readers)
{
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = readers_context(readers, errand->settings, clock_now());
    context.may_be_slow = true;
    resolver_job_run(&context, errand->job);
    net_mailbox_post(errand->walk_thread->loop.mailbox, task, on_computed);
}

static void compute_here(struct net_task *task, void *argument)
{
    struct walk_thread *walk_thread = argument;
    compute(task, &walk_thread->readers);
}

static void compute_in_bulk(struct net_task *task, void *readers)
{
    compute(&NET_TASK_OWNER(task, struct errand, transfer.work.task)->write.task, readers);
}

static void start_job(struct walk_thread *walk_thread, const struct resolver_action *action)
{
    struct errand *errand = errand_new(walk_thread, true);
    if (!errand)
        return;
    errand->job = action->job;
    errand->transfer = (struct transfer){.work.run = compute_in_bulk,
                                         .job = action->job,
                                         .server = action->server,
                                         .body = action->body,
                                         .validation = action->validation};
    errand->settings = settings_hold(walk_thread->settings);
    walk_thread->has_done_bulk_work |= action->kind == RESOLVER_FETCH || action->bulk;
    if (action->kind == RESOLVER_FETCH)
        boundary_thread_fetch(walk_thread->boundary_thread, &errand->transfer);
    else if (action->bulk)
        boundary_thread_work(walk_thread->boundary_thread, &errand->transfer.work);
    else if (walk_thread->stopped)
        net_mailbox_post(walk_thread->loop.mailbox, &errand->write.task, compute_here);
    else
        net_pool_post(walk_thread->daemon->compute, &errand->write.task, compute);
}

static void on_stored(struct net_task *task, void *argument)
{
    struct walk_thread *walk_thread = argument;
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = context_of(walk_thread);
    walk_thread->writes--;
    resolver_on_stored(walk_thread->resolver, &context, errand->write.update);
    errand_free(errand);
    settle(walk_thread, &context);
}

static void start_write(struct walk_thread *walk_thread, struct cache_update *update)
{
    struct errand *errand = errand_new(walk_thread, true);
    if (!errand)
        return;
    errand->write = (struct writers_write){
        .update = update, .mailbox = walk_thread->loop.mailbox, .done = on_stored};
    if (walk_thread->writes++ < WRITES_MAX) {
        writers_write(walk_thread->daemon->writers, &errand->write);
        return;
    }
    log_at(LOG_WARNING, "the cache is written too slowly: some answers are not kept");
    walk_thread->dropped_writes++;
    net_mailbox_post(walk_thread->loop.mailbox, &errand->write.task, on_stored);
}

static void guess(struct net_task *task, void *readers)
{
    struct query *query = NET_TASK_OWNER(task, struct query, task);
    struct resolver_context context = readers_context(readers, query->settings, clock_now());
    context.may_be_slow = true;
    resolver_guess(&context, &query->core);
    query->give_back(query);
}

static void start_guess(struct walk_thread *walk_thread, struct query *query)
{
    if (walk_thread->stopped)
        guess(&query->task, &walk_thread->readers);
    else
        net_pool_post(walk_thread->daemon->compute, &query->task, guess);
}

static void act(void *argument, const struct resolver_action *action)
{
    struct walk_thread *walk_thread = argument;
    switch (action->kind) {
    case RESOLVER_RESPOND: {
        struct query *query = NET_TASK_OWNER(action->query, struct query, core);
        query->give_back(query);
        break;
    }
    case RESOLVER_ASK:
        start_ask(walk_thread, action);
        break;
    case RESOLVER_CANCEL:
        cancel_ask(action->ask);
        break;
    case RESOLVER_COMPUTE:
    case RESOLVER_FETCH:
        start_job(walk_thread, action);
        break;
    case RESOLVER_STORE:
        start_write(walk_thread, action->update);
        break;
    case RESOLVER_GUESS:
        start_guess(walk_thread, NET_TASK_OWNER(action->query, struct query, core));
        break;
    }
}

static void on_tick(void *argument)
{
    struct walk_thread *walk_thread = argument;
    readers_report(&walk_thread->readers, clock_steady());
    /* malloc keeps what a burst of walks or a large boundary has freed, unless it is told. */
    struct resolver_stats stats = resolver_stats(walk_thread->resolver);
    uint64_t asks = stats.asks;
    if (asks == walk_thread->asks_at_tick && stats.awaiting_boundary == 0 &&
        (asks - walk_thread->asks_at_trim >= BURST || walk_thread->has_done_bulk_work)) {
        walk_thread->has_done_bulk_work = false;
        walk_thread->asks_at_trim = asks;
        (void)malloc_trim(0);
    }
    walk_thread->asks_at_tick = asks;
}

static struct exchange_settings exchange_settings(const struct settings *settings)
{
    struct exchange_settings exchange = exchange_settings_of(settings->config, settings->tls);
    exchange.prefer = LOST_PREFER_SMALL_VALUES;
    return exchange;
}

static bool init(struct walk_thread *walk_thread, struct error *error)
{
    struct exchange_settings exchange = exchange_settings(walk_thread->settings);
    if (!loop_init(&walk_thread->loop, walk_thread, on_tick, TICK_MS, error) ||
        !readers_open(&walk_thread->readers, walk_thread->daemon->store, walk_thread->daemon->cache,
                      error) ||
        !(walk_thread->exchange = exchange_new(walk_thread->loop.base, &exchange, error)) ||
        !(walk_thread->boundary_thread =
              boundary_thread_new(walk_thread->daemon, walk_thread->settings, error)))
        return false;
    walk_thread->timer = evtimer_new(walk_thread->loop.base, on_timer, walk_thread);
    walk_thread->resolver = resolver_new(act, walk_thread);
    return (walk_thread->timer && walk_thread->resolver) || error_set(error, "out of memory");
}

struct walk_thread *walk_thread_new(struct daemon *daemon, struct settings *settings,
                                    struct error *error)
{
    struct walk_thread *walk_thread =
        aligned_alloc(_Alignof(struct walk_thread), sizeof(*walk_thread));
    if (!walk_thread) {
        error_set(error, "out of memory");
        return NULL;
    }
    *walk_thread = (struct walk_thread){
        .daemon = daemon, .settings = settings_hold(settings), .deadline = INT64_MAX};
    if (init(walk_thread, error))
        return walk_thread;
    walk_thread_free(walk_thread);
    return NULL;
}

bool walk_thread_start(struct walk_thread *walk_thread, struct error *error)
{
    exchange_resume(walk_thread->exchange);
    return boundary_thread_start(walk_thread->boundary_thread, error) &&
           loop_start(&walk_thread->loop, "walker", error);
}

void walk_thread_stop(struct walk_thread *walk_thread)
{
    loop_stop(&walk_thread->loop);
    boundary_thread_stop(walk_thread->boundary_thread);
    walk_thread->stopped = true;
}

void walk_thread_free(struct walk_thread *walk_thread)
{
    if (walk_thread->resolver) {
        do {
            struct resolver_context context = context_of(walk_thread);
            resolver_stop(walk_thread->resolver, &context);
            boundary_thread_flush(walk_thread->boundary_thread);
            writers_flush(walk_thread->daemon->writers);
        } while (loop_flush(&walk_thread->loop));
        resolver_free(walk_thread->resolver);
    }
    boundary_thread_free(walk_thread->boundary_thread);
    if (walk_thread->exchange)
        exchange_free(walk_thread->exchange);
    if (walk_thread->timer)
        event_free(walk_thread->timer);
    loop_free(&walk_thread->loop);
    readers_close(&walk_thread->readers);
    settings_release(walk_thread->settings);
    free(walk_thread);
}

void walk_thread_submit(struct walk_thread *walk_thread, struct query *query)
{
    net_mailbox_post(walk_thread->loop.mailbox, &query->task, on_query);
}

struct boundary_thread *walk_thread_boundaries(const struct walk_thread *walk_thread)
{
    return walk_thread->boundary_thread;
}

bool walk_thread_is_busy(const struct walk_thread *walk_thread)
{
    return atomic_load_explicit(&walk_thread->busy, memory_order_relaxed);
}

static void configure(void *owner, void *argument)
{
    struct walk_thread *walk_thread = owner;
    struct settings *settings = argument;
    struct exchange_settings exchange = exchange_settings(settings);
    struct error error;
    if (!exchange_configure(walk_thread->exchange, &exchange, &error))
        log_at(LOG_ERROR, "other servers are still asked as before: %s", error.message);
    settings_replace(&walk_thread->settings, settings);
}

void walk_thread_configure(struct walk_thread *walk_thread, struct settings *settings)
{
    boundary_thread_configure(walk_thread->boundary_thread, settings);
    loop_call(&walk_thread->loop, configure, settings);
}

static void flush_dns(void *owner, void *argument)
{
    (void)argument;
    struct walk_thread *walk_thread = owner;
    naptr_flush(exchange_dns(walk_thread->exchange));
}

void walk_thread_flush_dns(struct walk_thread *walk_thread)
{
    boundary_thread_flush_dns(walk_thread->boundary_thread);
    loop_call(&walk_thread->loop, flush_dns, NULL);
}

struct status_request {
    struct arena *arena;
    struct walk_thread_status *status;
};

static void copy_status(void *owner, void *argument)
{
    struct walk_thread *walk_thread = owner;
    struct arena *arena = ((struct status_request *)argument)->arena;
    struct walk_thread_status *status = ((struct status_request *)argument)->status;
    const struct select *health = exchange_health(walk_thread->exchange);
    *status = (struct walk_thread_status){
        .resolver = resolver_stats(walk_thread->resolver),
        .dns = naptr_stats(exchange_dns(walk_thread->exchange)),
        .servers_down = exchange_down_count(walk_thread->exchange),
        .pending_writes = walk_thread->writes,
        .dropped_writes = walk_thread->dropped_writes,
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

void walk_thread_status(struct walk_thread *walk_thread, struct arena *arena,
                        struct walk_thread_status *status)
{
    loop_call(&walk_thread->loop, copy_status, &(struct status_request){arena, status});
    if (status->target_count > 0)
        qsort(status->targets, status->target_count, sizeof(*status->targets), compare_targets);
}
