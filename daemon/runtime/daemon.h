/* The running daemon: its parts, and what they share. */
#ifndef LOSTD_DAEMON_DAEMON_H
#define LOSTD_DAEMON_DAEMON_H

#include "process.h"
#include "readers.h"
#include "settings.h"

#include <lostd/net/server.h>
#include <lostd/net/thread.h>

#include <pthread.h>
#include <sys/queue.h>

/* Set up before any thread starts, and unchanged until they have stopped, unless it is atomic. */
struct daemon {
    struct event_base *base; /* the main thread's, like the mailbox, whose tasks get the daemon */
    struct net_mailbox *mailbox;
    struct store *store;
    struct cache *cache;
    struct net_limiter *limiter;
    struct net_listener **listeners; /* those of `listen`, then that of `admin` */
    size_t listener_count;
    int control_fd;
    struct instant started;

    /* Each is set by its part. */
    struct jobs *jobs;
    struct log_events *log_events;
    struct service_state *service_state;
    struct web_services *web_services;
    struct gap_watch *gap_watch;
    struct cache_thread *cache_thread;
    struct boundary_thread *boundary_thread;
    struct walk_thread *walk_thread;
    struct prefill_thread *prefill_thread;
    struct follow_thread *follow_thread;
    struct sync_thread *sync_thread;
    struct verify *verify;
    struct worker **workers;
    size_t worker_count;
    struct admin *admin; /* or NULL */
    struct control_server *control_server;

    atomic_bool draining, reload_failed;
    atomic_bool awaits_prefill;     /* the first, and upstream cannot be reached either */
    _Atomic int64_t upstream_heard; /* steady: when a followed server last replied */
    atomic_int overloaded; /* how many loops are; every query reads it, and it seldom changes */

    /* For the runtime, and for a part while it is created. */
    struct settings *settings;
    TAILQ_HEAD(loop_list, loop) loops;
    /* Last, so that taking them does not disturb the threads that read the rest. */
    _Alignas(128) pthread_mutex_t settings_lock;
    pthread_mutex_t reload_lock;
};

/* A part may use those that were created before it. Its loops are run as loop.h describes. */
struct part {
    bool (*create)(struct daemon *daemon, struct error *error);
    /* Also after `create` has failed. No loop or job is running any more. */
    void (*destroy)(struct daemon *daemon);
    /* Optional: about once a second, on the main loop. */
    void (*tick)(struct daemon *daemon);
};

/* The current settings, which the caller releases. From any thread, but it takes a lock. */
struct settings *daemon_settings(struct daemon *daemon);
/* For a loop that keeps its own state in `*was`. */
void daemon_set_overloaded(struct daemon *daemon, bool *was, bool is);

void daemon_configure_log(const struct config *config);
/*
 * Reads the configuration again, logs the result, and returns once every thread has the new
 * settings. `ignored` is as for config_reload. Not for a loop's thread.
 */
bool daemon_reload(struct daemon *daemon, struct buf *ignored, struct error *error);

#endif
