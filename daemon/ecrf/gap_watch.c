/* Keeps a survey of the gaps and overlaps in the store, made by a job in the background. */
#include "gap_watch.h"
#include "daemon/runtime/jobs.h"

#include <errno.h>
#include <lostd/back_off.h>
#include <lostd/file.h>
#include <math.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

/* Metres. Slivers up to this width are looked for even if gap-width is less. */
enum { LEAST_WIDTH = 100 };

/* All that a survey depends on. */
struct basis {
    uint64_t generation;
    double least_area, width;
    unsigned acceptances;
};

/* The share of an area that is lost when its outline is written as text. */
static const double ROUNDING = 1e-4;

enum { RETRY_FIRST_MS = 2000, RETRY_LONGEST_MS = 600000 };

struct result {
    struct gap_status status;
    struct basis basis;
};

struct gap_watch {
    struct single_job job;
    struct store_reader *reader; /* the main thread's */
    struct publication results;
    unsigned failures;
    atomic_uint acceptances;
    pthread_mutex_t accepting;
    _Atomic int64_t not_before; /* steady */
};

/* Within a read. */
static struct basis find_basis(struct daemon *daemon, struct store_reader *reader)
{
    struct settings *settings = daemon_settings(daemon);
    struct basis basis = {store_generation(reader), (double)settings->config->ecrf.gap_report_area,
                          fmax(settings->config->resolver.gap_width, LEAST_WIDTH),
                          daemon->gap_watch->acceptances};
    settings_release(settings);
    return basis;
}

static bool is_current(struct gap_watch *watch, struct store_reader *reader)
{
    if (!store_read_begin(reader, NULL))
        return false;
    struct basis basis = find_basis(watch->job.daemon, reader);
    struct snapshot *last = gap_watch_last(watch);
    const struct result *result = last ? last->data : NULL;
    bool current =
        result && !*result->status.error.message && result->basis.generation == basis.generation &&
        result->basis.least_area == basis.least_area && result->basis.width == basis.width &&
        result->basis.acceptances == basis.acceptances;
    snapshot_release(last);
    return store_read_end(reader, NULL) && current;
}

static struct file_path accepted_path(struct daemon *daemon)
{
    struct settings *settings = daemon_settings(daemon);
    struct file_path path = file_path("%s/accepted-gaps.geojson", settings->config->data_dir);
    settings_release(settings);
    return path;
}

/* A finding stands out again once it has grown by as much as would be reported by itself. */
static bool mark_accepted(struct daemon *daemon, struct gap_survey *survey, struct error *error)
{
    struct file_path path = accepted_path(daemon);
    if (!file_exists(path.text))
        return true;
    const struct geo_region *accepted = geo_region_from_file(&survey->arena, path.text, error);
    for (struct gap_finding *finding = survey->findings;
         accepted && finding && finding < survey->findings + survey->count; finding++) {
        double area = geo_region_area(finding->region),
               known = geo_overlap(finding->region, accepted, NULL);
        finding->is_accepted =
            known > area / 2 && area - known <= fmax(survey->least_area, area * ROUNDING);
    }
    return accepted != NULL;
}

bool gap_watch_accept(struct gap_watch *watch, const struct geo_region *const *regions,
                      size_t count, struct error *error)
{
    struct file_path path = accepted_path(watch->job.daemon);
    struct arena arena = {0};
    struct buf text = {0};
    bool ok;
    pthread_mutex_lock(&watch->accepting);
    if (count == 0) {
        ok = unlink(path.text) == 0 || errno == ENOENT || file_fail(error, path.text);
    } else {
        const struct geo_region *all[] = {geo_union(&arena, regions, count, error), NULL};
        if (all[0] && file_exists(path.text))
            all[0] = (all[1] = geo_region_from_file(&arena, path.text, error))
                         ? geo_union(&arena, all, 2, error)
                         : NULL;
        if (all[0])
            geo_region_write_geojson(&text, all[0], 0);
        ok = all[0] && (!text.failed || error_set(error, "out of memory")) &&
             file_replace(path.text, buf_str(&text), error);
    }
    watch->acceptances++;
    pthread_mutex_unlock(&watch->accepting);
    buf_free(&text);
    arena_free(&arena);
    return ok;
}

static void survey(struct daemon *daemon, struct readers *readers)
{
    struct gap_watch *watch = daemon->gap_watch;
    struct store_reader *reader = readers->store_reader;
    if (is_current(watch, reader)) {
        snapshot_publish(&watch->results, &(struct arena){0}, NULL);
        return;
    }
    struct result result = {0};
    struct gap_survey *survey = &result.status.survey;
    struct error error;
    bool ok = store_read_begin(reader, &error);
    if (ok) {
        result.basis = find_basis(daemon, reader);
        *survey = (struct gap_survey){result.basis.least_area, result.basis.width, clock_wall(),
                                      &daemon->draining};
        ok = gap_survey_run(survey, reader, &error);
        ok = store_read_end(reader, &error) && ok && mark_accepted(daemon, survey, &error);
    }
    watch->failures = ok ? 0 : watch->failures + 1;
    if (!ok) {
        arena_free(&survey->arena);
        *survey = (struct gap_survey){0};
        result.status.error = error;
        watch->not_before =
            clock_steady() + back_off(watch->failures, RETRY_FIRST_MS, RETRY_LONGEST_MS);
        if (!daemon->draining)
            log_at(LOG_ERROR, "cannot look for gaps and overlaps: %s", error.message);
    }
    struct result *copy = arena_raw(&survey->arena, sizeof(*copy));
    if (copy)
        *copy = result;
    snapshot_publish(&watch->results, &survey->arena, copy);
}

struct snapshot *gap_watch_last(struct gap_watch *watch)
{
    return snapshot_hold(&watch->results, 0, 0);
}

struct snapshot *gap_watch_current(struct gap_watch *watch, struct store_reader *reader,
                                   int64_t patience)
{
    int64_t end = clock_steady() + patience;
    /* A survey that is running may be of an older store, so ours may be the second to end. */
    for (int i = 0; i < 2 && !is_current(watch, reader); i++) {
        uint64_t next = snapshot_number(&watch->results) + 1;
        jobs_request(&watch->job);
        snapshot_release(snapshot_hold(&watch->results, next, end - clock_steady()));
        if (snapshot_number(&watch->results) < next)
            return NULL;
    }
    return gap_watch_last(watch);
}

static void tick(struct daemon *daemon)
{
    struct gap_watch *watch = daemon->gap_watch;
    if (!daemon->draining && watch->job.requests == 0 && clock_steady() >= watch->not_before &&
        !is_current(watch, watch->reader))
        jobs_request(&watch->job);
}

static bool create(struct daemon *daemon, struct error *error)
{
    struct gap_watch *watch = daemon->gap_watch = malloc(sizeof(*watch));
    if (watch)
        *watch = (struct gap_watch){{daemon, JOB_BACKGROUND, survey},
                                    store_reader_new(daemon->store),
                                    PUBLICATION_EMPTY,
                                    .accepting = PTHREAD_MUTEX_INITIALIZER};
    return (watch && watch->reader) || error_set(error, "out of memory");
}

static void destroy(struct daemon *daemon)
{
    struct gap_watch *watch = daemon->gap_watch;
    if (!watch)
        return;
    if (watch->reader)
        store_reader_free(watch->reader);
    snapshot_release(watch->results.latest);
    free(watch);
}

const struct part gap_watch_part = {create, destroy, tick};
