/* A thread that runs an event loop, and takes tasks from other threads. */
#include "loop.h"

#include <event2/event.h>
#include <semaphore.h>
#include <sys/resource.h>
#include <unistd.h>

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
    loop->tick(loop->owner);
}

bool loop_init(struct loop *loop, void *owner, void (*tick)(void *owner), int64_t period,
               struct error *error)
{
    loop->owner = owner;
    loop->tick = tick;
    if (!(loop->base = net_loop_new(error)) ||
        !(loop->mailbox = net_mailbox_new(loop->base, owner, error)))
        return false;
    if (!tick)
        return true;
    if (!(loop->timer = event_new(loop->base, -1, EV_PERSIST, on_tick, loop)))
        return error_set(error, "out of memory");
    loop_arm(loop->timer, period);
    return true;
}

static void *run(void *context)
{
    struct loop *loop = context;
    /* On Linux each thread has a priority of its own. */
    if (loop->yields)
        (void)setpriority(PRIO_PROCESS, (id_t)gettid(), getpriority(PRIO_PROCESS, 0) + 5);
    if (event_base_dispatch(loop->base) != 0)
        log_at(LOG_ERROR, "an event loop has failed");
    return NULL;
}

bool loop_start(struct loop *loop, const char *name, struct error *error)
{
    int cause = pthread_create(&loop->thread, NULL, run, loop);
    if (cause != 0)
        return error_set(error, "cannot start the %s thread: %s", name, strerror(cause));
    (void)pthread_setname_np(loop->thread, name);
    loop->running = true;
    return true;
}

static void on_call(struct net_task *task, void *owner)
{
    struct call *call = NET_TASK_OWNER(task, struct call, task);
    call->function(owner, call->argument);
    sem_post(&call->done);
}

void loop_call(struct loop *loop, void (*function)(void *owner, void *argument), void *argument)
{
    struct call call = {.function = function, .argument = argument};
    sem_init(&call.done, 0, 0);
    net_mailbox_post(loop->mailbox, &call.task, on_call);
    while (sem_wait(&call.done) != 0)
        continue;
    sem_destroy(&call.done);
}

static void on_stop(struct net_task *task, void *owner)
{
    (void)owner;
    event_base_loopbreak(NET_TASK_OWNER(task, struct loop, stop)->base);
}

void loop_stop(struct loop *loop)
{
    if (!loop->running)
        return;
    net_mailbox_post(loop->mailbox, &loop->stop, on_stop);
    pthread_join(loop->thread, NULL);
    loop->running = false;
}

bool loop_flush(struct loop *loop)
{
    return loop->mailbox && net_mailbox_flush(loop->mailbox);
}

void loop_free(struct loop *loop)
{
    if (loop->mailbox)
        net_mailbox_free(loop->mailbox);
    if (loop->timer)
        event_free(loop->timer);
    if (loop->base)
        event_base_free(loop->base);
    *loop = (struct loop){0};
}
