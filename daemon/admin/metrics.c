/* The metrics, for Prometheus and for `lostctl stats`. docs/monitoring.md lists them. */
#include "daemon/sync_thread.h"
#include "daemon/walk_thread.h"
#include "daemon/worker.h"
#include "status.h"

#include <stdio.h>

struct sink {
    struct inspection *inspection;
    struct buf *out; /* Prometheus text; NULL for the report */
    const char *family;
};

/* Names and values in turn. */
#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* By Prometheus's convention, the name tells the type. */
static void family(struct sink *sink, const char *name, const char *help)
{
    const char *type = strstr(name, "_total")      ? "counter"
                       : strstr(name, "_duration") ? "histogram"
                                                   : "gauge";
    sink->family = name;
    if (sink->out)
        buf_printf(sink->out, "# HELP lostd_%s %s\n# TYPE lostd_%s %s\n", name, help, name, type);
}

static void add_label_value(struct buf *out, const char *value)
{
    struct buf printable = {0};
    buf_add_printable(&printable, value);
    for (const char *c = buf_str(&printable).data; *c; c++) {
        if (*c == '"' || *c == '\\')
            buf_putc(out, '\\');
        buf_putc(out, *c);
    }
    buf_free(&printable);
}

static void part(const struct sink *sink, const char *suffix, const char *const *labels,
                 double value)
{
    struct buf *out = sink->out, key = {0};
    if (!out) {
        buf_printf(&key, "%s%s", sink->family, suffix);
        for (; labels && *labels; labels += 2)
            buf_printf(&key, ".%s", labels[1]);
        report_number(&sink->inspection->report, buf_str(&key).data, value);
        buf_free(&key);
        return;
    }
    buf_printf(out, "lostd_%s%s", sink->family, suffix);
    for (size_t i = 0; labels && labels[i]; i += 2) {
        buf_printf(out, "%c%s=\"", i ? ',' : '{', labels[i]);
        add_label_value(out, labels[i + 1]);
        buf_puts(out, labels[i + 2] ? "\"" : "\"}");
    }
    buf_printf(out, " %.15g\n", value);
}

static void sample(const struct sink *sink, const char *const *labels, uint64_t value)
{
    part(sink, "", labels, (double)value);
}

static void single(struct sink *sink, const char *name, const char *help, uint64_t value)
{
    family(sink, name, help);
    sample(sink, NULL, value);
}

static void write_process(struct sink *sink)
{
    const struct daemon *daemon = sink->inspection->daemon;
    const struct settings *settings = sink->inspection->settings;
    family(sink, "build_info", "Always 1, with the version as a label.");
    sample(sink, LABELS("version", LOSTD_VERSION), 1);
    single(sink, "start_time_seconds", "When the daemon started.",
           (uint64_t)daemon->started.wall / 1000);
    single(sink, "last_reload_successful", "0 if the last reload failed.", !daemon->reload_failed);
    single(sink, "overloaded", "1 while queries are being shed.", worker_any_overloaded(daemon));
    family(sink, "certificate_expiry_timestamp_seconds", "When a certificate expires.");
    for (size_t i = 0; i < settings->certificate_count; i++) {
        const struct settings_certificate *c = &settings->certificates[i];
        part(sink, "", LABELS("use", c->use, "name", c->name, "file", c->path),
             (double)c->not_after / 1000);
    }
}

static void write_latency(const struct sink *sink, const char *origin,
                          const struct latency *latency)
{
    static const uint64_t bounds[] = LATENCY_BOUNDS;
    uint64_t count = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        char bound[32] = "+Inf";
        if (i < ARRAY_LEN(bounds))
            (void)snprintf(bound, sizeof(bound), "%g", (double)bounds[i] / 1e6);
        count += latency->buckets[i];
        if (sink->out)
            part(sink, "_bucket", LABELS("origin", origin, "le", bound), (double)count);
    }
    part(sink, "_sum", LABELS("origin", origin), (double)latency->microseconds / 1e6);
    part(sink, "_count", LABELS("origin", origin), (double)count);
}

static void write_queries(struct sink *sink, const struct counters *totals)
{
    family(sink, "queries_total", "LoST queries answered, by type and outcome.");
    for (size_t type = 0; type < COUNTED_TYPES; type++) {
        for (size_t outcome = 0; outcome < COUNTED_OUTCOMES; outcome++) {
            /* A series must be there at zero for its first increase to show. */
            bool possible = outcome < LOST_VALIDATION_UNAVAILABLE || outcome == COUNTED_REDIRECT;
            uint64_t count = totals->queries[type][outcome];
            if (count > 0 || (possible && sink->out))
                sample(sink,
                       LABELS("type", counters_type_name(type), "outcome",
                              counters_outcome_name(outcome)),
                       count);
        }
    }
    family(sink, "query_duration_seconds", "Time to answer, by where the answer came from.");
    for (enum resolver_origin origin = 0; origin < RESOLVER_ORIGINS; origin++)
        write_latency(sink, counters_origin_name(origin), &totals->latency[origin]);
    single(sink, "cache_hits_total", "Answers from a fresh cache entry.",
           latency_count(&totals->latency[RESOLVER_FROM_CACHE]));
    single(sink, "cache_misses_total", "Queries that had to wait for another server.",
           latency_count(&totals->latency[RESOLVER_FROM_UPSTREAM]));
    single(sink, "cache_stale_answers_total", "Answers from an expired cache entry.",
           latency_count(&totals->latency[RESOLVER_FROM_STALE]));
}

static void write_connections(struct sink *sink, const struct counters *totals)
{
    static const char *const refusals[REFUSALS] = {[REFUSED_ACCESS] = "access",
                                                   [REFUSED_RATE] = "rate",
                                                   [REFUSED_OVERLOAD] = "overload",
                                                   [REFUSED_HTTP] = "http"};
    static const char *const faults[NET_COUNTER_COUNT] = {
        [NET_CONNECTIONS_EVICTED] = "evicted",  [NET_REQUESTS_TIMED_OUT] = "timeout",
        [NET_REQUESTS_TOO_LARGE] = "too_large", [NET_REQUESTS_MALFORMED] = "malformed",
        [NET_HANDSHAKES_FAILED] = "tls",        [NET_ACCEPTS_FAILED] = "accept"};
    family(sink, "refused_total", "Requests turned away, by reason.");
    for (size_t i = 0; i < REFUSALS; i++)
        sample(sink, LABELS("reason", refusals[i]), totals->refused[i]);
    single(sink, "connections", "Open connections from clients.",
           totals->net[NET_CONNECTIONS_OPEN]);
    single(sink, "connections_accepted_total", "Connections accepted from clients.",
           totals->net[NET_CONNECTIONS_ACCEPTED]);
    family(sink, "connection_errors_total", "Connections from clients that ended badly.");
    for (size_t i = 0; i < NET_COUNTER_COUNT; i++) {
        if (faults[i])
            sample(sink, LABELS("reason", faults[i]), totals->net[i]);
    }
}

static void write_targets(struct sink *sink, const struct walk_thread_status *status)
{
    static const char *const families[][2] = {
        {"upstream_up", "0 if the last request to this address failed."},
        {"upstream_rtt_seconds", "Smoothed round-trip time."},
        {"upstream_replies_total", "Replies from this address."},
        {"upstream_failures_total", "Requests to this address that failed."},
    };
    for (size_t which = 0; which < ARRAY_LEN(families); which++) {
        family(sink, families[which][0], families[which][1]);
        for (size_t i = 0; i < status->target_count; i++) {
            const struct select_health *target = &status->targets[i];
            const double values[] = {target->streak == 0, (double)target->rtt / 1000,
                                     (double)target->replies, (double)target->failures};
            char address[NET_ADDRESS_TEXT];
            net_address_format(&target->address, address);
            if (values[which] >= 0)
                part(sink, "",
                     LABELS("server", target->server, "url", target->url, "address", address),
                     values[which]);
        }
    }
}

static void write_walks(struct sink *sink)
{
    struct walk_thread_status status;
    walk_thread_status(sink->inspection->daemon->walk_thread, &sink->inspection->arena, &status);
    single(sink, "recursions", "Walks of the tree in progress.", status.resolver.walks);
    single(sink, "shared_queries_total", "Queries that joined the walk of an identical one.",
           status.resolver.shared);
    single(sink, "prefetches_total", "Cache entries refreshed before they expired.",
           status.resolver.prefetches);
    single(sink, "upstream_queries_total", "Queries for other servers.", status.resolver.asks);
    write_targets(sink, &status);
    single(sink, "dns_queries_total", "Questions for DNS servers.", status.dns.questions);
    single(sink, "dns_failures_total", "Questions that no DNS server answered.",
           status.dns.failures);
    single(sink, "dns_stale_lookups_total", "Lookups that used expired DNS records.",
           status.dns.stale);
    single(sink, "cache_pending_writes", "Answers waiting to be written to the cache.",
           status.pending_writes);
    single(sink, "cache_dropped_writes_total", "Answers not cached because too many were waiting.",
           status.dropped_writes);
}

static void write_holdings(struct sink *sink)
{
    const struct readers *readers = &sink->inspection->readers;
    struct cache_usage cache = {0};
    struct store_usage store = {0};
    struct error error;
    cache_usage(readers->cache_reader, &cache);
    family(sink, "cache_entries", "Cached answers, by what they are valid for.");
    sample(sink, LABELS("kind", "boundary"), cache.boundaries);
    sample(sink, LABELS("kind", "exact"), cache.exact);
    single(sink, "cache_bytes", "Space that the cache uses.", cache.bytes);
    single(sink, "cache_limit_bytes", "Space that the cache may use.", cache.limit);
    single(sink, "cache_evictions_total", "Entries removed to make room.", cache.evictions);
    single(sink, "cache_rebuilds_total", "Times the cache was started afresh.", cache.rebuilds);
    single(sink, "cache_writable", "0 while writes to the cache fail.",
           cache_is_writable(readers->cache));
    bool readable = store_read_begin(readers->store_reader, &error);
    if (readable) {
        store_usage(readers->store_reader, &store);
        readable = store_read_end(readers->store_reader, &error);
    }
    single(sink, "store_readable", "0 if the store cannot be read.", readable);
    family(sink, "store_records", "Own and synced records, by kind.");
    sample(sink, LABELS("kind", "mapping"), store.mappings);
    sample(sink, LABELS("kind", "coverage"), store.coverage);
    sample(sink, LABELS("kind", "tombstone"), store.tombstones);
    single(sink, "store_bytes", "Space that the store uses.", store.bytes);
}

static void write_peer(const struct sink *sink, const struct sync_peer_status *peer, size_t row,
                       const char *label, const char *value)
{
    const double values[] = {
        peer->failures == 0,
        (double)peer->pending,
        (double)peer->refused,
        (double)peer->lag / 1000,
        (double)peer->last_push / 1000,
        (double)peer->last_pull / 1000,
        (double)peer->last_received / 1000,
        (double)peer->messages_sent,
        (double)peer->messages_received,
        (double)peer->records_accepted,
        (double)peer->records_refused,
    };
    part(sink, "", LABELS("peer", peer->name, label, value), values[row]);
}

static void write_sync(struct sink *sink)
{
    /* In the order of the values in write_peer. A row with no name continues the family. */
    static const struct {
        const char *name, *help, *label, *value;
    } rows[] = {
        {"sync_peer_up", "0 if the last push or pull failed."},
        {"sync_pending_changes", "Changes that the peer has yet to acknowledge."},
        {"sync_refused_records", "Records of ours that the peer refuses."},
        {"sync_lag_seconds", "For how long a change has been pending."},
        {"sync_last_success_timestamp_seconds", "The last success; 0 if none.", "kind", "push"},
        {NULL, NULL, "kind", "pull"},
        {NULL, NULL, "kind", "received"},
        {"sync_messages_total", "Sync messages.", "direction", "sent"},
        {NULL, NULL, "direction", "received"},
        {"sync_records_total", "Records that came from the peer.", "outcome", "accepted"},
        {NULL, NULL, "outcome", "refused"},
    };
    struct inspection *inspection = sink->inspection;
    struct sync_status status;
    sync_thread_status(inspection->daemon->sync_thread, &inspection->arena,
                       inspection->sync_patience, &status);
    for (size_t row = 0; row < ARRAY_LEN(rows); row++) {
        if (rows[row].name)
            family(sink, rows[row].name, rows[row].help);
        for (size_t i = 0; i < status.peer_count; i++)
            write_peer(sink, &status.peers[i], row, rows[row].label, rows[row].value);
    }
    single(sink, "sync_approvals", "Changes that wait for the operator.", status.approval_count);
}

bool metrics_write(struct inspection *inspection, struct buf *out)
{
    struct sink sink = {inspection, out};
    struct counters totals = {0};
    worker_totals(inspection->daemon, &totals);
    write_process(&sink);
    write_queries(&sink, &totals);
    write_connections(&sink, &totals);
    write_walks(&sink);
    write_holdings(&sink);
    write_sync(&sink);
    return true;
}

bool metrics_report(struct inspection *inspection)
{
    return metrics_write(inspection, NULL);
}
