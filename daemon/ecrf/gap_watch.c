/* Keeps a survey of the gaps and overlaps in the store, made on a thread that gives way. */
#include "gap_watch.h"

#include <math.h>
#include <stdlib.h>
#include <time.h>

/* Metres. Slivers up to this width are looked for even if gap-width is less. */
enum { LEAST_WIDTH = 100 };

/* All that a survey depends on. */
struct basis {
    uint64_t generation;
    double least_area, width;
};

struct gap_watch {
    struct daemon *daemon;
    struct loop loop;
    struct net_task task;
    atomic_bool stopping;

    pthread_mutex_t lock;
    pthread_cond_t finished;
    bool running, surveyed, failed;
    struct basis basis; /* of the survey that is running, or else of the last one */
    struct gap_survey survey;
    struct error error;
};

static bool run_survey(struct store *store, struct gap_survey *survey, struct error *error)
{
    struct store_reader *reader = store_reader_new(store);
    if (!reader)
        return error_set(error, "out of memory");
    bool ok = store_read_begin(reader, error);
    if (ok) {
        ok = gap_survey_run(survey, reader, error);
        ok = store_read_end(reader, error) && ok;
    }
    store_reader_free(reader);
    return ok;
}

static void on_task(struct net_task *task, void *context)
{
    (void)task;
    struct gap_watch *watch = context;
    struct gap_survey survey = {watch->basis.least_area, watch->basis.width, clock_wall(),
                                &watch->stopping};
    struct error error = {0};
    bool ok = run_survey(watch->daemon->store, &survey, &error);
    if (!ok && !watch->stopping)
        log_at(LOG_ERROR, "cannot look for gaps and overlaps: %s", error.message);
    pthread_mutex_lock(&watch->lock);
    arena_free(&watch->survey.arena);
    watch->survey = survey;
    watch->error = error;
    watch->failed = !ok;
    watch->surveyed = true;
    watch->running = false;
    pthread_cond_broadcast(&watch->finished);
    pthread_mutex_unlock(&watch->lock);
}

static bool find_basis(struct daemon *daemon, struct basis *basis, struct error *error)
{
    struct settings *settings = daemon_settings(daemon);
    *basis = (struct basis){0, (double)settings->config->ecrf.gap_report_area,
                            fmax(settings->config->resolver.gap_width, LEAST_WIDTH)};
    settings_release(settings);
    struct store_reader *reader = store_reader_new(daemon->store);
    if (!reader)
        return error_set(error, "out of memory");
    bool ok = store_read_begin(reader, error);
    if (ok) {
        basis->generation = store_generation(reader);
        ok = store_read_end(reader, error);
    }
    store_reader_free(reader);
    return ok;
}

static bool is_same(struct basis a, struct basis b)
{
    return a.generation == b.generation && a.least_area == b.least_area && a.width == b.width;
}

static struct timespec time_after(int64_t milliseconds)
{
    int64_t time = clock_wall() + milliseconds;
    return (struct timespec){time / 1000, time % 1000 * 1000000};
}

bool gap_watch_view(struct gap_watch *watch, int64_t patience, gap_watch_viewer *view,
                    void *context, struct error *error)
{
    struct timespec deadline = time_after(patience);
    struct basis basis;
    if (!find_basis(watch->daemon, &basis, error))
        return false;
    pthread_mutex_lock(&watch->lock);
    /* One that is running may be of an older store, so ours may have to follow it. */
    bool started = false;
    do {
        if (!watch->running && !started && !(watch->surveyed && is_same(watch->basis, basis))) {
            watch->basis = basis;
            watch->running = started = true;
            net_mailbox_post(watch->loop.mailbox, &watch->task, on_task);
        }
    } while (watch->running &&
             pthread_cond_timedwait(&watch->finished, &watch->lock, &deadline) == 0);
    bool ok = watch->surveyed && !watch->failed;
    if (ok)
        view(context, &watch->survey);
    else
        error_set(error, "%s",
                  watch->failed ? watch->error.message : "the survey is still being made");
    pthread_mutex_unlock(&watch->lock);
    return ok;
}

struct gap_watch *gap_watch_new(struct daemon *daemon, struct error *error)
{
    struct gap_watch *watch = malloc(sizeof(*watch));
    error_set(error, "out of memory");
    if (!watch)
        return NULL;
    *watch = (struct gap_watch){daemon, .loop.yields = true, .lock = PTHREAD_MUTEX_INITIALIZER,
                                .finished = PTHREAD_COND_INITIALIZER};
    if (loop_init(&watch->loop, watch, NULL, 0, error) && loop_start(&watch->loop, "gaps", error))
        return watch;
    gap_watch_free(watch);
    return NULL;
}

void gap_watch_free(struct gap_watch *watch)
{
    watch->stopping = true;
    loop_stop(&watch->loop);
    loop_free(&watch->loop);
    arena_free(&watch->survey.arena);
    free(watch);
}
