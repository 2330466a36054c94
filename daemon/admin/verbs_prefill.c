/* `lostctl prefill`: how far prefill has come. */
#include "daemon/resolve/prefill_thread.h"
#include "verbs.h"

#include <lostd/cache_outage.h>
#include <lostd/control_socket.h>

static void report_task(struct report *report, const struct prefill_status *task)
{
    report_row(report);
    report_text(report, "section", task->section);
    report_text(report, "service", task->service);
    report_text(report, "of", task->of_addresses ? "addresses" : "region");
    report_number(report, "covered", task->shares[PREFILL_COVERED]);
    report_number(report, "no_service", task->shares[PREFILL_NO_SERVICE]);
    report_number(report, "no_boundary", task->shares[PREFILL_NO_BOUNDARY]);
    report_number(report, "stale", task->stale);
    report_time(report, "oldest", task->oldest);
    report_count(report, "queries", task->queries);
    report_flag(report, "complete", task->complete);
    report_text(report, "problem", task->problem);
    report_row_end(report);
}

static void report_tasks(struct report *report, const struct prefill_thread_status *status)
{
    report_table(report, "prefill");
    for (size_t i = 0; i < status->count; i++)
        report_task(report, &status->tasks[i]);
    report_table_end(report);
}

void status_prefill(struct inspection *inspection)
{
    report_tasks(&inspection->report,
                 status_of(inspection, prefill_thread_loop(inspection->daemon->prefill_thread)));
}

/* lostctl shows this line and asks again, so a long wait takes none of our threads. */
static bool report_progress(struct inspection *inspection,
                            const struct prefill_thread_status *status)
{
    double unknown = status->count ? 0 : 1;
    const char *problem = NULL;
    for (size_t i = 0; i < status->count; i++) {
        unknown += status->tasks[i].shares[PREFILL_UNKNOWN] / (double)status->count;
        problem = problem ? problem : status->tasks[i].problem;
    }
    return error_set_code(&inspection->error, CONTROL_PENDING, "prefill: %.1f%% done%s%s",
                          100 * (1 - unknown), problem ? "; " : "", problem ? problem : "");
}

bool verbs_prefill(struct inspection *inspection, struct config_list words)
{
    bool waits = verbs_is_word(words, "wait");
    if (verbs_is_word(words, "accept")) {
        report_count(&inspection->report, "released",
                     cache_prefilled_unwanted(inspection->daemon->cache));
        prefill_thread_accept(inspection->daemon->prefill_thread);
        return true;
    }
    if (words.count > 0 && !waits)
        return error_set_code(&inspection->error, CONTROL_USAGE,
                              "prefill takes wait, accept, or nothing");
    struct prefill_thread_status status = *(const struct prefill_thread_status *)status_of(
        inspection, prefill_thread_loop(inspection->daemon->prefill_thread));
    if (waits && inspection->settings->config->prefill_count == 0)
        return error_set(&inspection->error, "the configuration has no prefill section");
    if (waits && status.obstacle)
        return error_set(&inspection->error, "prefill cannot finish: %s", status.obstacle);
    if (waits && !status.complete)
        return report_progress(inspection, &status);
    report_tasks(&inspection->report, &status);
    if (status.unreadable > 0)
        report_text(&inspection->report, "problem", status.obstacle);
    if (cache_prefilled_unwanted(inspection->daemon->cache) > 0)
        report_count(&inspection->report, "unwanted",
                     cache_prefilled_unwanted(inspection->daemon->cache));
    return true;
}
