/*
 * What the files of prefill share.
 *
 * The cache is the record of what has been learnt. A survey reads it to find what is uncovered and
 * to place a spot in each boundary. A spot is where prefill asks again before the answer expires.
 * So a restart, a reload or a change upstream needs only a new survey, which sends no query.
 */
#ifndef LOSTD_RESOLVER_PREFILL_PREFILL_H
#define LOSTD_RESOLVER_PREFILL_PREFILL_H

#include "resolver/answer/plan.h"

#include <lostd/resolver_prefill.h>

#include <lostd/cache_follow.h>
#include <sys/queue.h>

enum { BACK_OFFS = 64, SECTION_ASKS = 64, SECTION_TASKS = 64 };

/* What records and cache hold for a location. */
struct finding {
    enum prefill_share state;
    bool lost;                    /* a boundary was offered, and did not reach the cache */
    bool is_empty;                /* it is covered by a region in which nothing is found */
    bool is_lostd;                /* every server on its way is */
    uint8_t server;               /* a hash of who answered, below BACK_OFFS; 0 if not known */
    uint64_t id;                  /* of the cache entry; 0 for our own records */
    uint64_t key;                 /* of the boundary */
    int64_t stored, expires, due; /* `due` is when to renew a covering entry */
};

/* A row of the address file, or a point in the region. A point with no boundary is a sample. */
struct spot {
    struct geo_point point;
    struct finding found;
    int64_t not_before; /* steady: the earliest time to ask again */
    bool asking;
    bool retired; /* a sample that the survey has no use for */
};

/* One connected part of the region that no known boundary covers. */
struct piece {
    TAILQ_ENTRY(piece) link;
    const struct geo_region *region;
    struct geo_point point; /* where to ask */
    unsigned failures;
    bool is_barren; /* it was cut from a piece in which no boundary was found */
    size_t sample_count;
    size_t samples[]; /* the spots that lie in it */
};

TAILQ_HEAD(pieces, piece);

enum piece_list {
    PIECES_TO_EXAMINE,
    PIECES_TO_ASK,
    PIECES_ASKED,
    PIECES_SAMPLED, /* each lies within one cell of the grid, and has one sample */
    PIECES_EMPTY,   /* upstream has said that nothing is found anywhere in them */
    PIECE_LISTS,
};

/* The kinds of query take turns, so that none of them can starve the others. */
enum turn { TURN_RENEW, TURN_EXPLORE, TURN_RESAMPLE, TURNS };

struct sweep {
    size_t next;
    int64_t rests_until; /* steady */
};

/* One service, in a section's region or among its addresses. */
struct task {
    struct prefill *prefill;
    struct section *section;
    const char *service;
    bool of_addresses;

    struct spot *spots;
    size_t spot_count, spot_room;
    struct sweep sweeps[TURNS];
    size_t next_check;
    int64_t renewal; /* the longest time from an entry's arrival to its renewal; 0 if none yet */
    size_t asking, exploring;
    size_t window;                 /* how many may explore at once, besides the first */
    uint64_t recent[SECTION_ASKS]; /* the keys of the boundaries that were learnt last */
    size_t learnt;
    bool loses_boundaries; /* lately, one was offered and did not reach the cache */

    bool outdated; /* something has changed since the survey began */
    uint64_t generation;
    int64_t surveyed; /* steady: when the last survey began; 0 before the first */
    uint64_t newest;  /* the cache's newest entry at that time */
    size_t rows_surveyed, rows_unknown;
    struct pieces pieces[PIECE_LISTS];
    bool sampled_too_early; /* a boundary was learnt that may cut into the sampled pieces */

    bool has_surveyed, is_resurveying;
    double shares[PREFILL_SHARES];
    uint64_t queries;
    char problem[160];
};

/* Kept for each server, so that a dead authority does not hold up the renewal of the others. */
struct back_off {
    unsigned failures;
    int64_t since, until; /* steady */
};

struct section {
    const struct prefill_input *input;
    struct task *tasks;
    size_t task_count, next_turn;
    bool asks_lostd;             /* lately */
    bool was_warned;             /* that its rate cannot keep up */
    double next_query, slowdown; /* steady; a factor of 1 or more on the time between queries */
    struct back_off back_offs[BACK_OFFS];
    LIST_HEAD(, prefill_ask) asks;
    size_t ask_count;
};

struct prefill_ask {
    LIST_ENTRY(prefill_ask) link;
    struct task *task;
    size_t authority; /* 1 more than the place of the one whose services are asked for; or 0 */
    const char *server;
    struct piece *piece; /* or NULL, and then: */
    size_t spot;
    struct finding before;
    int64_t sent;
    struct arena arena;
    struct lost_location location;
};

struct prefill {
    struct arena arena;
    const char *data_dir;
    struct section *sections;
    size_t section_count;
    struct task **tasks;
    size_t task_count;

    /* services.c */
    const char **services;
    size_t service_count;
    struct authority *authorities;
    size_t authority_count;

    int64_t last_answer;
    bool has_failed;
    uint64_t following; /* a hash of what following has made stale, or has ceased to confirm */
    int64_t next_estimate;
    bool has_estimated;
    struct buf marks; /* ids of entries that are new to us */
    struct buf response;
    int64_t next_check, next_save, next_marks;
    uint64_t evictions;
    int64_t full_until; /* steady: nothing new is asked for, since it would evict what is held */
    const char *obstacle;
    int64_t obstacle_until; /* steady; for one of size */
    bool unsaved;           /* the samples have changed */
    bool unsynced, complete, out_of_memory;
};

static inline bool spot_is_sample(const struct spot *spot)
{
    return !spot->retired &&
           (spot->found.state == PREFILL_NO_SERVICE || spot->found.state == PREFILL_NO_BOUNDARY);
}

/* prefill.c: whether nothing is left that upstream has yet to be asked about. */
bool task_is_complete(const struct task *task);
bool task_wants_survey(const struct task *task, const struct resolver_context *context);
void prefill_on_too_large(struct prefill *prefill, const struct resolver_context *context);
/* False when memory has run out. */
bool section_add_service(struct prefill *prefill, struct section *section, const char *service);
double section_rate(const struct section *section);

/* services.c: the sub-services that have centres of their own. */
void services_load(struct prefill *prefill);
void services_forget(const char *data_dir);
void services_on_entry(struct task *task, const struct cache_entry *entry);

bool services_is_due(const struct prefill *prefill, int64_t now, size_t *authority);
void services_ask(struct prefill *prefill, size_t authority, struct prefill_ask *ask);
void services_on_answer(struct prefill *prefill, const struct prefill_ask *ask,
                        const struct resolver_query *query);
bool services_are_known(const struct prefill *prefill);

/* status.c */
void section_log_pass(struct section *section, const struct resolver_context *context);
/* These go by the part that has been learnt. The second warns if the rate cannot keep up. */
double section_expected_entries(struct section *section);
void section_check_rate(struct section *section, const struct resolver_context *context);

/* look.c. The boundary of a covering entry is copied to `*region`, unless that is NULL. */
struct finding prefill_look(struct task *task, const struct resolver_context *context,
                            struct arena *arena, struct lost_location *location,
                            const struct geo_region **region);
/* When to ask again about an answer that was given or confirmed at `since`. */
int64_t renewal_time(int64_t since, int64_t expires);
bool spot_location(const struct task *task, size_t index, struct arena *arena,
                   struct lost_location *location);

/* spots.c */
/* Returns its index, or SIZE_MAX when memory has run out. */
size_t spot_add(struct task *task, struct geo_point point, const struct finding *found);
void spot_update(struct task *task, size_t index, const struct finding *found);
/* Takes up what the cache now holds there. */
void spot_check(struct task *task, const struct resolver_context *context, size_t index);
bool spot_is_due(const struct task *task, const struct resolver_context *context, size_t index,
                 enum turn turn);
/* A spot that is due and may be asked about now, or SIZE_MAX. */
size_t spot_next(struct task *task, const struct resolver_context *context, enum turn turn);
/* How often a place with no boundary is asked about again. */
int64_t task_period(const struct task *task, const struct resolver_context *context);

/* ask.c: whether it did any work, which need not end in an ask. */
bool section_ask(struct section *section, const struct resolver_context *context,
                 struct prefill_ask **ask);

/* region.c */
void region_begin_survey(struct task *task);
/* Examines one piece, without a query. False if none is left. */
bool region_survey(struct task *task, const struct resolver_context *context);
void region_move(struct task *task, struct piece *piece, enum piece_list from, enum piece_list to);
/* These take back a piece that was asked about. */
void region_on_sample(struct task *task, struct piece *piece, const struct finding *found);
void region_on_failure(struct task *task, struct piece *piece);
enum prefill_share piece_state(const struct task *task, const struct piece *piece,
                               enum piece_list list);
void region_free(struct task *task);

/* grid.c: the cells in which a place with no boundary is sampled. */
/* Two boxes that divide this one along a line of the grid. False if it lies within one cell. */
bool grid_divide(struct geo_box box, double resolution, struct geo_box halves[2]);
struct geo_point grid_centre(struct geo_point point, double resolution);

/* file.c: the samples, kept across restarts. */
void samples_load(struct task *task);
bool samples_save(struct prefill *prefill);

#endif
