/*
 * A thread that takes requests, and answers those that need no waiting. Such an answer takes no
 * lock, allocates nothing and writes to nothing that another thread writes to.
 */
#include "worker.h"

#include "daemon/ecrf/log_events.h"
#include "daemon/ecrf/web_services.h"
#include "daemon/follow/thread.h"
#include "daemon/query/call.h"
#include "daemon/resolve/walk_thread.h"
#include "daemon/runtime/jobs.h"
#include "daemon/sync/thread.h"
#include "daemon/verify/verify.h"
#include "health.h"

#include <lostd/net/gzip.h>

#include <stdlib.h>

enum {
    TICK_MS = 100,
    LAG_MS = 100,  /* a tick this late, */
    LAG_TICKS = 3, /* this many times in a row, means that the loop is behind */
    POOL_LONG = 64,
    POOL_FULL = 256,
    SPARE_QUERIES = 32,
    PREFETCHES_MAX = 256,
    SAMPLE_MICROSECONDS = 1000000,
    BULK_RESPONSE = 1 << 20,
    PLAIN_UNASKED_VALUE = 2800, /* a response to a lostd, with a boundary in place of its key */
};

struct worker {
    _Alignas(128) struct counters counters;
    struct loop loop;
    struct net_server *server;

    struct query *spares[SPARE_QUERIES];
    size_t spare_count;
    size_t
        prefetches; /* with the walk thread; no connection bounds them, as it does other queries */

    int64_t last_tick, next_sample;
    unsigned late_ticks;
    bool overloaded;

    struct net_task drain;
    net_task_fn *drained;
};

static void proceed(struct worker *worker, struct query *query);

static void refuse(struct worker *worker, struct net_request *request, enum refusal reason,
                   int status, struct str text)
{
    static const struct net_header allow = {"Allow", "POST"}, retry = {"Retry-After", "1"};
    const struct net_header *header = status == 405 ? &allow : status == 413 ? NULL : &retry;
    counter_add(&worker->counters.refused[reason], 1);
    net_request_reply(request, &(struct net_reply){status, "text/plain; charset=utf-8", text,
                                                   header, header ? 1 : 0});
}

static void on_return(struct net_task *task, void *context)
{
    proceed(context, NET_TASK_OWNER(task, struct query, task));
}

static void send_home(struct query *query)
{
    struct worker *worker = query->owner;
    net_mailbox_post(worker->loop.mailbox, &query->task, on_return);
}

static struct query *take_query(struct worker *worker)
{
    if (worker->spare_count > 0)
        return worker->spares[--worker->spare_count];
    struct query *query = calloc(1, sizeof(*query));
    if (query) {
        query->owner = worker;
        query->give_back = send_home;
    }
    return query;
}

static void put_query(struct worker *worker, struct query *query)
{
    if (query->is_away)
        settings_release(query->settings);
    if (worker->spare_count < SPARE_QUERIES) {
        query_reset(query);
        worker->spares[worker->spare_count++] = query;
    } else {
        query_free_memory(query);
        free(query);
    }
}

static void refuse_query(struct worker *worker, struct query *query, enum refusal reason,
                         int status, struct str text)
{
    refuse(worker, query->request, reason, status, text);
    put_query(worker, query);
}

/* Once the query is on another thread, a reload may replace the worker's settings. */
static void prepare_to_leave(struct query *query)
{
    if (!query->is_away)
        settings_hold(query->settings);
    query->is_away = true;
}

static void shed(struct query *query)
{
    query_fail(query, LOST_INTERNAL_ERROR, "the server is overloaded; try again or ask another");
    query->core.shed = true;
}

static void compute_answer(struct net_task *task, void *context)
{
    struct query *query = NET_TASK_OWNER(task, struct query, task);
    struct instant now = clock_now();
    /* A call whose first location has timed out may have a second that is cached. */
    if (!query->call &&
        now.steady - query->started / 1000 > query->settings->config->resolver.timeout)
        shed(query);
    else
        query_answer(query, context, now);
    if (query->stage == QUERY_TO_ANSWER)
        shed(query);
    readers_report(context, now.steady);
    send_home(query);
}

static void compute_finish(struct net_task *task, void *context)
{
    struct query *query = NET_TASK_OWNER(task, struct query, task);
    /* A call that has queued this long behind other large boundaries goes with a reference. */
    if (query->core.request.query == LOST_FIND_SERVICE &&
        clock_steady() - query->started / 1000 > query->settings->config->resolver.timeout)
        query->core.values_size = 0;
    query_finish(query, context);
    if (net_request_accepts_gzip(query->request) && !query->response.failed) {
        const struct worker *worker = query->owner;
        log_events_response(worker->loop.daemon->log_events, query);
        query->response_logged = true;
        query->gzipped = net_gzip(&query->response);
    }
    send_home(query);
}

/* Only calls use the class of calls, so that nothing else can make them wait. */
static bool try_job(struct worker *worker, struct query *query, bool is_bulk, net_task_fn *run)
{
    const struct lost_request *request = &query->core.request;
    bool is_call = !query->parsed || (request->query == LOST_FIND_SERVICE && !request->validate);
    enum job_class kind = is_bulk ? JOB_BACKGROUND : is_call ? JOB_CALL : JOB_CLIENT;
    if (jobs_waiting(worker->loop.daemon, kind) >= POOL_FULL)
        return false;
    prepare_to_leave(query);
    jobs_post(worker->loop.daemon, kind, &query->task, run);
    return true;
}

static bool try_finish_elsewhere(struct worker *worker, struct query *query)
{
    size_t size = query->response.len + query->core.values_size;
    size_t small = query->core.request.small_by_value ? PLAIN_UNASKED_VALUE : QUERY_SMALL_BODY;
    if (query->dialect == QUERY_CALL)
        return false;
    if (query->core.values_size == 0 &&
        (size <= small ||
         (query->dialect != QUERY_2006 && !net_request_accepts_gzip(query->request))))
        return false;
    return try_job(worker, query, size > BULK_RESPONSE, compute_finish);
}

static void count(struct counters *counters, const struct query *query, int64_t elapsed)
{
    const struct resolver_query *core = &query->core;
    counter_add(&counters->queries[query_type(query)][query_outcome(query)], 1);
    counter_add(&counters->fallbacks[core->fallback], 1);
    if (query->parsed && core->request.query == LOST_FIND_SERVICE &&
        core->request.path.count == 0) {
        counter_add(&counters->unrouted, core->outcome == LOST_ERROR);
        counter_add(&counters->defaulted, core->is_default);
    }
    if (core->shed)
        counter_add(&counters->refused[REFUSED_OVERLOAD], 1);
    else if (query->decided)
        latency_record(&counters->latency[core->origin], (uint64_t)elapsed);
}

static void record(struct worker *worker, struct query *query)
{
    int64_t elapsed = clock_microseconds() - query->started;
    /* Anyone can claim to be checking, so that keeps a query out of no log. */
    if (!query->core.request.is_check)
        count(&worker->counters, query, elapsed);
    if (query->settings->config->query_log)
        query_log(query, elapsed);
    if (!query->response_logged)
        log_events_response(worker->loop.daemon->log_events, query);
    if (query->core.is_unproven && query->started >= worker->next_sample) {
        worker->next_sample = query->started + SAMPLE_MICROSECONDS;
        verify_note_hit(worker->loop.daemon->verify, &query->core.request);
    }
}

static void reply(struct worker *worker, struct query *query)
{
    bool sync = query->dialect == QUERY_SYNC;
    if (query->response.failed || query->response.len == 0) {
        refuse(worker, query->request, REFUSED_OVERLOAD, 503, STR("out of memory\n"));
    } else {
        if (!sync && query->dialect != QUERY_FOLLOW)
            record(worker, query);
        bool is_call = query->dialect == QUERY_CALL;
        int status =
            is_call ? call_write_reply(query, &worker->loop.readers) : query_http_status(query);
        net_request_reply(query->request,
                          &(struct net_reply){status,
                                              is_call ? "application/json"
                                              : sync  ? SYNC_MEDIA_TYPE
                                                      : LOST_MEDIA_TYPE,
                                              buf_str(&query->response), .gzipped = query->gzipped,
                                              .storage = &query->response});
    }
    query->request = NULL;
}

static void pass_to_sync_thread(struct worker *worker, struct query *query)
{
    prepare_to_leave(query);
    query->stage = QUERY_TO_REPLY;
    if (!sync_thread_submit(worker->loop.daemon->sync_thread, query))
        refuse_query(worker, query, REFUSED_OVERLOAD, 503, STR("too many Sync requests\n"));
}

/* `after` is the stage in which the query comes back. */
static void pass_to_walk_thread(struct worker *worker, struct query *query, enum query_stage after)
{
    prepare_to_leave(query);
    query->stage = after;
    log_events_query(worker->loop.daemon->log_events, query);
    walk_thread_submit(worker->loop.daemon->walk_thread, query);
}

static void prefetch_or_finish(struct worker *worker, struct query *query)
{
    if (query->prefetch && !worker->loop.daemon->draining && worker->prefetches < PREFETCHES_MAX) {
        worker->prefetches++;
        buf_clear(&query->response);
        pass_to_walk_thread(worker, query, QUERY_PREFETCHED);
    } else {
        put_query(worker, query);
    }
}

/* Takes the query through its stages, until it is finished or has left for another thread. */
static void proceed(struct worker *worker, struct query *query)
{
    for (;;) {
        switch (query->stage) {
        case QUERY_TO_ANSWER:
            if (try_job(worker, query, false, compute_answer))
                return;
            shed(query);
            break;
        case QUERY_TO_SYNC:
            pass_to_sync_thread(worker, query);
            return;
        case QUERY_TO_FOLLOW:
            prepare_to_leave(query);
            query->stage = QUERY_TO_REPLY;
            if (!follow_thread_submit(worker->loop.daemon->follow_thread, query))
                refuse_query(worker, query, REFUSED_OVERLOAD, 503, STR("too many followers\n"));
            return;
        case QUERY_TO_DEREFERENCE:
            prepare_to_leave(query);
            query->stage = QUERY_TO_ANSWER;
            walk_thread_dereference(worker->loop.daemon->walk_thread, query);
            return;
        case QUERY_TO_WALK:
            pass_to_walk_thread(worker, query, QUERY_TO_FINISH);
            return;
        case QUERY_TO_FINISH:
            if (call_tries_again(query))
                break;
            if (try_finish_elsewhere(worker, query))
                return;
            query_finish(query, &worker->loop.readers);
            break;
        case QUERY_TO_REPLY:
            reply(worker, query);
            prefetch_or_finish(worker, query);
            return;
        case QUERY_PREFETCHED:
            worker->prefetches--;
            put_query(worker, query);
            return;
        }
    }
}

static void examine(struct worker *worker, struct query *query, struct instant now)
{
    const struct config *config = query->settings->config;
    const struct net_request *request = query->request;
    bool allowed = net_cidrs_contain(config->allow_query, &request->client);
    bool large = request->body.len > QUERY_SMALL_BODY;
    query->core.may_recurse = net_cidrs_contain(config->allow_recursion, &request->client);
    query->core.overloaded =
        atomic_load_explicit(&worker->loop.daemon->overloaded, memory_order_relaxed) > 0;
    if (large || !allowed)
        query_peek(query, &worker->loop.readers);
    if (query->dialect == QUERY_SYNC) {
        /* Sync knows its own: allow-query does not apply. */
    } else if (request->body.len > config->max_request_size) {
        refuse_query(worker, query, REFUSED_HTTP, 413, STR("the query is too large\n"));
        return;
    } else if (!allowed) {
        counter_add(&worker->counters.refused[REFUSED_ACCESS], 1);
        query_fail(query, LOST_FORBIDDEN, "this server does not take queries from your address");
    } else if (!large) {
        query_answer(query, &worker->loop.readers, now);
    }
    proceed(worker, query);
}

static bool within_rate(const struct worker *worker, const struct query *query, int64_t steady)
{
    const struct config *config = query->settings->config;
    return config->rate_limit == 0 || query->request->peer ||
           net_limiter_admit(worker->loop.daemon->limiter, &query->request->client,
                             (unsigned)config->rate_limit, (unsigned)config->rate_burst, steady);
}

static void on_request(struct net_request *request, void *context)
{
    struct worker *worker = context;
    if (health_serve(worker->loop.daemon, worker->loop.readers.store_reader,
                     worker->loop.settings->config, request) ||
        web_services_take(worker->loop.daemon->web_services, worker->loop.settings, request,
                          worker->loop.mailbox))
        return;
    if (request->method != NET_POST) {
        refuse(worker, request, REFUSED_HTTP, 405,
               STR("this is a LoST server (RFC 5222): send a query with POST\n"));
        return;
    }
    struct query *query = take_query(worker);
    if (!query) {
        refuse(worker, request, REFUSED_OVERLOAD, 503, STR("out of memory\n"));
        return;
    }
    query_begin(query, worker->loop.settings, request);
    struct instant now = {clock_wall(), query->started / 1000};
    if (within_rate(worker, query, now.steady))
        examine(worker, query, now);
    else
        refuse_query(worker, query, REFUSED_RATE, 429, STR("too many requests\n"));
}

static void on_tick(void *context)
{
    struct worker *worker = context;
    int64_t now = clock_steady();
    bool late = worker->last_tick && now - worker->last_tick >= TICK_MS + LAG_MS;
    worker->late_ticks = late ? worker->late_ticks + 1 : 0;
    worker->last_tick = now;
    bool overloaded =
        worker->late_ticks >= LAG_TICKS || jobs_waiting(worker->loop.daemon, JOB_CALL) >= POOL_LONG;
    if (overloaded && !worker->overloaded)
        log_at(LOG_WARNING, "overloaded: shedding validation and list queries");
    daemon_set_overloaded(worker->loop.daemon, &worker->overloaded, overloaded);
    readers_report(&worker->loop.readers, now);
}

static struct net_server_settings server_settings(const struct settings *settings)
{
    const struct config *config = settings->config;
    return (struct net_server_settings){
        .tls = config->tls.certificate ? settings->tls : NULL,
        .max_header_size = config->max_header_size,
        .max_request_size = config->max_request_size,
        .max_peer_size = config->max_sync_size,
        .max_connections = (settings->max_connections + config->workers - 1) / config->workers,
        .request_timeout_ms = (int)config->request_timeout,
        .idle_timeout_ms = (int)config->idle_timeout,
        .peers = settings->peers,
        .peer_count = settings->peer_count,
        .require_client_certificate = config->require_client_certificate,
        .trusted_proxies = config->trusted_proxies,
        .proxy_listeners = settings->proxy_listeners,
        .proxy_listener_count = config->proxy_protocol.count,
    };
}

static void configure(void *owner)
{
    struct worker *worker = owner;
    struct net_server_settings limits = server_settings(worker->loop.settings);
    struct error error;
    if (!net_server_configure(worker->server, &limits, &error))
        log_at(LOG_ERROR, "a worker keeps its old rules for connections: %s", error.message);
}

static bool add_worker(struct daemon *daemon, struct error *error)
{
    static const struct loop_type type = {"worker", .hurries = true, .tick = on_tick,
                                          .period = TICK_MS, .configure = configure};
    struct worker *worker = aligned_alloc(_Alignof(struct worker), sizeof(*worker));
    if (!worker)
        return error_set(error, "out of memory");
    *worker = (struct worker){0};
    size_t index = daemon->worker_count++;
    daemon->workers[index] = worker;
    struct net_server_settings limits = server_settings(daemon->settings);
    bool ok =
        loop_init(&worker->loop, daemon, &type, worker, error) &&
        (worker->server = net_server_new(worker->loop.base, &limits, on_request, worker, error));
    for (size_t i = 0; ok && i < daemon->settings->config->listen.count; i++)
        ok = net_server_listen(worker->server, daemon->listeners[i], index, error);
    return ok;
}

static bool create(struct daemon *daemon, struct error *error)
{
    size_t count = daemon->settings->config->workers;
    daemon->workers = calloc(count, sizeof(*daemon->workers));
    if (!daemon->workers)
        return error_set(error, "out of memory");
    bool ok = true;
    while (ok && daemon->worker_count < count)
        ok = add_worker(daemon, error);
    return ok;
}

static void on_drained(void *context)
{
    struct worker *worker = context;
    net_mailbox_post(worker->loop.daemon->mailbox, &worker->drain, worker->drained);
}

static void on_drain(struct net_task *task, void *context)
{
    (void)task;
    struct worker *worker = context;
    net_server_drain(worker->server, on_drained, worker);
}

void worker_drain(struct worker *worker, net_task_fn *done)
{
    worker->drained = done;
    net_mailbox_post(worker->loop.mailbox, &worker->drain, on_drain);
}

static void worker_free(struct worker *worker)
{
    if (worker->server)
        net_server_free(worker->server);
    while (worker->spare_count > 0) {
        struct query *query = take_query(worker);
        query_free_memory(query);
        free(query);
    }
    loop_free(&worker->loop);

    free(worker);
}

static void destroy(struct daemon *daemon)
{
    for (size_t i = 0; i < daemon->worker_count; i++)
        worker_free(daemon->workers[i]);
    free(daemon->workers);
}

const struct part workers_part = {create, destroy};

void worker_totals(const struct daemon *daemon, struct counters *total)
{
    for (size_t i = 0; i < daemon->worker_count; i++) {
        counters_add(total, &daemon->workers[i]->counters);
        for (enum net_counter counter = 0; counter < NET_COUNTER_COUNT; counter++)
            counter_add(&total->net[counter],
                        net_server_count(daemon->workers[i]->server, counter));
    }
}
