/*
 * Diverting every call from an area. It is a mapping that overrides, for each emergency service
 * that the store has, so true boundaries, addresses, Sync and the history treat it like any other.
 */
#include "sync/state.h"

#include <inttypes.h>

#define SOS "urn:service:sos"

static const struct store_origin origin = {.dataset = STORE_AREAS_DATASET};

/* Puts the mapping for each service that lacks it; or for all, if it `replaces`. */
static bool put_area(struct sync *sync, struct store_writer *writer, struct arena *arena,
                     const struct lost_diversion *diversion, const struct geo_region *region,
                     bool replaces, uint64_t *count, struct error *error)
{
    const char **services, *uri = diversion->to;
    size_t service_count;
    bool ok = store_services(store_writer_reader(writer), arena, &services, &service_count) ||
              error_set(error, "out of memory");
    for (size_t i = 0; ok && i <= service_count; i++) {
        const char *service = i < service_count ? services[i] : SOS;
        if (!lost_service_within(service, SOS) || (i < service_count && strcmp(service, SOS) == 0))
            continue;
        struct lost_mapping mapping = {
            sync->settings->name,
            arena_printf(arena, STORE_AREAS_DATASET "%s:%s", diversion->from, service),
            service,
            .expires = diversion->until,
            .uris = &uri,
            .uri_count = 1,
            .boundary.region = region,
            .overrides = true};
        struct store_record held = {0};
        if (!mapping.source_id)
            return error_set(error, "out of memory");
        if (store_find(store_writer_reader(writer), mapping.source, mapping.source_id, &held) &&
            held.kind != STORE_TOMBSTONE && !replaces)
            continue;
        mapping.last_updated = republish_time(sync->now.wall, held.last_updated);
        ok = store_put(writer, &mapping, &origin, error);
        ++*count;
    }
    return ok;
}

static bool has_prefix(const struct store_record *record, const void *prefix)
{
    return record->overrides && !*record->peer && text_starts_with(record->source_id, prefix);
}

static bool end_area(struct sync *sync, struct store_writer *writer, const char *name,
                     uint64_t *count, struct error *error)
{
    struct store_reader *reader = store_writer_reader(writer);
    struct selection selection = {sync->settings->name, has_prefix};
    selection.context = arena_printf(&selection.arena, STORE_AREAS_DATASET "%s:", name);
    bool ok = selection.context ? selection_make(reader, &selection, error)
                                : error_set(error, "out of memory");
    for (size_t i = 0; ok && i < selection.count; i++) {
        struct store_record held = {0};
        store_find(reader, selection.source, selection.ids[i], &held);
        ok = store_put(writer,
                       &(struct lost_mapping){selection.source, selection.ids[i],
                                              .last_updated =
                                                  republish_time(sync->now.wall, held.last_updated),
                                              .expires = LOST_NO_EXPIRATION, .deleted = true},
                       &origin, error);
    }
    *count = selection.count;
    arena_free(&selection.arena);
    return ok && (*count > 0 ||
                  error_set(error, "the area %s has not been diverted on this server", name));
}

/* Our replicas would refuse all of an area that reaches beyond our signer's region. */
static bool own_area_prepare(const struct sync *sync, struct store_reader *reader,
                             struct arena *arena, const struct geo_region **region,
                             struct error *error)
{
    const struct signer *signer = policy_signer(sync->policy, sync->settings->name);
    if (sync_primary(reader, sync->settings->name))
        return error_set(error,
                         "this server is a replica; use the primary, or `lostctl promote` first");
    if (signer && signer->region &&
        !(*region = geo_intersect(arena, *region, signer->region, error)))
        return false;
    return !geo_region_is_empty(*region) ||
           error_set(error, "the area lies outside the region of this server's own signer");
}

bool sync_divert_area(struct sync *sync, const struct lost_diversion *diversion,
                      const struct geo_region *region, struct instant now, uint64_t *count,
                      struct error *error)
{
    struct arena arena = {0};
    struct store_writer *writer = store_write_begin(sync->store, now.wall, error);
    bool ok = writer != NULL;
    sync->now = now;
    *count = 0;
    if (ok)
        diversion_describe(writer, "the area ", diversion);
    if (ok && diversion->to)
        ok = own_area_prepare(sync, store_writer_reader(writer), &arena, &region, error) &&
             put_area(sync, writer, &arena, diversion, region, true, count, error);
    else if (ok)
        ok = end_area(sync, writer, diversion->from, count, error);
    arena_free(&arena);
    if (!finish_write(writer, ok, error))
        return false;
    if (diversion->to)
        log_record("audit", "the operator diverted the area %s to %s: mappings=%" PRIu64,
                   diversion->from, diversion->to, *count);
    else
        log_record("audit", "the diversion of the area %s has ended: mappings=%" PRIu64,
                   diversion->from, *count);
    return true;
}

struct areas {
    struct arena arena;
    struct lost_mapping *items;
    size_t count;
};

static bool note_area(void *context, const struct store_record *record)
{
    struct areas *areas = context;
    struct lost_mapping mapping;
    if (*record->peer || strcmp(record->service, SOS) != 0 ||
        !store_record_mapping(&areas->arena, record, &mapping) ||
        !ARENA_PUSH(&areas->arena, areas->items, areas->count))
        return true;
    const char *name = record->source_id + strlen(STORE_AREAS_DATASET);
    mapping.source_id = arena_copy(&areas->arena, name, strcspn(name, ":"));
    mapping.uris[0] = arena_strdup(&areas->arena, mapping.uris[0]);
    mapping.boundary.region = geo_region_copy(&areas->arena, record->region);
    areas->items[areas->count - 1] = mapping;
    return true;
}

/* A service that was imported since is diverted too. */
static bool complete_area(struct sync *sync, struct arena *arena,
                          const struct lost_diversion *diversion, const struct geo_region *region,
                          struct error *error)
{
    uint64_t count = 0;
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    if (writer)
        diversion_describe(writer, "the area ", diversion);
    return finish_write(
        writer, writer && put_area(sync, writer, arena, diversion, region, false, &count, error),
        error);
}

bool area_diversion_tick(struct sync *sync)
{
    struct areas areas = {0};
    struct error error = {0};
    if (!store_read_begin(sync->reader, NULL))
        return true;
    uint64_t generation = store_generation(sync->reader);
    bool has_changed = generation != sync->areas_generation;
    if (has_changed || sync->now.wall >= sync->areas_end)
        store_each_in_dataset(sync->reader, STORE_AREAS_DATASET, note_area, &areas);
    bool ok = store_read_end(sync->reader, &error) && !areas.arena.failed;
    if (has_changed || areas.count > 0)
        sync->areas_end = INT64_MAX;
    for (size_t i = 0; ok && i < areas.count; i++) {
        const struct lost_mapping *area = &areas.items[i];
        struct lost_diversion diversion = {
            area->source_id, area->expires > sync->now.wall ? area->uris[0] : NULL, area->expires};
        ok = diversion.to
                 ? complete_area(sync, &areas.arena, &diversion, area->boundary.region, &error)
                 : sync_divert_area(sync, &diversion, NULL, sync->now, &(uint64_t){0}, &error);
        sync->areas_end =
            diversion.to && area->expires < sync->areas_end ? area->expires : sync->areas_end;
    }
    if (!ok)
        log_at(LOG_ERROR, "cannot keep the diverted areas up to date: %s", error.message);
    sync->areas_generation = ok ? generation : 0;
    arena_free(&areas.arena);
    return ok;
}
