/* The daemon's one writer of the store: LoST Sync, and changes whose time has come. */
#include "thread.h"

#include "client.h"
#include "upkeep.h"

#include <lostd/net/gzip.h>

#include <event2/event.h>
#include <lostd/store_journal.h>
#include <stdlib.h>

enum {
    TICK_MS = 100,
    MAINTAIN_MS = 250,
    PEERS_WAITING_MAX = 64,
    STRANGERS_WAITING_MAX = 4,
    UNSENT_MAX = 64
};

struct sync_thread {
    struct loop loop;
    struct sync *sync;
    struct sync_client *sync_client;
    struct event *again;
    int64_t next_maintenance;
    uint64_t audited;
    bool stopped;
    atomic_size_t peers_waiting, strangers_waiting;

    /* Messages that could not leave, to be reported once `sync` may be called again. */
    uint64_t unsent[UNSENT_MAX];
    size_t unsent_count;

    struct sync_judgement judgement;
    struct error judgement_error; /* an empty message: none */
};

static void tick(void *context)
{
    struct sync_thread *sync_thread = context;
    if (sync_thread->stopped)
        return;
    if (clock_steady() >= sync_thread->next_maintenance) {
        upkeep_run(&sync_thread->loop, &sync_thread->audited);
        sync_thread->next_maintenance = clock_steady() + MAINTAIN_MS;
    }
    for (size_t count = sync_thread->unsent_count; count > 0; count--)
        sync_on_failure(sync_thread->sync, sync_thread->unsent[--sync_thread->unsent_count],
                        "its certificate could not be read, or memory has run out", 0, 0,
                        clock_now());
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
    if (sync_client_send(sync_thread->sync_client, message))
        return;

    if (sync_thread->unsent_count < UNSENT_MAX)
        sync_thread->unsent[sync_thread->unsent_count++] = message->id;
}

static void on_delivery(void *context, uint64_t id, struct str body, const struct error *failure,
                        int64_t retry_after)
{
    struct sync_thread *sync_thread = context;
    if (failure)
        sync_on_failure(sync_thread->sync, id, failure->message, failure->code, retry_after,
                        clock_now());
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

struct order {
    const char *user;
    sync_command *command;
    void *argument;
    struct error *error;
    bool ok;
};

static void obey(void *context, void *argument)
{
    struct sync_thread *sync_thread = context;
    struct order *order = argument;
    store_set_user(sync_thread->loop.daemon->store, order->user);
    order->ok = order->command(sync_thread->sync, order->argument, order->error);
    store_set_user(sync_thread->loop.daemon->store, NULL);
    loop_arm(sync_thread->again, 0);
}

bool sync_thread_run(struct sync_thread *sync_thread, const char *user, sync_command *command,
                     void *argument, struct error *error)
{
    struct order order = {user, command, argument, error};
    loop_call(&sync_thread->loop, obey, &order);
    return order.ok;
}

static const void *describe(void *owner, struct arena *arena)
{
    struct sync_thread *sync_thread = owner;
    struct sync_thread_status *status = arena_alloc(arena, sizeof(*status));
    if (!status || !sync_status(sync_thread->sync, arena, clock_now(), &status->sync))
        return NULL;
    status->judgement = sync_thread->judgement;
    if (*sync_thread->judgement_error.message)
        status->judgement_error = arena_strdup(arena, sync_thread->judgement_error.message);
    return status;
}

struct loop *sync_thread_loop(struct sync_thread *sync_thread)
{
    return &sync_thread->loop;
}

static void configure(void *owner)
{
    struct sync_thread *sync_thread = owner;
    sync_client_configure(sync_thread->sync_client);
    sync_configure(sync_thread->sync, sync_thread->loop.settings->policy);
    if (sync_judge(sync_thread->sync, clock_now(), &sync_thread->judgement,
                   &sync_thread->judgement_error))
        sync_thread->judgement_error = (struct error){0};
}

static void abandon(void *owner)
{
    ((struct sync_thread *)owner)->stopped = true;
}

static bool create(struct daemon *daemon, struct error *error)
{
    static const struct loop_type type = {"sync",
                                          .yields = true,
                                          .tick = tick,
                                          .period = TICK_MS,
                                          .configure = configure,
                                          .adjust_exchange = loop_exchange_for_urls,
                                          .describe = describe,
                                          .abandon = abandon};
    struct sync_thread *sync_thread = daemon->sync_thread = calloc(1, sizeof(*sync_thread));
    error_set(error, "out of memory");
    return sync_thread && loop_init(&sync_thread->loop, daemon, &type, sync_thread, error) &&
           (sync_thread->sync_client =
                sync_client_new(&sync_thread->loop, on_delivery, sync_thread)) &&
           (sync_thread->again = evtimer_new(sync_thread->loop.base, on_again, sync_thread)) &&
           (sync_thread->sync =
                sync_new(daemon->store, daemon->settings->policy, send_message, sync_thread)) &&
           sync_judge(sync_thread->sync, clock_now(), &sync_thread->judgement, error);
}

static void destroy(struct daemon *daemon)
{
    struct sync_thread *sync_thread = daemon->sync_thread;
    if (!sync_thread)
        return;
    if (sync_thread->sync)
        sync_free(sync_thread->sync);
    if (sync_thread->sync_client)
        sync_client_free(sync_thread->sync_client);
    if (sync_thread->again)
        event_free(sync_thread->again);
    loop_free(&sync_thread->loop);
    free(sync_thread);
}

const struct part sync_thread_part = {create, destroy};
