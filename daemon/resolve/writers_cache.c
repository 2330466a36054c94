/* The thread that writes to the cache; the store's writer starts and stops with it. */
#include "writers.h"

#include <event2/event.h>
#include <stdlib.h>

enum { BATCH_MAX = 256, CACHE_TICK_MS = 1000 };

/*
 * A commit writes every page that it has touched, so its cost for each answer falls with the size
 * of the batch. After a batch of FLOOD answers the next is given a moment to fill. Answers that
 * come one at a time are written at once, since the next call may be from the same boundary.
 */
enum { FLOOD = 8, FILL_MS = 20 };

struct writers {
    struct daemon *daemon;
    struct loop cache_loop, store_loop;
    struct event *batch_end; /* runs once the mailbox has delivered what it holds */
    struct writers_write *batch[BATCH_MAX];
    size_t batch_count;
    int64_t fill_until; /* steady */
};

static void apply_batch(struct writers *writers)
{
    struct cache_update *updates[BATCH_MAX];
    size_t count = writers->batch_count;
    if (count == 0)
        return;
    for (size_t i = 0; i < count; i++)
        updates[i] = writers->batch[i]->update;
    cache_apply(writers->daemon->cache, updates, count, clock_wall());
    for (size_t i = 0; i < count; i++)
        net_mailbox_post(writers->batch[i]->mailbox, &writers->batch[i]->task,
                         writers->batch[i]->done);
    writers->batch_count = 0;
    writers->fill_until = count >= FLOOD ? clock_steady() + FILL_MS : 0;
}

static void on_batch_end(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    apply_batch(context);
}

static void on_write(struct net_task *task, void *context)
{
    struct writers *writers = context;
    writers->batch[writers->batch_count++] = NET_TASK_OWNER(task, struct writers_write, task);
    if (writers->batch_count == BATCH_MAX) {
        apply_batch(writers);
    } else if (writers->batch_count == 1) {
        int64_t left = writers->fill_until - clock_steady();
        if (left > 0)
            loop_arm(writers->batch_end, left);
        else
            event_active(writers->batch_end, EV_TIMEOUT, 0);
    }
}

void writers_write(struct writers *writers, struct writers_write *write)
{
    net_mailbox_post(writers->cache_loop.mailbox, &write->task, on_write);
}

struct flush {
    const struct cache_filter *filter;
    uint64_t removed;
};

static void flush_cache(void *context, void *argument)
{
    struct writers *writers = context;
    struct flush *flush = argument;
    apply_batch(writers);
    flush->removed = cache_flush(writers->daemon->cache, flush->filter);
}

uint64_t writers_flush_cache(struct writers *writers, const struct cache_filter *filter)
{
    struct flush flush = {filter};
    loop_call(&writers->cache_loop, flush_cache, &flush);
    return flush.removed;
}

struct marking {
    const struct cache_prefilled *prefilled;
    bool done;
};

static void set_prefilled(void *context, void *argument)
{
    struct writers *writers = context;
    struct marking *marking = argument;
    marking->done = cache_set_prefilled(writers->daemon->cache, marking->prefilled, clock_wall());
}

bool writers_set_prefilled(struct writers *writers, const struct cache_prefilled *prefilled)
{
    struct marking marking = {prefilled};
    loop_call(&writers->cache_loop, set_prefilled, &marking);
    return marking.done;
}

static void maintain_cache(void *context)
{
    struct writers *writers = context;
    struct settings *settings = daemon_settings(writers->daemon);
    cache_maintain(writers->daemon->cache, clock_wall(), settings->config->resolver.stale_max_age);
    settings_release(settings);
}

struct writers *writers_new(struct daemon *daemon, struct error *error)
{
    struct writers *writers = calloc(1, sizeof(*writers));
    error_set(error, "out of memory");
    if (!writers)
        return NULL;
    writers->daemon = daemon;
    if (loop_init(&writers->cache_loop, writers, maintain_cache, CACHE_TICK_MS, error) &&
        writers_store_init(&writers->store_loop, daemon, error) &&
        (writers->batch_end = evtimer_new(writers->cache_loop.base, on_batch_end, writers)))
        return writers;
    writers_free(writers);
    return NULL;
}

bool writers_start(struct writers *writers, struct error *error)
{
    return loop_start(&writers->cache_loop, "cache", error) &&
           loop_start(&writers->store_loop, "store", error);
}

void writers_stop(struct writers *writers)
{
    loop_stop(&writers->cache_loop);
    loop_stop(&writers->store_loop);
}

void writers_flush(struct writers *writers)
{
    loop_flush(&writers->cache_loop);
    apply_batch(writers);
}

void writers_free(struct writers *writers)
{
    if (writers->batch_end)
        event_free(writers->batch_end);
    loop_free(&writers->cache_loop);
    loop_free(&writers->store_loop);
    free(writers);
}
