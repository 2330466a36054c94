/* The follow thread's life, and its status. */
#include "follow.h"

#include <event2/event.h>
#include <stdlib.h>

enum { TICK_MS = 100 };

static void tick(void *owner)
{
    client_tick(owner);
    server_tick(owner);
}

static void on_soon(evutil_socket_t socket, short what, void *owner)
{
    (void)socket, (void)what;
    tick(owner);
}

static void configure(void *owner)
{
    client_reset(owner);
}

static void abandon(void *owner)
{
    struct follow_thread *thread = owner;
    thread->stopped = true;
    client_reset(thread);
    server_tick(thread);
}

static const void *describe(void *owner, struct arena *arena)
{
    const struct follow_thread *thread = owner;
    struct follow_status *status = arena_alloc(arena, sizeof(*status));
    if (!status)
        return NULL;
    *status =
        (struct follow_status){.followers = thread->follower_count, .requests = thread->requests};
    for (size_t i = 0;
         i < thread->followed_count && ARENA_PUSH(arena, status->servers, status->count); i++) {
        status->servers[i] = (struct follow_server_status){
            thread->followed[i],
            arena_strdup(arena, client_error(thread, thread->followed[i].name))};
        status->servers[i].followed.name = arena_strdup(arena, thread->followed[i].name);
    }
    return status;
}

struct loop *follow_thread_loop(struct follow_thread *thread)
{
    return &thread->loop;
}

static bool create(struct daemon *daemon, struct error *error)
{
    static const struct loop_type type = {"follow",
                                          .tick = tick,
                                          .period = TICK_MS,
                                          .configure = configure,
                                          .adjust_exchange = loop_exchange_for_servers,
                                          .describe = describe,
                                          .abandon = abandon};
    struct follow_thread *thread = daemon->follow_thread = calloc(1, sizeof(*thread));
    error_set(error, "out of memory");
    if (!thread)
        return false;
    TAILQ_INIT(&thread->relayed);
    return loop_init(&thread->loop, daemon, &type, thread, error) &&
           (thread->soon = evtimer_new(thread->loop.base, on_soon, thread));
}

static void destroy(struct daemon *daemon)
{
    struct follow_thread *thread = daemon->follow_thread;
    if (!thread)
        return;
    relay_free(thread);
    arena_free(&thread->followed_arena);
    if (thread->soon)
        event_free(thread->soon);
    loop_free(&thread->loop);
    free(thread);
}

const struct part follow_thread_part = {create, destroy};
