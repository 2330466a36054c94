/* How far prefill has come: the shares of each task, and the parts that are uncovered. */
#include "prefill.h"

#include <math.h>
#include <stdlib.h>

static void measure_region(struct task *task)
{
    double whole = geo_region_area(task->section->input->region), *shares = task->shares;
    /* In the middle of a later survey much is unexamined that is covered, so the last figures
     * stand. */
    if (task->surveyed == 0 || task->is_resurveying)
        return;
    memset(shares, 0, sizeof(task->shares));
    double uncovered = 0;
    for (enum piece_list list = 0; list < PIECE_LISTS; list++) {
        for (const struct piece *piece = TAILQ_FIRST(&task->pieces[list]); piece;
             piece = TAILQ_NEXT(piece, link)) {
            double share = geo_region_area(piece->region) / whole;
            shares[piece_state(task, piece, list)] += share;
            uncovered += share;
        }
    }
    shares[PREFILL_COVERED] = fmax(1 - uncovered, 0);
    /* Beyond this, the figures show only how areas were rounded. */
    for (size_t i = 0; i < PREFILL_SHARES; i++)
        shares[i] = fmin(rint(shares[i] * 1e6) / 1e6, 1);
}

static void measure_addresses(struct task *task)
{
    size_t counts[PREFILL_SHARES] = {0};
    for (size_t i = 0; i < task->spot_count; i++)
        counts[task->spots[i].found.is_empty ? PREFILL_NO_SERVICE : task->spots[i].found.state]++;
    for (size_t i = 0; i < PREFILL_SHARES; i++)
        task->shares[i] = (double)counts[i] / (double)task->spot_count;
}

static void task_measure(struct task *task)
{
    (task->of_addresses ? measure_addresses : measure_region)(task);
}

size_t prefill_status_count(const struct prefill *prefill)
{
    return prefill->task_count;
}

struct prefill_status prefill_status(struct prefill *prefill, size_t index, int64_t now)
{
    struct task *task = prefill->tasks[index];
    struct prefill_status status = {
        .section = task->section->input->settings->name,
        .service = task->service,
        .of_addresses = task->of_addresses,
        .queries = task->queries,
        .complete = task_is_complete(task),
        .problem = prefill->obstacle        ? prefill->obstacle
                   : task->problem[0]       ? task->problem
                   : task->loses_boundaries ? "a boundary could not be fetched or kept"
                                            : NULL,
    };
    task_measure(task);
    size_t held = 0, stale = 0;
    memcpy(status.shares, task->shares, sizeof(status.shares));
    for (size_t i = 0; i < task->spot_count; i++) {
        const struct finding *found = &task->spots[i].found;
        if (found->id && (!status.oldest || found->stored < status.oldest))
            status.oldest = found->stored;
        held += found->id != 0;
        stale += found->id && found->expires <= now;
    }
    status.stale = held ? (double)stale / (double)held : 0;
    return status;
}

#define ENOUGH_TO_ESTIMATE 0.02 /* a share */

/* Several spots may lie in one entry. */
static size_t count_entries(const struct task *task, bool but_for_lostds)
{
    uint64_t *ids = calloc(task->spot_count + 1, sizeof(*ids));
    size_t entries = 0, count = 0;
    for (size_t i = 0; ids && i < task->spot_count; i++) {
        const struct spot *spot = &task->spots[i];
        if (spot->found.id && !(spot->found.is_lostd && but_for_lostds))
            ids[count++] = spot->found.id;
    }
    if (count > 1)
        qsort(ids, count, sizeof(*ids), compare_uint64);
    for (size_t i = 0; i < count; i++)
        entries += i == 0 || ids[i] != ids[i - 1];
    free(ids);
    return entries;
}

/* One query for each sample, and for each entry that following does not keep fresh. */
static size_t queries_to_renew(const struct task *task, bool follows)
{
    size_t queries = count_entries(task, follows);
    for (size_t i = 0; i < task->spot_count; i++)
        queries += spot_is_sample(&task->spots[i]);
    return queries;
}

/* The share of a task that has been learnt, or 0 if that is too little to go by. */
static double known_share(struct task *task)
{
    task_measure(task);
    double known = 1 - task->shares[PREFILL_UNKNOWN];
    return known < ENOUGH_TO_ESTIMATE ? 0 : known;
}

double section_expected_entries(struct section *section)
{
    double entries = 0;
    for (struct task *task = section->tasks; task < section->tasks + section->task_count; task++) {
        double known = known_share(task);
        entries += known > 0 ? (double)count_entries(task, false) / known : 0;
    }
    return entries;
}

void section_check_rate(struct section *section, const struct resolver_context *context)
{
    double needed = 0;
    for (struct task *task = section->tasks; task < section->tasks + section->task_count; task++) {
        double known = known_share(task);
        /* Rows share boundaries, so the queries grow more slowly than the share. */
        if (known > 0 && !section->was_warned)
            needed += (double)queries_to_renew(task, context->settings->follow) /
                      (task->of_addresses ? sqrt(known) : known) * 1000 /
                      (double)task_period(task, context);
    }
    if (needed > section_rate(section)) {
        log_at(LOG_WARNING, "prefill \"%s\" needs a rate of %.0f to renew everything in time",
               section->input->settings->name, ceil(needed));
        section->was_warned = true;
    }
}

void section_log_pass(struct section *section, const struct resolver_context *context)
{
    section_check_rate(section, context);
    for (struct task *task = section->tasks; task < section->tasks + section->task_count; task++)
        log_at(LOG_INFO, "prefill \"%s\" of %s is complete: %.2f%% of the %s covered",
               section->input->settings->name, task->service, 100 * task->shares[PREFILL_COVERED],
               task->of_addresses ? "addresses are" : "region is");
}

void prefill_each_uncovered(const struct prefill *prefill, prefill_visitor *visit, void *context)
{
    for (const struct section *section = prefill->sections;
         section < prefill->sections + prefill->section_count; section++) {
        if (section->input->region && !visit(context, section->input->settings->name, NULL,
                                             section->input->region, PREFILL_COVERED))
            return;
    }
    for (enum piece_list list = 0; list < PIECE_LISTS; list++) {
        for (size_t i = 0; i < prefill->task_count; i++) {
            const struct task *task = prefill->tasks[i];
            for (const struct piece *piece = TAILQ_FIRST(&task->pieces[list]); piece;
                 piece = TAILQ_NEXT(piece, link)) {
                if (!visit(context, task->section->input->settings->name, task->service,
                           piece->region, piece_state(task, piece, list)))
                    return;
            }
        }
    }
}

enum { DRAWN_IN_FULL = 2000 };

static void list_places(const struct task *task, struct prefill_places *places)
{
    struct arena *arena = places->arena;
    const struct prefill_input *input = task->section->input;
    struct prefill_place place = {arena_strdup(arena, input->settings->name),
                                  arena_strdup(arena, task->service)};
    size_t step = places->limit ? task->spot_count / places->limit + 1 : 1;
    size_t drawn = task->of_addresses ? 0 : places->limit ? places->limit : DRAWN_IN_FULL;
    for (size_t i = 0, offset = places->seed % step; i < task->spot_count + drawn; i++) {
        if (i < task->spot_count && i % step != offset)
            continue;
        const struct spot *spot = i < task->spot_count ? &task->spots[i] : NULL;
        struct lost_location point = {
            .shape = {GEO_POINT, spot ? spot->point : (struct geo_point){0}}};
        bool is_unrouted = spot && task->of_addresses &&
                           (spot->found.is_empty || spot->found.state == PREFILL_NO_SERVICE);
        if ((places->only_unrouted && !is_unrouted) ||
            (spot ? spot->retired
                  : !geo_region_draw_point(input->region, &places->seed, 0, &point.shape.centre)))
            continue;
        place.location = task->of_addresses ? arena_str(arena, input->addresses[i])
                                            : prefill_pack(arena, &point);
        struct prefill_place *slot = ARENA_PUSH(arena, places->items, places->count);
        if (slot)
            *slot = place;
    }
}

void prefill_list_places(const struct prefill *prefill, struct prefill_places *places)
{
    if (places->once_complete && !prefill->complete)
        return;
    for (size_t i = 0; i < prefill->task_count; i++)
        list_places(prefill->tasks[i], places);
}
