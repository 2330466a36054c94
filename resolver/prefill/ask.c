/* Prefill's queries: which goes next, at what pace, and what follows from its answer. */
#include "prefill.h"

#include <lostd/back_off.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* Milliseconds. */
enum {
    FIRST_BACK_OFF = 1000,
    LONGEST_BACK_OFF = 8000,
    CATCH_UP = 20, /* a timer that fires late may be made up for, this much */
    LEAST_RENEWAL = 250,
    UNRENEWED = 60000, /* after an answer that did not take the old entry's place */
};

/* Each failure halves the pace, and each answer wins a little of it back. */
#define SLOWDOWN_MOST 16.0
#define SLOWDOWN_DECAY 0.95

enum { BOUNDARY_TRIES = 3, RATE_FOR_LOSTD = 1000, RATE_FOR_OTHERS = 20, ASKS_OF_OTHERS = 16 };

double section_rate(const struct section *section)
{
    size_t rate = section->input->settings->rate;
    return (double)(rate ? rate : section->asks_lostd ? RATE_FOR_LOSTD : RATE_FOR_OTHERS);
}

static void charge(struct section *section, const struct resolver_context *context)
{
    section->next_query = fmax(section->next_query, (double)(context->now.steady - CATCH_UP)) +
                          section->slowdown * 1000 / section_rate(section);
}

static struct prefill_ask *ask_new(struct task *task, const struct resolver_context *context)
{
    struct prefill_ask *ask = calloc(1, sizeof(*ask));
    task->prefill->out_of_memory |= !ask;
    if (!ask)
        return NULL;
    ask->task = task;
    ask->sent = context->now.steady;
    LIST_INSERT_HEAD(&task->section->asks, ask, link);
    task->section->ask_count++;
    task->asking++;
    task->queries++;
    charge(task->section, context);
    return ask;
}

/* Rows that follow each other tend to share a street and an authority. */
static void move_far(struct task *task, size_t from)
{
    task->sweeps[TURN_EXPLORE].next =
        (from + task->rows_surveyed * 382 / 1000 + 1) % task->spot_count;
}

static bool ask_about_spot(struct task *task, const struct resolver_context *context,
                           enum turn turn, struct prefill_ask **ask)
{
    size_t index = spot_next(task, context, turn);
    if (index == SIZE_MAX)
        return false;
    /* A call, or the answer for another spot, may have done the work. */
    spot_check(task, context, index);
    if (!spot_is_due(task, context, index, turn) || !(*ask = ask_new(task, context)))
        return true;
    (*ask)->spot = index;
    (*ask)->before = task->spots[index].found;
    task->spots[index].asking = true;
    task->exploring += turn == TURN_EXPLORE;
    if (turn == TURN_EXPLORE && task->window > 0)
        move_far(task, index);
    task->prefill->out_of_memory |= !spot_location(task, index, &(*ask)->arena, &(*ask)->location);
    return true;
}

static bool ask_about_piece(struct task *task, const struct resolver_context *context,
                            struct prefill_ask **ask)
{
    struct piece *piece = TAILQ_FIRST(&task->pieces[PIECES_TO_ASK]);
    if (!piece || context->now.steady < task->section->back_offs[0].until)
        return false;
    /* The first pieces lie beside those that are being asked about, and so in the same boundaries.
     */
    for (size_t left =
             task->exploring ? (task->queries * 2654435761U >> 8) % (16 * task->exploring) + 1 : 0;
         left > 0 && TAILQ_NEXT(piece, link) && !TAILQ_NEXT(piece, link)->is_barren; left--)
        piece = TAILQ_NEXT(piece, link);
    struct arena arena = {0};
    struct lost_location location = {.shape = {GEO_POINT, piece->point}};
    bool covered = prefill_look(task, context, &arena, &location, NULL).state == PREFILL_COVERED;
    arena_free(&arena);
    if (covered) {
        region_move(task, piece, PIECES_TO_ASK, PIECES_TO_EXAMINE);
    } else if ((*ask = ask_new(task, context))) {
        (*ask)->piece = piece;
        (*ask)->location = location;
        task->exploring++;
        region_move(task, piece, PIECES_TO_ASK, PIECES_ASKED);
    }
    return true;
}

static bool take_turn(struct task *task, const struct resolver_context *context, enum turn turn,
                      struct prefill_ask **ask)
{
    /* A new survey moves the spots, so it waits for the asks in flight, and they for it. */
    if (task_wants_survey(task, context))
        return false;
    if (turn != TURN_EXPLORE)
        return ask_about_spot(task, context, turn, ask);
    if (context->now.steady < task->prefill->full_until || task->exploring > task->window)
        return false;
    return task->of_addresses ? ask_about_spot(task, context, turn, ask)
                              : ask_about_piece(task, context, ask);
}

bool section_ask(struct section *section, const struct resolver_context *context,
                 struct prefill_ask **ask)
{
    size_t turns = section->task_count * TURNS, authority;
    if (turns == 0 || section->ask_count >= (section->asks_lostd ? SECTION_ASKS : ASKS_OF_OTHERS) ||
        (double)context->now.steady < section->next_query)
        return false;
    struct prefill *prefill = section->tasks->prefill;
    if (section->input->settings->finds_services &&
        services_is_due(prefill, context->now.steady, &authority) &&
        (*ask = ask_new(section->tasks, context))) {
        services_ask(prefill, authority, *ask);
        return true;
    }
    for (size_t i = 0; i < turns; i++) {
        size_t turn = section->next_turn++ % turns;
        if (take_turn(&section->tasks[turn / TURNS], context, turn % TURNS, ask))
            return true;
    }
    return false;
}

/* Asks that were in flight together fail together, and count as one. */
static void hold_off(struct section *section, const struct prefill_ask *ask, int64_t now)
{
    struct back_off *known = &section->back_offs[ask->before.server];
    if (ask->sent < known->since)
        return;
    if (known->failures == 0)
        section->slowdown = fmin(2 * section->slowdown, SLOWDOWN_MOST);
    *known =
        (struct back_off){known->failures + 1, now + 1,
                          now + back_off(known->failures + 1, FIRST_BACK_OFF, LONGEST_BACK_OFF)};
}

/* Only the error's name is shown, since a server's message may quote a subscriber's address. */
static void on_failure(struct task *task, const struct resolver_context *context,
                       struct prefill_ask *ask, const char *cause)
{
    struct section *section = task->section;
    int64_t now = context->now.steady;
    if (!task->problem[0])
        log_at(LOG_WARNING, "prefill \"%s\" of %s backs off: %s", section->input->settings->name,
               task->service, cause);
    (void)snprintf(task->problem, sizeof(task->problem), "backing off: %s", cause);
    hold_off(section, ask, now);
    task->window = 0;
    task->prefill->has_failed = true;
    if (ask->piece) {
        region_on_failure(task, ask->piece);
        return;
    }
    task->spots[ask->spot].not_before = now + FIRST_BACK_OFF;
    if (ask->before.state == PREFILL_UNKNOWN)
        move_far(task, ask->spot);
}

static void on_spot_answer(struct task *task, const struct resolver_context *context,
                           const struct prefill_ask *ask, const struct finding *found)
{
    int64_t wait = found->is_lostd ? earlier(found->due - context->now.wall, LEAST_RENEWAL)
                                   : (found->due - context->now.wall) / 2;
    /* Two boundaries that make each other stale must not keep us renewing them in turn. */
    if (found->state == PREFILL_COVERED && found->id)
        task->spots[ask->spot].not_before =
            context->now.steady + (wait <= 0 ? earlier(UNRENEWED, task_period(task, context))
                                   : wait < LEAST_RENEWAL ? LEAST_RENEWAL
                                                          : wait);
    spot_update(task, ask->spot, found);
}

/* The errors that say that there is nothing here, and that would only be repeated. */
static bool is_about_the_place(enum lost_code code)
{
    return code_means_absent(code) || code == LOST_LOCATION_INVALID;
}

/* More queries go at once for as long as they bring different boundaries. */
static void adjust_window(struct task *task, uint64_t key)
{
    bool is_repeat = false;
    for (size_t i = 0; key && i < SECTION_ASKS; i++)
        is_repeat |= task->recent[i] == key;
    task->recent[task->learnt++ % SECTION_ASKS] = key;
    if (is_repeat)
        task->window = task->window * 3 / 4;
    else if (task->window < SECTION_ASKS && (!key || task->window < task->learnt / 8))
        task->window++;
}

static void on_answer(struct task *task, const struct resolver_context *context,
                      struct prefill_ask *ask, const struct resolver_query *query)
{
    struct section *section = task->section;
    struct finding found = prefill_look(task, context, &ask->arena, &ask->location, NULL);
    bool covered = found.state == PREFILL_COVERED;
    bool lost = !covered && query->plan && query->plan->offered_boundary;
    if (lost && query->plan->boundary_too_large) {
        prefill_on_too_large(task->prefill, context);
    } else if (lost && ask->piece && !task->loses_boundaries &&
               ask->piece->failures + 1 < BOUNDARY_TRIES) {
        /* Fetching it may have failed just this once. If it keeps failing, the place is sampled. */
        on_failure(task, context, ask, "a boundary could not be fetched or kept");
        return;
    }
    if (!covered)
        found = (struct finding){query->outcome == LOST_ERROR ? PREFILL_NO_SERVICE
                                                              : PREFILL_NO_BOUNDARY,
                                 .lost = lost, .stored = context->now.wall};
    section->back_offs[ask->before.server].failures = 0;
    section->slowdown = fmax(section->slowdown * SLOWDOWN_DECAY, 1);
    task->problem[0] = '\0';
    task->loses_boundaries = lost || (task->loses_boundaries && !covered);
    if (ask->before.state == PREFILL_UNKNOWN)
        adjust_window(task, found.is_empty ? 0 : found.key);
    section->asks_lostd = covered && found.id ? found.is_lostd : section->asks_lostd;
    task->prefill->last_answer = context->now.steady;
    task->prefill->has_failed = false;
    /* A boundary that is new has taken a getServiceBoundary as well. */
    if (found.key && found.key != ask->before.key &&
        (section->input->settings->rate || !found.is_lostd))
        charge(section, context);
    if (!ask->piece) {
        on_spot_answer(task, context, ask, &found);
    } else if (covered) {
        task->sampled_too_early = !TAILQ_EMPTY(&task->pieces[PIECES_SAMPLED]);
        region_move(task, ask->piece, PIECES_ASKED, PIECES_TO_EXAMINE);
    } else {
        region_on_sample(task, ask->piece, &found);
    }
}

void prefill_on_answer(struct prefill *prefill, const struct resolver_context *context,
                       struct prefill_ask *ask, const struct resolver_query *query)
{
    struct task *task = ask->task;
    LIST_REMOVE(ask, link);
    task->section->ask_count--;
    task->asking--;
    if (ask->server) {
        services_on_answer(prefill, ask, query);
        free(ask);
        return;
    }
    task->exploring -= ask->before.state == PREFILL_UNKNOWN;
    if (!ask->piece)
        task->spots[ask->spot].asking = false;
    prefill->unsynced |= ask->before.state == PREFILL_UNKNOWN;
    if (!query || query->shed)
        on_failure(task, context, ask, "the server is busy with calls");
    else if (query->outcome == LOST_ERROR && !is_about_the_place(query->code))
        on_failure(task, context, ask, lost_code_name(query->code));
    else
        on_answer(task, context, ask, query);
    arena_free(&ask->arena);
    free(ask);
}
