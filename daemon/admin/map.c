/* The boundaries that the map draws, as GeoJSON. */
#include "daemon/resolve/prefill_thread.h"
#include "status.h"

#include <lostd/control_socket.h>

#include <math.h>

enum { FEATURES_MAX = 5000, BYTES_MAX = 8 << 20, VISITS_MAX = 200000, ZOOM_MAX = 30 };

enum kind { MAPPING, COVERAGE, FRESH, STALE, UNCOVERED, KINDS };
static const char *const kind_names[KINDS] = {"mapping", "coverage", "fresh", "stale", "uncovered"};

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
    const char *service; /* or NULL */
    unsigned kinds;
    bool (*take)(struct survey *survey, const struct shape *shape);
    int64_t now;
    size_t visits, taken;
    bool truncated;

    double tolerance;
    struct arena scratch;
    struct geo_box bounds;
};

static bool offer(struct survey *survey, const struct shape *shape)
{
    if (shape->region && (survey->kinds & 1U << shape->kind) &&
        (!survey->service || strcmp(survey->service, shape->service) == 0)) {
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
    return offer(survey, &(struct shape){UNCOVERED, region, service,
                                         .name = arena_printf(&survey->scratch, "%s: %s", section,
                                                              reasons[why])});
}

static bool run(struct survey *survey)
{
    struct inspection *inspection = survey->inspection;
    struct store_reader *reader = inspection->readers.store_reader;
    survey->now = clock_wall();
    if (survey->kinds & (1U << MAPPING | 1U << COVERAGE)) {
        if (!store_read_begin(reader, &inspection->error))
            return false;
        store_each_in_box(reader, survey->service, survey->box, visit_record, survey);
        if (!store_read_end(reader, &inspection->error))
            return false;
    }
    if (!survey->truncated && (survey->kinds & (1U << FRESH | 1U << STALE)))
        cache_each(inspection->readers.cache_reader, &survey->box, visit_entry, survey);
    if (!survey->truncated && (survey->kinds & 1U << UNCOVERED))
        prefill_thread_each_uncovered(inspection->daemon->prefill_thread, visit_uncovered, survey);
    arena_free(&survey->scratch);
    return true;
}

static bool widen(struct survey *survey, const struct shape *shape)
{
    struct geo_box box = geo_region_box(shape->region), old = survey->taken ? survey->bounds : box;
    survey->bounds = (struct geo_box){fmin(old.west, box.west), fmin(old.south, box.south),
                                      fmax(old.east, box.east), fmax(old.north, box.north)};
    return true;
}

bool map_bounds(struct inspection *inspection)
{
    struct survey survey = {inspection, world, .kinds = ~0U, .take = widen};
    if (!run(&survey))
        return false;
    report_raw(&inspection->report, "bounds");
    if (survey.taken == 0)
        buf_puts(inspection->report.out, "null");
    else
        buf_printf(inspection->report.out, "[%.6f,%.6f,%.6f,%.6f]", survey.bounds.west,
                   survey.bounds.south, survey.bounds.east, survey.bounds.north);
    return true;
}

static bool draw(struct survey *survey, const struct shape *shape)
{
    struct buf *out = survey->inspection->report.out;
    if (survey->taken >= FEATURES_MAX || out->len >= BYTES_MAX || out->failed)
        return false;
    struct status_summary summary =
        shape->fragments ? status_summarise(survey->inspection, &survey->scratch, shape->fragments)
                         : (struct status_summary){shape->name};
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
    struct lost_diversion *diversions;
    size_t count = 0;
    if (shape->record)
        (void)store_record_diversions(&survey->scratch, shape->record, &diversions, &count);
    report_text(&properties, "diverted_from", count > 0 ? diversions->from : NULL);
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
        return error_set(error, "kinds may list mapping, coverage, fresh, stale and uncovered");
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
