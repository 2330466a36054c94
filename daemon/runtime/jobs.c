/* Work that would hold a loop up. */
#include "jobs.h"

#include <stdlib.h>

struct jobs {
    struct {
        struct net_pool *pool;
        struct readers *readers;
        size_t count;
    } of[JOB_CLASSES];
};

static bool open_class(struct daemon *daemon, enum job_class kind,
                       struct net_pool_settings settings, struct error *error)
{
    void **contexts = calloc(settings.threads, sizeof(*contexts));
    struct readers *readers = calloc(settings.threads, sizeof(*readers));
    bool ok = contexts && readers;
    error_set(error, "out of memory");
    daemon->jobs->of[kind].readers = readers;
    for (size_t i = 0; ok && i < settings.threads; i++) {
        contexts[i] = &readers[daemon->jobs->of[kind].count++];
        readers[i].may_be_slow = true;
        ok = readers_open(&readers[i], daemon->store, daemon->cache, error);
    }
    settings.contexts = contexts;
    ok = ok && (daemon->jobs->of[kind].pool = net_pool_new(&settings, error));
    free(contexts);
    return ok;
}

static bool create(struct daemon *daemon, struct error *error)
{
    /* Two at least, so that one costly job does not hold up all the others of its class. */
    size_t threads = 2 + daemon->settings->config->workers / 4;
    const struct net_pool_settings classes[JOB_CLASSES] = {
        [JOB_CALL] = {"call", threads, .kept = 1},
        [JOB_CLIENT] = {"client", threads, .yields = true},
        [JOB_OPERATOR] = {"operator", 6, .yields = true},
        [JOB_MAP] = {"map", 3, .yields = true},
        [JOB_BACKGROUND] = {"background", 2, .yields = true},
        [JOB_VERIFY] = {"verify", 1, .yields = true},
    };
    if (!(daemon->jobs = calloc(1, sizeof(*daemon->jobs))))
        return error_set(error, "out of memory");
    for (enum job_class kind = 0; kind < JOB_CLASSES; kind++) {
        if (!open_class(daemon, kind, classes[kind], error))
            return false;
    }
    return true;
}

static void destroy(struct daemon *daemon)
{
    struct jobs *jobs = daemon->jobs;
    for (enum job_class kind = 0; jobs && kind < JOB_CLASSES; kind++) {
        net_pool_free(jobs->of[kind].pool);
        for (size_t i = 0; i < jobs->of[kind].count; i++)
            readers_close(&jobs->of[kind].readers[i]);
        free(jobs->of[kind].readers);
    }
    free(jobs);
}

const struct part jobs_part = {create, destroy};

void jobs_post(const struct daemon *daemon, enum job_class kind, struct net_task *task,
               net_task_fn *run)
{
    net_pool_post(daemon->jobs->of[kind].pool, task, run);
}

size_t jobs_waiting(const struct daemon *daemon, enum job_class kind)
{
    return net_pool_waiting(daemon->jobs->of[kind].pool);
}

void jobs_wait(const struct daemon *daemon, enum job_class kind)
{
    if (daemon->jobs && daemon->jobs->of[kind].pool)
        net_pool_wait(daemon->jobs->of[kind].pool);
}

static void run_single(struct net_task *task, void *readers)
{
    struct single_job *job = NET_TASK_OWNER(task, struct single_job, task);
    unsigned served = job->requests;
    job->run(job->daemon, readers);
    if (atomic_fetch_sub(&job->requests, served) > served)
        jobs_post(job->daemon, job->kind, task, run_single);
}

void jobs_request(struct single_job *job)
{
    if (job->requests++ == 0)
        jobs_post(job->daemon, job->kind, &job->task, run_single);
}
