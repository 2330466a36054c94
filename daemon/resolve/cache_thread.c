/* The one thread that writes to the cache. */
#include "cache_thread.h"

#include <event2/event.h>
#include <stdlib.h>

enum { BATCH_MAX = 256, CACHE_TICK_MS = 1000 };

/*
 * A commit writes every page that it has touched, so its cost for each answer falls with the size
 * of the batch. After a batch of FLOOD answers the next is given a moment to fill. Answers that
 * come one at a time are written at once, since the next call may be from the same boundary.
 */
enum { FLOOD = 8, FILL_MS = 20 };

struct cache_thread {
    struct loop loop;
    struct event *batch_end; /* runs once the mailbox has delivered what it holds */
    struct cache_write *batch[BATCH_MAX];
    size_t batch_count;
    int64_t fill_until; /* steady */
};

static void apply_batch(void *owner)
{
    struct cache_thread *thread = owner;
    struct cache_update *updates[BATCH_MAX];
    size_t count = thread->batch_count;
    if (count == 0)
        return;
    for (size_t i = 0; i < count; i++)
        updates[i] = thread->batch[i]->update;
    cache_apply(thread->loop.daemon->cache, updates, count, clock_wall());
    for (size_t i = 0; i < count; i++)
        net_mailbox_post(thread->batch[i]->mailbox, &thread->batch[i]->task,
                         thread->batch[i]->done);
    thread->batch_count = 0;
    thread->fill_until = count >= FLOOD ? clock_steady() + FILL_MS : 0;
}

static void on_batch_end(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    apply_batch(context);
}

static void on_write(struct net_task *task, void *context)
{
    struct cache_thread *thread = context;
    thread->batch[thread->batch_count++] = NET_TASK_OWNER(task, struct cache_write, task);
    if (thread->batch_count == BATCH_MAX) {
        apply_batch(thread);
    } else if (thread->batch_count == 1) {
        int64_t left = thread->fill_until - clock_steady();
        if (left > 0)
            loop_arm(thread->batch_end, left);
        else
            event_active(thread->batch_end, EV_TIMEOUT, 0);
    }
}

void cache_thread_write(struct cache_thread *thread, struct cache_write *write)
{
    net_mailbox_post(thread->loop.mailbox, &write->task, on_write);
}

struct call {
    void (*function)(struct cache *cache, void *argument);
    void *argument;
};

static void on_call(void *owner, void *argument)
{
    struct cache_thread *thread = owner;
    const struct call *call = argument;
    apply_batch(thread);
    call->function(thread->loop.daemon->cache, call->argument);
}

void cache_thread_call(struct cache_thread *thread,
                       void (*function)(struct cache *cache, void *argument), void *argument)
{
    loop_call(&thread->loop, on_call, &(struct call){function, argument});
}

static void maintain(void *owner)
{
    const struct loop *loop = &((struct cache_thread *)owner)->loop;
    cache_maintain(loop->daemon->cache, clock_wall(),
                   loop->settings->config->resolver.stale_max_age);
}

static bool create(struct daemon *daemon, struct error *error)
{
    static const struct loop_type type = {"cache", .tick = maintain, .period = CACHE_TICK_MS,
                                          .abandon = apply_batch};
    struct cache_thread *thread = daemon->cache_thread = calloc(1, sizeof(*thread));
    error_set(error, "out of memory");
    return thread && loop_init(&thread->loop, daemon, &type, thread, error) &&
           (thread->batch_end = evtimer_new(thread->loop.base, on_batch_end, thread));
}

static void destroy(struct daemon *daemon)
{
    struct cache_thread *thread = daemon->cache_thread;
    if (!thread)
        return;
    if (thread->batch_end)
        event_free(thread->batch_end);
    loop_free(&thread->loop);
    free(thread);
}

const struct part cache_thread_part = {create, destroy};
