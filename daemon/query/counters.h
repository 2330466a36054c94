/* What a worker counts. Only that worker writes, so no count needs a locked instruction. */
#ifndef LOSTD_DAEMON_QUERY_COUNTERS_H
#define LOSTD_DAEMON_QUERY_COUNTERS_H

#include <lostd/net/server.h>
#include <lostd/resolver.h>

#include <stdatomic.h>

/* The types of query: each lost_query, then one for what could not be read. */
enum { COUNTED_UNREADABLE = LOST_QUERIES, COUNTED_TYPES };
/* The outcomes: each lost_code, LOST_OK being an answer, then one for redirects. */
enum { COUNTED_REDIRECT = LOST_CODES, COUNTED_OUTCOMES };

enum refusal { REFUSED_ACCESS, REFUSED_RATE, REFUSED_OVERLOAD, REFUSED_HTTP, REFUSALS };

/* Upper bounds in microseconds. */
#define LATENCY_BOUNDS                                                                             \
    {                                                                                              \
        25, 50, 100, 250, 1000, 5000, 25000, 100000, 250000, 500000, 1000000, 2000000, 4000000     \
    }
enum { LATENCY_BUCKETS = 14 };

struct latency {
    atomic_uint_least64_t buckets[LATENCY_BUCKETS]; /* not cumulative; the last has no bound */
    atomic_uint_least64_t microseconds;
};

struct counters {
    atomic_uint_least64_t queries[COUNTED_TYPES][COUNTED_OUTCOMES];
    struct latency latency[RESOLVER_ORIGINS];
    atomic_uint_least64_t fallbacks[RESOLVER_FALLBACKS];
    atomic_uint_least64_t refused[REFUSALS];
    atomic_uint_least64_t unrouted,
        defaulted; /* calls: findService from a client that is no server */
    atomic_uint_least64_t net[NET_COUNTER_COUNT]; /* in totals only */
};

static inline void counter_add(atomic_uint_least64_t *counter, uint64_t amount)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

void latency_record(struct latency *latency, uint64_t microseconds);
uint64_t latency_count(const struct latency *latency);
void counters_add(struct counters *total, const struct counters *part);
uint64_t counters_queries(const struct counters *counters);

/* "records", "cache", "stale", "upstream" or "guess". */
const char *counters_origin_name(enum resolver_origin origin);
/* The same, but a default mapping is "default", wherever the query had been before. */
const char *counters_origin_of(const struct resolver_query *query);
const char *counters_fallback_name(enum resolver_fallback fallback); /* NULL for none */
const char *counters_type_name(size_t type);
const char *counters_outcome_name(size_t outcome);

#endif
