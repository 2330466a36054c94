/* Sets libevent up, and makes event loops. */
#include <lostd/net/thread.h>

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>

/*
 * evhttp crashes when certain small allocations fail: a connection's address, a request's header
 * lists. Those are served from this reserve, while the larger ones around them fail cleanly. It is
 * global because libevent's allocator is.
 */
enum { SMALL = 64 };
static _Atomic(void *) reserve[1024];
static atomic_bool reserve_is_short = true;

static void refill_reserve(void)
{
    reserve_is_short = false;
    for (size_t i = 0; i < ARRAY_LEN(reserve) && !reserve_is_short; i++) {
        if (reserve[i])
            continue;
        void *block = malloc(SMALL);
        if (!block)
            reserve_is_short = true;
        free(atomic_exchange(&reserve[i], block));
    }
}

static void *allocate(size_t size)
{
    void *block = malloc(size);
    if (block && atomic_load_explicit(&reserve_is_short, memory_order_relaxed))
        refill_reserve();
    for (size_t i = 0; !block && size <= SMALL && i < ARRAY_LEN(reserve); i++) {
        block = atomic_exchange(&reserve[i], NULL);
        reserve_is_short = true;
    }
    return block;
}

static void *reallocate(void *block, size_t size)
{
    return realloc(block, size);
}

static void log_libevent(int severity, const char *message)
{
    log_at(severity >= EVENT_LOG_WARN ? LOG_WARNING : LOG_DEBUG, "libevent: %s", message);
}

void net_init(void)
{
    (void)signal(SIGPIPE, SIG_IGN);
    event_set_mem_functions(allocate, reallocate, free);
    event_set_log_callback(log_libevent);
}

struct event_base *net_loop_new(struct error *error)
{
    struct event_base *base = NULL;
    struct event_config *config = event_config_new();
    if (config) {
        event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
        base = event_base_new_with_config(config);
        event_config_free(config);
    }
    if (!base)
        error_set(error, "cannot make an event loop: %s", strerror(errno));
    return base;
}
