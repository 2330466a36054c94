/* Working out our own coverage, one record for each service and location profile. */
#include "coverage_civic.h"
#include "sync/state.h"

#include <lostd/address.h>

#define ADOPTED "adopted:"

struct offer {
    const char *service;
    const char *child; /* "", or ADOPTED, its name and a colon */

    const struct geo_region **regions; /* in the snapshot */
    size_t region_count;
    struct lost_boundary civic, places; /* see STORE_PLACES_PROFILE */
};

struct survey {
    struct sync *sync;
    struct arena arena;
    struct offer *offers;
    size_t offer_count;
    struct lost_mapping *changes;
    size_t change_count;
};

bool coverage_is_adopted(const char *source_id)
{
    return text_starts_with(source_id, ANNOUNCEMENT_PREFIX ADOPTED);
}

bool coverage_is_ours(const struct store_record *record)
{
    return record->kind == STORE_ANNOUNCEMENT ||
           (record->kind == STORE_TOMBSTONE && !*record->peer && !*record->dataset &&
            coverage_has_id(record->source_id));
}

bool coverage_replaces(const struct sync *sync, const struct store_record *record)
{
    /* To everyone else, a replica is the server whose name it shares. */
    if (strcmp(record->source, sync->settings->name) == 0)
        return !coverage_has_id(record->source_id);
    return policy_is_child(sync->policy, record->source);
}

static bool counts_as_ours(const struct sync *sync, const struct store_record *record)
{
    if (!*record->peer)
        return !coverage_is_ours(record);
    return coverage_replaces(sync, record) || coverage_child_covers(sync, record->source);
}

static bool notice_change(void *context, const struct store_record *record)
{
    struct sync *sync = context;
    sync->must_announce |= counts_as_ours(sync, record);
    return !sync->must_announce;
}

/* A child that is only guessed at is announced apart, so that its refusal costs us nothing. */
static const char *child_of(struct survey *survey, const struct store_record *record)
{
    if (*record->peer)
        return coverage_replaces(survey->sync, record)
                   ? ""
                   : arena_printf(&survey->arena, ADOPTED "%s:", record->source);
    if (!coverage_is_adopted(record->source_id))
        return "";
    const char *child = record->source_id + strlen(ANNOUNCEMENT_PREFIX);
    return arena_copy(&survey->arena, child,
                      strlen(ADOPTED) + strcspn(child + strlen(ADOPTED), ":") + 1);
}

static struct offer *offer_for(struct survey *survey, const char *service, const char *child)
{
    if (!child)
        return NULL;
    for (size_t i = 0; i < survey->offer_count; i++) {
        if (strcmp(survey->offers[i].service, service) == 0 &&
            strcmp(survey->offers[i].child, child) == 0)
            return &survey->offers[i];
    }
    const char *copy = arena_strdup(&survey->arena, service);
    struct offer *offer =
        copy ? ARENA_PUSH(&survey->arena, survey->offers, survey->offer_count) : NULL;
    if (offer)
        *offer = (struct offer){copy, child};
    return offer;
}

static void add_civics(struct survey *survey, struct lost_boundary *to,
                       const struct civic_address *civics, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct civic_address *slot = ARENA_PUSH(&survey->arena, to->civics, to->civic_count);
        if (!slot || !civic_copy(&survey->arena, slot, &civics[i]))
            survey->arena.failed = true;
    }
}

static bool collect(void *context, const struct store_record *record)
{
    struct survey *survey = context;
    int64_t now = survey->sync->now.wall;
    bool is_ours = record->standing < STORE_SUSPENDED && counts_as_ours(survey->sync, record);
    if (record->kind == STORE_TOMBSTONE || (!is_ours && record->kind != STORE_ANNOUNCEMENT))
        return true;
    /* An announcement only makes sure that its service is looked at, to withdraw it if need be. */
    struct offer *offer = offer_for(survey, record->service, child_of(survey, record));
    if (!offer || !is_ours || record->overrides || record->effective > now ||
        (record->expires != LOST_NO_CACHE && record->expires <= now))
        return offer != NULL;
    const struct geo_region **slot =
        record->region ? ARENA_PUSH(&survey->arena, offer->regions, offer->region_count) : NULL;
    if (slot)
        *slot = record->region;
    struct arena scratch = {0};
    struct lost_mapping mapping;
    if (store_record_mapping(&scratch, record, &mapping))
        add_civics(survey, store_announces_places(record) ? &offer->places : &offer->civic,
                   mapping.boundary.civics, mapping.boundary.civic_count);
    else
        survey->arena.failed = true;
    arena_free(&scratch);
    return !survey->arena.failed;
}

static bool same_boundary(const struct lost_boundary *a, const struct lost_boundary *b)
{
    struct buf texts[2] = {{0}};
    lost_write_boundary(&texts[0], a);
    lost_write_boundary(&texts[1], b);
    bool same =
        !texts[0].failed && !texts[1].failed && str_equal(buf_str(&texts[0]), buf_str(&texts[1]));
    buf_free(&texts[0]);
    buf_free(&texts[1]);
    return same;
}

static void note_boundary(struct survey *survey, const struct offer *offer, const char *profile,
                          struct lost_boundary boundary)
{
    const char *service = offer->service;
    struct sync *sync = survey->sync;
    struct arena *arena = &survey->arena;
    const char *name = sync->settings->name;
    const char *id =
        arena_printf(arena, ANNOUNCEMENT_PREFIX "%s%s:%s", offer->child, profile, service);
    struct store_record held;
    struct lost_mapping before;
    bool holds = id && store_find(sync->reader, name, id, &held);
    bool announced = holds && held.kind == STORE_ANNOUNCEMENT;
    bool empty = !boundary.region && boundary.civic_count == 0;
    if (!id || (empty && !announced) ||
        (!empty && announced && store_record_mapping(arena, &held, &before) &&
         same_boundary(&before.boundary, &boundary)))
        return;
    struct lost_mapping *change = ARENA_PUSH(arena, survey->changes, survey->change_count);
    if (change)
        *change = (struct lost_mapping){
            .source = name,
            .source_id = id,
            .service = empty ? NULL : service,
            .server = empty ? NULL : name,
            .last_updated = republish_time(sync->now.wall, holds ? held.last_updated : 0),
            .expires = LOST_NO_EXPIRATION,
            .boundary = boundary,
            .deleted = empty,
        };
}

static bool work_out(struct survey *survey, struct error *error)
{
    struct sync *sync = survey->sync;
    struct arena *arena = &survey->arena;
    struct store_search search = {.reader = sync->reader,
                                  .arena = arena,
                                  .now = sync->now.wall,
                                  .budget = INT64_MAX,
                                  .valid_until = LOST_NO_EXPIRATION};
    struct civic_address *places = NULL;
    size_t place_count = 0;
    if (address_available(sync->reader) && !address_places(&search, &places, &place_count))
        return error_set(error, "%s", search.error.message);
    store_each_since(sync->reader, 0, collect, survey);
    for (size_t i = 0; !arena->failed && i < survey->offer_count; i++) {
        struct offer *offer = &survey->offers[i];
        struct lost_boundary area = {0};
        if (offer->region_count > 0) {
            /* An address is routed by the polygons at its spot. */
            struct civic_address *names = NULL;
            size_t name_count = 0;
            if (!*offer->child && address_available(sync->reader) &&
                !address_place_names(&search, offer->service, &names, &name_count))
                return error_set(error, "%s", search.error.message);
            add_civics(survey, &offer->civic, places, *offer->child ? 0 : place_count);
            add_civics(survey, &offer->places, names, name_count);
            area.region = geo_union(arena, offer->regions, offer->region_count, error);
            if (!area.region)
                return error_prefix(error, "%s", offer->service);
            area.region = geo_region_copy(arena, area.region);
        }
        if (!arena->failed && coverage_civic_reduce(arena, &offer->civic, false) &&
            coverage_civic_reduce(arena, &offer->places, true)) {
            note_boundary(survey, offer, "geodetic", area);
            note_boundary(survey, offer, "civic", offer->civic);
            note_boundary(survey, offer, STORE_PLACES_PROFILE, offer->places);
        }
    }
    return !arena->failed || error_set(error, "out of memory");
}

static bool publish(struct survey *survey, struct error *error)
{
    struct sync *sync = survey->sync;
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    const struct store_origin origin = {.announcement = true};
    bool ok = writer != NULL;
    for (size_t i = 0; ok && i < survey->change_count; i++)
        ok = store_put(writer, &survey->changes[i], &origin, error);
    if (!finish_write(writer, ok, error))
        return false;
    for (size_t i = 0; i < survey->change_count; i++)
        log_at(LOG_INFO, "sync: %s %s", survey->changes[i].deleted ? "withdrawing" : "announcing",
               survey->changes[i].source_id);
    return true;
}

bool coverage_is_wanted(const struct sync *sync)
{
    bool wanted = sync->settings->open_pulls;
    for (size_t i = 0; i < sync->peer_count; i++)
        wanted |= !sync->peers[i].settings->share_mappings;
    return wanted;
}

void coverage_update(struct sync *sync)
{
    struct survey survey = {sync};
    struct error error;
    if (!coverage_is_wanted(sync) || sync->now.steady < sync->announce_due ||
        !store_read_begin(sync->reader, NULL))
        return;
    /* The latest announcement counts, so a part would take the place of another replica's whole. */
    if (fill_is_partial_replica(sync)) {
        sync->must_announce = true;
        (void)store_read_end(sync->reader, NULL);
        return;
    }
    uint64_t sequence = store_last_sequence(sync->reader);
    uint64_t generation = store_generation(sync->reader);
    /* Addresses have no sequence, so with them any change may be one of ours. */
    if (generation != sync->announced_generation &&
        (sync->had_addresses || address_available(sync->reader)))
        sync->must_announce = true;
    if (!sync->must_announce)
        store_each_since(sync->reader, sync->announced, notice_change, sync);
    sync->had_addresses = address_available(sync->reader);
    bool ok = !sync->must_announce || work_out(&survey, &error);
    ok = store_read_end(sync->reader, ok ? &error : NULL) && ok;
    ok = ok && (survey.change_count == 0 || publish(&survey, &error));
    arena_free(&survey.arena);
    sync->must_announce = !ok;
    sync->announced = sequence;
    sync->announced_generation = generation;
    if (!ok) {
        log_at(LOG_ERROR, "sync: cannot work out our coverage: %s", error.message);
        sync->announce_due = sync->now.steady + STORE_RETRY_PAUSE;
    }
}
