/* Gives prefill its time, and carries its queries. */
#include "prefill_thread.h"

#include "cache_thread.h"
#include "walk_thread.h"

#include <event2/event.h>
#include <lostd/cache_outage.h>
#include <stdlib.h>

/* Milliseconds. */
enum { SLICE = 20, RETRY = 1000 };
enum { STATUS_TIME_SHARE = 50 }; /* making the status may take one part in this many of the time */

struct prefill_thread {
    struct loop loop;
    struct event *timer;
    struct settings *settings; /* those that `prefill` began with */
    struct prefill *prefill;   /* NULL if there was no memory for it */
    size_t asks;
    int64_t next_status;
    bool restart, forget;
};

struct errand {
    struct query query;
    struct prefill_ask *ask;
};

static struct resolver_context context_of(const struct prefill_thread *thread)
{
    return readers_context(&thread->loop.readers, thread->settings, clock_now());
}

static void on_answer(struct net_task *task, void *argument)
{
    struct prefill_thread *thread = argument;
    struct errand *errand = NET_TASK_OWNER(task, struct errand, query.task);
    struct resolver_context context = context_of(thread);
    prefill_on_answer(thread->prefill, &context, errand->ask, &errand->query.core);
    query_free_memory(&errand->query);
    free(errand);
    thread->asks--;
    loop_arm(thread->timer, 0);
}

static void give_back(struct query *query)
{
    struct prefill_thread *thread = query->owner;
    net_mailbox_post(thread->loop.mailbox, &query->task, on_answer);
}

static void send_ask(struct prefill_thread *thread, const struct resolver_context *context,
                     struct prefill_ask *ask)
{
    struct errand *errand = calloc(1, sizeof(*errand));
    if (!errand) {
        prefill_on_answer(thread->prefill, context, ask, NULL);
        return;
    }
    struct query *query = &errand->query;
    errand->ask = ask;
    query_begin(query, thread->settings, NULL);
    query->owner = thread;
    query->give_back = give_back;
    query->parsed = true;
    prefill_make_query(ask, &query->core);
    thread->asks++;
    query_answer(query, &thread->loop.readers, context->now);
    if (query->stage == QUERY_TO_WALK)
        walk_thread_submit(thread->loop.daemon->walk_thread, query);
    else
        give_back(query);
}

static const void *describe(void *owner, struct arena *arena)
{
    struct prefill_thread *thread = owner;
    struct prefill *prefill = thread->prefill;
    int64_t start = clock_steady();
    struct prefill_thread_status *status =
        prefill && start >= thread->next_status ? arena_alloc(arena, sizeof(*status)) : NULL;
    if (!status)
        return NULL;
    status->complete = !thread->restart && prefill_is_complete(prefill);
    status->obstacle = thread->restart ? NULL : prefill_obstacle(prefill);
    for (size_t i = 0; i < prefill_status_count(prefill); i++) {
        struct prefill_status *task = ARENA_PUSH(arena, status->tasks, status->count);
        if (!task)
            return NULL;
        *task = prefill_status(prefill, i);
        task->section = arena_strdup(arena, task->section);
        task->service = arena_strdup(arena, task->service);
        task->problem = arena_strdup(arena, task->problem);
    }
    thread->next_status = start + STATUS_TIME_SHARE * (clock_steady() - start);
    return status;
}

/* Asks in flight point into the old prefill, so it stays until they are back. False until then. */
static bool restart_if_wanted(struct prefill_thread *thread)
{
    if (!thread->restart || thread->asks > 0)
        return !thread->restart;
    prefill_free(thread->prefill);
    settings_replace(&thread->settings, thread->loop.settings);
    const struct config *config = thread->settings->config;
    if (thread->forget)
        prefill_forget_samples(config->data_dir);
    struct resolver_context context = context_of(thread);
    thread->prefill =
        prefill_new(thread->settings->prefills, config->prefill_count, config->data_dir, &context);
    thread->forget = false;
    thread->restart = !thread->prefill;
    thread->next_status = 0;
    if (!thread->prefill) {
        log_at(LOG_ERROR, "prefill cannot start: out of memory");
        loop_arm(thread->timer, RETRY);
    }
    return !thread->restart;
}

struct marking {
    struct cache_prefilled marks;
    bool written;
};

static void set_prefilled(struct cache *cache, void *argument)
{
    struct marking *marking = argument;
    marking->written = cache_set_prefilled(cache, &marking->marks, clock_wall());
}

static void write_marks(struct prefill_thread *thread)
{
    struct resolver_context context = context_of(thread);
    struct marking marking;
    if (!prefill_marks(thread->prefill, &context, &marking.marks))
        return;
    cache_thread_call(thread->loop.daemon->cache_thread, set_prefilled, &marking);
    prefill_on_marked(thread->prefill, &context, &marking.marks, marking.written);
    if (marking.marks.only_these)
        thread->next_status = 0;
}

static void on_timer(evutil_socket_t socket, short what, void *argument)
{
    (void)socket, (void)what;
    struct prefill_thread *thread = argument;
    const struct daemon *daemon = thread->loop.daemon;
    if (!restart_if_wanted(thread))
        return;
    bool may_ask = !daemon->draining && !daemon->overloaded;
    struct resolver_context context = context_of(thread);
    int64_t end = context.now.steady + SLICE, next;
    do {
        struct prefill_ask *ask = NULL;
        next = prefill_step(thread->prefill, &context, may_ask ? &ask : NULL);
        if (ask)
            send_ask(thread, &context, ask);
        context.now = clock_now();
    } while (next <= context.now.steady && context.now.steady < end);
    write_marks(thread);
    int64_t now = clock_steady();

    if (next != INT64_MAX)
        loop_arm(thread->timer, next > now ? next - now : 0);
}

static void restart(void *owner)
{
    struct prefill_thread *thread = owner;
    thread->restart = true;
    thread->next_status = 0;
    loop_arm(thread->timer, 0);
}

static void on_flush(void *owner, void *all)
{
    struct prefill_thread *thread = owner;
    thread->forget |= *(bool *)all;
    restart(thread);
    loop_publish(&thread->loop);
}

void prefill_thread_on_flush(struct prefill_thread *thread, bool all)
{
    loop_call(&thread->loop, on_flush, &all);
}

struct loop *prefill_thread_loop(struct prefill_thread *thread)
{
    return &thread->loop;
}

static bool create(struct daemon *daemon, struct error *error)
{
    static const struct loop_type type = {"prefill", .yields = true, .configure = restart,
                                          .describe = describe};
    struct prefill_thread *thread = daemon->prefill_thread = calloc(1, sizeof(*thread));
    error_set(error, "out of memory");
    if (!thread || !loop_init(&thread->loop, daemon, &type, thread, error) ||
        !(thread->timer = evtimer_new(thread->loop.base, on_timer, thread)))
        return false;
    /* It starts here, so that the status has its rows before anyone can ask for them. */
    restart(thread);
    return restart_if_wanted(thread);
}

static void destroy(struct daemon *daemon)
{
    struct prefill_thread *thread = daemon->prefill_thread;
    if (!thread)
        return;
    prefill_free(thread->prefill);
    if (thread->timer)
        event_free(thread->timer);
    loop_free(&thread->loop);
    settings_release(thread->settings);
    free(thread);
}

const struct part prefill_thread_part = {create, destroy};

struct tour {
    prefill_visitor *visit;
    void *context;
};

static void tour_uncovered(void *owner, void *argument)
{
    const struct prefill_thread *thread = owner;
    const struct tour *tour = argument;
    if (thread->prefill)
        prefill_each_uncovered(thread->prefill, tour->visit, tour->context);
}

void prefill_thread_each_uncovered(struct prefill_thread *thread, prefill_visitor *visit,
                                   void *context)
{
    loop_call(&thread->loop, tour_uncovered, &(struct tour){visit, context});
}
