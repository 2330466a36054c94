/* Locations in a narrow gap between boundaries, which go to the nearer one. */
#ifndef LOSTD_RESOLVER_ANSWER_GAP_H
#define LOSTD_RESOLVER_ANSWER_GAP_H

#include "plan.h"

/*
 * For a location that no record of `services` matches. If it lies in a gap, moves it, or the spots
 * of its address, into the nearest record and returns true: the caller then matches again.
 */
bool gap_leave(struct decision *decision, const char *const *services, size_t count,
               struct matches *matches);
/* The request as it is to be sent for `ask`: moved, if a guide on the way found it in a gap. */
struct lost_request gap_follow(const struct resolver_ask *ask, struct lost_request request);
/* Cuts out of upstream's boundary the gaps that our own records answer for. */
void gap_clip(struct store_search *search, const struct resolver_settings *settings,
              const struct lost_chain *chain, struct lost_boundary *boundary, bool *changed);

#endif
