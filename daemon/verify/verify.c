/* Runs the rounds of checks, slowly in the background or at the operator's request, and publishes
 * them. */
#include "round.h"

#include "daemon/runtime/jobs.h"

#include <stdlib.h>

enum {
    /* Milliseconds. A standby is to take over, and to give way again, soon. */
    PERIOD = 20000,
    PERIOD_WITH_STANDBYS = 5000,
    PATIENCE = 5000,
    HITS_MAX = 8,
    LISTED_MAX = 1000, /* of each kind */
};

struct hit {
    struct arena arena;
    struct prefill_place place;
};

struct verify {
    struct single_job job;
    struct publication results;
    int64_t last_start; /* steady; for the main thread */

    pthread_mutex_t lock;
    pthread_cond_t ended;
    enum verify_depth wanted, running; /* in the background: nobody has asked */
    struct snapshot *unfetched;        /* of the last round that was asked for */
    enum verify_depth unfetched_depth;
    int64_t finished;
    struct hit hits[HITS_MAX];
    size_t hit_count;

    /* For the job. */
    struct prober prober;
    struct forest forest;
    struct answers answers;
};

const char *verify_kind_name(enum verify_kind kind)
{
    static const char *const names[VERIFY_KINDS] = {
        [VERIFY_DOWN] = "down",       [VERIFY_DENIES] = "denies",   [VERIFY_SILENT] = "silent",
        [VERIFY_PARTIAL] = "partial", [VERIFY_DIFFERS] = "differs", [VERIFY_MISSING] = "missing",
        [VERIFY_UNTRUE] = "untrue",
    };
    return names[kind];
}

static const struct verify_finding *find_like(const struct verify_status *status,
                                              const struct verify_finding *finding)
{
    for (size_t i = 0; i < status->count; i++) {
        if (status->findings[i].kind == finding->kind &&
            strcmp(status->findings[i].server, finding->server) == 0)
            return &status->findings[i];
    }
    return NULL;
}

void round_add(struct round *round, struct verify_finding finding)
{
    struct verify_status *status = &round->status;
    struct arena *arena = &round->arena;
    if (status->totals[finding.kind] >= LISTED_MAX) {
        status->totals[finding.kind]++;
        return;
    }
    const struct verify_finding *before = find_like(round->last, &finding),
                                *like = find_like(status, &finding);
    if (like && finding.kind == VERIFY_DOWN)
        return;
    if (!before && !like)
        log_at(LOG_WARNING, "verify: %s: %s: %s", finding.server, verify_kind_name(finding.kind),
               finding.detail ? finding.detail : "");
    finding = (struct verify_finding){finding.kind,
                                      arena_strdup(arena, finding.server),
                                      arena_strdup(arena, finding.service),
                                      arena_strdup(arena, finding.location),
                                      arena_strdup(arena, finding.detail),
                                      before ? before->since : clock_wall()};
    struct verify_finding *slot =
        arena->failed ? NULL : ARENA_PUSH(arena, status->findings, status->count);
    if (slot)
        *slot = finding;
    status->totals[finding.kind]++;
}

static void check(struct verify *verify, struct round *round, struct settings *settings,
                  const struct hit *hits, size_t hit_count)
{
    struct prefill_place places[HITS_MAX];
    struct error error;
    verify->forest.is_known &= verify->prober.settings == settings;
    if (verify->prober.settings != settings &&
        !prober_configure(&verify->prober, settings, &error)) {
        log_at(LOG_ERROR, "cannot verify: %s", error.message);
        round->arena.failed = true;
        return;
    }
    for (size_t i = 0; i < hit_count; i++)
        places[i] = hits[i].place;
    verify->prober.queries = 0;
    forest_check(round, &verify->forest);
    answers_check(round, &verify->answers, places, hit_count);
    round->status.queries = verify->prober.queries;
    round->status.time = clock_wall();
}

static void run(struct daemon *daemon, struct readers *readers)
{
    static const struct verify_status none;
    struct verify *verify = daemon->verify;
    struct settings *settings = daemon_settings(daemon);
    struct snapshot *last = verify_last(verify);
    struct round round = {daemon,
                          readers,
                          &verify->prober,
                          settings,
                          .seed = (uint64_t)clock_microseconds(),
                          .last = last ? last->data : &none};
    struct hit hits[HITS_MAX];

    pthread_mutex_lock(&verify->lock);
    round.depth = verify->running = verify->wanted;
    verify->wanted = VERIFY_IN_BACKGROUND;
    size_t hit_count = verify->hit_count < HITS_MAX ? verify->hit_count : HITS_MAX;
    memcpy(hits, verify->hits, sizeof(hits));
    memset(verify->hits, 0, sizeof(verify->hits));
    verify->hit_count = 0;
    pthread_mutex_unlock(&verify->lock);

    check(verify, &round, settings, hits, hit_count);
    snapshot_publish(&verify->results, &round.arena,
                     daemon->draining ? NULL : ARENA_COPY_ARRAY(&round.arena, &round.status, 1));

    pthread_mutex_lock(&verify->lock);
    if (round.depth != VERIFY_IN_BACKGROUND) {
        snapshot_release(verify->unfetched);
        verify->unfetched = verify_last(verify);
        verify->unfetched_depth = round.depth;
        verify->finished = clock_steady();
    }
    verify->running = VERIFY_IN_BACKGROUND;
    pthread_cond_broadcast(&verify->ended);
    pthread_mutex_unlock(&verify->lock);

    for (size_t i = 0; i < hit_count; i++)
        arena_free(&hits[i].arena);
    snapshot_release(last);
    settings_release(settings);
}

struct snapshot *verify_last(struct verify *verify)
{
    return snapshot_hold(&verify->results, 0, 0);
}

/* With the lock. A result that nobody has fetched for a while is no longer the present state. */
static struct snapshot *fetch(struct verify *verify, enum verify_depth depth)
{
    if (verify->unfetched_depth < depth || clock_steady() - verify->finished > PATIENCE)
        return NULL;
    struct snapshot *result = verify->unfetched;
    verify->unfetched = NULL;
    return result;
}

struct snapshot *verify_now(struct verify *verify, enum verify_depth depth, uint64_t *queries)
{
    int64_t end = clock_wall() + PATIENCE;
    struct timespec deadline = {end / 1000, end % 1000 * 1000000};
    pthread_mutex_lock(&verify->lock);
    struct snapshot *result = fetch(verify, depth);
    if (!result && verify->running < depth && verify->wanted < depth) {
        verify->wanted = depth;
        jobs_request(&verify->job);
    }
    while (!result && pthread_cond_timedwait(&verify->ended, &verify->lock, &deadline) == 0)
        result = fetch(verify, depth);
    pthread_mutex_unlock(&verify->lock);
    *queries = verify->prober.queries;
    return result;
}

void verify_note_hit(struct verify *verify, const struct lost_request *request)
{
    struct hit hit = {0};
    hit.place.service = arena_strdup(&hit.arena, request->service);
    hit.place.location = prefill_pack(&hit.arena, &request->location);
    if (!hit.arena.failed && pthread_mutex_trylock(&verify->lock) == 0) {
        struct hit *slot = &verify->hits[verify->hit_count++ % HITS_MAX], older = *slot;
        *slot = hit;
        hit = older;
        pthread_mutex_unlock(&verify->lock);
    }
    arena_free(&hit.arena);
}

static void tick(struct daemon *daemon)
{
    struct verify *verify = daemon->verify;
    struct settings *settings = daemon_settings(daemon);
    int64_t period = settings->config->resolver.standby_count > 0 ? PERIOD_WITH_STANDBYS : PERIOD;
    settings_release(settings);
    if (daemon->draining || verify->job.requests > 0 ||
        clock_steady() - verify->last_start < period)
        return;
    verify->last_start = clock_steady();
    jobs_request(&verify->job);
}

static bool create(struct daemon *daemon, struct error *error)
{
    struct verify *verify = daemon->verify = malloc(sizeof(*verify));
    if (!verify)
        return error_set(error, "out of memory");
    *verify = (struct verify){{daemon, JOB_VERIFY, run},
                              PUBLICATION_EMPTY,
                              clock_steady(),
                              PTHREAD_MUTEX_INITIALIZER,
                              PTHREAD_COND_INITIALIZER};
    suspects_load(&verify->answers.suspects, daemon->cache, daemon->settings->config->data_dir);
    return true;
}

static void destroy(struct daemon *daemon)
{
    struct verify *verify = daemon->verify;
    if (!verify)
        return;
    for (size_t i = 0; i < HITS_MAX; i++)
        arena_free(&verify->hits[i].arena);
    suspects_free(&verify->answers.suspects);
    forest_free(&verify->forest);
    prober_free(&verify->prober);
    snapshot_release(verify->unfetched);
    snapshot_release(verify->results.latest);
    free(verify);
}

const struct part verify_part = {create, destroy, tick};
