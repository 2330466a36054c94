/* Describes the running daemon: its state, its neighbours and its cache. */
#include "status.h"

#include "daemon/follow/thread.h"
#include "daemon/resolve/walk_thread.h"
#include "daemon/sync/thread.h"
#include "daemon/worker/worker.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

enum { PATIENCE_MS = 500 };

bool status_begin(struct inspection *inspection, struct daemon *daemon)
{
    *inspection = (struct inspection){
        .daemon = daemon,
        .settings = daemon_settings(daemon),
        .readers.may_be_slow = true,
        .patience = PATIENCE_MS,
    };
    return readers_open(&inspection->readers, daemon->store, daemon->cache, &inspection->error);
}

bool status_end(struct inspection *inspection, bool ok)
{
    if (inspection->arena.failed || (inspection->report.out && inspection->report.out->failed))
        ok = error_set(&inspection->error, "out of memory");
    for (size_t i = 0; i < inspection->held_count; i++)
        snapshot_release(inspection->held[i]);
    readers_close(&inspection->readers);
    settings_release(inspection->settings);
    arena_free(&inspection->arena);
    return ok;
}

const void *status_keep(struct inspection *inspection, struct snapshot *snapshot)
{
    struct snapshot **slot =
        snapshot ? ARENA_PUSH(&inspection->arena, inspection->held, inspection->held_count) : NULL;
    if (slot)
        return (*slot = snapshot)->data;
    snapshot_release(snapshot);
    return NULL;
}

const void *status_of(struct inspection *inspection, struct loop *loop)
{
    static const max_align_t zeroes[64];
    const void *status = status_keep(inspection, loop_status(loop, inspection->patience));
    inspection->arena.failed |= !status;
    return status ? status : zeroes;
}

static void report_roles(struct inspection *inspection, const struct store_usage *usage)
{
    const char *roles[3];
    size_t count = 0;
    if (inspection->settings->config->resolver.guide_count > 0)
        roles[count++] = "resolver";
    if (usage->coverage > 0)
        roles[count++] = "forest guide";
    if (usage->mappings > 0)
        roles[count++] = "authoritative";
    report_list(&inspection->report, "roles", roles, count);
}

static void report_traffic(struct inspection *inspection)
{
    struct report *report = &inspection->report;
    struct counters totals = {0};
    uint64_t answers[RESOLVER_ORIGINS];
    worker_totals(inspection->daemon, &totals);
    report_count(report, "queries", counters_queries(&totals));
    report_group(report, "answers");
    for (enum resolver_origin origin = 0; origin < RESOLVER_ORIGINS; origin++) {
        answers[origin] = latency_count(&totals.latency[origin]);
        report_count(report, counters_origin_name(origin), answers[origin]);
    }
    report_group_end(report);
    uint64_t hits = answers[RESOLVER_FROM_CACHE];
    uint64_t tries = hits + answers[RESOLVER_FROM_STALE] + answers[RESOLVER_FROM_GUESS] +
                     answers[RESOLVER_FROM_UPSTREAM];
    report_number(report, "hit_rate", tries ? (double)hits / (double)tries : NAN);
}

static void report_holdings(struct inspection *inspection, const struct store_usage *store)
{
    struct report *report = &inspection->report;
    struct cache_usage cache = {0};
    cache_usage(inspection->readers.cache_reader, &cache);
    report_group(report, "store");
    report_count(report, "mappings", store->mappings);
    report_count(report, "coverage", store->coverage);
    report_count(report, "tombstones", store->tombstones);
    report_count(report, "bytes", store->bytes);
    report_group_end(report);
    report_group(report, "cache");
    report_count(report, "boundaries", cache.boundaries);
    report_count(report, "exact", cache.exact);
    report_count(report, "bytes", cache.bytes);
    report_count(report, "limit", cache.limit);
    report_group_end(report);
}

static void add_new(struct arena *arena, struct config_list *list, const char *const *items,
                    size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t at = 0;
        while (at < list->count && strcmp(list->items[at], items[i]) != 0)
            at++;
        const char *copy = at < list->count ? NULL : arena_strdup(arena, items[i]);
        const char **slot = copy ? ARENA_PUSH(arena, list->items, list->count) : NULL;
        if (slot)
            *slot = copy;
    }
}

bool status_overview(struct inspection *inspection)
{
    const struct config *config = inspection->settings->config;
    const struct daemon *daemon = inspection->daemon;
    struct store_reader *reader = inspection->readers.store_reader;
    struct arena *arena = &inspection->arena;
    struct report *report = &inspection->report;
    struct store_usage usage = {0};
    struct config_list services = {0}, part = {0};
    if (!store_read_begin(reader, &inspection->error))
        return false;
    store_usage(reader, &usage);
    if (store_services(reader, arena, &part.items, &part.count))
        add_new(arena, &services, part.items, part.count);
    if (!store_read_end(reader, &inspection->error))
        return false;
    if (cache_services(inspection->readers.cache_reader, arena, &part.items, &part.count))
        add_new(arena, &services, part.items, part.count);
    const struct sync_status sync = status_of_sync(inspection)->sync;

    report_text(report, "name", config->name);
    report_text(report, "version", LOSTD_VERSION);
    report_text(report, "state",
                daemon->draining     ? "stopping"
                : daemon->overloaded ? "overloaded"
                                     : "running");
    report_roles(inspection, &usage);
    report_count(report, "pid", (uint64_t)getpid());
    report_count(report, "uptime", (uint64_t)(clock_steady() - daemon->started.steady) / 1000);
    report_count(report, "workers", daemon->worker_count);
    report_list(report, "listen", config->listen.items, config->listen.count);
    report_list(report, "services", services.items, services.count);
    report_traffic(inspection);
    report_holdings(inspection, &usage);
    report_count(report, "approvals", sync.approval_count);
    return status_sync(inspection);
}

static void report_target(struct report *report, const struct select_health *target)
{
    char address[NET_ADDRESS_TEXT];
    report_row(report);
    report_text(report, "server", target->server);
    report_text(report, "url", target->url);
    report_text(report, "address",
                target->url ? net_address_format(&target->address, address) : NULL);
    report_text(report, "state", target->streak ? "down" : target->replies ? "up" : "unknown");
    report_number(report, "rtt_ms", target->rtt < 0 ? NAN : (double)target->rtt);
    report_count(report, "replies", target->replies);
    report_count(report, "failures", target->failures);
    report_text(report, "last_error", *target->last_error ? target->last_error : NULL);
    report_row_end(report);
}

static void report_followed(struct inspection *inspection)
{
    const struct follow_status *status =
        status_of(inspection, follow_thread_loop(inspection->daemon->follow_thread));
    struct report *report = &inspection->report;
    if (status->count == 0 && !report->json)
        return;
    report_table(report, "followed");
    for (const struct follow_server_status *row = status->servers;
         row && row < status->servers + status->count; row++) {
        report_row(report);
        report_text(report, "server", row->followed.name);
        report_text(report, "state",
                    row->error                           ? "failing"
                    : row->followed.until > clock_wall() ? "confirmed"
                                                         : "unconfirmed");
        report_time(report, "confirmed", row->followed.confirmed);
        report_text(report, "last_error", row->error);
        report_row_end(report);
    }
    report_table_end(report);
}

bool status_upstreams(struct inspection *inspection)
{
    const struct resolver_settings *resolver = &inspection->settings->config->resolver;
    struct arena *arena = &inspection->arena;
    struct config_list names = {0};
    const struct walk_thread_status status = *(const struct walk_thread_status *)status_of(
        inspection, walk_thread_loop(inspection->daemon->walk_thread));
    report_table(&inspection->report, "upstreams");
    for (size_t i = 0; i < status.target_count; i++) {
        report_target(&inspection->report, &status.targets[i]);
        add_new(arena, &names, &status.targets[i].server, 1);
    }
    size_t asked = names.count;
    for (size_t i = 0; i < resolver->guide_count; i++)
        add_new(arena, &names, resolver->guides[i].names, resolver->guides[i].count);
    for (size_t i = asked; i < names.count; i++)
        report_target(&inspection->report, &(struct select_health){names.items[i], .rtt = -1});
    report_table_end(&inspection->report);
    report_followed(inspection);
    return true;
}

struct status_summary status_summarise(struct inspection *inspection, struct arena *arena,
                                       const struct lost_fragments *fragments)
{
    struct status_summary summary = {0};
    struct buf text = {0};
    struct error error;
    buf_puts(&text, "<mapping ");
    buf_add_str(&text, fragments->identity);
    buf_putc(&text, '>');
    buf_add_str(&text, fragments->names);
    buf_puts(&text, "</mapping>");
    const struct xml_node *root =
        xml_parse(inspection->readers.parser, arena, buf_str(&text),
                  &inspection->settings->config->resolver.limits.xml, &error);
    buf_free(&text);
    if (root) {
        const struct xml_node *name = xml_first(root);
        summary.name = name ? xml_text(arena, name) : NULL;
        summary.source = xml_attribute(root, "source");
        summary.source_id = xml_attribute(root, "sourceId");
    }
    if (fragments->uris.len > 0)
        summary.uri = arena_copy(arena, fragments->uris.data, fragments->uris.len);
    return summary;
}

struct dump {
    struct inspection *inspection;
    struct arena arena;
    struct buf text;
    int64_t now;
};

/* An entry for one query only has no place to show: its key is a hash. */
static void describe_place(struct buf *out, const struct cache_entry *entry)
{
    if (entry->exact)
        return;
    if (entry->boundary.region) {
        struct geo_box box = geo_region_box(entry->boundary.region);
        buf_printf(out, "%.4f,%.4f to %.4f,%.4f", box.south, box.west, box.north, box.east);
    }
    for (size_t i = 0; i < entry->boundary.civic_count; i++) {
        buf_puts(out, out->len ? "; " : "");
        civic_write_text(out, &entry->boundary.civics[i]);
    }
}

static bool dump_entry(void *context, const struct cache_entry *entry)
{
    struct dump *dump = context;
    struct report *report = &dump->inspection->report;
    struct status_summary summary = {.source = entry->answer.error.source};
    if (entry->answer.mapping_count > 0)
        summary = status_summarise(dump->inspection, &dump->arena, entry->answer.mappings);
    describe_place(&dump->text, entry);
    report_row(report);
    report_count(report, "id", entry->id);
    report_text(report, "service", entry->service);
    report_text(report, "kind", entry->exact ? "exact" : "boundary");
    report_text(report, "state", entry->expires > dump->now ? "fresh" : "stale");
    report_time(report, "expires", entry->expires);
    report_text(report, "answer",
                entry->answer.outcome == LOST_ERROR ? lost_code_name(entry->answer.error.code)
                                                    : summary.uri);
    report_text(report, "source", summary.source);
    report_text(report, "source_id", summary.source_id);
    report_text(report, "place", dump->text.len ? dump->text.data : NULL);
    report_row_end(report);
    buf_clear(&dump->text);
    arena_reset(&dump->arena);
    return !report->out->failed;
}

bool status_cache(struct inspection *inspection)
{
    struct dump dump = {inspection, .now = clock_wall()};
    report_table(&inspection->report, "entries");
    cache_each(inspection->readers.cache_reader, NULL, dump_entry, &dump);
    report_table_end(&inspection->report);
    arena_free(&dump.arena);
    buf_free(&dump.text);
    return true;
}
