/* The metrics of log events, discrepancy reports, and gaps and overlaps. */
#include "daemon/ecrf/gap_watch.h"
#include "daemon/ecrf/log_events.h"
#include "daemon/ecrf/web_services.h"
#include "metrics.h"

static void write_log_events(struct metrics *metrics)
{
    struct inspection *inspection = metrics->inspection;
    const struct log_status status = *(const struct log_status *)status_of(
        inspection, log_events_loop(inspection->daemon->log_events));
    const struct log_service_status *first = status.services;
    metrics_family(metrics, "log_service_up", "0 if the last post to the log service failed.");
    for (size_t i = 0; i < status.count; i++)
        metrics_sample(metrics, LABELS("url", first[i].url), first[i].up);
    metrics_family(metrics, "log_events_pending", "Log events that wait on disk.");
    for (size_t i = 0; i < status.count; i++)
        metrics_sample(metrics, LABELS("url", first[i].url), first[i].pending);
    metrics_family(metrics, "log_events_total", "Log events, by what became of them.");
    for (size_t i = 0; i < status.count; i++) {
        const char *url = first[i].url;
        metrics_sample(metrics, LABELS("url", url, "outcome", "delivered"), first[i].delivered);
        metrics_sample(metrics, LABELS("url", url, "outcome", "refused"), first[i].refused);
        metrics_sample(metrics, LABELS("url", url, "outcome", "dropped"), first[i].dropped);
    }
    metrics_single(metrics, "log_queue_bytes", "Space that waiting log events use.",
                   status.queue_bytes);
}

static void write_discrepancies(struct metrics *metrics)
{
    struct inspection *inspection = metrics->inspection;
    struct discrepancy_entry *entries;
    size_t count, resolved = 0;
    struct error error;
    metrics_family(metrics, "discrepancy_reports", "Discrepancy reports that are held.");
    if (!discrepancies_list(web_services_discrepancies(inspection->daemon->web_services),
                            &inspection->arena, &entries, &count, &error))
        return;
    for (size_t i = 0; i < count; i++)
        resolved += entries[i].resolved;
    metrics_sample(metrics, LABELS("state", "open"), count - resolved);
    metrics_sample(metrics, LABELS("state", "resolved"), resolved);
}

static void write_findings(struct metrics *metrics, const struct gap_survey *survey)
{
    size_t overlaps = 0;
    for (size_t i = 0; i < survey->count; i++)
        overlaps += survey->findings[i].is_overlap;
    metrics_sample(metrics, LABELS("kind", "gap"), survey->count - overlaps);
    metrics_sample(metrics, LABELS("kind", "overlap"), overlaps);
}

void metrics_of_ecrf(struct metrics *metrics)
{
    write_log_events(metrics);
    write_discrepancies(metrics);
    metrics_family(metrics, "gaps", "Gaps and overlaps between sources, above gap-report-area.");
    struct inspection *inspection = metrics->inspection;
    const struct gap_status *gaps =
        status_keep(inspection, gap_watch_last(inspection->daemon->gap_watch));
    if (gaps && !*gaps->error.message)
        write_findings(metrics, &gaps->survey);
    size_t unaccepted = 0;
    for (size_t i = 0; gaps && i < gaps->survey.count; i++)
        unaccepted += !gaps->survey.findings[i].is_accepted;
    metrics_single(metrics, "gaps_unaccepted", "Those of them that the operator has not accepted.",
                   unaccepted);
}
