/*
 * A thread that runs an event loop, and takes tasks from other threads. The daemon starts,
 * configures and stops all of its loops alike.
 */
#ifndef LOSTD_DAEMON_LOOP_H
#define LOSTD_DAEMON_LOOP_H

#include "daemon.h"
#include "snapshot.h"

#include <lostd/exchange.h>

/* Each function may be NULL. Those that get the loop's owner run on its thread. */
struct loop_type {
    const char *name;
    bool yields;  /* it gives way to the threads that answer queries, and so it may be slow */
    bool hurries; /* it answers calls, and does little at a time */
    /* Whether there is work for it. Until there is, it has no thread. */
    bool (*is_wanted)(void *owner);
    void (*tick)(void *owner);
    int64_t period; /* of the tick, in milliseconds */
    /* The loop has new settings. The old ones last until this returns. */
    void (*configure)(void *owner);
    /* If this is set, the loop has an exchange. */
    void (*adjust_exchange)(struct exchange_settings *settings);
    /* Its status, all in the arena; or NULL to keep the last one. */
    const void *(*describe)(void *owner, struct arena *arena);
    /* Once the thread has been joined: ends the work in progress. It may be called again. */
    void (*abandon)(void *owner);
};

struct loop {
    struct daemon *daemon;
    struct event_base *base;
    struct net_mailbox *mailbox; /* its tasks get the owner as their context */

    /* For the loop's thread. */
    struct settings *settings;
    struct readers readers;
    struct exchange *exchange;

    /* Private. */
    const struct loop_type *type;
    void *owner;
    TAILQ_ENTRY(loop) link;
    struct event *timer;
    pthread_mutex_t lock; /* over `running`, and over the loop itself while it has no thread */
    pthread_t thread;
    bool running;
    struct net_task stop, refresh;
    struct publication status;
    _Atomic int64_t refresh_posted; /* when, on the steady clock; or 0 */
};

/* An `adjust_exchange` for a loop that asks LoST servers, and leaves their watch to the walk
 * thread. */
void loop_exchange_for_servers(struct exchange_settings *settings);
/* An `adjust_exchange` for a loop that posts to URLs, and asks no LoST server. */
void loop_exchange_for_urls(struct exchange_settings *settings);

/* Adds a zeroed loop to the daemon. Free it whether or not this succeeds. */
bool loop_init(struct loop *loop, struct daemon *daemon, const struct loop_type *type, void *owner,
               struct error *error);
void loop_free(struct loop *loop);
/* Does nothing if it has a thread. */
bool loop_start(struct loop *loop, struct error *error);
/* Runs `function` on the loop and waits for it, so the caller must not be a loop that calls wait
 * for. */
void loop_call(struct loop *loop, void (*function)(void *owner, void *argument), void *argument);

static inline struct resolver_context loop_context(const struct loop *loop)
{
    return readers_context(&loop->readers, loop->settings, clock_now());
}

/* On the loop's thread. */
void loop_publish(struct loop *loop);
/*
 * Asks for a new status, and gives the latest, or NULL. It waits only until the request is
 * `patience` milliseconds old, so a loop that is stalled delays nobody after that.
 */
struct snapshot *loop_status(struct loop *loop, int64_t patience);

/* Sets a timer, whether or not it is pending. */
void loop_arm(struct event *timer, int64_t milliseconds);

/* For all of the daemon's loops. */
bool loops_start(struct daemon *daemon, struct error *error);
void loops_configure(struct daemon *daemon, struct settings *settings);
void loops_flush_dns(struct daemon *daemon);
void loops_stop(struct daemon *daemon);
/* These two are for loops that have stopped. The second returns whether it ran any task. */
void loops_abandon(struct daemon *daemon);
bool loops_flush(struct daemon *daemon);

#endif
