/* Carries out the resolver's actions, and feeds it what comes of them. */
#include "walk_thread.h"

#include "boundary_thread.h"
#include "cache_thread.h"
#include "daemon/ecrf/log_events.h"
#include "daemon/runtime/jobs.h"
#include "dereference.h"

#include <lostd/exchange.h>

#include <event2/event.h>
#include <malloc.h>
#include <stdlib.h>

#define PREFERENCES LOST_PREFER_SMALL_VALUES ", " LOST_PREFER_STATE

enum { WRITES_MAX = 4096, RESERVE = 64, TICK_MS = 1000, BURST = 100 };

/* An action that is being carried out. */
struct errand {
    struct cache_write write; /* its task serves the other kinds too */
    struct transfer transfer;
    struct walk_thread *walk_thread;
    struct resolver_ask *ask;
    struct exchange_ask *exchange;
    struct log_ask logged;
    struct resolver_job *job;
    struct settings *settings; /* of a job */
    bool reserved, taken;
};

struct walk_thread {
    struct loop loop;
    struct resolver *resolver;
    struct event *timer;
    int64_t deadline;
    size_t writes;
    uint64_t dropped_writes, asks_at_tick, asks_at_trim;
    bool has_done_bulk_work; /* since the last trim */
    struct dereferences dereferences;
    bool busy; /* more than half of max-recursions are in use */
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

/* After each event. */
static void settle(struct walk_thread *walk_thread, const struct resolver_context *context)
{
    bool busy = resolver_stats(walk_thread->resolver).walks > context->settings->max_recursions / 2;
    daemon_set_overloaded(walk_thread->loop.daemon, &walk_thread->busy, busy);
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
    struct resolver_context context = loop_context(&walk_thread->loop);
    walk_thread->deadline = INT64_MAX;
    resolver_on_timer(walk_thread->resolver, &context);
    settle(walk_thread, &context);
}

static void on_query(struct net_task *task, void *argument)
{
    struct walk_thread *walk_thread = argument;
    struct resolver_context context = loop_context(&walk_thread->loop);
    resolver_on_query(walk_thread->resolver, &context,
                      &NET_TASK_OWNER(task, struct query, task)->core);
    settle(walk_thread, &context);
}

static void on_reply(void *argument, const struct exchange_reply *reply)
{
    struct errand *errand = argument;
    struct walk_thread *walk_thread = errand->walk_thread;
    struct resolver_ask *ask = errand->ask;
    struct resolver_context context = loop_context(&walk_thread->loop);
    *resolver_ask_handle(ask) = NULL;
    log_events_answer(walk_thread->loop.daemon->log_events, &errand->logged,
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
        log_events_ask(walk_thread->loop.daemon->log_events, &errand->logged, action->server,
                       action->body);
    errand->exchange =
        exchange_ask(walk_thread->loop.exchange,
                     &(struct exchange_request){
                         .server = action->server,
                         .body = action->body,
                         .prefer = action->wants_region ? PREFERENCES ", " LOST_PREFER_REGION
                                   : action->is_check   ? PREFERENCES ", " LOST_PREFER_CHECK
                                                        : PREFERENCES,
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
    log_events_answer(errand->walk_thread->loop.daemon->log_events, &errand->logged, NULL, STR(""));
    errand_free(errand);
}

static void on_computed(struct net_task *task, void *argument)
{
    struct walk_thread *walk_thread = argument;
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = loop_context(&walk_thread->loop);
    resolver_on_computed(walk_thread->resolver, &context, errand->job);
    errand_free(errand);
    settle(walk_thread, &context);
}

static void compute(struct net_task *task, void *readers)
{
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = readers_context(readers, errand->settings, clock_now());
    resolver_job_run(&context, errand->job);
    readers_report(readers, context.now.steady);
    net_mailbox_post(errand->walk_thread->loop.mailbox, task, on_computed);
}

static void start_job(struct walk_thread *walk_thread, const struct resolver_action *action)
{
    struct errand *errand = errand_new(walk_thread, true);
    if (!errand)
        return;
    errand->job = action->job;
    errand->transfer = (struct transfer){.task = &errand->write.task,
                                         .run = compute,
                                         .job = action->job,
                                         .server = action->server,
                                         .body = action->body,
                                         .validation = action->validation};
    errand->settings = settings_hold(walk_thread->loop.settings);
    walk_thread->has_done_bulk_work |= action->kind == RESOLVER_FETCH || action->bulk;
    if (action->kind == RESOLVER_FETCH)
        boundary_thread_fetch(walk_thread->loop.daemon->boundary_thread, &errand->transfer);
    else
        jobs_post(walk_thread->loop.daemon, action->bulk ? JOB_BACKGROUND : JOB_CALL,
                  &errand->write.task, compute);
}

static void on_stored(struct net_task *task, void *argument)
{
    struct walk_thread *walk_thread = argument;
    struct errand *errand = NET_TASK_OWNER(task, struct errand, write.task);
    struct resolver_context context = loop_context(&walk_thread->loop);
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
    errand->write = (struct cache_write){
        .update = update, .mailbox = walk_thread->loop.mailbox, .done = on_stored};
    if (walk_thread->writes++ < WRITES_MAX) {
        cache_thread_write(walk_thread->loop.daemon->cache_thread, &errand->write);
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
    resolver_guess(&context, &query->core);
    query->give_back(query);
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
        jobs_post(walk_thread->loop.daemon, JOB_CALL,
                  &NET_TASK_OWNER(action->query, struct query, core)->task, guess);
        break;
    }
}

static void on_tick(void *argument)
{
    struct walk_thread *walk_thread = argument;
    readers_report(&walk_thread->loop.readers, clock_steady());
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

void walk_thread_submit(struct walk_thread *walk_thread, struct query *query)
{
    net_mailbox_post(walk_thread->loop.mailbox, &query->task, on_query);
}

static void on_dereference(struct net_task *task, void *owner)
{
    struct walk_thread *walk_thread = owner;
    dereference_start(&walk_thread->dereferences, walk_thread->loop.exchange,
                      NET_TASK_OWNER(task, struct query, task));
}

void walk_thread_dereference(struct walk_thread *walk_thread, struct query *query)
{
    net_mailbox_post(walk_thread->loop.mailbox, &query->task, on_dereference);
}

struct suspicion {
    struct net_task task;
    char server[];
};

static void on_suspicion(struct net_task *task, void *owner)
{
    struct suspicion *suspicion = NET_TASK_OWNER(task, struct suspicion, task);
    exchange_suspect(((struct walk_thread *)owner)->loop.exchange, suspicion->server);
    free(suspicion);
}

void walk_thread_suspect(struct walk_thread *walk_thread, const char *server)
{
    size_t size = strlen(server) + 1;
    struct suspicion *suspicion = malloc(sizeof(*suspicion) + size);
    if (!suspicion)
        return;
    memcpy(suspicion->server, server, size);
    net_mailbox_post(walk_thread->loop.mailbox, &suspicion->task, on_suspicion);
}

static int compare_targets(const void *left, const void *right)
{
    const struct select_health *a = left, *b = right;
    int order = strcmp(a->server, b->server);
    if (order == 0)
        order = strcmp(a->url, b->url);
    return order ? order : memcmp(a->address.ip, b->address.ip, sizeof(a->address.ip));
}

static const void *describe(void *owner, struct arena *arena)
{
    struct walk_thread *walk_thread = owner;
    struct exchange *exchange = walk_thread->loop.exchange;
    const struct select *health = exchange_health(exchange);
    struct walk_thread_status *status = arena_alloc(arena, sizeof(*status));
    if (!status)
        return NULL;
    *status = (struct walk_thread_status){
        .resolver = resolver_stats(walk_thread->resolver),
        .dns = naptr_stats(exchange_dns(exchange)),
        .servers_down = exchange_down_count(exchange),
        .pending_writes = walk_thread->writes,
        .dropped_writes = walk_thread->dropped_writes,
        .dereferences = walk_thread->dereferences.counts,
    };
    for (const struct select_health *from = select_next(health, NULL); from;
         from = select_next(health, from)) {
        struct select_health copy = *from;
        copy.server = arena_strdup(arena, from->server);
        copy.url = arena_strdup(arena, from->url);
        struct select_health *slot =
            arena->failed ? NULL : ARENA_PUSH(arena, status->targets, status->target_count);
        if (!slot)
            return NULL;
        *slot = copy;
    }
    if (status->target_count > 0)
        qsort(status->targets, status->target_count, sizeof(*status->targets), compare_targets);
    return status;
}

struct loop *walk_thread_loop(struct walk_thread *walk_thread)
{
    return &walk_thread->loop;
}

static void adjust_exchange(struct exchange_settings *exchange)
{
    (void)exchange;
}

static void abandon(void *owner)
{
    struct walk_thread *walk_thread = owner;
    struct resolver_context context = loop_context(&walk_thread->loop);
    dereference_abandon(&walk_thread->dereferences);
    if (walk_thread->resolver)
        resolver_stop(walk_thread->resolver, &context);
}

static bool create(struct daemon *daemon, struct error *error)
{
    static const struct loop_type type = {"walker",
                                          .tick = on_tick,
                                          .period = TICK_MS,
                                          .adjust_exchange = adjust_exchange,
                                          .describe = describe,
                                          .abandon = abandon};
    struct walk_thread *walk_thread = daemon->walk_thread = calloc(1, sizeof(*walk_thread));
    error_set(error, "out of memory");
    if (!walk_thread || !loop_init(&walk_thread->loop, daemon, &type, walk_thread, error))
        return false;
    walk_thread->deadline = INT64_MAX;
    exchange_resume(walk_thread->loop.exchange);
    return (walk_thread->timer = evtimer_new(walk_thread->loop.base, on_timer, walk_thread)) &&
           (walk_thread->resolver = resolver_new(act, walk_thread));
}

static void destroy(struct daemon *daemon)
{
    struct walk_thread *walk_thread = daemon->walk_thread;
    if (!walk_thread)
        return;
    if (walk_thread->resolver)
        resolver_free(walk_thread->resolver);
    if (walk_thread->timer)
        event_free(walk_thread->timer);
    loop_free(&walk_thread->loop);
    free(walk_thread);
}

const struct part walk_thread_part = {create, destroy};
