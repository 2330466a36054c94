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
    const struct geo_region *region;
    bool of_area, is_relayed;
    uint64_t count;
};

static bool divert(struct sync *sync, void *argument, struct error *error)
{
    struct order *order = argument;
    bool ok = order->of_area ? sync_divert_area(sync, &order->diversion, order->region, clock_now(),
                                                &order->count, error)
                             : sync_divert(sync, &order->diversion, order->is_relayed, clock_now(),
                                           &order->count, error);
    error->code = CONTROL_FAILED;
    return ok;
}

static void describe(struct report *report, const struct lost_diversion *diversion, bool of_area,
                     uint64_t mappings)
{
    report_text(report, "from", of_area ? NULL : diversion->from);
    report_text(report, "id", of_area ? diversion->from : NULL);
    report_text(report, "to", diversion->to);
    report_time(report, "until", diversion->until);
    report_count(report, "mappings", mappings);
}

/* lostctl has put the file's GeoJSON in place of its name. The same area always gets the same id.
 */
static bool read_area(struct inspection *inspection, const char *text, struct order *order)
{
    struct buf rendered = {0};
    uint8_t key[LOST_KEY_SIZE];
    if (!(order->region = geo_region_from_geojson(&inspection->arena, text, &inspection->error)))
        return false;
    lost_write_boundary(&rendered, &(struct lost_boundary){order->region});
    lost_boundary_key(buf_move(&rendered, &inspection->arena), key);
    buf_add_hex(&rendered, key, 4);
    order->diversion.from = buf_move(&rendered, &inspection->arena).data;
    return !inspection->arena.failed;
}

/* Whether answers that are not our own mappings may have the URI. */
static bool is_relayed(struct inspection *inspection, const char *uri)
{
    const struct resolver_settings *settings = &inspection->settings->config->resolver;
    struct store_usage usage = {0};
    bool may = settings->guide_count > 0;
    for (size_t i = 0; i < settings->default_count; i++) {
        for (size_t j = 0; j < settings->defaults[i].uri_count; j++)
            may |= strcmp(settings->defaults[i].uris[j], uri) == 0;
    }
    if (store_read_begin(inspection->readers.store_reader, NULL)) {
        store_usage(inspection->readers.store_reader, &usage);
        store_read_end(inspection->readers.store_reader, NULL);
    }
    return may || (usage.coverage > 0 && settings->recursion);
}

struct search {
    const char *uri;
    bool found;
};

static bool find_uri(void *context, const struct cache_entry *entry)
{
    struct search *search = context;
    for (size_t i = 0; i < entry->answer.mapping_count; i++)
        search->found |= strstr(entry->answer.mappings[i].uris.data, search->uri) != NULL;
    return !search->found;
}

bool verbs_divert(struct inspection *inspection, struct config_list words)
{
    struct error *error = &inspection->error;
    bool of_area = words.count > 2 && verbs_is_word(words, "within");
    words = verbs_after(words, of_area);
    struct order order = {{words.items[0], words.items[1], LOST_NO_EXPIRATION}, .of_area = of_area};
    if (!(of_area ? read_area(inspection, words.items[0], &order)
                  : lost_uri_check(order.diversion.from, error)) ||
        !lost_uri_check(order.diversion.to, error))
        return verbs_misused(inspection);
    order.is_relayed = !of_area && is_relayed(inspection, order.diversion.from);
    if (words.count > 2) {
        bool well_formed = words.count == 4 && verbs_is_word(verbs_after(words, 2), "for");
        uint64_t seconds = well_formed ? parse_duration(words.items[3]) : 0;
        if (seconds == 0)
            return error_set_code(error, CONTROL_USAGE,
                                  "after the new URI comes `for` and a duration of up to a year, "
                                  "such as 90s, 30m, 12h or 2d");
        order.diversion.until = clock_wall() + (int64_t)seconds * 1000;
    }
    bool ok =
        sync_thread_run(inspection->daemon->sync_thread, inspection->user, divert, &order, error);
    describe(&inspection->report, &order.diversion, of_area, order.count);
    /* It may be learnt later, but a slip of the finger must not pass unnoticed. */
    struct search search = {order.diversion.from};
    if (ok && order.count == 0)
        cache_each(inspection->readers.cache_reader, NULL, find_uri, &search);
    if (ok && order.count == 0 && !search.found)
        report_text(&inspection->report, "warning", "no answer that is held now has this URI");
    return ok;
}

bool verbs_undivert(struct inspection *inspection, struct config_list words)
{
    bool is_within = words.count == 2 && verbs_is_word(words, "within");
    struct order order = {{words.items[is_within]},
                          .of_area = is_within || !strchr(words.items[0], ':')};
    if (words.count > 1 && !is_within)
        return error_set_code(&inspection->error, CONTROL_USAGE,
                              "undivert takes a URI, within FILE, or an id");
    if (order.diversion.from[0] == '{' && !read_area(inspection, order.diversion.from, &order))
        return verbs_misused(inspection);
    bool ok = sync_thread_run(inspection->daemon->sync_thread, inspection->user, divert, &order,
                              &inspection->error);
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
    const struct config *config = inspection->settings->config;
    bool has_replicas = false;
    for (size_t i = 0; i < config->sync.signer_count; i++)
        has_replicas |= strcmp(config->sync.signers[i].source, config->name) == 0;
    const char *primary =
        has_replicas ? arena_strdup(&inspection->arena, sync_primary(reader, config->name)) : NULL;
    if (!store_read_end(reader, &inspection->error))
        return false;
    if (has_replicas || report->json)
        report_text(report, "primary",
                    primary                                               ? primary
                    : has_replicas && usage.mappings + usage.coverage > 0 ? "this server"
                                                                          : NULL);
    if (inspection->settings->faults.count > 0 || report->json)
        report_lines(report, "faults", inspection->settings->faults.items,
                     inspection->settings->faults.count);
    report_count(report, "suspended", usage.suspended);
    report_count(report, "clipped", usage.clipped);
    if (count == 0 && !report->json)
        return true;
    report_table(report, "diversions");
    for (size_t i = 0; i < count; i++) {
        report_row(report);
        describe(report, &diversions[i].diversion, diversions[i].of_area, diversions[i].mappings);
        report_row_end(report);
    }
    report_table_end(report);
    return true;
}
