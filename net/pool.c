/* Threads for work that would block a loop. */
#include <lostd/net/thread.h>

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

struct member {
    struct net_pool *pool;
    void *context;
    pthread_t thread;
};

struct net_pool {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct net_task *first, **end;
    atomic_size_t waiting;
    bool stopping;
    char name[16];
    size_t count;
    struct member members[];
};

/* NULL when the pool is stopping and nothing is left. */
static struct net_task *take(struct net_pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    while (!pool->first && !pool->stopping)
        pthread_cond_wait(&pool->changed, &pool->lock);
    struct net_task *task = pool->first;
    if (task) {
        pool->first = task->next;
        if (!pool->first)
            pool->end = &pool->first;
        pool->waiting--;
    }
    pthread_mutex_unlock(&pool->lock);
    return task;
}

static void *work(void *argument)
{
    struct member *member = argument;
    pthread_setname_np(pthread_self(), member->pool->name);
    for (struct net_task *task; (task = take(member->pool));)
        task->run(task, member->context);
    return NULL;
}

struct net_pool *net_pool_new(const char *name, size_t threads, void *const *contexts,
                              struct error *error)
{
    struct net_pool *pool = calloc(1, sizeof(*pool) + threads * sizeof(pool->members[0]));
    int cause = ENOMEM;
    if (pool) {
        pthread_mutex_init(&pool->lock, NULL);
        pthread_cond_init(&pool->changed, NULL);
        pool->end = &pool->first;
        (void)snprintf(pool->name, sizeof(pool->name), "%s", name);

        sigset_t all;
        sigset_t before;
        sigfillset(&all);
        /* A fault belongs to the thread that caused it, and kills outright if blocked. */
        sigdelset(&all, SIGSEGV);
        sigdelset(&all, SIGBUS);
        sigdelset(&all, SIGFPE);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        for (cause = 0; pool->count < threads; pool->count++) {
            struct member *member = &pool->members[pool->count];
            *member = (struct member){pool, contexts ? contexts[pool->count] : NULL};
            cause = pthread_create(&member->thread, NULL, work, member);
            if (cause)
                break;
        }
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    if (!cause)
        return pool;
    error_set(error, "cannot start the %s threads: %s", name, strerror(cause));
    net_pool_free(pool);
    return NULL;
}

void net_pool_post(struct net_pool *pool, struct net_task *task, net_task_fn *run)
{
    *task = (struct net_task){.run = run};
    pthread_mutex_lock(&pool->lock);
    *pool->end = task;
    pool->end = &task->next;
    pool->waiting++;
    pthread_cond_signal(&pool->changed);
    pthread_mutex_unlock(&pool->lock);
}

size_t net_pool_waiting(const struct net_pool *pool)
{
    return atomic_load_explicit(&pool->waiting, memory_order_relaxed);
}

void net_pool_free(struct net_pool *pool)
{
    if (!pool)
        return;
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->changed);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->count; i++)
        pthread_join(pool->members[i].thread, NULL);
    pthread_cond_destroy(&pool->changed);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}
