/* Sets libevent up, and makes event loops. */
#include <lostd/net/thread.h>

#include <errno.h>
#include <event2/event.h>
#include <signal.h>

static void log_libevent(int severity, const char *message)
{
    log_at(severity >= EVENT_LOG_WARN ? LOG_WARNING : LOG_DEBUG, "libevent: %s", message);
}

void net_init(void)
{
    (void)signal(SIGPIPE, SIG_IGN);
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
