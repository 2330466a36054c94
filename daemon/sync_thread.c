/* The thread that runs LoST Sync. */
#include "sync_thread.h"

#include "sync_client.h"

#include <event2/event.h>
#include <stdlib.h>

enum { TICK_MS = 100, PEERS_WAITING_MAX = 64, STRANGERS_WAITING_MAX = 4, UNSENT_MAX = 64 };

struct syncer {
    struct settings *settings;
    struct loop loop;
    struct sync *sync;
    struct courier *courier;
    struct event *again;
    bool stopped;
    atomic_size_t peers_waiting, strangers_waiting;

    /* Messages that could not leave, to be reported once `sync` may be called again. */
    uint64_t unsent[UNSENT_MAX];
    size_t unsent_count;

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t refreshed;
    struct net_task refresh;
    bool refresh_posted;
    struct arena status_arena;
    struct sync_status status;
};

static void tick(void *context)
{
    struct syncer *syncer = context;
    if (syncer->stopped)
        return;
    for (size_t count = syncer->unsent_count; count > 0; count--)
        sync_on_failure(syncer->sync, syncer->unsent[--syncer->unsent_count], "out of memory", 0,
                        clock_now());
    if (sync_tick(syncer->sync, clock_now()))
        loop_arm(syncer->again, 0);
}

static void on_again(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    tick(context);
}

static void send_message(void *context, const struct sync_message *message)
{
    struct syncer *syncer = context;
    struct error error;
    if (courier_send(syncer->courier, message, &error))
        return;
    log_at(LOG_ERROR, "cannot send to %s: %s", message->url, error.message);
    if (syncer->unsent_count < UNSENT_MAX)
        syncer->unsent[syncer->unsent_count++] = message->id;
}

static void on_delivery(void *context, uint64_t id, struct str body, const struct error *failure)
{
    struct syncer *syncer = context;
    if (failure)
        sync_on_failure(syncer->sync, id, failure->message, failure->code, clock_now());
    else
        sync_on_reply(syncer->sync, id, body, clock_now());
    loop_arm(syncer->again, 0);
}

static atomic_size_t *queue_of(struct syncer *syncer, const struct query *query)
{
    return settings_is_peer(query->settings, query->request->certificate)
               ? &syncer->peers_waiting
               : &syncer->strangers_waiting;
}

static void serve(struct net_task *task, void *context)
{
    struct syncer *syncer = context;
    struct query *query = NET_TASK_OWNER(task, struct query, task);
    const struct net_request *request = query->request;
    char address[NET_ADDRESS_TEXT];
    struct sync_client client = {net_address_format_ip(&request->client, address), request->tls,
                                 request->certificate ? request->certificate->bytes : NULL};
    if (!syncer->stopped)
        sync_serve(syncer->sync, &client, request->body, clock_now(), &query->response);
    atomic_fetch_sub(queue_of(syncer, query), 1);
    query->give_back(query);
    loop_arm(syncer->again, 0);
}

bool syncer_submit(struct syncer *syncer, struct query *query)
{
    atomic_size_t *waiting = queue_of(syncer, query);
    size_t limit = waiting == &syncer->peers_waiting ? PEERS_WAITING_MAX : STRANGERS_WAITING_MAX;
    if (atomic_fetch_add(waiting, 1) >= limit) {
        atomic_fetch_sub(waiting, 1);
        return false;
    }
    net_mailbox_post(syncer->loop.mailbox, &query->task, serve);
    return true;
}

struct syncer *syncer_new(struct daemon *daemon, struct settings *settings, struct error *error)
{
    struct syncer *syncer = calloc(1, sizeof(*syncer));
    error_set(error, "out of memory");
    if (!syncer)
        return NULL;
    syncer->settings = settings_hold(settings);
    pthread_mutex_init(&syncer->lock, NULL);
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&syncer->refreshed, &steady);
    pthread_condattr_destroy(&steady);
    if (loop_init(&syncer->loop, syncer, tick, TICK_MS, error) &&
        (syncer->courier = courier_new(syncer->loop.base, settings, on_delivery, syncer, error)) &&
        (syncer->again = evtimer_new(syncer->loop.base, on_again, syncer)) &&
        (syncer->sync = sync_new(daemon->store, settings->policy, send_message, syncer)))
        return syncer;
    syncer_free(syncer);
    return NULL;
}

bool syncer_start(struct syncer *syncer, struct error *error)
{
    syncer->loop.yields = true;
    return loop_start(&syncer->loop, "sync", error);
}

void syncer_free(struct syncer *syncer)
{
    loop_stop(&syncer->loop);
    syncer->stopped = true;
    loop_flush(&syncer->loop);
    if (syncer->sync)
        sync_free(syncer->sync);
    if (syncer->courier)
        courier_free(syncer->courier);
    if (syncer->again)
        event_free(syncer->again);
    loop_free(&syncer->loop);
    arena_free(&syncer->status_arena);
    pthread_cond_destroy(&syncer->refreshed);
    pthread_mutex_destroy(&syncer->lock);
    settings_release(syncer->settings);
    free(syncer);
}

static void configure(void *context, void *argument)
{
    struct syncer *syncer = context;
    struct settings *settings = argument;
    courier_configure(syncer->courier, settings);
    sync_configure(syncer->sync, settings->policy);
    settings_replace(&syncer->settings, settings);
}

void syncer_configure(struct syncer *syncer, struct settings *settings)
{
    loop_call(&syncer->loop, configure, settings);
}

struct order {
    const char *subject;
    struct error *error;
    bool approve, ok;
};

static void hurry(void *context, void *argument)
{
    struct syncer *syncer = context;
    struct order *order = argument;
    order->ok = sync_now(syncer->sync, order->subject, order->error);
    loop_arm(syncer->again, 0);
}

bool syncer_now(struct syncer *syncer, const char *peer, struct error *error)
{
    struct order order = {peer, error};
    loop_call(&syncer->loop, hurry, &order);
    return order.ok;
}

static void decide(void *context, void *argument)
{
    struct syncer *syncer = context;
    struct order *order = argument;
    order->ok =
        sync_decide(syncer->sync, order->subject, order->approve, clock_now(), order->error);
    loop_arm(syncer->again, 0);
}

bool syncer_decide(struct syncer *syncer, const char *id, bool approve, struct error *error)
{
    struct order order = {id, error, approve};
    loop_call(&syncer->loop, decide, &order);
    return order.ok;
}

static void refresh(struct net_task *task, void *context)
{
    (void)task;
    struct syncer *syncer = context;
    struct arena arena = {0};
    struct sync_status status = {0};
    bool ok = sync_status(syncer->sync, &arena, clock_now(), &status);
    pthread_mutex_lock(&syncer->lock);
    if (ok) {
        struct arena old = syncer->status_arena;
        syncer->status_arena = arena;
        syncer->status = status;
        arena = old;
    }
    syncer->refresh_posted = false;
    pthread_cond_broadcast(&syncer->refreshed);
    pthread_mutex_unlock(&syncer->lock);
    arena_free(&arena);
}

static void copy_status(struct arena *arena, struct sync_status *to, const struct sync_status *from)
{
    *to = (struct sync_status){0};
    for (size_t i = 0; i < from->peer_count; i++) {
        struct sync_peer_status *peer = ARENA_PUSH(arena, to->peers, to->peer_count);
        if (!peer)
            break;
        *peer = from->peers[i];
        peer->name = arena_strdup(arena, peer->name);
        peer->url = arena_strdup(arena, peer->url);
        peer->last_error = arena_strdup(arena, peer->last_error);
    }
    for (size_t i = 0; i < from->approval_count; i++) {
        struct sync_approval *approval = ARENA_PUSH(arena, to->approvals, to->approval_count);
        if (!approval)
            break;
        *approval = from->approvals[i];
        approval->id = arena_strdup(arena, approval->id);
        approval->peer = arena_strdup(arena, approval->peer);
        approval->reason = arena_strdup(arena, approval->reason);
    }
    if (arena->failed)
        *to = (struct sync_status){0};
}

void syncer_status(struct syncer *syncer, struct arena *arena, int64_t patience,
                   struct sync_status *status)
{
    int64_t end = query_clock() / 1000 + patience;
    struct timespec deadline = {end / 1000, end % 1000 * 1000000};
    pthread_mutex_lock(&syncer->lock);
    if (!syncer->refresh_posted)
        net_mailbox_post(syncer->loop.mailbox, &syncer->refresh, refresh);
    syncer->refresh_posted = true;
    while (syncer->refresh_posted &&
           pthread_cond_timedwait(&syncer->refreshed, &syncer->lock, &deadline) == 0)
        continue;
    copy_status(arena, status, &syncer->status);
    pthread_mutex_unlock(&syncer->lock);
}
