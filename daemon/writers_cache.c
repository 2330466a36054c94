/* The two threads that write in the background: one to the cache, one to the store. */
#include "writers.h"

#include <event2/event.h>
#include <stdlib.h>

enum { BATCH_MAX = 64, CACHE_TICK_MS = 1000, STORE_TICK_MS = 250 };

struct upkeep {
    struct daemon *daemon;
    struct loop cache_loop, store_loop;
    struct event *batch_end; /* runs once the mailbox has delivered what it holds */
    struct upkeep_write *batch[BATCH_MAX];
    size_t batch_count;
};

static void apply_batch(struct upkeep *upkeep)
{
    struct cache_update *updates[BATCH_MAX];
    size_t count = upkeep->batch_count;
    if (count == 0)
        return;
    for (size_t i = 0; i < count; i++)
        updates[i] = upkeep->batch[i]->update;
    cache_apply(upkeep->daemon->cache, updates, count, clock_wall());
    for (size_t i = 0; i < count; i++)
        net_mailbox_post(upkeep->batch[i]->mailbox, &upkeep->batch[i]->task,
                         upkeep->batch[i]->done);
    upkeep->batch_count = 0;
}

static void on_batch_end(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    apply_batch(context);
}

static void on_write(struct net_task *task, void *context)
{
    struct upkeep *upkeep = context;
    upkeep->batch[upkeep->batch_count++] = NET_TASK_OWNER(task, struct upkeep_write, task);
    if (upkeep->batch_count == BATCH_MAX)
        apply_batch(upkeep);
    else
        event_active(upkeep->batch_end, EV_TIMEOUT, 0);
}

void upkeep_write(struct upkeep *upkeep, struct upkeep_write *write)
{
    net_mailbox_post(upkeep->cache_loop.mailbox, &write->task, on_write);
}

struct flush {
    const struct cache_filter *filter;
    uint64_t removed;
};

static void flush_cache(void *context, void *argument)
{
    struct upkeep *upkeep = context;
    struct flush *flush = argument;
    apply_batch(upkeep);
    flush->removed = cache_flush(upkeep->daemon->cache, flush->filter);
}

uint64_t upkeep_flush_cache(struct upkeep *upkeep, const struct cache_filter *filter)
{
    struct flush flush = {filter};
    loop_call(&upkeep->cache_loop, flush_cache, &flush);
    return flush.removed;
}

static void maintain_cache(void *context)
{
    struct upkeep *upkeep = context;
    struct settings *settings = daemon_settings(upkeep->daemon);
    cache_maintain(upkeep->daemon->cache, clock_wall(), settings->config->resolver.stale_max_age);
    settings_release(settings);
}

static void maintain_store(void *context)
{
    struct upkeep *upkeep = context;
    struct error error;
    if (!store_maintain(upkeep->daemon->store, clock_wall(), &error))
        log_at(LOG_ERROR, "cannot bring the store up to date: %s", error.message);
}

struct upkeep *upkeep_new(struct daemon *daemon, struct error *error)
{
    struct upkeep *upkeep = calloc(1, sizeof(*upkeep));
    error_set(error, "out of memory");
    if (!upkeep)
        return NULL;
    upkeep->daemon = daemon;
    if (loop_init(&upkeep->cache_loop, upkeep, maintain_cache, CACHE_TICK_MS, error) &&
        loop_init(&upkeep->store_loop, upkeep, maintain_store, STORE_TICK_MS, error) &&
        (upkeep->batch_end = evtimer_new(upkeep->cache_loop.base, on_batch_end, upkeep)))
        return upkeep;
    upkeep_free(upkeep);
    return NULL;
}

bool upkeep_start(struct upkeep *upkeep, struct error *error)
{
    return loop_start(&upkeep->cache_loop, "cache", error) &&
           loop_start(&upkeep->store_loop, "store", error);
}

void upkeep_stop(struct upkeep *upkeep)
{
    loop_stop(&upkeep->cache_loop);
    loop_stop(&upkeep->store_loop);
}

void upkeep_flush(struct upkeep *upkeep)
{
    loop_flush(&upkeep->cache_loop);
    apply_batch(upkeep);
}

void upkeep_free(struct upkeep *upkeep)
{
    if (upkeep->batch_end)
        event_free(upkeep->batch_end);
    loop_free(&upkeep->cache_loop);
    loop_free(&upkeep->store_loop);
    free(upkeep);
}
