/* Event loops, and the two ways to hand work to another thread: mailboxes and pools. */
#ifndef LOSTD_NET_THREAD_H
#define LOSTD_NET_THREAD_H

#include <lostd/base.h>

struct event_base;

/* Call once, before any thread starts: ignores SIGPIPE and sends libevent's warnings to the log. */
void net_init(void);
/* Makes the calling thread give way to those that answer calls. */
void net_thread_yield(void);
/* Lets the calling thread, which answers calls, interrupt the others. */
void net_thread_hurry(void);

/* A loop without locks, for one thread at a time. Free it with event_base_free(). */
struct event_base *net_loop_new(struct error *error);

/* Embed one in your own structure. It may be posted again, or freed, once `run` has begun. */
struct net_task;
typedef void net_task_fn(struct net_task *task, void *context);
struct net_task {
    struct net_task *next;
    net_task_fn *run;
};

/* The structure of type `type` whose `member` is `task`. */
#define NET_TASK_OWNER(task, type, member) ((type *)(void *)((char *)(task)-offsetof(type, member)))

/*
 * Runs tasks on a loop, in the order in which each sender posted them, passing `context`. It keeps
 * the loop from running dry. Create and free it on the loop's thread, or while the loop is stopped.
 */
struct net_mailbox *net_mailbox_new(struct event_base *base, void *context, struct error *error);
/* From any thread. Never fails, never blocks, and never runs the task before returning. */
void net_mailbox_post(struct net_mailbox *mailbox, struct net_task *task, net_task_fn *run);
/* Runs what is waiting, here and now, and returns whether there was anything. For shutting down. */
bool net_mailbox_flush(struct net_mailbox *mailbox);
/* Flushes first. Nobody may post any more. */
void net_mailbox_free(struct net_mailbox *mailbox);

struct net_pool_settings {
    const char *name;
    size_t threads;        /* at most */
    size_t kept;           /* the others start when there is work, and end when there is none */
    bool yields;           /* see net_thread_yield */
    void *const *contexts; /* thread i passes contexts[i] to its tasks; may be NULL */
};

/* Threads for work that would block a loop, first come first served. They take no signals. */
struct net_pool *net_pool_new(const struct net_pool_settings *settings, struct error *error);
/* From any thread. Never fails: bound the queue yourself, with net_pool_waiting(). */
void net_pool_post(struct net_pool *pool, struct net_task *task, net_task_fn *run);
/* Tasks that have not begun. */
size_t net_pool_waiting(const struct net_pool *pool);
/* Waits until every task has ended. */
void net_pool_wait(struct net_pool *pool);
/* Lets the waiting tasks run, then joins the threads. */
void net_pool_free(struct net_pool *pool);

#endif
