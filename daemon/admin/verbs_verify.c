/* `lostctl verify`, and its findings in the status. */
#include "verbs.h"

#include "daemon/resolve/prefill_thread.h"
#include "daemon/verify/verify.h"

#include <inttypes.h>
#include <lostd/control_socket.h>

const struct verify_status *status_of_verify(struct inspection *inspection)
{
    static const struct verify_status none;
    const struct verify_status *status =
        status_keep(inspection, verify_last(inspection->daemon->verify));
    return status ? status : &none;
}

void status_findings(struct inspection *inspection, const struct verify_status *status)
{
    struct report *report = &inspection->report;
    report_time(report, "verified", status->time);
    if (status->count == 0 && !report->json)
        return;
    report_table(report, "findings");
    for (size_t i = 0; i < status->count; i++) {
        const struct verify_finding *finding = &status->findings[i];
        report_row(report);
        report_text(report, "kind", verify_kind_name(finding->kind));
        report_text(report, "server", finding->server);
        report_time(report, "since", finding->since);
        report_text(report, "service", finding->service);
        report_text(report, "location", finding->location);
        report_text(report, "detail", finding->detail);
        report_row_end(report);
    }
    report_table_end(report);
}

static bool list_unrouted(struct inspection *inspection)
{
    struct report *report = &inspection->report;
    struct prefill_places places = {&inspection->arena, .only_unrouted = true};
    struct arena scratch = {0};
    struct buf text = {0};
    prefill_thread_list_places(inspection->daemon->prefill_thread, &places);
    report_table(report, "unrouted");
    for (size_t i = 0; i < places.count && !inspection->arena.failed; i++) {
        struct lost_location location;
        buf_clear(&text);
        arena_reset(&scratch);
        if (prefill_unpack(&scratch, places.items[i].location, &location))
            lost_write_location_text(&text, &location);
        report_row(report);
        report_text(report, "section", places.items[i].section);
        report_text(report, "service", places.items[i].service);
        report_text(report, "location", buf_str(&text).data);
        report_row_end(report);
    }
    report_table_end(report);
    inspection->has_findings = places.count > 0;
    arena_free(&scratch);
    buf_free(&text);
    return true;
}

bool verbs_verify(struct inspection *inspection, struct config_list words)
{
    if (verbs_is_word(words, "unrouted"))
        return list_unrouted(inspection);
    if (words.count > 0 && !verbs_is_word(words, "all"))
        return error_set_code(&inspection->error, CONTROL_USAGE,
                              "verify takes all, unrouted, or nothing");
    uint64_t queries, total = 0;
    const struct verify_status *status =
        status_keep(inspection, verify_now(inspection->daemon->verify,
                                           words.count > 0 ? VERIFY_ALL : VERIFY_SAMPLE, &queries));
    if (!status)
        return error_set_code(&inspection->error, CONTROL_PENDING,
                              "verify: %" PRIu64 " queries so far", queries);
    for (enum verify_kind kind = 0; kind < VERIFY_KINDS; kind++)
        total += status->totals[kind];
    report_count(&inspection->report, "queries", status->queries);
    report_count(&inspection->report, "found", total);
    status_findings(inspection, status);
    inspection->has_findings = total > 0;
    return true;
}
