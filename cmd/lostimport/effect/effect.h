/* What an import does to calls: which places gain a route, lose it, or move to another centre. */
#ifndef LOSTIMPORT_EFFECT_H
#define LOSTIMPORT_EFFECT_H

#include "cmd/lostimport/load/catalog.h"
#include "routes.h"

enum measure { MEASURE_POINTS, MEASURE_SIDES, MEASURE_CIVICS, MEASURE_AREA, MEASURES };

/* All that goes from one centre to another, for one service. NULL stands for no route. */
struct flow {
    const char *service, *from, *to;
    double amounts[MEASURES]; /* counts, and square metres */
};

/* Zero-initialise it. */
struct effect {
    struct job *job;
    const struct catalog *catalog;
    struct routes routes;
    struct arena arena, scratch;
    struct flow **flows;
    size_t flow_count;
    struct pair_map flows_by_name;
    struct flow *latest;
    uint64_t
        stranded; /* address points and road sides that stay and lose a route, each counted once */
    bool loses_places; /* an area or a civic boundary loses its route, slivers apart */
    bool has_routes;
    size_t postponed;
};

/* After the job's datasets have been compared with the store. Enforces --max-stranded. */
void effect_measure(struct effect *effect, struct job *job, const struct catalog *catalog);
/* On standard error. `applied` is false after a dry run or a refusal. */
void effect_print(struct effect *effect, bool applied);
void effect_free(struct effect *effect);

/* For the parts. Counts a change, and lists it, with `what` and the present subject, if asked. */
void effect_add(struct effect *effect, const struct flow *change, const char *what);
/* Whether a place that we do not route is unrouted, and not left to upstream. */
bool effect_is_last_word(const struct effect *effect, const struct lost_chain *chain);
/* area.c: polygons and civic boundaries. */
void effect_measure_areas(struct effect *effect);
/* address.c */
void effect_measure_addresses(struct effect *effect);

#endif
