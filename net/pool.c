/* Threads for work that would block a loop. */
#include <lostd/net/thread.h>

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { IDLE_SECONDS = 2, NICENESS = 10, SLICE_NS = 500000 };

struct member {
    struct net_pool *pool;
    void *context;
    pthread_t thread;
    bool is_joinable, is_running;
};

struct net_pool {
    struct net_pool_settings settings;
    pthread_mutex_t lock;
    pthread_cond_t posted, emptied;
    struct net_task *first, **end;
    atomic_size_t waiting;
    size_t running, working; /* threads, and those of them that have a task */
    bool stopping;
    struct member members[];
};

void net_thread_yield(void)
{
    /* On Linux each thread has a priority of its own, and the process's is its first thread's. */
    (void)setpriority(PRIO_PROCESS, (id_t)gettid(),
                      getpriority(PRIO_PROCESS, (id_t)getpid()) + NICENESS);
}

void net_thread_hurry(void)
{
    /*
     * Since Linux 6.12, a thread with a shorter time slice takes the processor as soon as it wakes,
     * and not only at the next tick. Older kernels ignore it. The C library has no such call.
     */
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t slice, deadline, period;
    } wish = {sizeof(wish), SCHED_OTHER, .nice = getpriority(PRIO_PROCESS, (id_t)gettid()),
              .slice = SLICE_NS};
    if (sched_getscheduler(0) == SCHED_OTHER)
        (void)syscall(SYS_sched_setattr, 0, &wish, 0);
}

/* With the lock held. NULL when the thread is to end. */
static struct net_task *take(struct net_pool *pool)
{
    while (!pool->first && !pool->stopping) {
        struct timespec end;
        clock_gettime(CLOCK_REALTIME, &end);
        end.tv_sec += IDLE_SECONDS;
        if (pool->running <= pool->settings.kept)
            pthread_cond_wait(&pool->posted, &pool->lock);
        else if (pthread_cond_timedwait(&pool->posted, &pool->lock, &end) == ETIMEDOUT &&
                 pool->running > pool->settings.kept)
            break;
    }
    struct net_task *task = pool->first;
    if (task) {
        pool->first = task->next;
        if (!pool->first)
            pool->end = &pool->first;
        pool->waiting--;
    }
    return task;
}

static void *work(void *argument)
{
    struct member *member = argument;
    struct net_pool *pool = member->pool;
    pthread_setname_np(pthread_self(), pool->settings.name);
    if (pool->settings.yields)
        net_thread_yield();
    pthread_mutex_lock(&pool->lock);
    for (struct net_task *task; (task = take(pool));) {
        pool->working++;
        pthread_mutex_unlock(&pool->lock);
        task->run(task, member->context);
        pthread_mutex_lock(&pool->lock);
        if (--pool->working == 0)
            pthread_cond_broadcast(&pool->emptied);
    }
    member->is_running = false;
    pool->running--;
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

/* With the lock held, and fewer threads running than there may be. */
static bool start_thread(struct net_pool *pool, struct error *error)
{
    struct member *member = pool->members;
    while (member->is_running)
        member++;
    if (member->is_joinable)
        pthread_join(member->thread, NULL);
    sigset_t all, before;
    sigfillset(&all);
    /* A fault belongs to the thread that caused it, and kills outright if blocked. */
    sigdelset(&all, SIGSEGV);
    sigdelset(&all, SIGBUS);
    sigdelset(&all, SIGFPE);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int cause = pthread_create(&member->thread, NULL, work, member);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    member->is_running = member->is_joinable = cause == 0;
    pool->running += cause == 0;
    return cause == 0 ||
           error_set(error, "cannot start a %s thread: %s", pool->settings.name, strerror(cause));
}

struct net_pool *net_pool_new(const struct net_pool_settings *settings, struct error *error)
{
    struct net_pool *pool = calloc(1, sizeof(*pool) + settings->threads * sizeof(pool->members[0]));
    if (!pool) {
        error_set(error, "out of memory");
        return NULL;
    }
    pool->settings = *settings;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->posted, NULL);
    pthread_cond_init(&pool->emptied, NULL);
    pool->end = &pool->first;
    for (size_t i = 0; i < settings->threads; i++)
        pool->members[i] = (struct member){pool, settings->contexts ? settings->contexts[i] : NULL};
    bool ok = true;
    pthread_mutex_lock(&pool->lock);
    while (ok && pool->running < settings->kept)
        ok = start_thread(pool, error);
    pthread_mutex_unlock(&pool->lock);
    if (ok)
        return pool;
    net_pool_free(pool);
    return NULL;
}

/* With the lock held. A task that gets no thread now stays queued, and the next one tries again. */
static void grow(struct net_pool *pool)
{
    struct error error;
    if (pool->working + pool->waiting > pool->running && pool->running < pool->settings.threads &&
        !start_thread(pool, &error))
        log_at(LOG_ERROR, "%s", error.message);
}

void net_pool_post(struct net_pool *pool, struct net_task *task, net_task_fn *run)
{
    *task = (struct net_task){.run = run};
    pthread_mutex_lock(&pool->lock);
    *pool->end = task;
    pool->end = &task->next;
    pool->waiting++;
    grow(pool);
    pthread_cond_signal(&pool->posted);
    pthread_mutex_unlock(&pool->lock);
}

size_t net_pool_waiting(const struct net_pool *pool)
{
    return atomic_load_explicit(&pool->waiting, memory_order_relaxed);
}

void net_pool_wait(struct net_pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    grow(pool);
    while (pool->working > 0 || pool->first)
        pthread_cond_wait(&pool->emptied, &pool->lock);
    pthread_mutex_unlock(&pool->lock);
}

void net_pool_free(struct net_pool *pool)
{
    if (!pool)
        return;
    net_pool_wait(pool);
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->posted);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->settings.threads; i++) {
        if (pool->members[i].is_joinable)
            pthread_join(pool->members[i].thread, NULL);
    }
    pthread_cond_destroy(&pool->posted);
    pthread_cond_destroy(&pool->emptied);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}
