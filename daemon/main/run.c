/* Starts the daemon's threads, and stops them. */
#include "run.h"

#include "daemon/admin/admin.h"
#include "daemon/admin/control_server.h"
#include "daemon/ecrf/gap_watch.h"
#include "daemon/ecrf/log_events.h"
#include "daemon/ecrf/service_state.h"
#include "daemon/ecrf/web_services.h"
#include "daemon/query/worker.h"
#include "daemon/resolve/prefill_thread.h"
#include "daemon/resolve/walk_thread.h"
#include "daemon/resolve/writers.h"
#include "daemon/runtime/process.h"
#include "daemon/sync/thread.h"

#include <event2/event.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

enum { DRAIN_MARGIN_MS = 2000, TEARDOWN_SECONDS = 20 };

static void on_worker_drained(struct net_task *task, void *context)
{
    (void)task;
    struct daemon *daemon = context;
    if (--daemon->workers_draining == 0)
        event_base_loopbreak(daemon->loop.base);
}

static void on_deadline(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    struct daemon *daemon = context;
    log_at(LOG_WARNING, "closing connections that have not finished");
    event_base_loopbreak(daemon->loop.base);
}

static void drain(struct daemon *daemon)
{
    struct settings *settings = daemon_settings(daemon);
    daemon->draining = true;
    log_at(LOG_INFO, "stopping");
    process_notify("STOPPING=1");
    loop_arm(daemon->deadline, settings->config->resolver.timeout + DRAIN_MARGIN_MS);
    settings_release(settings);
    daemon->workers_draining = daemon->worker_count;
    for (size_t i = 0; i < daemon->worker_count; i++)
        worker_drain(daemon->workers[i], on_worker_drained);
}

static void on_signal(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct daemon *daemon = context;
    struct signalfd_siginfo signal;
    while (read(fd, &signal, sizeof(signal)) == sizeof(signal)) {
        if (signal.ssi_signo == SIGHUP)
            control_server_reload(daemon->control_server);
        else if (!daemon->draining)
            drain(daemon);
        else
            loop_arm(daemon->deadline, 0);
    }
}

static bool watch_signals(struct daemon *daemon, struct error *error)
{
    if ((daemon->signal_fd = process_signal_fd(error)) < 0)
        return false;
    struct event_base *base = daemon->loop.base;
    daemon->signals = event_new(base, daemon->signal_fd, EV_READ | EV_PERSIST, on_signal, daemon);
    daemon->deadline = evtimer_new(base, on_deadline, daemon);
    return (daemon->signals && daemon->deadline && event_add(daemon->signals, NULL) == 0) ||
           error_set(error, "out of memory");
}

static bool bind_listener(struct daemon *daemon, const char *text, bool is_admin,
                          struct error *error)
{
    const struct config *config = daemon->settings->config;
    struct net_address address;
    struct net_listener *listener;
    bool tls = false;
    if (!config_listen_address(text, &address, is_admin ? NULL : &tls, error) ||
        !(listener = net_listener_new(&address, tls, is_admin ? 1 : config->workers, error)))
        return config_blame(config, text, error);
    daemon->listeners[daemon->listener_count++] = listener;
    return true;
}

/* What may need root, up to giving it up. */
static bool open_privileged(struct daemon *daemon, struct error *error)
{
    const struct config *config = daemon->settings->config;
    struct process_user user;
    if (!process_find_user(config, &user, error) ||
        (daemon->lock_fd = process_claim_data_dir(config, &user, error)) < 0 ||
        !(daemon->control_server = control_server_new(daemon, config->data_dir, &user, error)))
        return false;
    if (!(daemon->listeners = calloc(config->listen.count + 1, sizeof(*daemon->listeners))))
        return error_set(error, "out of memory");
    for (size_t i = 0; i < config->listen.count; i++) {
        if (!bind_listener(daemon, config->listen.items[i], false, error))
            return false;
    }
    return (!config->admin || bind_listener(daemon, config->admin, true, error)) &&
           process_become(&user, error);
}

static bool open_data(struct daemon *daemon, struct error *error)
{
    const struct config *config = daemon->settings->config;
    if (!(daemon->store = store_open(config->data_dir, config->name, error)))
        return false;
    daemon->cache = cache_open(config->data_dir, config->cache_size);
    daemon->limiter = net_limiter_new();
    return (daemon->cache && daemon->limiter) || error_set(error, "out of memory");
}

static bool start_compute(struct daemon *daemon, struct error *error)
{
    /* Two at least, so that one costly query does not hold up all the others. */
    size_t count = 2 + daemon->settings->config->workers / 4;
    void **contexts = calloc(count, sizeof(*contexts));
    daemon->compute_readers = calloc(count, sizeof(*daemon->compute_readers));
    bool ok = contexts && daemon->compute_readers;
    if (!ok)
        error_set(error, "out of memory");
    for (size_t i = 0; ok && i < count; i++) {
        contexts[i] = &daemon->compute_readers[daemon->compute_count++];
        daemon->compute_readers[i].may_be_slow = true;
        ok = readers_open(&daemon->compute_readers[i], daemon->store, daemon->cache, error);
    }
    ok = ok && (daemon->compute = net_pool_new("compute", count, contexts, error));
    free(contexts);
    return ok;
}

static bool create_workers(struct daemon *daemon, struct error *error)
{
    const struct config *config = daemon->settings->config;
    if (!(daemon->workers = calloc(config->workers, sizeof(*daemon->workers))))
        return error_set(error, "out of memory");
    for (size_t i = 0; i < config->workers; i++) {
        if (!(daemon->workers[i] = worker_new(daemon, daemon->settings, error)))
            return false;
        daemon->worker_count++;
        for (size_t j = 0; j < config->listen.count; j++) {
            if (!worker_listen(daemon->workers[i], daemon->listeners[j], i, error))
                return false;
        }
    }
    return true;
}

static bool start_ecrf(struct daemon *daemon, struct error *error)
{
    return (daemon->log_events = log_events_new(daemon->settings, error)) &&
           log_events_start(daemon->log_events, error) &&
           (daemon->service_state = service_state_new(daemon, error)) &&
           (daemon->web_services = web_services_new(daemon, error)) &&
           (daemon->gap_watch = gap_watch_new(daemon, error));
}

/* All but the log events, which the other threads note until they have gone. */
static void stop_ecrf(struct daemon *daemon)
{
    if (daemon->gap_watch)
        gap_watch_free(daemon->gap_watch);
    if (daemon->web_services)
        web_services_free(daemon->web_services);
    if (daemon->service_state)
        service_state_free(daemon->service_state);
}

static bool start(struct daemon *daemon, struct error *error)
{
    struct settings *settings = daemon->settings;
    const struct config *config = settings->config;
    bool ok =
        loop_init(&daemon->loop, daemon, NULL, 0, error) && watch_signals(daemon, error) &&
        open_privileged(daemon, error) && open_data(daemon, error) &&
        start_compute(daemon, error) && (daemon->writers = writers_new(daemon, error)) &&
        (daemon->walk_thread = walk_thread_new(daemon, settings, error)) &&
        (daemon->prefill_thread = prefill_thread_new(daemon, settings, error)) &&
        (daemon->sync_thread = sync_thread_new(daemon, settings, error)) &&
        create_workers(daemon, error) && start_ecrf(daemon, error) &&
        (!config->admin ||
         (daemon->admin = admin_new(daemon, daemon->listeners[config->listen.count], error))) &&
        writers_start(daemon->writers, error) && walk_thread_start(daemon->walk_thread, error) &&
        prefill_thread_start(daemon->prefill_thread, error) &&
        sync_thread_start(daemon->sync_thread, error) &&
        control_server_start(daemon->control_server, error);
    for (size_t i = 0; ok && i < daemon->worker_count; i++)
        ok = worker_start(daemon->workers[i], error);
    return ok;
}

/* Each part stops before those that it hands work to, and goes after those that hand it work. */
static void stop_threads(struct daemon *daemon)
{
    if (daemon->control_server)
        control_server_free(daemon->control_server);
    if (daemon->admin)
        admin_free(daemon->admin);
    for (size_t i = 0; i < daemon->worker_count; i++)
        worker_stop(daemon->workers[i]);
    stop_ecrf(daemon);
    if (daemon->sync_thread)
        sync_thread_free(daemon->sync_thread);
    if (daemon->prefill_thread)
        prefill_thread_stop(daemon->prefill_thread);
    if (daemon->walk_thread)
        walk_thread_stop(daemon->walk_thread);
    if (daemon->compute)
        net_pool_free(daemon->compute);
    if (daemon->writers)
        writers_stop(daemon->writers);
    if (daemon->walk_thread)
        walk_thread_free(daemon->walk_thread);
    if (daemon->prefill_thread)
        prefill_thread_free(daemon->prefill_thread);
    if (daemon->writers)
        writers_free(daemon->writers);
    loop_flush(&daemon->loop);
    for (size_t i = 0; i < daemon->worker_count; i++)
        worker_free(daemon->workers[i]);
    free(daemon->workers);
    if (daemon->log_events)
        log_events_free(daemon->log_events);
}

static void close_all(struct daemon *daemon)
{
    for (size_t i = 0; i < daemon->compute_count; i++)
        readers_close(&daemon->compute_readers[i]);
    free(daemon->compute_readers);
    for (size_t i = 0; i < daemon->listener_count; i++)
        net_listener_free(daemon->listeners[i]);
    free(daemon->listeners);
    if (daemon->limiter)
        net_limiter_free(daemon->limiter);
    if (daemon->cache)
        cache_close(daemon->cache);
    if (daemon->store)
        store_close(daemon->store);
    if (daemon->signals)
        event_free(daemon->signals);
    if (daemon->deadline)
        event_free(daemon->deadline);
    loop_free(&daemon->loop);
    if (daemon->signal_fd >= 0)
        close(daemon->signal_fd);
    if (daemon->lock_fd >= 0)
        close(daemon->lock_fd);
    settings_release(daemon->settings);
}

static void announce(const struct config *config)
{
    struct buf places = {0};
    for (size_t i = 0; i < config->listen.count; i++)
        buf_printf(&places, "%s%s", i ? ", " : " on ", config->listen.items[i]);
    if (config->admin)
        buf_printf(&places, "; admin on %s", config->admin);
    log_at(LOG_INFO, "ready: lostd " LOSTD_VERSION " is %s%s", config->name, buf_str(&places).data);
    buf_free(&places);
    process_notify("READY=1");
}

bool daemon_run(struct settings *settings, struct error *error)
{
    struct daemon daemon = {
        .settings = settings,
        .started = clock_now(),
        .settings_lock = PTHREAD_MUTEX_INITIALIZER,
        .reload_lock = PTHREAD_MUTEX_INITIALIZER,
        .signal_fd = -1,
        .lock_fd = -1,
    };
    daemon_configure_log(settings->config);
    bool ok = start(&daemon, error);
    if (ok) {
        announce(settings->config);
        ok = event_base_dispatch(daemon.loop.base) == 0 || error_set(error, "the main loop failed");
        /* A thread may be waiting for a long import to let go of the store. */
        process_exit_within(TEARDOWN_SECONDS);
    }
    stop_threads(&daemon);
    close_all(&daemon);
    if (ok)
        log_at(LOG_INFO, "stopped");
    return ok;
}
