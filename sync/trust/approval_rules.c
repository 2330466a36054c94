/* Telling which changes would send existing callers somewhere else (RFC 6739 section 9). */
#include "sync/state.h"

#include <lostd/civic_spelling.h>

#include <inttypes.h>

enum {
    MASS_DELETION = 20,   /* records of one source */
    MASS_PERIOD = 600000, /* within this time, so that batches add up */
    DELETED_DAYS_KEPT = 30,
};

/*
 * A record that is deleted, or gives up some of its area, is remembered, so that doing so and
 * then adding another is noticed like an update.
 * This is followed by the service and the destination as C strings, the region, and the civics.
 */
struct PACKED deleted {
    int64_t time;
    uint64_t region_size;
};

static const enum key_kind REMEMBERED[] = {KEY_DELETED, KEY_SHRUNK};

struct inquiry {
    struct delivery *delivery;
    const struct lost_mapping *mapping;
    const char *destination;
    struct lost_boundary before; /* of the record that it replaces */
    struct lost_chain chain;     /* a new sub-service takes callers from its parents */
    const char *reason;
};

static const char *destination_of(struct arena *arena, const struct store_record *record)
{
    return arena_str(arena, record->kind == STORE_MAPPING ? record->fragments.uris
                                                          : str_from(record->server))
        .data;
}

static bool has_civic(const struct lost_boundary *boundary, const struct civic_address *civic)
{
    for (size_t i = 0; i < boundary->civic_count; i++) {
        if (boundary->civics[i].count == civic->count &&
            civic_contains(&boundary->civics[i], civic))
            return true;
    }
    return false;
}

/* Whether the new record reaches into `other` further than it did before. */
static bool gains_on(const struct inquiry *inquiry, const struct lost_boundary *other)
{
    const struct lost_boundary *now = &inquiry->mapping->boundary;
    for (size_t i = 0; i < now->civic_count; i++) {
        for (size_t j = 0; j < other->civic_count; j++) {
            if (civic_may_overlap(&now->civics[i], &other->civics[j]) &&
                !has_civic(&inquiry->before, &now->civics[i]))
                return true;
        }
    }
    if (!now->region || !other->region)
        return false;
    double gain = geo_overlap(now->region, other->region, NULL);
    const struct geo_region *before = inquiry->before.region;
    /* The smaller boundary wins, so shrinking can take callers too. */
    double theirs = geo_region_area(other->region);
    if (gain > 0 && before &&
        (geo_region_area(before) <= theirs || geo_region_area(now->region) > theirs))
        gain -= geo_overlap(before, other->region, NULL);
    double tolerance = inquiry->delivery->sync->settings->tolerance;
    return gain > tolerance * tolerance + 1;
}

static void weigh(struct inquiry *inquiry, const struct lost_boundary *other,
                  const char *destination)
{
    if (!inquiry->reason && strcmp(destination, inquiry->destination) != 0 &&
        gains_on(inquiry, other))
        inquiry->reason =
            arena_printf(inquiry->delivery->arena, "%s of %s claims for %s an area that went to %s",
                         inquiry->mapping->source_id, inquiry->mapping->source,
                         inquiry->destination, destination);
}

static bool weigh_neighbour(void *context, const struct store_record *record)
{
    struct inquiry *inquiry = context;
    const struct lost_mapping *mapping = inquiry->mapping;
    struct arena scratch = {0};
    struct lost_mapping other;
    /* A server's coverage and its own mappings say the same thing. */
    const char *server = mapping->uri_count > 0 ? record->server : mapping->server;
    bool same_say = strcmp(record->source, mapping->source) == 0 &&
                    (strcmp(record->source_id, mapping->source_id) == 0 ||
                     ((record->kind == STORE_MAPPING) != (mapping->uri_count > 0) &&
                      strcmp(server, mapping->source) == 0));
    if (!same_say && store_record_mapping(&scratch, record, &other))
        weigh(inquiry, &other.boundary, destination_of(&scratch, record));
    inquiry->delivery->arena->failed |= scratch.failed;
    arena_free(&scratch);
    return !inquiry->reason;
}

static bool weigh_deleted(void *context, const char *key, struct str value)
{
    (void)key;
    struct inquiry *inquiry = context;
    const struct deleted *head = (const void *)value.data;
    const char *service = (const char *)(head + 1);
    bool related = false;
    for (size_t level = 0; level < inquiry->chain.count; level++)
        related |= strcmp(service, inquiry->chain.services[level]) == 0;
    if (!related)
        return true;
    const char *destination = service + strlen(service) + 1;
    const char *region = destination + strlen(destination) + 1;
    const char *civics = region + head->region_size;
    struct str rest = {civics, value.len - (size_t)(civics - value.data)};
    struct arena scratch = {0};
    struct civic_address civic;
    if (head->region_size > 0)
        weigh(inquiry, &(struct lost_boundary){(const void *)region}, destination);
    while (rest.len > 0 && civic_unpack(&scratch, &rest, &civic))
        weigh(inquiry, &(struct lost_boundary){NULL, &civic, 1}, destination);
    arena_free(&scratch);
    return !inquiry->reason;
}

const char *approval_rules_change(struct delivery *delivery, struct store_reader *reader,
                                  const struct item *item)
{
    struct arena *arena = delivery->arena;
    const struct lost_mapping *mapping = &item->mapping;
    const struct lost_boundary *boundary = &mapping->boundary;
    struct inquiry inquiry = {delivery, mapping, mapping->server};
    struct lost_fragments fragments;
    if (mapping->deleted ||
        (mapping->uri_count > 0 && !lost_render_mapping(arena, mapping, &fragments)))
        return NULL;
    if (mapping->uri_count > 0)
        inquiry.destination = arena_str(arena, fragments.uris).data;

    struct store_record held;
    struct lost_mapping before;
    if (item->replaces && store_find(reader, mapping->source, mapping->source_id, &held) &&
        store_record_mapping(arena, &held, &before)) {
        const char *destination = destination_of(arena, &held);
        if (strcmp(destination, inquiry.destination) != 0)
            return arena_printf(arena, "%s of %s changes from %s to %s", mapping->source_id,
                                mapping->source, destination, inquiry.destination);
        if (strcmp(held.service, mapping->service) == 0 && held.standing < STORE_SUSPENDED)
            inquiry.before = before.boundary;
    }
    if (!lost_service_chain(arena, mapping->service, &inquiry.chain))
        return NULL;
    for (size_t level = 0; level < inquiry.chain.count; level++) {
        const char *service = inquiry.chain.services[level];
        if (boundary->region)
            store_each_in_box(reader, service, geo_region_box(boundary->region), weigh_neighbour,
                              &inquiry);
        for (size_t i = 0; !inquiry.reason && i < boundary->civic_count; i++)
            store_each_compatible(reader, service, &boundary->civics[i], weigh_neighbour, &inquiry);
    }
    for (size_t i = 0; i < ARRAY_LEN(REMEMBERED); i++)
        store_each_value(reader, keys_prefix(REMEMBERED[i]), weigh_deleted, &inquiry);
    return inquiry.reason;
}

struct tally {
    const char *source;
    int64_t since;
    size_t live, recent;
};

static bool count_live(void *context, const struct store_record *record)
{
    struct tally *tally = context;
    tally->live += record->kind != STORE_TOMBSTONE && strcmp(record->source, tally->source) == 0;
    return tally->live < 2 * (size_t)MASS_DELETION;
}

static bool count_recent(void *context, const char *key, struct str value)
{
    (void)key;
    struct tally *tally = context;
    tally->recent += ((const struct deleted *)(const void *)value.data)->time >= tally->since;
    return true;
}

const char *approval_rules_deletions(struct delivery *delivery, struct store_reader *reader,
                                     const char *source)
{
    struct tally tally = {source, delivery->sync->now.wall - MASS_PERIOD};
    const char *prefix = KEY(delivery->arena, KEY_DELETED, source, "");
    size_t deletions = 0;
    for (size_t i = 0; i < delivery->count; i++) {
        const struct item *item = &delivery->items[i];
        const struct lost_mapping *mapping = &item->mapping;
        int64_t now = delivery->sync->now.wall;
        bool ends = mapping->deleted || mapping->effective > now ||
                    (mapping->expires != LOST_NO_CACHE && mapping->expires <= now);
        deletions += item->fate == FATE_ACCEPTED && ends && item->replaces &&
                     strcmp(item->mapping.source, source) == 0;
    }
    if (deletions == 0 || !prefix)
        return NULL;
    store_each_value(reader, prefix, count_recent, &tally);
    store_each_since(reader, 0, count_live, &tally);
    deletions += tally.recent;
    if (deletions < MASS_DELETION && 2 * deletions <= tally.live + tally.recent)
        return NULL;
    return arena_printf(delivery->arena, "mass deletion: %s withdraws %zu record%s", source,
                        deletions, deletions == 1 ? "" : "s");
}

static bool keeps_area(const struct lost_mapping *before, const struct lost_mapping *after)
{
    const struct lost_boundary *old = &before->boundary;
    const struct lost_boundary *now = &after->boundary;
    if (after->deleted || strcmp(before->service, after->service) != 0)
        return false;
    for (size_t i = 0; i < old->civic_count; i++) {
        if (!has_civic(now, &old->civics[i]))
            return false;
    }
    return !old->region || (now->region && geo_covers(now->region, old->region, NULL));
}

bool approval_rules_note_loss(struct delivery *delivery, struct store_writer *writer,
                              const struct store_record *record,
                              const struct lost_mapping *successor, struct error *error)
{
    struct arena *arena = delivery->arena;
    /* One for each version, or a second step would wipe out the memory of the first. */
    const char *version = arena_printf(arena, "%s/%" PRIu64, record->source_id, record->sequence);
    enum key_kind kind = successor->deleted ? KEY_DELETED : KEY_SHRUNK;
    const char *key = version ? KEY(arena, kind, record->source, version) : NULL;
    const char *destination = destination_of(arena, record);
    struct lost_mapping mapping;
    if (!key || !store_record_mapping(arena, record, &mapping))
        return error_set(error, "out of memory");
    if (keeps_area(&mapping, successor))
        return true;
    struct deleted head = {delivery->sync->now.wall,
                           record->region ? geo_region_size(record->region) : 0};
    struct buf value = {0};
    buf_add(&value, &head, sizeof(head));
    buf_add(&value, record->service, strlen(record->service) + 1);
    buf_add(&value, destination, strlen(destination) + 1);
    buf_add(&value, record->region, head.region_size);
    for (size_t i = 0; i < mapping.boundary.civic_count; i++)
        civic_pack(&value, &mapping.boundary.civics[i]);
    bool ok = value.failed ? error_set(error, "out of memory")
                           : store_put_value(writer, key, buf_str(&value), error);
    buf_free(&value);
    return ok;
}

static bool is_old(void *context, const char *key, struct str value)
{
    (void)key;
    const struct sync *sync = context;
    int64_t time = ((const struct deleted *)(const void *)value.data)->time;
    return sync->now.wall - time >= DELETED_DAYS_KEPT * INT64_C(86400000);
}

bool approval_rules_forget_old(struct delivery *delivery, struct store_writer *writer,
                               struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < ARRAY_LEN(REMEMBERED); i++)
        ok = keys_delete_where(writer, keys_prefix(REMEMBERED[i]), is_old, delivery->sync, error);
    return ok;
}
