/* Starts the daemon's threads, and stops them. */
#include "run.h"

#include "daemon/admin/admin.h"
#include "daemon/admin/control_server.h"
#include "daemon/ecrf/gap_watch.h"
#include "daemon/ecrf/log_events.h"
#include "daemon/ecrf/service_state.h"
#include "daemon/ecrf/web_services.h"
#include "daemon/follow/thread.h"
#include "daemon/resolve/boundary_thread.h"
#include "daemon/resolve/cache_thread.h"
#include "daemon/resolve/prefill_thread.h"
#include "daemon/resolve/walk_thread.h"
#include "daemon/runtime/jobs.h"
#include "daemon/runtime/process.h"
#include "daemon/sync/thread.h"
#include "daemon/verify/verify.h"
#include "daemon/worker/worker.h"

#include <event2/event.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

enum { DRAIN_MARGIN_MS = 2000, TEARDOWN_SECONDS = 20, TICK_MS = 1000 };

/* Each part comes after those that it hands work to. */
static const struct part *const parts[] = {
    &jobs_part,           &log_events_part,    &service_state_part,   &web_services_part,
    &gap_watch_part,      &cache_thread_part,  &boundary_thread_part, &walk_thread_part,
    &prefill_thread_part, &follow_thread_part, &sync_thread_part,     &verify_part,
    &workers_part,        &admin_part,         &control_server_part,
};

/* The daemon, and what only its main thread needs. */
struct run {
    struct daemon daemon;
    int signal_fd, lock_fd;
    struct event *signals, *deadline, *tick;
    struct single_job reload;
    size_t parts_created, workers_draining;
};

static void on_worker_drained(struct net_task *task, void *context)
{
    (void)task;
    struct run *run = context;
    if (--run->workers_draining == 0)
        event_base_loopbreak(run->daemon.base);
}

static void on_deadline(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    struct daemon *daemon = context;
    log_at(LOG_WARNING, "closing connections that have not finished");
    event_base_loopbreak(daemon->base);
}

static void drain(struct run *run)
{
    struct daemon *daemon = &run->daemon;
    struct settings *settings = daemon_settings(daemon);
    daemon->draining = true;
    log_at(LOG_INFO, "stopping");
    process_notify("STOPPING=1");
    loop_arm(run->deadline, settings->config->resolver.timeout + DRAIN_MARGIN_MS);
    settings_release(settings);
    run->workers_draining = daemon->worker_count;
    for (size_t i = 0; i < daemon->worker_count; i++)
        worker_drain(daemon->workers[i], on_worker_drained);
}

static void reload(struct daemon *daemon, struct readers *readers)
{
    (void)readers;
    struct buf ignored = {0};
    struct error error;
    daemon_reload(daemon, &ignored, &error);
    buf_free(&ignored);
}

static void on_signal(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct run *run = context;
    struct signalfd_siginfo signal;
    while (read(fd, &signal, sizeof(signal)) == sizeof(signal)) {
        if (signal.ssi_signo == SIGHUP)
            jobs_request(&run->reload);
        else if (!run->daemon.draining)
            drain(run);
        else
            loop_arm(run->deadline, 0);
    }
}

static void on_tick(evutil_socket_t socket, short what, void *daemon)
{
    (void)socket, (void)what;
    for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
        if (parts[i]->tick)
            parts[i]->tick(daemon);
    }
}

static bool open_main_loop(struct run *run, struct error *error)
{
    struct daemon *daemon = &run->daemon;
    if (!(daemon->base = net_loop_new(error)) ||
        !(daemon->mailbox = net_mailbox_new(daemon->base, daemon, error)) ||
        (run->signal_fd = process_signal_fd(error)) < 0)
        return false;
    run->signals = event_new(daemon->base, run->signal_fd, EV_READ | EV_PERSIST, on_signal, run);
    run->deadline = evtimer_new(daemon->base, on_deadline, daemon);
    run->tick = event_new(daemon->base, -1, EV_PERSIST, on_tick, daemon);
    if (!run->signals || !run->deadline || !run->tick || event_add(run->signals, NULL) != 0)
        return error_set(error, "out of memory");
    loop_arm(run->tick, TICK_MS);
    return true;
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
static bool open_privileged(struct run *run, struct error *error)
{
    struct daemon *daemon = &run->daemon;
    const struct config *config = daemon->settings->config;
    struct process_user user;
    if (!process_find_user(config, &user, error) ||
        (run->lock_fd = process_claim_data_dir(config, &user, error)) < 0 ||
        !control_server_bind(daemon, &user, error))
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

static bool start(struct run *run, struct error *error)
{
    struct daemon *daemon = &run->daemon;
    bool ok = open_main_loop(run, error) && open_privileged(run, error) && open_data(daemon, error);
    while (ok && run->parts_created < ARRAY_LEN(parts))
        ok = parts[run->parts_created++]->create(daemon, error);
    return ok && loops_start(daemon, error);
}

/* An operator's jobs and verifying wait for loops, so they end first. The rest is then handed home,
 * here. */
static void stop(struct run *run)
{
    struct daemon *daemon = &run->daemon;
    daemon->draining = true;
    jobs_wait(daemon, JOB_OPERATOR);
    jobs_wait(daemon, JOB_MAP);
    jobs_wait(daemon, JOB_VERIFY);
    loops_stop(daemon);
    do {
        loops_abandon(daemon);
        for (enum job_class kind = 0; kind < JOB_CLASSES; kind++)
            jobs_wait(daemon, kind);
    } while (loops_flush(daemon) || (daemon->mailbox && net_mailbox_flush(daemon->mailbox)));
    while (run->parts_created > 0)
        parts[--run->parts_created]->destroy(daemon);
}

static void close_all(struct run *run)
{
    struct daemon *daemon = &run->daemon;
    control_server_unbind(daemon);
    for (size_t i = 0; i < daemon->listener_count; i++)
        net_listener_free(daemon->listeners[i]);
    free(daemon->listeners);
    if (daemon->limiter)
        net_limiter_free(daemon->limiter);
    if (daemon->cache)
        cache_close(daemon->cache);
    if (daemon->store)
        store_close(daemon->store);
    if (run->signals)
        event_free(run->signals);
    if (run->deadline)
        event_free(run->deadline);
    if (run->tick)
        event_free(run->tick);
    net_mailbox_free(daemon->mailbox);
    if (daemon->base)
        event_base_free(daemon->base);
    if (run->signal_fd >= 0)
        close(run->signal_fd);
    if (run->lock_fd >= 0)
        close(run->lock_fd);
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
    struct run run = {
        {.settings = settings,
         .started = clock_now(),
         .control_fd = -1,
         .settings_lock = PTHREAD_MUTEX_INITIALIZER,
         .reload_lock = PTHREAD_MUTEX_INITIALIZER},
        .signal_fd = -1,
        .lock_fd = -1,
        .reload = {&run.daemon, JOB_OPERATOR, reload},
    };
    TAILQ_INIT(&run.daemon.loops);
    daemon_configure_log(settings->config);
    bool ok = start(&run, error);
    if (ok) {
        announce(settings->config);
        ok = event_base_dispatch(run.daemon.base) == 0 || error_set(error, "the main loop failed");
        /* A thread may be waiting for a long import to let go of the store. */
        process_exit_within(TEARDOWN_SECONDS);
    }
    stop(&run);
    close_all(&run);
    if (ok)
        log_at(LOG_INFO, "stopped");
    return ok;
}
