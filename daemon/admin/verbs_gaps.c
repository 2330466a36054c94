/* `lostctl gaps`: listing the gaps and overlaps, and accepting those that are known. */
#include "verbs.h"

#include "daemon/ecrf/gap_watch.h"

#include <lostd/control_socket.h>
#include <math.h>
#include <xxhash.h>

enum { PATIENCE_MS = 240000, IN_STATUS_MAX = 20 };

static const char *id_of(struct arena *arena, const struct gap_finding *finding)
{
    return arena_printf(arena, "%08x",
                        (unsigned)XXH3_64bits(finding->region, geo_region_size(finding->region)));
}

static void list_findings(struct inspection *inspection, const struct gap_survey *survey,
                          size_t limit)
{
    struct report *report = &inspection->report;

    report_table(report, "gaps");
    for (size_t i = 0; i < survey->count && i < limit; i++) {
        const struct gap_finding *finding = &survey->findings[i];
        struct geo_point point = geo_region_ring(finding->region, 0).points[0];
        struct buf place = {0};
        (void)geo_region_interior_point(finding->region, &point);
        buf_printf(&place, "%.7f,%.7f", point.lat, point.lon);
        report_row(report);
        report_text(report, "kind", finding->is_overlap ? "overlap" : "gap");
        report_number(report, "square_metres", round(geo_region_area(finding->region)));
        report_text(report, "location", buf_str(&place).data);
        report_text(report, "service", finding->service);
        report_list(report, "sources", finding->sources, finding->source_count);
        report_text(report, "id", id_of(&inspection->arena, finding));
        report_flag(report, "accepted", finding->is_accepted);
        report_row_end(report);
        buf_free(&place);
    }
    report_table_end(report);
}

void status_gaps(struct inspection *inspection)
{
    const struct gap_status *gaps =
        status_keep(inspection, gap_watch_last(inspection->daemon->gap_watch));
    list_findings(inspection, gaps ? &gaps->survey : &(struct gap_survey){0}, IN_STATUS_MAX);
}

static bool accept_findings(struct inspection *inspection, const struct gap_survey *survey,
                            struct config_list ids)
{
    struct arena *arena = &inspection->arena;
    size_t count = ids.count > 0 ? ids.count : survey->count;
    const struct geo_region **regions = arena_array(arena, count + 1, sizeof(*regions));
    for (size_t i = 0; regions && i < count; i++) {
        size_t at = ids.count > 0 ? 0 : i;
        while (ids.count > 0 && at < survey->count &&
               !str_equal(str_from(id_of(arena, &survey->findings[at])), str_from(ids.items[i])))
            at++;
        if (at == survey->count)
            return error_set(&inspection->error, "lostctl gaps lists nothing with the id %s",
                             ids.items[i]);
        regions[i] = survey->findings[at].region;
    }
    report_count(&inspection->report, "accepted", count);
    log_record("audit", "%s accepted %zu gaps and overlaps", inspection->user, count);
    return !regions || count == 0 ||
           gap_watch_accept(inspection->daemon->gap_watch, regions, count, &inspection->error);
}

bool verbs_gaps(struct inspection *inspection, struct config_list words)
{
    struct gap_watch *watch = inspection->daemon->gap_watch;
    if (words.count == 1 && verbs_is_word(words, "reset")) {
        report_count(&inspection->report, "accepted", 0);
        return gap_watch_accept(watch, NULL, 0, &inspection->error);
    }
    if (words.count > 0 && !verbs_is_word(words, "accept"))
        return error_set_code(&inspection->error, CONTROL_USAGE,
                              "gaps takes accept [ID...], reset, or nothing");
    const struct gap_status *gaps = status_keep(
        inspection, gap_watch_current(watch, inspection->readers.store_reader, PATIENCE_MS));
    if (!gaps || *gaps->error.message)
        return error_set(&inspection->error, "%s",
                         gaps ? gaps->error.message : "the survey is still being made");
    if (words.count > 0)
        return accept_findings(inspection, &gaps->survey, verbs_after(words, 1));
    list_findings(inspection, &gaps->survey, SIZE_MAX);
    return true;
}
