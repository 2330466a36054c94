/* The metrics of prefill. */
#include "daemon/resolve/prefill_thread.h"
#include "metrics.h"
#include <lostd/cache_outage.h>

static double share_settled(const struct prefill_status *task)
{
    return task->shares[PREFILL_COVERED] + task->shares[PREFILL_NO_SERVICE];
}

/* Where a section has both a region and addresses, the one that is further behind stands for it. */
static bool stands_for_section(const struct prefill_thread_status *status,
                               const struct prefill_status *task)
{
    for (const struct prefill_status *other = status->tasks; other < status->tasks + status->count;
         other++) {
        if (other != task && strcmp(other->section, task->section) == 0 &&
            strcmp(other->service, task->service) == 0)
            return share_settled(task) == share_settled(other)
                       ? task < other
                       : share_settled(task) < share_settled(other);
    }
    return true;
}

void metrics_of_prefill(struct metrics *metrics)
{
    static const struct {
        const char *name, *help;
        enum prefill_share share;
    } families[] = {
        {"prefill_covered_ratio", "The share of a prefill section that is routed without upstream.",
         PREFILL_COVERED},
        {"prefill_no_service_ratio", "The share of it for which upstream has no mapping.",
         PREFILL_NO_SERVICE},
    };
    struct inspection *inspection = metrics->inspection;
    struct prefill_thread_status status = *(const struct prefill_thread_status *)status_of(
        inspection, prefill_thread_loop(inspection->daemon->prefill_thread));
    for (size_t which = 0; which < ARRAY_LEN(families); which++) {
        metrics_family(metrics, families[which].name, families[which].help);
        for (size_t i = 0; i < status.count; i++) {
            const struct prefill_status *task = &status.tasks[i];
            if (stands_for_section(&status, task))
                metrics_part(metrics, "",
                             LABELS("section", task->section, "service", task->service),
                             task->shares[families[which].share]);
        }
    }
    metrics_family(metrics, "prefill_stale_ratio",
                   "The share of what is covered whose entries have expired.");
    for (const struct prefill_status *task = status.tasks;
         task && task < status.tasks + status.count; task++) {
        if (stands_for_section(&status, task))
            metrics_part(metrics, "", LABELS("section", task->section, "service", task->service),
                         task->stale);
    }
    metrics_single(metrics, "prefill_unreadable", "Prefill sections whose files cannot be read.",
                   status.unreadable);
    metrics_single(metrics, "prefill_unwanted_entries",
                   "Entries that are kept although prefill's files no longer ask for them.",
                   cache_prefilled_unwanted(inspection->daemon->cache));
}
