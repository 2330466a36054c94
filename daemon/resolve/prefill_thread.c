/* Gives prefill its time, and carries its queries. */
#include "prefill_thread.h"

#include "cache_thread.h"
#include "daemon/runtime/prefill_input.h"
#include "walk_thread.h"

#include <event2/event.h>
#include <lostd/back_off.h>
#include <lostd/cache_outage.h>
#include <stdlib.h>

/* Milliseconds. */
enum { SLICE = 20, RETRY = 1000, LONGEST_RETRY = 60000, HEARD_FOR = 25000 };
enum { STATUS_TIME_SHARE = 50 }; /* making the status may take one part in this many of the time */

struct prefill_thread {
    struct loop loop;
    struct event *timer;
    struct settings *settings; /* those that `prefill` began with */
    struct prefill *prefill;   /* NULL if there was no memory for it */
    size_t asks;
    int64_t next_status;
    bool restart, forget, may_shrink;

    /* The files of the settings that the daemon started with, which are read here. */
    struct prefill_input *inputs;
    struct arena *arenas; /* one for each */
    size_t input_count, unreadable;
    unsigned readings;
    int64_t next_reading;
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
        start >= thread->next_status ? arena_alloc(arena, sizeof(*status)) : NULL;
    if (!status || !prefill)
        return status;
    status->complete = !thread->restart && prefill_is_complete(prefill);
    status->obstacle = thread->restart ? NULL : arena_strdup(arena, prefill_obstacle(prefill));
    status->unreadable = thread->unreadable;
    for (size_t i = 0; i < prefill_status_count(prefill); i++) {
        struct prefill_status *task = ARENA_PUSH(arena, status->tasks, status->count);
        if (!task)
            return NULL;
        *task = prefill_status(prefill, i, clock_wall());
        task->section = arena_strdup(arena, task->section);
        task->service = arena_strdup(arena, task->service);
        task->problem = arena_strdup(arena, task->problem);
    }
    thread->next_status = start + STATUS_TIME_SHARE * (clock_steady() - start);
    return status;
}

static void free_inputs(struct prefill_thread *thread)
{
    for (size_t i = 0; thread->arenas && i < thread->input_count; i++)
        arena_free(&thread->arenas[i]);
    free(thread->arenas);
    free(thread->inputs);
    thread->arenas = NULL;
    thread->inputs = NULL;
    thread->input_count = thread->unreadable = 0;
}

/* Reads those that have not been read yet. Returns whether any has become readable. */
static bool read_inputs(struct prefill_thread *thread)
{
    const struct config *config = thread->settings->config;
    size_t before = thread->unreadable;
    thread->unreadable = 0;
    for (size_t i = 0; i < thread->input_count; i++) {
        struct prefill_input *input = &thread->inputs[i];
        struct error error;
        if (input->settings && !input->problem)
            continue;
        arena_free(&thread->arenas[i]);
        input->settings = &config->prefills[i];
        if (prefill_input_load(&thread->arenas[i], config, input, &error))
            continue;
        if (thread->readings == 0)
            log_at(LOG_ERROR, "%s; calls are routed from what the cache holds until that is mended",
                   error.message);
        arena_free(&thread->arenas[i]);
        *input = (struct prefill_input){&config->prefills[i],
                                        .problem = arena_strdup(&thread->arenas[i], error.message)};
        input->problem = input->problem ? input->problem : "out of memory";
        thread->unreadable++;
    }
    thread->next_reading = clock_steady() + back_off(++thread->readings, RETRY, LONGEST_RETRY);
    return thread->unreadable < before;
}

static const struct prefill_input *find_inputs(struct prefill_thread *thread)
{
    size_t count = thread->settings->config->prefill_count;
    if (thread->settings->prefills || !thread->inputs || !thread->arenas)
        free_inputs(thread);
    if (thread->settings->prefills || thread->inputs)
        return thread->inputs ? thread->inputs : thread->settings->prefills;
    if (!(thread->arenas = calloc(count + 1, sizeof(*thread->arenas))) ||
        !(thread->inputs = calloc(count + 1, sizeof(*thread->inputs))))
        return NULL;
    thread->input_count = count;
    read_inputs(thread);
    return thread->inputs;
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
    const struct prefill_input *inputs = find_inputs(thread);
    struct resolver_context context = context_of(thread);
    thread->prefill =
        inputs ? prefill_new(inputs, config->prefill_count, config->data_dir, &context) : NULL;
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
    marking.marks.may_shrink |= thread->may_shrink;
    cache_thread_call(thread->loop.daemon->cache_thread, set_prefilled, &marking);
    prefill_on_marked(thread->prefill, &context, &marking.marks, marking.written);
    if (marking.marks.only_these) {
        thread->next_status = 0;
        thread->may_shrink &= !marking.written;
    }
}

/* Behind a proxy, a sibling that has its cache routes the calls that we would lose. */
static void judge_readiness(struct prefill_thread *thread)
{
    struct daemon *daemon = thread->loop.daemon;
    bool has_failed = false;
    int64_t answered = thread->prefill ? prefill_last_answer(thread->prefill, &has_failed) : 0,
            heard = daemon->upstream_heard;
    bool is_reached = (answered && !has_failed) || (heard && clock_steady() < heard + HEARD_FOR) ||
                      (answered && clock_steady() < answered + RETRY);
    daemon->awaits_prefill = thread->loop.settings->config->prefill_count > 0 && !is_reached &&
                             thread->unreadable == 0 &&
                             !cache_was_prefilled(thread->loop.readers.cache_reader);
}

static void on_timer(evutil_socket_t socket, short what, void *argument)
{
    (void)socket, (void)what;
    struct prefill_thread *thread = argument;
    const struct daemon *daemon = thread->loop.daemon;
    if (thread->unreadable > 0 && thread->asks == 0 && clock_steady() >= thread->next_reading)
        thread->restart |= read_inputs(thread);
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
    judge_readiness(thread);
    int64_t now = clock_steady();
    if (thread->unreadable > 0 && next > now + RETRY)
        next = now + RETRY;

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

static void on_accept(void *owner, void *argument)
{
    (void)argument;
    ((struct prefill_thread *)owner)->may_shrink = true;
    restart(owner);
}

void prefill_thread_accept(struct prefill_thread *thread)
{
    loop_call(&thread->loop, on_accept, NULL);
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
    restart(thread);
    judge_readiness(thread);
    return true;
}

static void destroy(struct daemon *daemon)
{
    struct prefill_thread *thread = daemon->prefill_thread;
    if (!thread)
        return;
    prefill_free(thread->prefill);
    free_inputs(thread);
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

static void list_places(void *owner, void *places)
{
    const struct prefill_thread *thread = owner;
    if (thread->prefill)
        prefill_list_places(thread->prefill, places);
}

void prefill_thread_list_places(struct prefill_thread *thread, struct prefill_places *places)
{
    loop_call(&thread->loop, list_places, places);
}
