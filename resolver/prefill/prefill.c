/* Prefill's life cycle, its round of work, and what it has the cache keep. */
#include "prefill.h"

#include <math.h>
#include <stdlib.h>

/* Milliseconds. */
enum {
    CHECK_EVERY = 100,
    SAVE_EVERY = 60000,
    LEAST_SURVEY_GAP = 250,
    FULL_FOR = 3600000,
    MARKS_RETRY = 1000,
    ESTIMATE_EVERY = 1000,
};

enum {
    CHECKS = 25,             /* spots of each task, every CHECK_EVERY */
    SURVEYS_PER_PERIOD = 60, /* at most */
};

static const char cache_too_small[] = "the entries do not fit in the cache: raise cache-size";
static const char boundary_too_large[] =
    "a boundary is too large to keep: raise cache-size or max-reply-size, as the log says";
static const char cache_unwritable[] = "the entries cannot be written to the disk";

struct prefill *prefill_new(const struct prefill_input *inputs, size_t count, const char *data_dir,
                            const struct resolver_context *context)
{
    struct prefill *prefill = calloc(1, sizeof(*prefill));

    if (!prefill)
        return NULL;

    prefill->data_dir = data_dir;
    prefill->evictions = cache_prefilled_evictions(context->cache);
    prefill->unsynced = true;
    prefill->sections = arena_array(&prefill->arena, count + 1, sizeof(*prefill->sections));
    prefill->tasks =
        arena_array(&prefill->arena, count * SECTION_TASKS + 1, sizeof(*prefill->tasks));
    bool ok = prefill->sections && prefill->tasks;
    for (size_t i = 0; ok && i < count; i++) {
        struct section *section = &prefill->sections[prefill->section_count++];
        *section = (struct section){
            &inputs[i], arena_array(&prefill->arena, SECTION_TASKS, sizeof(struct task)),
            .slowdown = 1};
        ok = section->tasks != NULL;
        for (size_t j = 0; ok && j < inputs[i].settings->service_count; j++)
            ok = section_add_service(prefill, section, inputs[i].settings->services[j]);
    }
    if (!ok) {
        prefill_free(prefill);
        return NULL;
    }
    services_load(prefill);
    prefill->next_save = context->now.steady + SAVE_EVERY;
    return prefill;
}

void prefill_free(struct prefill *prefill)
{
    if (!prefill)
        return;
    if (prefill->unsaved)
        (void)samples_save(prefill);
    for (size_t i = 0; prefill->tasks && i < prefill->task_count; i++) {
        region_free(prefill->tasks[i]);
        free(prefill->tasks[i]->spots);
    }
    buf_free(&prefill->marks);
    buf_free(&prefill->response);
    arena_free(&prefill->arena);
    free(prefill);
}

static uint64_t generation_of(const struct resolver_context *context, uint64_t otherwise)
{
    if (!store_read_begin(context->store_reader, NULL))
        return otherwise;
    uint64_t generation = store_generation(context->store_reader);
    return store_read_end(context->store_reader, NULL) ? generation : otherwise;
}

bool task_wants_survey(const struct task *task, const struct resolver_context *context)
{
    int64_t gap = LEAST_SURVEY_GAP + task_period(task, context) / SURVEYS_PER_PERIOD;
    return task->outdated && (task->surveyed == 0 || context->now.steady >= task->surveyed + gap);
}

static void begin_survey(struct task *task, const struct resolver_context *context)
{
    task->outdated = false;
    task->generation = generation_of(context, task->generation);
    task->surveyed = context->now.steady;
    task->newest = cache_newest(context->cache_reader);
    task->rows_surveyed = 0;
    task->is_resurveying = task->has_surveyed;
    task->prefill->unsynced = true;
    if (!task->of_addresses)
        region_begin_survey(task);
}

/* Returns whether there was something to do. */
static bool survey(struct task *task, const struct resolver_context *context)
{
    if (task->of_addresses && task->rows_surveyed < task->spot_count) {
        spot_check(task, context, task->rows_surveyed++);
        return true;
    }
    if (!task->of_addresses && region_survey(task, context))
        return true;
    task->has_surveyed = task->surveyed != 0;
    task->is_resurveying = false;
    if (!task_wants_survey(task, context) || task->asking > 0)
        return false;
    begin_survey(task, context);
    return true;
}

/*
 * A call's answer, an eviction or damage to the file can take an entry away at any time. A call can
 * also bring a boundary for a place that had none.
 */
static void check_some(struct task *task, const struct resolver_context *context)
{
    task->outdated |= generation_of(context, task->generation) != task->generation;
    for (size_t i = 0; i < CHECKS && i < task->spot_count; i++) {
        size_t index = task->next_check++ % task->spot_count;
        const struct spot *spot = &task->spots[index];
        if ((spot->found.id || spot_is_sample(spot)) && !spot->asking)
            spot_check(task, context, index);
    }
}

static void meet_limit(struct prefill *prefill, const char *obstacle, int64_t now)
{
    if (prefill->obstacle != obstacle)
        log_at(LOG_ERROR, "prefill: %s", obstacle);
    prefill->obstacle = obstacle;
    prefill->obstacle_until = now + FULL_FOR;
}

/* The rest of the region is still worth learning, so this does not stop the queries. */
void prefill_on_too_large(struct prefill *prefill, const struct resolver_context *context)
{
    if (prefill->obstacle != cache_too_small)
        meet_limit(prefill, boundary_too_large, context->now.steady);
}

/* Changes when following makes entries stale, or a server's confirmations come too late. */
static uint64_t following_of(const struct resolver_context *context)
{
    struct arena arena = {0};
    struct cache_followed *servers;
    size_t count;
    uint64_t hash = cache_staled(context->cache);
    cache_followed(context->cache_reader, &arena, &servers, &count);
    for (size_t i = 0; i < count; i++) {
        if (servers[i].confirmed &&
            context->now.wall >= renewal_time(servers[i].confirmed, servers[i].until))
            hash += lost_touched(str_from(servers[i].name));
    }
    arena_free(&arena);
    return hash;
}

/* The entries so far, and the share that they cover, show what the whole will need. */
static void estimate(struct prefill *prefill, const struct resolver_context *context)
{
    struct cache_usage usage;
    for (size_t i = 0; i < prefill->section_count; i++)
        section_check_rate(&prefill->sections[i], context);
    cache_usage(context->cache_reader, &usage);
    if (usage.grows || prefill->has_estimated || usage.bytes < usage.limit / 4)
        return;
    double entries = 0;
    for (size_t i = 0; i < prefill->section_count; i++)
        entries += section_expected_entries(&prefill->sections[i]);
    /* The cache also holds what calls have taught, so its size tells only that of one entry. */
    double each = (double)usage.bytes / fmax(1, (double)(usage.boundaries + usage.exact));
    double needed = entries * each / 0.75;
    if (needed < 1.5 * (double)usage.limit)
        return;
    log_at(LOG_WARNING,
           "prefill will need a cache-size of about %.0fM; raise it, or leave it unset",
           ceil(needed / (1 << 20)));
    prefill->has_estimated = true;
}

static void check(struct prefill *prefill, const struct resolver_context *context)
{
    int64_t now = context->now.steady;
    uint64_t evictions = cache_prefilled_evictions(context->cache);
    prefill->next_check = now + CHECK_EVERY;
    if (evictions != prefill->evictions) {
        meet_limit(prefill, cache_too_small, now);
        prefill->evictions = evictions;
        prefill->full_until = now + FULL_FOR;
    } else if (prefill->obstacle != cache_unwritable && now >= prefill->obstacle_until) {
        prefill->obstacle = NULL;
    }
    uint64_t following = following_of(context);
    for (size_t i = 0; i < prefill->task_count; i++)
        prefill->tasks[i]->outdated |= following != prefill->following;
    prefill->following = following;
    if (!prefill->complete && now >= prefill->next_estimate) {
        size_t spots = 0;
        for (size_t i = 0; i < prefill->task_count; i++)
            spots += prefill->tasks[i]->spot_count;
        prefill->next_estimate = now + ESTIMATE_EVERY + (int64_t)(spots / 100);
        estimate(prefill, context);
    }
    if (prefill->out_of_memory)
        log_at(LOG_ERROR, "prefill: out of memory, so it starts over");
    for (size_t i = 0; i < prefill->task_count; i++) {
        prefill->tasks[i]->outdated |= prefill->out_of_memory;
        check_some(prefill->tasks[i], context);
    }
    prefill->out_of_memory = false;
    if (prefill->unsaved && now >= prefill->next_save) {
        prefill->next_save = now + SAVE_EVERY;
        (void)samples_save(prefill);
    }
}

int64_t prefill_step(struct prefill *prefill, const struct resolver_context *context,
                     struct prefill_ask **ask)
{
    int64_t now = context->now.steady;
    bool worked = false;
    if (prefill->task_count == 0)
        return INT64_MAX;
    if (now >= prefill->next_check)
        check(prefill, context);
    for (size_t i = 0; i < prefill->task_count; i++)
        worked |= survey(prefill->tasks[i], context);
    int64_t next = prefill->next_check;
    for (size_t i = 0; ask && !*ask && i < prefill->section_count; i++) {
        struct section *section = &prefill->sections[i];
        worked |= section_ask(section, context, ask);
        if (section->next_query > (double)now)
            next = earlier(next, (int64_t)section->next_query + 1);
    }
    return worked ? now : next;
}

bool task_is_complete(const struct task *task)
{
    if (task->of_addresses)
        return task->has_surveyed && task->rows_surveyed == task->spot_count &&
               task->rows_unknown == 0;
    return task->has_surveyed && !task->sampled_too_early &&
           TAILQ_EMPTY(&task->pieces[PIECES_TO_EXAMINE]) &&
           TAILQ_EMPTY(&task->pieces[PIECES_TO_ASK]) && TAILQ_EMPTY(&task->pieces[PIECES_ASKED]);
}

static bool pass_is_over(const struct prefill *prefill)
{
    for (size_t i = 0; i < prefill->task_count; i++) {
        if (!task_is_complete(prefill->tasks[i]))
            return false;
    }
    for (size_t i = 0; i < prefill->section_count; i++) {
        if (prefill->sections[i].input->problem)
            return false;
    }
    return !prefill->out_of_memory && services_are_known(prefill);
}

bool prefill_marks(struct prefill *prefill, const struct resolver_context *context,
                   struct cache_prefilled *marks)
{
    struct buf *ids = &prefill->marks;
    bool whole = prefill->unsynced && pass_is_over(prefill);
    if (context->now.steady < prefill->next_marks)
        return false;
    if (whole)
        buf_clear(ids);
    uint64_t newest = UINT64_MAX;
    for (size_t i = 0; whole && i < prefill->task_count; i++) {
        const struct task *task = prefill->tasks[i];
        newest = task->newest < newest ? task->newest : newest;
        for (size_t j = 0; j < task->spot_count; j++) {
            if (task->spots[j].found.id)
                buf_add(ids, &task->spots[j].found.id, sizeof(uint64_t));
        }
    }
    *marks = (struct cache_prefilled){(uint64_t *)(void *)ids->data,
                                      ids->len / sizeof(uint64_t),
                                      .only_these = whole && !ids->failed,
                                      .newest = newest,
                                      .may_shrink = prefill->section_count == 0,
                                      .durable = whole && prefill->task_count > 0};
    return whole || marks->count > 0;
}

void prefill_on_marked(struct prefill *prefill, const struct resolver_context *context,
                       const struct cache_prefilled *marks, bool written)
{
    bool whole = marks->only_these;
    if (!written || (whole && !samples_save(prefill))) {
        prefill->next_marks = context->now.steady + MARKS_RETRY;
        if (!prefill->obstacle && prefill->task_count > 0)
            prefill->obstacle = cache_unwritable;
        return;
    }
    buf_free(&prefill->marks);
    if (prefill->obstacle == cache_unwritable)
        prefill->obstacle = NULL;
    /* Nothing is complete if its last entries have pushed out the first. */
    if (!whole || cache_prefilled_evictions(context->cache) != prefill->evictions)
        return;
    for (size_t i = 0; !prefill->complete && i < prefill->section_count; i++)
        section_log_pass(&prefill->sections[i], context);
    prefill->unsynced = false;
    prefill->complete = true;
}

bool prefill_is_complete(const struct prefill *prefill)
{
    return prefill->complete;
}

const char *prefill_obstacle(const struct prefill *prefill)
{
    for (size_t i = 0; i < prefill->section_count; i++) {
        if (prefill->sections[i].input->problem)
            return prefill->sections[i].input->problem;
    }
    return prefill->obstacle;
}

int64_t prefill_last_answer(const struct prefill *prefill, bool *has_failed)
{
    *has_failed = prefill->has_failed;
    return prefill->last_answer;
}
