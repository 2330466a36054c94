/* The all-mappings setting. `matches` holds mappings only, the best first. */
#ifndef LOSTD_RESOLVER_ANSWER_ALL_MAPPINGS_H
#define LOSTD_RESOLVER_ANSWER_ALL_MAPPINGS_H

#include "plan.h"

/* Adds the other mappings of that service which hold the location, if the setting is on. */
bool all_mappings_add(struct decision *decision, struct matches *matches);
bool all_mappings_allow_boundary(struct decision *decision, const struct matches *matches);

#endif
