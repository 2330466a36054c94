/* A thread that runs an event loop, and takes tasks from other threads. */
#include "loop.h"

#include <event2/event.h>
#include <semaphore.h>

struct call {
    struct net_task task;
    void (*function)(void *owner, void *argument);
    void *argument;
    sem_t done;
};

void loop_arm(struct event *timer, int64_t milliseconds)
{
    struct timeval delay = {milliseconds / 1000, milliseconds % 1000 * 1000};
    if (event_add(timer, &delay) != 0)
        log_at(LOG_ERROR, "cannot set a timer: out of memory");
}

static void on_tick(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    struct loop *loop = context;
    loop->type->tick(loop->owner);
}

void loop_exchange_for_servers(struct exchange_settings *settings)
{
    settings->data_dir = NULL;
}

void loop_exchange_for_urls(struct exchange_settings *settings)
{
    settings->pin_count = 0;
    settings->data_dir = NULL;
    settings->require_dnssec = false; /* it guards the step from a LoST name to a URL */
}

static struct exchange_settings exchange_settings(const struct loop *loop)
{
    struct exchange_settings settings =
        exchange_settings_of(loop->settings->config, loop->settings->tls);
    loop->type->adjust_exchange(&settings);
    return settings;
}

bool loop_init(struct loop *loop, struct daemon *daemon, const struct loop_type *type, void *owner,
               struct error *error)
{
    *loop = (struct loop){.daemon = daemon,
                          .settings = settings_hold(daemon->settings),
                          .readers.may_be_slow = type->yields,
                          .type = type,
                          .owner = owner,
                          .lock = PTHREAD_MUTEX_INITIALIZER,
                          .status = PUBLICATION_EMPTY};
    TAILQ_INSERT_TAIL(&daemon->loops, loop, link);
    if (!(loop->base = net_loop_new(error)) ||
        !(loop->mailbox = net_mailbox_new(loop->base, owner, error)) ||
        !readers_open(&loop->readers, daemon->store, daemon->cache, error))
        return false;
    if (type->adjust_exchange) {
        struct exchange_settings settings = exchange_settings(loop);
        if (!(loop->exchange = exchange_new(loop->base, &settings, error)))
            return false;
    }
    if (!type->tick)
        return true;
    if (!(loop->timer = event_new(loop->base, -1, EV_PERSIST, on_tick, loop)))
        return error_set(error, "out of memory");
    loop_arm(loop->timer, type->period);
    return true;
}

static void *run(void *context)
{
    struct loop *loop = context;
    if (loop->type->yields)
        net_thread_yield();
    if (loop->type->hurries)
        net_thread_hurry();
    if (event_base_dispatch(loop->base) != 0)
        log_at(LOG_ERROR, "an event loop has failed");
    return NULL;
}

bool loop_start(struct loop *loop, struct error *error)
{
    const char *name = loop->type->name;
    pthread_mutex_lock(&loop->lock);
    int cause = loop->running ? 0 : pthread_create(&loop->thread, NULL, run, loop);
    if (cause == 0)
        (void)pthread_setname_np(loop->thread, name);
    loop->running = cause == 0;
    pthread_mutex_unlock(&loop->lock);
    return cause == 0 || error_set(error, "cannot start the %s thread: %s", name, strerror(cause));
}

static void on_call(struct net_task *task, void *owner)
{
    struct call *call = NET_TASK_OWNER(task, struct call, task);
    call->function(owner, call->argument);
    sem_post(&call->done);
}

/* Does nothing, and returns false, if the loop has a thread. */
static bool call_here(struct loop *loop, void (*function)(void *owner, void *argument),
                      void *argument)
{
    pthread_mutex_lock(&loop->lock);
    bool here = !loop->running;
    if (here)
        function(loop->owner, argument);
    pthread_mutex_unlock(&loop->lock);
    return here;
}

void loop_call(struct loop *loop, void (*function)(void *owner, void *argument), void *argument)
{
    if (call_here(loop, function, argument))
        return;
    struct call call = {.function = function, .argument = argument};
    sem_init(&call.done, 0, 0);
    net_mailbox_post(loop->mailbox, &call.task, on_call);
    while (sem_wait(&call.done) != 0)
        continue;
    sem_destroy(&call.done);
}

void loop_publish(struct loop *loop)
{
    struct arena arena = {0};
    const void *data = loop->type->describe ? loop->type->describe(loop->owner, &arena) : NULL;
    snapshot_publish(&loop->status, &arena, data);
}

static void publish(void *owner, void *loop)
{
    (void)owner;
    loop_publish(loop);
}

static void on_refresh(struct net_task *task, void *owner)
{
    (void)owner;
    struct loop *loop = NET_TASK_OWNER(task, struct loop, refresh);
    loop->refresh_posted = 0;
    loop_publish(loop);
}

struct snapshot *loop_status(struct loop *loop, int64_t patience)
{
    uint64_t next = snapshot_number(&loop->status) + 1;
    int64_t now = clock_steady(), posted = 0;
    if (!call_here(loop, publish, loop) &&
        atomic_compare_exchange_strong(&loop->refresh_posted, &posted, now))
        net_mailbox_post(loop->mailbox, &loop->refresh, on_refresh);
    return snapshot_hold(&loop->status, next, posted ? posted + patience - now : patience);
}

void loop_free(struct loop *loop)
{
    if (!loop->daemon)
        return;
    TAILQ_REMOVE(&loop->daemon->loops, loop, link);
    net_mailbox_free(loop->mailbox);
    exchange_free(loop->exchange);
    if (loop->timer)
        event_free(loop->timer);
    if (loop->base)
        event_base_free(loop->base);
    readers_close(&loop->readers);
    snapshot_release(loop->status.latest);
    settings_release(loop->settings);
}

static bool is_wanted(struct loop *loop)
{
    return !loop->type->is_wanted || loop->type->is_wanted(loop->owner);
}

bool loops_start(struct daemon *daemon, struct error *error)
{
    struct loop *loop;
    TAILQ_FOREACH(loop, &daemon->loops, link)
    {
        /* So that there is a status to show, even if the thread is busy from its start. */
        loop_publish(loop);
        if (is_wanted(loop) && !loop_start(loop, error))
            return false;
    }
    return true;
}

struct change {
    struct loop *loop;
    struct settings *settings;
    bool is_wanted;
};

static void configure(void *owner, void *argument)
{
    struct change *change = argument;
    struct loop *loop = change->loop;
    struct settings *old = loop->settings;
    struct error error;
    loop->settings = settings_hold(change->settings);
    if (loop->exchange) {
        struct exchange_settings settings = exchange_settings(loop);
        if (!exchange_configure(loop->exchange, &settings, &error))
            log_at(LOG_ERROR, "the %s thread still asks other servers as before: %s",
                   loop->type->name, error.message);
    }
    if (loop->type->configure)
        loop->type->configure(owner);
    settings_release(old);
    loop_publish(loop);
    change->is_wanted = is_wanted(loop);
}

void loops_configure(struct daemon *daemon, struct settings *settings)
{
    struct loop *loop;
    TAILQ_FOREACH(loop, &daemon->loops, link)
    {
        struct change change = {loop, settings};
        struct error error;
        loop_call(loop, configure, &change);
        if (change.is_wanted && !loop_start(loop, &error))
            log_at(LOG_ERROR, "%s", error.message);
    }
}

static void flush_dns(void *owner, void *exchange)
{
    (void)owner;
    naptr_flush(exchange_dns(exchange));
}

void loops_flush_dns(struct daemon *daemon)
{
    struct loop *loop;
    TAILQ_FOREACH(loop, &daemon->loops, link)
    {
        if (loop->exchange)
            loop_call(loop, flush_dns, loop->exchange);
    }
}

static void on_stop(struct net_task *task, void *owner)
{
    (void)owner;
    event_base_loopbreak(NET_TASK_OWNER(task, struct loop, stop)->base);
}

void loops_stop(struct daemon *daemon)
{
    struct loop *loop;
    TAILQ_FOREACH_REVERSE(loop, &daemon->loops, loop_list, link)
    {
        if (!loop->running)
            continue;
        net_mailbox_post(loop->mailbox, &loop->stop, on_stop);
        pthread_join(loop->thread, NULL);
        loop->running = false;
    }
}

bool loops_flush(struct daemon *daemon)
{
    bool any = false;
    struct loop *loop;
    TAILQ_FOREACH(loop, &daemon->loops, link)
    {
        any |= loop->mailbox && net_mailbox_flush(loop->mailbox);
    }
    return any;
}

void loops_abandon(struct daemon *daemon)
{
    struct loop *loop;
    TAILQ_FOREACH_REVERSE(loop, &daemon->loops, loop_list, link)
    {
        if (loop->type->abandon)
            loop->type->abandon(loop->owner);
    }
}
