/* What the files that make a guess share. */
#ifndef LOSTD_RESOLVER_ANSWER_GUESS_H
#define LOSTD_RESOLVER_ANSWER_GUESS_H

#include "plan.h"

#include <lostd/cache_outage.h>

/* A cached answer that could serve as the guess. */
struct guess {
    const struct cache_neighbour *held;
    size_t level;     /* in the chain, of the service that it is held for */
    bool substituted; /* upstream gave it in place of that service */
    size_t rank;      /* of the service that it offers; the lowest is the closest to the request */
};

/* guess_choice.c: the one that the tree would most likely give, or NULL. Reorders them. */
const struct guess *guess_choose(struct arena *arena, struct guess *guesses, size_t count);

#endif
