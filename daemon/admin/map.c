/* The boundaries that the map draws, as GeoJSON. */
#include "daemon/ecrf/gap_watch.h"
#include "daemon/resolve/prefill_thread.h"
#include "daemon/resolve/walk_thread.h"
#include "status.h"

#include <lostd/control_socket.h>

#include <inttypes.h>
#include <lostd/cache_follow.h>
#include <lostd/store_journal.h>
#include <math.h>

enum { FEATURES_MAX = 5000, BYTES_MAX = 8 << 20, VISITS_MAX = 200000, ZOOM_MAX = 30 };

enum kind { MAPPING, COVERAGE, FRESH, STALE, UNCOVERED, REGION, GAP, OVERLAP, KINDS };
static const char *const kind_names[KINDS] = {"mapping",   "coverage", "fresh", "stale",
                                              "uncovered", "region",   "gap",   "overlap"};

static const struct geo_box world = {-180, -90, 180, 90};

struct shape {
    enum kind kind;
    const struct geo_region *region;
    const char *service, *server;
    const struct lost_fragments *fragments; /* NULL where it is uncovered */
    int64_t expires;
    const struct store_record *record; /* or NULL */
    const char *name;                  /* in place of the mapping's */
};

struct survey {
    struct inspection *inspection;
    struct geo_box box;
    const char *service; /* or NULL. Its parents take its calls where it has no centre */
    unsigned kinds;
    bool (*take)(struct survey *survey, const struct shape *shape);
    int64_t now;
    size_t visits, taken;
    bool truncated;

    double tolerance;
    struct arena scratch;
    struct geo_box bounds, eastward; /* the latter has longitudes from 0 to 360 */
    struct store_diversion *diversions;
    size_t diversion_count;
};

static bool offer(struct survey *survey, const struct shape *shape)
{
    if (shape->region && (survey->kinds & 1U << shape->kind) &&
        (!survey->service || !shape->service ||
         lost_service_within(survey->service, shape->service))) {
        survey->truncated = !survey->take(survey, shape);
        survey->taken++;
    }
    survey->truncated = survey->truncated || ++survey->visits >= VISITS_MAX;
    return !survey->truncated;
}

static bool visit_record(void *context, const struct store_record *record)
{
    struct survey *survey = context;
    bool in_effect = record->effective <= survey->now &&
                     (record->expires > survey->now || record->expires == LOST_NO_CACHE);
    bool shown = in_effect && (record->kind == STORE_MAPPING || record->kind == STORE_COVERAGE);
    bool coverage = record->kind == STORE_COVERAGE;
    return offer(survey,
                 &(struct shape){coverage ? COVERAGE : MAPPING, shown ? record->region : NULL,
                                 record->service, coverage ? record->server : NULL,
                                 &record->fragments, record->expires, record});
}

static bool visit_entry(void *context, const struct cache_entry *entry)
{
    struct survey *survey = context;
    bool shown = !entry->exact && entry->answer.mapping_count > 0;
    return offer(survey, &(struct shape){entry->expires > survey->now ? FRESH : STALE,
                                         shown ? entry->boundary.region : NULL, entry->service,
                                         entry->answered, entry->answer.mappings, entry->expires});
}

static bool visit_uncovered(void *context, const char *section, const char *service,
                            const struct geo_region *region, enum prefill_share why)
{
    static const char *const reasons[PREFILL_SHARES] = {[PREFILL_UNKNOWN] = "not learnt yet",
                                                        [PREFILL_NO_SERVICE] = "no service",
                                                        [PREFILL_NO_BOUNDARY] = "no boundary"};
    struct survey *survey = context;
    if (geo_locate_box(region, survey->box) == GEO_OUTSIDE)
        return true;
    if (!service)
        return offer(survey, &(struct shape){REGION, region, .name = section});
    return offer(survey, &(struct shape){UNCOVERED, region, service,
                                         .name = arena_printf(&survey->scratch, "%s: %s", section,
                                                              reasons[why])});
}

static void visit_gaps(struct survey *survey)
{
    const struct gap_status *gaps =
        status_keep(survey->inspection, gap_watch_last(survey->inspection->daemon->gap_watch));
    for (size_t i = 0; gaps && i < gaps->survey.count && !survey->truncated; i++) {
        const struct gap_finding *finding = &gaps->survey.findings[i];
        if (!geo_boxes_meet(geo_region_box(finding->region), survey->box))
            continue;
        offer(survey, &(struct shape){
                          finding->is_overlap ? OVERLAP : GAP, finding->region, finding->service,
                          .name = arena_printf(&survey->scratch, "%s%s of %s and %s",
                                               finding->is_accepted ? "accepted " : "",
                                               finding->is_overlap ? "overlap" : "gap",
                                               finding->sources[0], finding->sources[1])});
    }
}

static bool run(struct survey *survey)
{
    struct inspection *inspection = survey->inspection;
    struct store_reader *reader = inspection->readers.store_reader;
    survey->now = clock_wall();
    if (!store_read_begin(reader, &inspection->error))
        return false;
    (void)store_diversions(reader, &inspection->arena, false, &survey->diversions,
                           &survey->diversion_count);
    if (survey->kinds & (1U << MAPPING | 1U << COVERAGE))
        store_each_in_box(reader, NULL, survey->box, visit_record, survey);
    if (!store_read_end(reader, &inspection->error))
        return false;
    visit_gaps(survey);
    if (!survey->truncated && (survey->kinds & (1U << FRESH | 1U << STALE)))
        cache_each(inspection->readers.cache_reader, &survey->box, visit_entry, survey);
    if (!survey->truncated && (survey->kinds & (1U << UNCOVERED | 1U << REGION)))
        prefill_thread_each_uncovered(inspection->daemon->prefill_thread, visit_uncovered, survey);
    arena_free(&survey->scratch);
    return true;
}

static bool widen(struct survey *survey, const struct shape *shape)
{
    for (size_t i = 0; i < geo_region_ring_count(shape->region); i++) {
        struct geo_box box = geo_region_ring_box(shape->region, i);
        survey->bounds = geo_box_join(survey->bounds, box);
        if (box.west < 0)
            box = box.east > 0
                      ? (struct geo_box){0, box.south, 360, box.north}
                      : (struct geo_box){box.west + 360, box.south, box.east + 360, box.north};
        survey->eastward = geo_box_join(survey->eastward, box);
    }
    return true;
}

bool map_bounds(struct inspection *inspection)
{
    static const struct geo_box nothing = {360, 90, -180, -90};
    struct survey survey = {
        inspection, world, .kinds = ~0U, .take = widen, .bounds = nothing, .eastward = nothing};
    if (!run(&survey))
        return false;
    /* Data that crosses 180 degrees is narrower that way, and its east is then beyond 180. */
    if (survey.eastward.east - survey.eastward.west < survey.bounds.east - survey.bounds.west - 1)
        survey.bounds = survey.eastward;
    report_raw(&inspection->report, "bounds");
    if (survey.bounds.south > survey.bounds.north)
        buf_puts(inspection->report.out, "null");
    else
        buf_printf(inspection->report.out, "[%.6f,%.6f,%.6f,%.6f]", survey.bounds.west,
                   survey.bounds.south, survey.bounds.east, survey.bounds.north);
    return true;
}

bool map_revision(struct inspection *inspection)
{
    struct store_reader *reader = inspection->readers.store_reader;
    const struct walk_thread_status *walks =
        status_of(inspection, walk_thread_loop(inspection->daemon->walk_thread));
    if (!store_read_begin(reader, &inspection->error))
        return false;
    report_text(&inspection->report, "revision",
                arena_printf(&inspection->arena, "%" PRIx64,
                             store_generation(reader) + store_diversions_digest(reader) +
                                 cache_staled(inspection->daemon->cache) + walks->resolver.asks));
    return store_read_end(reader, &inspection->error);
}

/* A cached answer is diverted only as it goes out. */
static const char *diverted_from(struct survey *survey, const struct shape *shape, const char **uri)
{
    struct lost_diversion *diversions;
    size_t count = 0;
    if (shape->record) {
        (void)store_record_diversions(&survey->scratch, shape->record, &diversions, &count);
        return count > 0                  ? diversions->from
               : shape->record->overrides ? "the centres of this area"
                                          : NULL;
    }
    for (size_t i = 0; *uri && i < survey->diversion_count; i++) {
        const struct lost_diversion *diversion = &survey->diversions[i].diversion;
        if (diversion->until > survey->now && strcmp(diversion->from, *uri) == 0) {
            *uri = diversion->to;
            return diversion->from;
        }
    }
    return NULL;
}

static bool draw(struct survey *survey, const struct shape *shape)
{
    struct buf *out = survey->inspection->report.out;
    if (survey->taken >= FEATURES_MAX || out->len >= BYTES_MAX || out->failed)
        return false;
    struct status_summary summary =
        shape->fragments ? status_summarise(survey->inspection, &survey->scratch, shape->fragments)
                         : (struct status_summary){shape->name};
    const char *from = diverted_from(survey, shape, &summary.uri);
    buf_printf(out, "%s{\"type\":\"Feature\",\"geometry\":", survey->taken ? "," : "");
    geo_region_write_geojson(out, shape->region, survey->tolerance);
    buf_puts(out, ",\"properties\":");
    struct report properties = report_begin(out, true);
    report_text(&properties, "kind", kind_names[shape->kind]);
    report_text(&properties, "service", shape->service);
    report_text(&properties, "name", summary.name);
    report_text(&properties, "uri", summary.uri);
    report_text(&properties, "server", shape->server);
    report_text(&properties, "source", summary.source);
    report_text(&properties, "source_id", summary.source_id);
    report_time(&properties, "expires", shape->expires);
    report_text(&properties, "diverted_from", from);
    report_end(&properties);
    buf_putc(out, '}');
    arena_reset(&survey->scratch);
    return true;
}

static bool parse_box(const char *text, struct geo_box *box)
{
    double sides[4];
    for (size_t i = 0; i < ARRAY_LEN(sides); i++) {
        size_t len = strcspn(text, ",");
        if (!geo_parse_number((struct str){text, len}, &sides[i]) || !(fabs(sides[i]) < 1e6) ||
            (text[len] == ',') != (i < 3))
            return false;
        text += len + 1;
    }
    /* A map that was dragged round the world gives longitudes beyond 180. */
    double turns = 360 * floor((sides[0] + 180) / 360);
    bool wraps = sides[2] - turns > 180;
    *box = (struct geo_box){wraps ? -180 : sides[0] - turns, fmin(fmax(sides[1], -90), 90),
                            wraps ? 180 : sides[2] - turns, fmax(fmin(sides[3], 90), -90)};
    return sides[0] <= sides[2] && sides[1] <= sides[3];
}

static bool parse_kinds(const char *text, unsigned *kinds)
{
    for (*kinds = 0; *text; text += *text == ',') {
        struct str name = {text, strcspn(text, ",")};
        enum kind kind = 0;
        while (kind < KINDS && !str_equal(name, str_from(kind_names[kind])))
            kind++;
        if (kind == KINDS)
            return false;
        *kinds |= 1U << kind;
        text += name.len;
    }
    return true;
}

static bool parse_view(struct survey *survey, const struct map_view *view, struct error *error)
{
    double zoom = 0;
    if (view->bbox && !parse_box(view->bbox, &survey->box))
        return error_set(error, "bbox is not WEST,SOUTH,EAST,NORTH");
    if (view->zoom &&
        (!geo_parse_number(str_from(view->zoom), &zoom) || !(zoom >= 0 && zoom <= ZOOM_MAX)))
        return error_set(error, "zoom is not between 0 and %d", ZOOM_MAX);
    if (view->kinds && !parse_kinds(view->kinds, &survey->kinds))
        return error_set(
            error,
            "kinds may list mapping, coverage, fresh, stale, uncovered, region, gap and overlap");
    /* Half a pixel, where the world is 256 pixels wide at zoom 0. */
    survey->tolerance = view->zoom ? 180 / (256 * exp2(zoom)) : 0;
    return !view->service || !*view->service ||
           (survey->service = lost_parse_service(&survey->inspection->arena, view->service, error));
}

bool map_boundaries(struct inspection *inspection, const struct map_view *view)
{
    struct report *report = &inspection->report;
    struct survey survey = {inspection, world, .kinds = ~0U, .take = draw};
    if (!parse_view(&survey, view, &inspection->error)) {
        inspection->error.code = CONTROL_USAGE;
        return false;
    }
    report_text(report, "type", "FeatureCollection");
    report_table(report, "features");
    bool ok = run(&survey);
    report_table_end(report);
    report_flag(report, "truncated", survey.truncated);
    return ok;
}
