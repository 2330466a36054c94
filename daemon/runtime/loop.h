/* A thread that runs an event loop, and takes tasks from other threads. */
#ifndef LOSTD_DAEMON_RUNTIME_LOOP_H
#define LOSTD_DAEMON_RUNTIME_LOOP_H

#include <lostd/net/thread.h>

#include <pthread.h>

/* Zero-initialise it. */
struct loop {
    struct event_base *base;
    struct net_mailbox *mailbox;
    bool yields; /* set before it starts: it gives way to the threads that answer queries */

    /* Private. */
    void *owner;
    void (*tick)(void *owner);
    struct event *timer;
    struct net_task stop;
    pthread_t thread;
    bool running;
};

/* Tasks get `owner` as their context, and so does `tick` (may be NULL), every `period` ms. */
bool loop_init(struct loop *loop, void *owner, void (*tick)(void *owner), int64_t period,
               struct error *error);
bool loop_start(struct loop *loop, const char *name, struct error *error);
/* Runs `function` on a running loop and waits for it, so the caller must not be a loop itself. */
void loop_call(struct loop *loop, void (*function)(void *owner, void *argument), void *argument);
/* Joins the thread. Tasks that are left or come later run in loop_flush or loop_free. */
void loop_stop(struct loop *loop);
/* Returns whether there was any task. */
bool loop_flush(struct loop *loop);
void loop_free(struct loop *loop);

/* Sets a timer, whether or not it is pending. */
void loop_arm(struct event *timer, int64_t milliseconds);

#endif
