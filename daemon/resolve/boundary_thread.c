/* Fetches boundaries. */
#include "boundary_thread.h"

#include "daemon/runtime/jobs.h"

#include <stdlib.h>

enum {
    /* Milliseconds. A slow link may take minutes, but a server that says nothing is given up. */
    TRANSFER_TIMEOUT = 300000,
    STALL_TIMEOUT = 10000,
    SMALL_REPLY = 24 << 10, /* read on the loop, so that it does not queue behind large ones */
};

struct boundary_thread {
    struct loop loop;
    LIST_HEAD(, transfer) transfers;
};

static void adjust_exchange(struct exchange_settings *exchange)
{
    /* A transfer is slow by nature. Trying a second address beside it would only halve its speed.
     */
    exchange->hedge_delay = TRANSFER_TIMEOUT;
    exchange->stall_timeout = STALL_TIMEOUT > exchange->timeout ? STALL_TIMEOUT : exchange->timeout;

    exchange->data_dir = NULL;
}

static void fail(struct transfer *transfer, const char *cause)
{
    struct error error;
    error_set(&error, "%s", cause);
    resolver_job_set_failure(transfer->job, &error, false);
    transfer->run(transfer->task, &transfer->thread->loop.readers);
}

static void on_reply(void *context, const struct exchange_reply *reply)
{
    struct transfer *transfer = context;
    struct loop *loop = &transfer->thread->loop;
    bool large = !reply->error && reply->body.len > SMALL_REPLY;
    LIST_REMOVE(transfer, link);
    if (reply->error)
        resolver_job_set_failure(transfer->job, reply->error, reply->too_large);
    else
        resolver_job_set_reply(transfer->job, reply->storage);
    if (large)
        jobs_post(loop->daemon, JOB_BACKGROUND, transfer->task, transfer->run);
    else
        transfer->run(transfer->task, &loop->readers);
}

static void on_fetch(struct net_task *task, void *context)
{
    struct boundary_thread *thread = context;
    struct transfer *transfer = NET_TASK_OWNER(task, struct transfer, start);
    transfer->ask = exchange_ask(thread->loop.exchange, &(struct exchange_request){
                                                            .server = transfer->server,
                                                            .body = transfer->body,
                                                            .prefer = LOST_PREFER_SMALL_VALUES,
                                                            .validation = transfer->validation,
                                                            .timeout = TRANSFER_TIMEOUT,
                                                            .done = on_reply,
                                                            .context = transfer,
                                                        });
    if (transfer->ask)
        LIST_INSERT_HEAD(&thread->transfers, transfer, link);
    else
        fail(transfer, "out of memory");
}

void boundary_thread_fetch(struct boundary_thread *thread, struct transfer *transfer)
{
    transfer->thread = thread;
    net_mailbox_post(thread->loop.mailbox, &transfer->start, on_fetch);
}

static void abandon(void *owner)
{
    struct boundary_thread *thread = owner;
    for (struct transfer *transfer; (transfer = LIST_FIRST(&thread->transfers));) {
        LIST_REMOVE(transfer, link);
        exchange_cancel(transfer->ask);
        fail(transfer, "the server is stopping");
    }
}

static bool create(struct daemon *daemon, struct error *error)
{
    static const struct loop_type type = {"boundaries", .yields = true,
                                          .adjust_exchange = adjust_exchange, .abandon = abandon};
    struct boundary_thread *thread = daemon->boundary_thread = calloc(1, sizeof(*thread));
    error_set(error, "out of memory");
    return thread && loop_init(&thread->loop, daemon, &type, thread, error);
}

static void destroy(struct daemon *daemon)
{
    if (daemon->boundary_thread)
        loop_free(&daemon->boundary_thread->loop);
    free(daemon->boundary_thread);
}

const struct part boundary_thread_part = {create, destroy};
