/* The ranking of what an address could mean: whatever something else beats is dropped. */
#ifndef LOSTD_STORE_ADDRESS_RANKING_H
#define LOSTD_STORE_ADDRESS_RANKING_H

#include "fit.h"

/* Closest first. */
enum number_fit {
    NUMBER_SAME,
    NUMBER_PART,  /* 12A for 12, or the stair 7/2 for 7/2/15 */
    NUMBER_HOUSE, /* 12 for 12B, or 41-47 for 43 */
    NUMBER_IN_RANGE,
    NUMBER_UNLISTED,
};

enum aspect {
    ASPECT_TOWN,
    ASPECT_POSTCODE,
    ASPECT_COMMUNITY,
    ASPECT_PARTS,
    ASPECT_NAME,
    ASPECT_NUMBER,
    ASPECTS
};

/* Lower is better. */
struct score {
    uint32_t aspects[ASPECTS];
    uint32_t tie_break; /* for spellings, floors and units, if all aspects are equal */
    uint32_t street;    /* tells the streets of a shortened name apart; otherwise 0 */
    uint32_t rank;      /* see derived_rank */
    uint32_t evidence;  /* a lost_evidence; none if the spots only show where the street is */
};

/* All that has one score. */
struct candidate {
    struct score score;
    struct geo_box box; /* of the streets */
    struct geo_point *spots;
    size_t spot_count;
};

/* Zero-initialise it, but for the search. */
struct ranking {
    struct store_search *search;
    struct candidate *candidates;
    size_t count;
};

/* False if memory or the budget has run out. `spot` may be NULL. */
bool ranking_add(struct ranking *ranking, const struct score *score, const struct summary *street,
                 const struct geo_point *spot);
/* Whether a candidate beats this one, whose number fits no worse than `worst`. */
bool ranking_beats(const struct ranking *ranking, const struct candidate *candidate,
                   enum number_fit worst);
struct address_spots ranking_result(const struct ranking *ranking);

#endif
