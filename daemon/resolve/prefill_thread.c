/* Gives prefill its time, carries its queries, and keeps a copy of its status for other threads. */
#include "prefill_thread.h"

#include "daemon/query/worker.h"
#include "walk_thread.h"
#include "writers.h"

#include <event2/event.h>
#include <stdlib.h>

/* Milliseconds. */
enum { SLICE = 20, STATUS_EVERY = 200, RETRY = 1000 };
enum { STATUS_TIME_SHARE = 50 }; /* making the status may take one part in this many of the time */

struct prefill_thread {
    struct daemon *daemon;
    struct loop loop;
    struct readers readers;
    struct event *timer;
    struct settings *settings;
    struct prefill *prefill; /* NULL if there was no memory for it */
    size_t asks;
    int64_t next_status;

    pthread_mutex_t lock;    /* for the rest */
    struct settings *wanted; /* the latest */
    bool restart, forget;
    bool is_woken;
    struct net_task wake;
    struct prefill_thread_status status;
    struct arena status_arena;
};

struct errand {
    struct query query;
    struct prefill_ask *ask;
};

static struct resolver_context context_of(const struct prefill_thread *thread)
{
    return readers_context(&thread->readers, thread->settings, clock_now());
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
    query_answer(query, &thread->readers, context->now);
    if (query->stage == QUERY_TO_WALK)
        walk_thread_submit(thread->daemon->walk_thread, query);
    else
        give_back(query);
}

static struct prefill_thread_status copy_status(struct arena *arena,
                                                struct prefill_thread_status status)
{
    status.tasks = (void *)arena_copy(arena, status.tasks ? (void *)status.tasks : "",
                                      status.count * sizeof(*status.tasks));
    for (size_t i = 0; status.tasks && i < status.count; i++) {
        struct prefill_status *task = &status.tasks[i];
        task->section = arena_strdup(arena, task->section);
        task->service = arena_strdup(arena, task->service);
        task->problem = arena_strdup(arena, task->problem);
    }
    return arena->failed ? (struct prefill_thread_status){0} : status;
}

static void publish_status(struct prefill_thread *thread)
{
    struct prefill *prefill = thread->prefill;
    int64_t start = clock_steady();
    struct prefill_thread_status status = {.count = prefill_status_count(prefill),
                                           .complete = prefill_is_complete(prefill),
                                           .obstacle = prefill_obstacle(prefill)};
    if (!(status.tasks = calloc(status.count + 1, sizeof(*status.tasks))))
        return;
    for (size_t i = 0; i < status.count; i++)
        status.tasks[i] = prefill_status(prefill, i);
    pthread_mutex_lock(&thread->lock);
    if (!thread->restart) {
        arena_reset(&thread->status_arena);
        thread->status = copy_status(&thread->status_arena, status);
    }
    pthread_mutex_unlock(&thread->lock);
    free(status.tasks);
    thread->next_status = start + STATUS_EVERY + STATUS_TIME_SHARE * (clock_steady() - start);
}

/* Asks in flight point into the old prefill, so it stays until they are back. False until then. */
static bool restart_if_wanted(struct prefill_thread *thread)
{
    pthread_mutex_lock(&thread->lock);
    bool wanted = thread->restart || !thread->prefill, forget = thread->forget;
    struct settings *settings = wanted && thread->asks == 0 ? settings_hold(thread->wanted) : NULL;
    if (settings)
        thread->restart = thread->forget = false;
    pthread_mutex_unlock(&thread->lock);
    if (!settings)
        return !wanted;
    const struct config *config = settings->config;
    prefill_free(thread->prefill);
    settings_release(thread->settings);
    thread->settings = settings;
    if (forget)
        prefill_forget_samples(config->data_dir);
    struct resolver_context context = context_of(thread);
    thread->prefill =
        prefill_new(settings->prefills, config->prefill_count, config->data_dir, &context);
    if (!thread->prefill) {
        log_at(LOG_ERROR, "prefill cannot start: out of memory");
        loop_arm(thread->timer, RETRY);
        return false;
    }
    publish_status(thread);
    return true;
}

static void write_marks(struct prefill_thread *thread)
{
    struct resolver_context context = context_of(thread);
    struct cache_prefilled marks;
    if (!prefill_marks(thread->prefill, &context, &marks))
        return;
    bool written = writers_set_prefilled(thread->daemon->writers, &marks);
    prefill_on_marked(thread->prefill, &context, &marks, written);
    if (marks.only_these)
        thread->next_status = 0;
}

static void on_timer(evutil_socket_t socket, short what, void *argument)
{
    (void)socket, (void)what;
    struct prefill_thread *thread = argument;
    const struct daemon *daemon = thread->daemon;
    if (!restart_if_wanted(thread))
        return;
    bool may_ask = !daemon->draining && !worker_any_overloaded(daemon);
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
    if (now >= thread->next_status)
        publish_status(thread);
    if (next != INT64_MAX)
        loop_arm(thread->timer, next > now ? next - now : 0);
}

static void on_wake(struct net_task *task, void *argument)
{
    (void)task;
    struct prefill_thread *thread = argument;
    pthread_mutex_lock(&thread->lock);
    thread->is_woken = false;
    pthread_mutex_unlock(&thread->lock);
    loop_arm(thread->timer, 0);
}

static void ask_for_restart(struct prefill_thread *thread, struct settings *settings, bool forget)
{
    pthread_mutex_lock(&thread->lock);
    if (settings)
        settings_replace(&thread->wanted, settings);
    thread->restart = true;
    thread->forget |= forget;
    thread->status.complete = false;
    thread->status.obstacle = NULL;
    if (!thread->is_woken)
        net_mailbox_post(thread->loop.mailbox, &thread->wake, on_wake);
    thread->is_woken = true;
    pthread_mutex_unlock(&thread->lock);
}

void prefill_thread_configure(struct prefill_thread *thread, struct settings *settings)
{
    ask_for_restart(thread, settings, false);
}

void prefill_thread_on_flush(struct prefill_thread *thread, bool all)
{
    ask_for_restart(thread, NULL, all);
}

struct prefill_thread *prefill_thread_new(struct daemon *daemon, struct settings *settings,
                                          struct error *error)
{
    struct prefill_thread *thread = malloc(sizeof(*thread));
    error_set(error, "out of memory");
    if (!thread)
        return NULL;
    *thread = (struct prefill_thread){.daemon = daemon,
                                      .loop = {.yields = true},
                                      .readers = {.may_be_slow = true},
                                      .lock = PTHREAD_MUTEX_INITIALIZER,
                                      .wanted = settings_hold(settings)};
    /* It starts here, so that the status has its rows before anyone can ask for them. */
    if (loop_init(&thread->loop, thread, NULL, 0, error) &&
        readers_open(&thread->readers, daemon->store, daemon->cache, error) &&
        (thread->timer = evtimer_new(thread->loop.base, on_timer, thread)) &&
        restart_if_wanted(thread))
        return thread;
    prefill_thread_free(thread);
    return NULL;
}

bool prefill_thread_start(struct prefill_thread *thread, struct error *error)
{
    loop_arm(thread->timer, 0);
    return loop_start(&thread->loop, "prefill", error);
}

void prefill_thread_stop(struct prefill_thread *thread)
{
    loop_stop(&thread->loop);
}

void prefill_thread_free(struct prefill_thread *thread)
{
    loop_flush(&thread->loop);
    prefill_free(thread->prefill);
    if (thread->timer)
        event_free(thread->timer);
    loop_free(&thread->loop);
    readers_close(&thread->readers);
    settings_release(thread->settings);
    settings_release(thread->wanted);
    arena_free(&thread->status_arena);
    free(thread);
}

struct prefill_thread_status prefill_thread_status(struct prefill_thread *thread,
                                                   struct arena *arena)
{
    pthread_mutex_lock(&thread->lock);
    struct prefill_thread_status status = copy_status(arena, thread->status);
    pthread_mutex_unlock(&thread->lock);
    return status;
}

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
