/* The running daemon: its threads, and what they share. */
#ifndef LOSTD_DAEMON_RUNTIME_DAEMON_H
#define LOSTD_DAEMON_RUNTIME_DAEMON_H

#include "loop.h"
#include "readers.h"

#include <lostd/net/server.h>

/* Set up before any thread starts, and unchanged until they have stopped, unless it says so. */
struct daemon {
    struct loop loop; /* the main thread's */
    struct store *store;
    struct cache *cache;
    struct net_limiter *limiter;
    struct instant started;

    struct worker **workers;
    size_t worker_count;
    struct net_pool *compute; /* its tasks get a `struct readers` */
    struct walk_thread *walk_thread;
    struct writers *writers;
    struct prefill_thread *prefill_thread;
    struct sync_thread *sync_thread;
    struct log_events *log_events;
    struct service_state *service_state;
    struct web_services *web_services;
    struct gap_watch *gap_watch;
    struct control_server *control_server;
    struct admin *admin; /* or NULL */

    atomic_bool draining, reload_failed;

    /* Private. */
    pthread_mutex_t settings_lock, reload_lock;
    struct settings *settings;
    struct readers *compute_readers;
    size_t compute_count;
    struct net_listener **listeners; /* those of `listen`, then that of `admin` */
    size_t listener_count;
    struct event *signals, *deadline;
    int signal_fd, lock_fd;
    size_t workers_draining;
};

void daemon_configure_log(const struct config *config);

/* The current settings, which the caller releases. From any thread, but it takes a lock. */
struct settings *daemon_settings(struct daemon *daemon);
/*
 * Reads the configuration again, logs the result, and returns once every thread has the new
 * settings. `ignored` is as for config_reload. Not for a loop's thread.
 */
bool daemon_reload(struct daemon *daemon, struct buf *ignored, struct error *error);

#endif
