/* The thread that runs LoST Sync. */
#include "thread.h"

#include "client.h"

#include <lostd/net/gzip.h>

#include <event2/event.h>
#include <stdlib.h>

enum { TICK_MS = 100, PEERS_WAITING_MAX = 64, STRANGERS_WAITING_MAX = 4, UNSENT_MAX = 64 };

struct sync_thread {
    struct settings *settings;
    struct loop loop;
    struct sync *sync;
    struct sync_client *sync_client;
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
    struct sync_judgement judgement;
    struct error judgement_error; /* an empty message: none */
};

static void tick(void *context)
{
    struct sync_thread *sync_thread = context;
    if (sync_thread->stopped)
        return;
    for (size_t count = sync_thread->unsent_count; count > 0; count--)
        sync_on_failure(sync_thread->sync, sync_thread->unsent[--sync_thread->unsent_count],
                        "out of memory", 0, clock_now());
    if (sync_tick(sync_thread->sync, clock_now()))
        loop_arm(sync_thread->again, 0);
}

static void on_again(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    tick(context);
}

static void send_message(void *context, const struct sync_message *message)
{
    struct sync_thread *sync_thread = context;
    struct error error;
    if (sync_client_send(sync_thread->sync_client, message, &error))
        return;
    log_at(LOG_ERROR, "cannot send to %s: %s", message->url, error.message);
    if (sync_thread->unsent_count < UNSENT_MAX)
        sync_thread->unsent[sync_thread->unsent_count++] = message->id;
}

static void on_delivery(void *context, uint64_t id, struct str body, const struct error *failure)
{
    struct sync_thread *sync_thread = context;
    if (failure)
        sync_on_failure(sync_thread->sync, id, failure->message, failure->code, clock_now());
    else
        sync_on_reply(sync_thread->sync, id, body, clock_now());
    loop_arm(sync_thread->again, 0);
}

static atomic_size_t *queue_of(struct sync_thread *sync_thread, const struct query *query)
{
    return query->request->peer ? &sync_thread->peers_waiting : &sync_thread->strangers_waiting;
}

static void serve(struct net_task *task, void *context)
{
    struct sync_thread *sync_thread = context;
    struct query *query = NET_TASK_OWNER(task, struct query, task);
    const struct net_request *request = query->request;
    char address[NET_ADDRESS_TEXT];
    struct sync_caller client = {net_address_format_ip(&request->client, address), request->tls,
                                 request->certificate != NULL, request->peer};
    if (!sync_thread->stopped)
        sync_serve(sync_thread->sync, &client, query_body(query, SIZE_MAX), clock_now(),
                   &query->response);
    query->gzipped = net_request_accepts_gzip(request) && net_gzip(&query->response);
    atomic_fetch_sub(queue_of(sync_thread, query), 1);
    query->give_back(query);
    loop_arm(sync_thread->again, 0);
}

bool sync_thread_submit(struct sync_thread *sync_thread, struct query *query)
{
    atomic_size_t *waiting = queue_of(sync_thread, query);
    size_t limit =
        waiting == &sync_thread->peers_waiting ? PEERS_WAITING_MAX : STRANGERS_WAITING_MAX;
    if (atomic_fetch_add(waiting, 1) >= limit) {
        atomic_fetch_sub(waiting, 1);
        return false;
    }
    net_mailbox_post(sync_thread->loop.mailbox, &query->task, serve);
    return true;
}

/* While this thread is busy, the operator is shown the last copy, so there must always be one. */
static void keep_status(struct sync_thread *sync_thread)
{
    struct arena arena = {0};
    struct sync_status status = {0};
    bool ok = sync_status(sync_thread->sync, &arena, clock_now(), &status);
    pthread_mutex_lock(&sync_thread->lock);
    if (ok) {
        struct arena old = sync_thread->status_arena;
        sync_thread->status_arena = arena;
        sync_thread->status = status;
        arena = old;
    }
    pthread_mutex_unlock(&sync_thread->lock);
    arena_free(&arena);
}

struct sync_thread *sync_thread_new(struct daemon *daemon, struct settings *settings,
                                    struct error *error)
{
    struct sync_thread *sync_thread = calloc(1, sizeof(*sync_thread));
    error_set(error, "out of memory");
    if (!sync_thread)
        return NULL;
    sync_thread->settings = settings_hold(settings);
    pthread_mutex_init(&sync_thread->lock, NULL);
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&sync_thread->refreshed, &steady);
    pthread_condattr_destroy(&steady);
    if (loop_init(&sync_thread->loop, sync_thread, tick, TICK_MS, error) &&
        (sync_thread->sync_client =
             sync_client_new(sync_thread->loop.base, settings, on_delivery, sync_thread, error)) &&
        (sync_thread->again = evtimer_new(sync_thread->loop.base, on_again, sync_thread)) &&
        (sync_thread->sync =
             sync_new(daemon->store, settings->policy, send_message, sync_thread)) &&
        sync_judge(sync_thread->sync, clock_now(), &sync_thread->judgement, error))
        return sync_thread;
    sync_thread_free(sync_thread);
    return NULL;
}

bool sync_thread_start(struct sync_thread *sync_thread, struct error *error)
{
    keep_status(sync_thread);
    sync_thread->loop.yields = true;
    return loop_start(&sync_thread->loop, "sync", error);
}

void sync_thread_free(struct sync_thread *sync_thread)
{
    loop_stop(&sync_thread->loop);
    sync_thread->stopped = true;
    loop_flush(&sync_thread->loop);
    if (sync_thread->sync)
        sync_free(sync_thread->sync);
    if (sync_thread->sync_client)
        sync_client_free(sync_thread->sync_client);
    if (sync_thread->again)
        event_free(sync_thread->again);
    loop_free(&sync_thread->loop);
    arena_free(&sync_thread->status_arena);
    pthread_cond_destroy(&sync_thread->refreshed);
    pthread_mutex_destroy(&sync_thread->lock);
    settings_release(sync_thread->settings);
    free(sync_thread);
}

static void configure(void *context, void *argument)
{
    struct sync_thread *sync_thread = context;
    struct settings *settings = argument;
    sync_client_configure(sync_thread->sync_client, settings);
    sync_configure(sync_thread->sync, settings->policy);
    settings_replace(&sync_thread->settings, settings);
    struct sync_judgement judgement;
    struct error error;
    bool judged = sync_judge(sync_thread->sync, clock_now(), &judgement, &error);
    keep_status(sync_thread);
    pthread_mutex_lock(&sync_thread->lock);
    sync_thread->judgement = judgement;
    error_set(&sync_thread->judgement_error, "%s", judged ? "" : error.message);
    pthread_mutex_unlock(&sync_thread->lock);
}

void sync_thread_configure(struct sync_thread *sync_thread, struct settings *settings)
{
    loop_call(&sync_thread->loop, configure, settings);
}

bool sync_thread_judgement(struct sync_thread *sync_thread, struct sync_judgement *judgement,
                           struct error *error)
{
    pthread_mutex_lock(&sync_thread->lock);
    *judgement = sync_thread->judgement;
    bool ok = !*sync_thread->judgement_error.message ||
              error_set(error, "%s", sync_thread->judgement_error.message);
    pthread_mutex_unlock(&sync_thread->lock);
    return ok;
}

struct order {
    sync_command *command;
    void *argument;
    struct error *error;
    bool ok;
};

static void obey(void *context, void *argument)
{
    struct sync_thread *sync_thread = context;
    struct order *order = argument;
    order->ok = order->command(sync_thread->sync, order->argument, order->error);
    loop_arm(sync_thread->again, 0);
}

bool sync_thread_run(struct sync_thread *sync_thread, sync_command *command, void *argument,
                     struct error *error)
{
    struct order order = {command, argument, error};
    loop_call(&sync_thread->loop, obey, &order);
    return order.ok;
}

static void refresh(struct net_task *task, void *context)
{
    (void)task;
    struct sync_thread *sync_thread = context;
    keep_status(sync_thread);
    pthread_mutex_lock(&sync_thread->lock);
    sync_thread->refresh_posted = false;
    pthread_cond_broadcast(&sync_thread->refreshed);
    pthread_mutex_unlock(&sync_thread->lock);
}

static struct sync_approval *copy_approvals(struct arena *arena, const struct sync_approval *from,
                                            size_t count)
{
    struct sync_approval *to = arena_array(arena, count + 1, sizeof(*to));
    for (size_t i = 0; to && i < count; i++)
        to[i] = (struct sync_approval){
            arena_strdup(arena, from[i].id), arena_strdup(arena, from[i].peer),
            arena_strdup(arena, from[i].reason), from[i].since, from[i].records};
    return to;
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
    to->approvals = copy_approvals(arena, from->approvals, from->approval_count);
    to->approval_count = from->approval_count;
    to->rejections = copy_approvals(arena, from->rejections, from->rejection_count);
    to->rejection_count = from->rejection_count;
    if (arena->failed)
        *to = (struct sync_status){0};
}

void sync_thread_status(struct sync_thread *sync_thread, struct arena *arena, int64_t patience,
                        struct sync_status *status)
{
    int64_t end = query_clock() / 1000 + patience;
    struct timespec deadline = {end / 1000, end % 1000 * 1000000};
    pthread_mutex_lock(&sync_thread->lock);
    if (!sync_thread->refresh_posted)
        net_mailbox_post(sync_thread->loop.mailbox, &sync_thread->refresh, refresh);
    sync_thread->refresh_posted = true;
    while (sync_thread->refresh_posted &&
           pthread_cond_timedwait(&sync_thread->refreshed, &sync_thread->lock, &deadline) == 0)
        continue;
    copy_status(arena, status, &sync_thread->status);
    pthread_mutex_unlock(&sync_thread->lock);
}
