/* What a worker counts, and the names under which it is reported. */
#include "counters.h"

void latency_record(struct latency *latency, uint64_t microseconds)
{
    static const uint64_t bounds[LATENCY_BUCKETS - 1] = LATENCY_BOUNDS;
    size_t bucket = 0;
    while (bucket < ARRAY_LEN(bounds) && microseconds > bounds[bucket])
        bucket++;
    counter_add(&latency->buckets[bucket], 1);
    counter_add(&latency->microseconds, microseconds);
}

static uint64_t sum(const atomic_uint_least64_t *counts, size_t count)
{
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += counts[i];
    return total;
}

uint64_t latency_count(const struct latency *latency)
{
    return sum(latency->buckets, LATENCY_BUCKETS);
}

uint64_t counters_queries(const struct counters *counters)
{
    uint64_t total = 0;
    for (size_t type = 0; type < COUNTED_TYPES; type++)
        total += sum(counters->queries[type], COUNTED_OUTCOMES);
    return total;
}

static void add_each(atomic_uint_least64_t *totals, const atomic_uint_least64_t *parts,
                     size_t count)
{
    for (size_t i = 0; i < count; i++)
        counter_add(&totals[i], parts[i]);
}

void counters_add(struct counters *total, const struct counters *part)
{
    for (size_t type = 0; type < COUNTED_TYPES; type++)
        add_each(total->queries[type], part->queries[type], COUNTED_OUTCOMES);
    for (size_t origin = 0; origin < RESOLVER_ORIGINS; origin++) {
        add_each(total->latency[origin].buckets, part->latency[origin].buckets, LATENCY_BUCKETS);
        counter_add(&total->latency[origin].microseconds, part->latency[origin].microseconds);
    }
    add_each(total->fallbacks, part->fallbacks, RESOLVER_FALLBACKS);
    add_each(total->refused, part->refused, REFUSALS);
    counter_add(&total->unrouted, part->unrouted);
    counter_add(&total->defaulted, part->defaulted);
}

const char *counters_origin_name(enum resolver_origin origin)
{
    static const char *const names[RESOLVER_ORIGINS] = {
        [RESOLVER_FROM_RECORDS] = "records", [RESOLVER_FROM_CACHE] = "cache",
        [RESOLVER_FROM_STALE] = "stale",     [RESOLVER_FROM_UPSTREAM] = "upstream",
        [RESOLVER_FROM_GUESS] = "guess",
    };
    return names[origin];
}

const char *counters_origin_of(const struct resolver_query *query)
{
    return query->is_default ? "default" : counters_origin_name(query->origin);
}

const char *counters_fallback_name(enum resolver_fallback fallback)
{
    static const char *const names[RESOLVER_FALLBACKS] = {
        [RESOLVER_FALLBACK_STALE] = "stale",
        [RESOLVER_FALLBACK_OVERLAP] = "overlap",
        [RESOLVER_FALLBACK_SUBSTITUTION] = "substitution",
        [RESOLVER_FALLBACK_BUILDING] = "building",
        [RESOLVER_FALLBACK_STANDBY] = "standby",
        [RESOLVER_FALLBACK_DEFAULT] = "default",
        [RESOLVER_FALLBACK_ENDED] = "ended",
    };
    return names[fallback];
}

const char *counters_type_name(size_t type)
{
    return type == COUNTED_UNREADABLE ? "unreadable" : lost_query_name((enum lost_query)type);
}

const char *counters_outcome_name(size_t outcome)
{
    if (outcome == COUNTED_REDIRECT)
        return "redirect";
    return outcome == LOST_OK ? "answer" : lost_code_name((enum lost_code)outcome);
}
