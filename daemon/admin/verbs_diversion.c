/* Diverting a call centre's callers: lostctl's verbs, and what the status shows. */
#include "daemon/sync/thread.h"
#include "verbs.h"

#include <lostd/control_socket.h>

#include <stdlib.h>

enum { DAY = 86400, DURATION_MAX = 366 * DAY };

/* "90s", "30m", "12h", "2d", "1h30m", or seconds alone. In seconds; 0 if it is none. */
static uint64_t parse_duration(const char *text)
{
    static const char units[] = "smhd";
    static const uint64_t seconds[] = {1, 60, 3600, DAY};
    uint64_t total = 0;
    for (const char *at = text; *at;) {
        char *end;
        uint64_t number = strtoull(at, &end, 10);
        const char *unit = *end ? strchr(units, *end) : at == text ? units : NULL;
        if (*at < '0' || *at > '9' || !unit || number > DURATION_MAX)
            return 0;
        total += number * seconds[unit - units];
        at = *end ? end + 1 : end;
    }
    return total <= DURATION_MAX ? total : 0;
}

struct order {
    struct lost_diversion diversion;
    uint64_t count;
};

static bool divert(struct sync *sync, void *argument, struct error *error)
{
    struct order *order = argument;
    bool ok = sync_divert(sync, &order->diversion, clock_now(), &order->count, error);
    error->code = CONTROL_FAILED;
    return ok;
}

static void describe(struct report *report, const struct lost_diversion *diversion,
                     uint64_t mappings)
{
    report_text(report, "from", diversion->from);
    report_text(report, "to", diversion->to);
    report_time(report, "until", diversion->until);
    report_count(report, "mappings", mappings);
}

bool verbs_divert(struct inspection *inspection, struct config_list words)
{
    struct error *error = &inspection->error;
    struct order order = {{words.items[0], words.items[1], LOST_NO_EXPIRATION}};
    if (!lost_uri_check(order.diversion.from, error) || !lost_uri_check(order.diversion.to, error))
        return verbs_misused(inspection);
    if (words.count > 2) {
        bool well_formed = words.count == 4 && verbs_is_word(verbs_after(words, 2), "for");
        uint64_t seconds = well_formed ? parse_duration(words.items[3]) : 0;
        if (seconds == 0)
            return error_set_code(error, CONTROL_USAGE,
                                  "after the two URIs comes `for` and a duration of up to a year, "
                                  "such as 90s, 30m, 12h or 2d");
        order.diversion.until = clock_wall() + (int64_t)seconds * 1000;
    }
    bool ok = sync_thread_run(inspection->daemon->sync_thread, divert, &order, error);
    describe(&inspection->report, &order.diversion, order.count);
    return ok;
}

bool verbs_undivert(struct inspection *inspection, struct config_list words)
{
    struct order order = {{words.items[0]}};
    bool ok = sync_thread_run(inspection->daemon->sync_thread, divert, &order, &inspection->error);
    report_text(&inspection->report, "undiverted", order.diversion.from);
    report_count(&inspection->report, "mappings", order.count);
    return ok;
}

bool status_sync(struct inspection *inspection)
{
    struct store_reader *reader = inspection->readers.store_reader;
    struct report *report = &inspection->report;
    struct store_diversion *diversions;
    struct store_usage usage;
    size_t count;
    if (!store_read_begin(reader, &inspection->error))
        return false;
    store_usage(reader, &usage);
    usage.suspended += sync_suspended_addresses(reader, &inspection->settings->config->sync);
    (void)store_diversions(reader, &inspection->arena, true, &diversions, &count);
    if (!store_read_end(reader, &inspection->error))
        return false;
    report_count(report, "suspended", usage.suspended);
    report_count(report, "clipped", usage.clipped);
    if (count == 0 && !report->json)
        return true;
    report_table(report, "diversions");
    for (size_t i = 0; i < count; i++) {
        report_row(report);
        describe(report, &diversions[i].diversion, diversions[i].mappings);
        report_row_end(report);
    }
    report_table_end(report);
    return true;
}
