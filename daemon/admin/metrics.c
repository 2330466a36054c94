/* The metrics, for Prometheus and for `lostctl stats`. docs/monitoring.md lists them. */
#include "metrics.h"

#include "daemon/worker/worker.h"

#include <stdio.h>

static void write_process(struct metrics *metrics)
{
    const struct daemon *daemon = metrics->inspection->daemon;
    const struct settings *settings = metrics->inspection->settings;
    metrics_family(metrics, "build_info", "Always 1, with the version as a label.");
    metrics_sample(metrics, LABELS("version", LOSTD_VERSION), 1);
    metrics_single(metrics, "start_time_seconds", "When the daemon started.",
                   (uint64_t)daemon->started.wall / 1000);
    metrics_single(metrics, "last_reload_successful", "0 if the last reload failed.",
                   !daemon->reload_failed);
    metrics_single(metrics, "overloaded", "1 while queries are being shed.",
                   daemon->overloaded > 0);
    metrics_family(metrics, "certificate_expiry_timestamp_seconds", "When a certificate expires.");
    for (size_t i = 0; i < settings->certificate_count; i++) {
        const struct settings_certificate *c = &settings->certificates[i];
        metrics_part(metrics, "", LABELS("use", c->use, "name", c->name, "file", c->path),
                     (double)c->not_after / 1000);
    }
}

static void write_latency(const struct metrics *metrics, const char *origin,
                          const struct latency *latency)
{
    static const uint64_t bounds[] = LATENCY_BOUNDS;
    uint64_t count = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        char bound[32] = "+Inf";
        if (i < ARRAY_LEN(bounds))
            (void)snprintf(bound, sizeof(bound), "%g", (double)bounds[i] / 1e6);
        count += latency->buckets[i];
        if (metrics->out)
            metrics_part(metrics, "_bucket", LABELS("origin", origin, "le", bound), (double)count);
    }
    metrics_part(metrics, "_sum", LABELS("origin", origin), (double)latency->microseconds / 1e6);
    metrics_part(metrics, "_count", LABELS("origin", origin), (double)count);
}

static void write_queries(struct metrics *metrics, const struct counters *totals)
{
    metrics_family(metrics, "queries_total", "LoST queries answered, by type and outcome.");
    for (size_t type = 0; type < COUNTED_TYPES; type++) {
        for (size_t outcome = 0; outcome < COUNTED_OUTCOMES; outcome++) {
            /* A series must be there at zero for its first increase to show. */
            bool possible = outcome < LOST_VALIDATION_UNAVAILABLE || outcome == COUNTED_REDIRECT;
            uint64_t count = totals->queries[type][outcome];
            if (count > 0 || (possible && metrics->out))
                metrics_sample(metrics,
                               LABELS("type", counters_type_name(type), "outcome",
                                      counters_outcome_name(outcome)),
                               count);
        }
    }
    metrics_family(metrics, "query_duration_seconds",
                   "Time to answer, by where the answer came from.");
    for (enum resolver_origin origin = 0; origin < RESOLVER_ORIGINS; origin++)
        write_latency(metrics, counters_origin_name(origin), &totals->latency[origin]);
    metrics_single(metrics, "cache_hits_total", "Answers from a fresh cache entry.",
                   latency_count(&totals->latency[RESOLVER_FROM_CACHE]));
    metrics_single(metrics, "cache_misses_total", "Queries that had to wait for another server.",
                   latency_count(&totals->latency[RESOLVER_FROM_UPSTREAM]));
    metrics_single(metrics, "cache_stale_answers_total", "Answers from an expired cache entry.",
                   latency_count(&totals->latency[RESOLVER_FROM_STALE]));
}

static void write_connections(struct metrics *metrics, const struct counters *totals)
{
    static const char *const refusals[REFUSALS] = {[REFUSED_ACCESS] = "access",
                                                   [REFUSED_RATE] = "rate",
                                                   [REFUSED_OVERLOAD] = "overload",
                                                   [REFUSED_HTTP] = "http"};
    static const char *const faults[NET_COUNTER_COUNT] = {
        [NET_CONNECTIONS_EVICTED] = "evicted",  [NET_REQUESTS_TIMED_OUT] = "timeout",
        [NET_REQUESTS_TOO_LARGE] = "too_large", [NET_REQUESTS_MALFORMED] = "malformed",
        [NET_HANDSHAKES_FAILED] = "tls",        [NET_ACCEPTS_FAILED] = "accept"};
    metrics_family(metrics, "refused_total", "Requests turned away, by reason.");
    for (size_t i = 0; i < REFUSALS; i++)
        metrics_sample(metrics, LABELS("reason", refusals[i]), totals->refused[i]);
    metrics_single(metrics, "connections", "Open connections from clients.",
                   totals->net[NET_CONNECTIONS_OPEN]);
    metrics_single(metrics, "connections_accepted_total", "Connections accepted from clients.",
                   totals->net[NET_CONNECTIONS_ACCEPTED]);
    metrics_single(metrics, "tls_weak_handshakes_total",
                   "Clients' TLS handshakes without forward secrecy or authenticated encryption.",
                   totals->net[NET_HANDSHAKES_WEAK]);
    metrics_family(metrics, "connection_errors_total",
                   "Connections from clients that ended badly.");
    for (size_t i = 0; i < NET_COUNTER_COUNT; i++) {
        if (faults[i])
            metrics_sample(metrics, LABELS("reason", faults[i]), totals->net[i]);
    }
}

static void write_holdings(struct metrics *metrics)
{
    const struct readers *readers = &metrics->inspection->readers;
    struct cache_usage cache = {0};
    struct store_usage store = {0};
    struct error error;
    cache_usage(readers->cache_reader, &cache);
    metrics_family(metrics, "cache_entries", "Cached answers, by what they are valid for.");
    metrics_sample(metrics, LABELS("kind", "boundary"), cache.boundaries);
    metrics_sample(metrics, LABELS("kind", "exact"), cache.exact);
    metrics_single(metrics, "cache_bytes", "Space that the cache uses.", cache.bytes);
    metrics_single(metrics, "cache_limit_bytes", "Space that the cache may use.", cache.limit);
    metrics_single(metrics, "cache_evictions_total", "Entries removed to make room.",
                   cache.evictions);
    metrics_single(metrics, "cache_rebuilds_total", "Times the cache was started afresh.",
                   cache.rebuilds);
    metrics_single(metrics, "cache_writable", "0 while writes to the cache fail.",
                   cache_is_writable(readers->cache));
    bool readable = store_read_begin(readers->store_reader, &error);
    if (readable) {
        store_usage(readers->store_reader, &store);
        readable = store_read_end(readers->store_reader, &error);
    }
    metrics_single(metrics, "store_readable", "0 if the store cannot be read.", readable);
    metrics_family(metrics, "store_records", "Own and synced records, by kind.");
    metrics_sample(metrics, LABELS("kind", "mapping"), store.mappings);
    metrics_sample(metrics, LABELS("kind", "coverage"), store.coverage);
    metrics_sample(metrics, LABELS("kind", "tombstone"), store.tombstones);
    metrics_single(metrics, "store_bytes", "Space that the store uses.", store.bytes);
}

static void write_verify(struct metrics *metrics)
{
    const struct verify_status *status = status_of_verify(metrics->inspection);
    metrics_family(metrics, "verify_findings",
                   "What the last checks of other servers have found, by kind.");
    for (enum verify_kind kind = 0; kind < VERIFY_KINDS; kind++)
        metrics_sample(metrics, LABELS("kind", verify_kind_name(kind)), status->totals[kind]);
    metrics_single(metrics, "verify_timestamp_seconds", "When those checks ended.",
                   (uint64_t)status->time / 1000);
}

bool metrics_write(struct inspection *inspection, struct buf *out)
{
    struct metrics metrics = {inspection, out};
    struct counters totals = {0};
    worker_totals(inspection->daemon, &totals);
    write_process(&metrics);
    write_queries(&metrics, &totals);
    write_connections(&metrics, &totals);
    metrics_of_upstream(&metrics);
    metrics_of_ecrf(&metrics);
    write_holdings(&metrics);
    metrics_of_prefill(&metrics);
    metrics_of_sync(&metrics);
    write_verify(&metrics);
    return true;
}

bool metrics_report(struct inspection *inspection)
{
    return metrics_write(inspection, NULL);
}
