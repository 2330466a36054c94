/* `lostctl history`, and the answer that the store gave at a past time. */
#include "lostd/control_socket.h"
#include "verbs.h"

#include <lostd/file.h>
#include <lostd/store_journal.h>

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

enum { CHANGES_SHOWN = 20 };

struct listing {
    struct arena *arena;
    const char *dataset;
    struct lost_location *location;
    struct config_list changes;
    uint64_t count;
};

static bool holds(struct listing *listing, const struct store_record *record)
{
    struct arena arena = {0};
    struct lost_mapping mapping;
    struct lost_location location = *listing->location;
    bool is_in = record && store_record_mapping(&arena, record, &mapping) &&
                 lost_boundary_locate(&arena, &mapping.boundary, &location, NULL) != GEO_OUTSIDE;
    arena_free(&arena);
    return is_in;
}

static const char *destination(const struct store_record *record)
{
    return !record ? "nothing" : record->server ? record->server : record->fragments.uris.data;
}

static bool note_change(void *context, const struct store_record *before,
                        const struct store_record *after)
{
    struct listing *listing = context;
    const struct store_record *either = after ? after : before;
    bool was_in = !listing->location || holds(listing, before),
         is_in = !listing->location || holds(listing, after);
    if (!either || (!was_in && !is_in) ||
        (listing->dataset && strcmp(either->dataset, listing->dataset) != 0 &&
         !(before && strcmp(before->dataset, listing->dataset) == 0)))
        return true;
    const char *from = destination(was_in ? before : NULL), *to = destination(is_in ? after : NULL);
    if (listing->count++ < CHANGES_SHOWN &&
        ARENA_PUSH(listing->arena, listing->changes.items, listing->changes.count))
        listing->changes.items[listing->changes.count - 1] =
            strcmp(from, to) == 0
                ? arena_printf(listing->arena, "%s: still %s", either->source_id, to)
                : arena_printf(listing->arena, "%s: %s -> %s", either->source_id, from, to);
    return true;
}

static const char *or_null(const char *text)
{
    return *text ? text : NULL;
}

static void report_entry(struct report *report, const struct store_entry *entry,
                         struct listing *listing)
{
    const struct store_cause *cause = &entry->cause;
    if (listing->count > CHANGES_SHOWN &&
        ARENA_PUSH(listing->arena, listing->changes.items, listing->changes.count))
        listing->changes.items[listing->changes.count - 1] =
            arena_printf(listing->arena, "and %" PRIu64 " more", listing->count - CHANGES_SHOWN);
    report_row(report);
    report_count(report, "number", entry->number);
    report_time(report, "time", entry->time);
    report_text(report, "user", or_null(entry->user));
    report_text(report, "peer", or_null(cause->peer));
    report_text(report, "action", *cause->action ? cause->action : *cause->peer ? "synced" : NULL);
    report_text(report, "dataset", or_null(cause->dataset));
    report_text(report, "file", or_null(cause->file));
    report_text(report, "sha256", *cause->file ? or_null(cause->hash) : NULL);
    report_count(report, "added", entry->added + entry->addresses_added);
    report_count(report, "changed", entry->changed);
    report_count(report, "removed", entry->removed + entry->addresses_removed);
    report_list(report, "effect", listing->changes.items,
                listing->arena->failed ? 0 : listing->changes.count);
    report_row_end(report);
}

bool history_report(struct inspection *inspection, const char *dataset,
                    struct lost_location *location, uint64_t limit)
{
    struct store_reader *reader = inspection->readers.store_reader;
    struct store_entry entry;
    if (!store_read_begin(reader, &inspection->error))
        return false;
    uint64_t last = store_last_entry(reader);
    report_table(&inspection->report, "history");
    for (uint64_t number = last > limit ? last - limit : 0;
         store_next_entry(reader, number, &entry); number = entry.number) {
        struct listing listing = {&inspection->arena, dataset, location};
        bool of_addresses = entry.addresses_added + entry.addresses_removed > 0,
             of_records = entry.added + entry.changed + entry.removed > 0;
        store_each_change(reader, entry.number, note_change, &listing);
        /* An address may lie in any boundary, and a diversion on a resolver may touch any place. */
        if (listing.count > 0 ||
            (dataset ? store_entry_names(&entry, dataset)
                     : !location || location->is_civic || (!of_records && !of_addresses)))
            report_entry(&inspection->report, &entry, &listing);
    }
    report_table_end(&inspection->report);
    return store_read_end(reader, &inspection->error);
}

bool verbs_history(struct inspection *inspection, struct config_list words)
{
    bool names_dataset = words.count == 2 && verbs_is_word(words, "dataset"),
         names_location = words.count > 1 && verbs_is_word(words, "location");
    const char *text = verbs_join(inspection, verbs_after(words, names_dataset || names_location));
    struct lost_location location;
    if (words.count == 0)
        return history_report(inspection, NULL, NULL, UINT64_MAX);
    if (!names_dataset &&
        lost_parse_location(&inspection->arena, text, &location, &inspection->error))
        return history_report(inspection, NULL, &location, UINT64_MAX);
    return names_dataset || (words.count == 1 && !strpbrk(text, ",="))
               ? history_report(inspection, text, NULL, UINT64_MAX)
               : verbs_misused(inspection);
}

static bool copy_past(struct inspection *inspection, const struct lost_location *location,
                      int64_t time, struct store *past)
{
    struct store_reader *reader = inspection->readers.store_reader;
    struct error *error = &inspection->error;
    struct store_entry entry;
    uint64_t number;
    int64_t start;
    if (!store_read_begin(reader, error))
        return false;
    store_history_start(reader, &number, &start);
    while (store_next_entry(reader, number, &entry) && entry.time <= time)
        number = entry.number;
    struct buf text = {0};
    lost_write_time(&text, start);
    bool ok = time >= start ? store_copy_past(reader, number, location, past, time, error)
                            : error_set(error, "the history starts at %s", buf_str(&text).data);
    buf_free(&text);
    return store_read_end(reader, ok ? error : NULL) && ok;
}

/* Only our own data answers: what upstream said then is not kept. */
static void answer_from(struct inspection *inspection, struct store_reader *past,
                        struct query *query, int64_t time)
{
    struct resolver_settings settings = inspection->settings->config->resolver;
    struct resolver_context context = readers_context(&inspection->readers, inspection->settings,
                                                      (struct instant){time, clock_steady()});
    settings.recursion = false;
    context.settings = &settings;
    context.store_reader = past;
    resolver_answer(&context, &query->core);
}

bool history_answer(struct inspection *inspection, struct query *query, int64_t time)
{
    const struct config *config = inspection->settings->config;
    struct error *error = &inspection->error;

    if (time > clock_wall())
        return error_set_code(error, CONTROL_USAGE, "that time has not come yet");
    struct store *past = store_open_scratch(config->data_dir, config->name, error);
    struct store_reader *reader = past ? store_reader_new(past) : NULL;

    bool ok = past && (reader || error_set(error, "out of memory")) &&
              copy_past(inspection, &query->core.request.location, time, past);
    if (ok)
        answer_from(inspection, reader, query, time);
    store_reader_free(reader);
    store_close(past);

    error->code = CONTROL_FAILED;
    return ok;
}
