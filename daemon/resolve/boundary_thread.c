/* Fetching boundaries, and the threads for bulk work. */
#include "boundary_thread.h"

#include <lostd/exchange.h>

#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    BULK_THREADS = 2,
    NICENESS = 5,
    /* Milliseconds. A slow link may take minutes, but a server that says nothing is given up. */
    TRANSFER_TIMEOUT = 300000,
    STALL_TIMEOUT = 10000,
    SMALL_REPLY = 24 << 10, /* read on the loop, so that it does not queue behind large ones */
};

struct boundary_thread {
    struct loop loop;
    struct exchange *exchange;
    LIST_HEAD(, transfer) transfers;
    struct readers readers, bulk_readers[BULK_THREADS];
    struct net_pool *pool;
    bool stopped;
};

static struct exchange_settings exchange_settings(const struct settings *settings)
{
    struct exchange_settings exchange = exchange_settings_of(settings->config, settings->tls);
    /*
     * A transfer is slow by nature. Trying a second address beside it would only halve its speed.
     */
    exchange.hedge_delay = TRANSFER_TIMEOUT;
    exchange.stall_timeout = STALL_TIMEOUT > exchange.timeout ? STALL_TIMEOUT : exchange.timeout;
    exchange.prefer = LOST_PREFER_SMALL_VALUES;
    exchange.data_dir = NULL;
    return exchange;
}

static void run_bulk_work(struct net_task *task, void *readers)
{
    /* On Linux each thread has a priority of its own, and the process's is its first thread's. */
    (void)setpriority(PRIO_PROCESS, (id_t)gettid(),
                      getpriority(PRIO_PROCESS, (id_t)getpid()) + NICENESS);
    NET_TASK_OWNER(task, struct bulk_work, task)->run(task, readers);
    readers_report(readers, clock_steady());
}

void boundary_thread_work(struct boundary_thread *thread, struct bulk_work *work)
{
    if (thread->stopped)
        work->run(&work->task, &thread->readers);
    else
        net_pool_post(thread->pool, &work->task, run_bulk_work);
}

size_t boundary_thread_waiting(const struct boundary_thread *thread)
{
    return net_pool_waiting(thread->pool);
}

static void fail(struct transfer *transfer, const char *cause)
{
    struct error error;
    error_set(&error, "%s", cause);
    resolver_job_set_failure(transfer->job, &error, false);
    transfer->work.run(&transfer->work.task, &transfer->thread->readers);
}

static void on_reply(void *context, const struct exchange_reply *reply)
{
    struct transfer *transfer = context;
    bool large = !reply->error && reply->body.len > SMALL_REPLY;
    LIST_REMOVE(transfer, link);
    if (reply->error)
        resolver_job_set_failure(transfer->job, reply->error, reply->too_large);
    else
        resolver_job_set_reply(transfer->job, reply->storage);
    if (large)
        boundary_thread_work(transfer->thread, &transfer->work);
    else
        transfer->work.run(&transfer->work.task, &transfer->thread->readers);
}

static void on_fetch(struct net_task *task, void *context)
{
    struct boundary_thread *thread = context;
    struct transfer *transfer = NET_TASK_OWNER(task, struct transfer, work.task);
    transfer->ask = thread->stopped
                        ? NULL
                        : exchange_ask(thread->exchange, &(struct exchange_request){
                                                             .server = transfer->server,
                                                             .body = transfer->body,
                                                             .validation = transfer->validation,
                                                             .timeout = TRANSFER_TIMEOUT,
                                                             .done = on_reply,
                                                             .context = transfer,
                                                         });
    if (transfer->ask)
        LIST_INSERT_HEAD(&thread->transfers, transfer, link);
    else
        fail(transfer, thread->stopped ? "the server is stopping" : "out of memory");
}

void boundary_thread_fetch(struct boundary_thread *thread, struct transfer *transfer)
{
    transfer->thread = thread;
    net_mailbox_post(thread->loop.mailbox, &transfer->work.task, on_fetch);
}

static bool init(struct boundary_thread *thread, struct daemon *daemon,
                 const struct settings *settings, struct error *error)
{
    struct exchange_settings exchange = exchange_settings(settings);
    void *contexts[BULK_THREADS];
    thread->loop.yields = thread->readers.may_be_slow = true;
    bool ok = loop_init(&thread->loop, thread, NULL, 0, error) &&
              readers_open(&thread->readers, daemon->store, daemon->cache, error) &&
              (thread->exchange = exchange_new(thread->loop.base, &exchange, error));
    for (size_t i = 0; ok && i < BULK_THREADS; i++) {
        contexts[i] = &thread->bulk_readers[i];
        thread->bulk_readers[i].may_be_slow = true;
        ok = readers_open(&thread->bulk_readers[i], daemon->store, daemon->cache, error);
    }
    return ok && (thread->pool = net_pool_new("bulk", BULK_THREADS, contexts, error));
}

struct boundary_thread *boundary_thread_new(struct daemon *daemon, const struct settings *settings,
                                            struct error *error)
{
    struct boundary_thread *thread = calloc(1, sizeof(*thread));
    if (!thread)
        error_set(error, "out of memory");
    else if (init(thread, daemon, settings, error))
        return thread;
    boundary_thread_free(thread);
    return NULL;
}

bool boundary_thread_start(struct boundary_thread *thread, struct error *error)
{
    return loop_start(&thread->loop, "boundaries", error);
}

void boundary_thread_stop(struct boundary_thread *thread)
{
    loop_stop(&thread->loop);
    net_pool_free(thread->pool);
    thread->pool = NULL;
    thread->stopped = true;
}

void boundary_thread_flush(struct boundary_thread *thread)
{
    loop_flush(&thread->loop);
    for (struct transfer *transfer; (transfer = LIST_FIRST(&thread->transfers));) {
        LIST_REMOVE(transfer, link);
        exchange_cancel(transfer->ask);
        fail(transfer, "the server is stopping");
    }
}

void boundary_thread_free(struct boundary_thread *thread)
{
    if (!thread)
        return;
    net_pool_free(thread->pool);
    exchange_free(thread->exchange);
    loop_free(&thread->loop);
    readers_close(&thread->readers);
    for (size_t i = 0; i < BULK_THREADS; i++)
        readers_close(&thread->bulk_readers[i]);
    free(thread);
}

static void configure(void *owner, void *argument)
{
    struct boundary_thread *thread = owner;
    struct exchange_settings exchange = exchange_settings(argument);
    struct error error;
    if (!exchange_configure(thread->exchange, &exchange, &error))
        log_at(LOG_ERROR, "boundaries are still fetched as before: %s", error.message);
}

void boundary_thread_configure(struct boundary_thread *thread, struct settings *settings)
{
    loop_call(&thread->loop, configure, settings);
}

static void flush_dns(void *owner, void *argument)
{
    (void)argument;
    naptr_flush(exchange_dns(((struct boundary_thread *)owner)->exchange));
}

void boundary_thread_flush_dns(struct boundary_thread *thread)
{
    loop_call(&thread->loop, flush_dns, NULL);
}
