/* The metrics of walks, and of the servers that they ask. */
#include "daemon/follow/thread.h"
#include "daemon/resolve/walk_thread.h"
#include "daemon/worker/worker.h"
#include "metrics.h"
#include <lostd/cache_outage.h>

static void write_targets(struct metrics *metrics, const struct walk_thread_status *status)
{
    static const char *const families[][2] = {
        {"upstream_up", "0 if the last request to this address failed."},
        {"upstream_rtt_seconds", "Smoothed round-trip time."},
        {"upstream_replies_total", "Replies from this address."},
        {"upstream_failures_total", "Requests to this address that failed."},
    };
    for (size_t which = 0; which < ARRAY_LEN(families); which++) {
        metrics_family(metrics, families[which][0], families[which][1]);
        for (size_t i = 0; i < status->target_count; i++) {
            const struct select_health *target = &status->targets[i];
            const double values[] = {target->streak == 0, (double)target->rtt / 1000,
                                     (double)target->replies, (double)target->failures};
            char address[NET_ADDRESS_TEXT];
            net_address_format(&target->address, address);
            if (values[which] >= 0)
                metrics_part(
                    metrics, "",
                    LABELS("server", target->server, "url", target->url, "address", address),
                    values[which]);
        }
    }
}

static void write_fallbacks(struct metrics *metrics)
{
    struct counters totals = {0};
    worker_totals(metrics->inspection->daemon, &totals);
    metrics_family(metrics, "fallback_answers_total",
                   "Answers given in place of a failed upstream, by the step that gave them.");
    for (enum resolver_fallback step = RESOLVER_FALLBACK_STALE; step < RESOLVER_FALLBACKS; step++)
        metrics_sample(metrics, LABELS("step", counters_fallback_name(step)),
                       totals.fallbacks[step]);
    metrics_family(metrics, "unrouted_calls_total",
                   "Calls that got an error, or a default mapping.");
    metrics_sample(metrics, LABELS("outcome", "error"), totals.unrouted);
    metrics_sample(metrics, LABELS("outcome", "default"), totals.defaulted);
    struct cache_usage usage;
    cache_usage(metrics->inspection->readers.cache_reader, &usage);
    metrics_single(metrics, "denied_answers_total",
                   "Cached answers for places that upstream has ceased to route.", usage.denials);
}

static void write_boundaries(struct metrics *metrics, const struct resolver_stats *stats)
{
    metrics_family(metrics, "boundary_fetches_total", "Transfers of boundaries in the background.");
    metrics_sample(metrics, LABELS("outcome", "fetched"), stats->boundaries_fetched);
    metrics_sample(metrics, LABELS("outcome", "failed"), stats->boundaries_failed);
    metrics_single(metrics, "boundaries_too_large_total",
                   "Boundaries too large to fetch or to keep.", stats->boundaries_too_large);
    metrics_single(metrics, "answers_awaiting_boundary",
                   "Answers whose boundaries are still being fetched or cut.",
                   stats->awaiting_boundary);
}

static void write_following(struct metrics *metrics)
{
    const struct follow_status *status = status_of(
        metrics->inspection, follow_thread_loop(metrics->inspection->daemon->follow_thread));
    metrics_family(metrics, "follow_confirmed_timestamp_seconds",
                   "When a followed server last confirmed its answers; 0 if never.");
    for (size_t i = 0; i < status->count; i++)
        metrics_part(metrics, "", LABELS("server", status->servers[i].followed.name),
                     (double)status->servers[i].followed.confirmed / 1000);
    metrics_single(metrics, "follow_requests_total", "Requests to the servers that are followed.",
                   status->requests);
    metrics_single(metrics, "followers", "Resolvers whose requests wait here for a change.",
                   status->followers);
}

void metrics_of_upstream(struct metrics *metrics)
{
    const struct walk_thread_status status = *(const struct walk_thread_status *)status_of(
        metrics->inspection, walk_thread_loop(metrics->inspection->daemon->walk_thread));
    metrics_single(metrics, "recursions", "Walks of the tree in progress.", status.resolver.walks);
    metrics_single(metrics, "shared_queries_total",
                   "Queries that joined the walk of an identical one.", status.resolver.shared);
    metrics_single(metrics, "prefetches_total", "Cache entries refreshed before they expired.",
                   status.resolver.prefetches);
    metrics_single(metrics, "upstream_queries_total", "Queries for other servers.",
                   status.resolver.asks);
    metrics_family(metrics, "location_fetches_total",
                   "Locations that calls to /route gave by reference.");
    metrics_sample(metrics, LABELS("outcome", "fetched"), status.dereferences.fetched);
    metrics_sample(metrics, LABELS("outcome", "failed"), status.dereferences.failed);
    metrics_sample(metrics, LABELS("outcome", "refused"), status.dereferences.refused);
    write_boundaries(metrics, &status.resolver);
    write_targets(metrics, &status);
    metrics_single(metrics, "upstream_servers_down", "Servers that calls no longer wait for.",
                   status.servers_down);
    write_fallbacks(metrics);
    write_following(metrics);
    metrics_single(metrics, "dns_queries_total", "Questions for DNS servers.",
                   status.dns.questions);
    metrics_single(metrics, "dns_failures_total", "Questions that no DNS server answered.",
                   status.dns.failures);
    metrics_single(metrics, "dns_stale_lookups_total", "Lookups that used expired DNS records.",
                   status.dns.stale);
    metrics_single(metrics, "cache_pending_writes", "Answers waiting to be written to the cache.",
                   status.pending_writes);
    metrics_single(metrics, "cache_dropped_writes_total",
                   "Answers not cached because too many were waiting.", status.dropped_writes);
}
