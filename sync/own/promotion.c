/*
 * A replica taking over as the primary, and the old primary stepping down. A promotion travels as
 * the tombstone PROMOTION_ID, so it is signed, relayed and ordered like any record, and a peer
 * that knows nothing of promotions takes no harm from it.
 */
#include "sync/state.h"

#include <inttypes.h>
#include <lostd/store_journal.h>

/* Coverage is worked out by each replica for itself. */
static bool is_data(const struct store_record *record)
{
    return !coverage_has_id(record->source_id) && strcmp(record->source_id, PROMOTION_ID) != 0;
}

static bool is_replicated(const struct store_record *record, const void *context)
{
    (void)context;
    return *record->peer && is_data(record);
}

static bool is_imported(const struct store_record *record, const void *context)
{
    (void)context;
    return !*record->peer && !coverage_is_ours(record);
}

/*
 * A primary that trusts its own name would take back, as a replica does, what it made after the
 * backup, and could then neither import nor withdraw it.
 */
bool promotion_note_restore(const struct sync *sync, struct store_writer *writer,
                            struct error *error)
{
    struct store_reader *reader = store_writer_reader(writer);
    struct selection imported = {sync->settings->name, is_imported};
    struct selection replicated = {sync->settings->name, is_replicated};
    bool ok = selection_make(reader, &imported, error) &&
              selection_make(reader, &replicated, error) &&
              (imported.count == 0 || replicated.count > 0 ||
               keys_put(writer, keys_prefix(KEY_PRIMARY), STR(""), error));
    arena_free(&imported.arena);
    arena_free(&replicated.arena);
    return ok;
}

static bool is_doubtful_deletion(const struct store_record *record, const void *context)
{
    (void)context;
    return record->kind == STORE_TOMBSTONE && record->standing != STORE_TRUSTED;
}

static bool list_dataset(const struct sync *sync, struct store_writer *writer, struct arena *arena,
                         const char *dataset, struct error *error)
{
    const char *key = arena_printf(arena, STORE_DATASET_PREFIX "%s", dataset);
    struct str value;
    return keys_get(store_writer_reader(writer), key, &value) ||
           keys_put(writer, key,
                    str_from(arena_printf(arena, "%" PRId64 " (promoted)", sync->now.wall)), error);
}

/* A replica knows the primary's diversions only from the mappings that they have changed. */
static bool take_diversions(const struct sync *sync, struct store_writer *writer,
                            struct arena *arena, const char *id, struct error *error)
{
    struct store_record record;
    struct lost_diversion *all = NULL;
    size_t count = 0;
    bool ok = store_find(store_writer_reader(writer), sync->settings->name, id, &record) &&
              store_record_diversions(arena, &record, &all, &count);
    /* They point into the record, which the first write may move. */
    for (size_t i = 0; ok && i < count; i++)
        ok = (all[i].from = arena_strdup(arena, all[i].from)) &&
             (all[i].to = arena_strdup(arena, all[i].to));
    if (!ok)
        return error_set(error, "the diversions cannot be read");
    for (size_t i = 0; ok && i < count; i++)
        ok = store_put_diversion(writer, &all[i], error);
    return ok;
}

static bool take_record(const struct sync *sync, struct store_writer *writer, const char *id,
                        uint64_t *count, struct error *error)
{
    struct store_reader *reader = store_writer_reader(writer);
    struct store_record record;
    if (!store_find(reader, sync->settings->name, id, &record))
        return error_set(error, "%s cannot be read", id);
    bool live = record.kind != STORE_TOMBSTONE;
    /* Signing it ourselves would give it an authority that the operator has withdrawn. */
    if (record.standing != STORE_TRUSTED)
        return error_set(error,
                         "%s is suspended or clipped: mend the signer for our own name, or "
                         "remove its records with `lostctl forget`",
                         id);
    struct arena arena = {0};
    struct str known;
    const char *dataset = keys_get(reader, KEY(&arena, KEY_DATASET, id), &known)
                              ? arena_str(&arena, known).data
                              : STORE_PROMOTED_DATASET;
    bool ok = (!arena.failed || error_set(error, "out of memory")) &&
              (!live || list_dataset(sync, writer, &arena, dataset, error)) &&
              republish_record(sync, writer, id, dataset, 0, error);
    *count += live;
    arena_free(&arena);
    return ok;
}

/* To the millisecond, since a tie would leave two primaries. */
static bool put_marker(const struct sync *sync, struct store_writer *writer, struct error *error)
{
    struct lost_mapping marker = {sync->settings->name, PROMOTION_ID,
                                  .last_updated = sync->now.wall, .expires = LOST_NO_EXPIRATION,
                                  .deleted = true};
    struct store_record held;
    if (store_find(store_writer_reader(writer), marker.source, PROMOTION_ID, &held) &&
        held.last_updated >= marker.last_updated)
        marker.last_updated = held.last_updated + 1;
    return store_put(writer, &marker, &(struct store_origin){0}, error);
}

/* Every record gets a later time, so that ours wins wherever the old primary's copy is held. */
static bool take_over(struct sync *sync, struct store_writer *writer, uint64_t *count,
                      struct error *error)
{
    struct selection replicated = {sync->settings->name, is_replicated};
    uint64_t dropped, own;
    bool ok = forget_records(writer, sync->settings->name, is_doubtful_deletion, &dropped, error) &&
              selection_make(store_writer_reader(writer), &replicated, error);
    for (size_t i = 0; ok && i < replicated.count; i++)
        ok = take_diversions(sync, writer, &replicated.arena, replicated.ids[i], error);
    ok = ok && republish_all(sync, writer, &own, error);
    for (size_t i = 0; ok && i < replicated.count; i++)
        ok = take_record(sync, writer, replicated.ids[i], count, error);
    arena_free(&replicated.arena);
    return ok && carry_note_known(writer, error) && addresses_promote(sync, writer, error) &&
           put_marker(sync, writer, error) &&
           keys_delete_all(writer, keys_prefix(KEY_DATASET), error) &&
           keys_delete_all(writer, keys_prefix(KEY_DIVERGED), error) && fill_end(writer, error);
}

static bool note_data(void *context, const struct store_record *record)
{
    const char **name = context;
    if (record->kind != STORE_TOMBSTONE && is_data(record) && strcmp(record->source, *name) == 0)
        *name = NULL;
    return *name != NULL;
}

bool promotion_holds_data(const struct sync *sync, struct store_reader *reader)
{
    const char *missing = sync->settings->name;
    store_each_since(reader, 0, note_data, &missing);
    return !missing;
}

struct primary {
    const char *name, *peer;
};

static bool note_primary(void *context, const struct store_record *record)
{
    struct primary *primary = context;
    if (record->kind != STORE_TOMBSTONE && is_replicated(record, NULL) &&
        strcmp(record->source, primary->name) == 0)
        primary->peer = record->peer;
    return !primary->peer;
}

const char *sync_primary(struct store_reader *reader, const char *name)
{
    struct primary primary = {name};
    struct store_record marker;
    if (store_find(reader, name, PROMOTION_ID, &marker) && marker.standing == STORE_TRUSTED)
        return *marker.peer ? marker.peer : NULL;
    store_each_since(reader, 0, note_primary, &primary);
    return primary.peer;
}

bool sync_promote(struct sync *sync, struct instant now, uint64_t *count, struct error *error)
{
    sync->now = now;
    *count = 0;
    struct store_writer *writer = store_write_begin(sync->store, now.wall, error);
    if (writer)
        store_write_cause(writer, &(struct store_cause){.action = "promoted this server"});
    /* The other replicas would follow it, and give up what they hold. */
    bool ok = writer &&
              (promotion_holds_data(sync, store_writer_reader(writer)) ||
               error_set(error, "this server holds no record under its own name, %s",
                         sync->settings->name)) &&
              take_over(sync, writer, count, error);
    if (!finish_write(writer, ok, error))
        return false;
    for (size_t i = 0; i < sync->peer_count; i++)
        sync->peers[i].inventory_wanted = true;
    log_record("audit", "the operator promoted this server, which took over %" PRIu64 " records",
               *count);
    if (!sync->policy->signing)
        log_at(LOG_WARNING, "sync: without a signing section, peers will refuse our records");
    return true;
}

/*
 * Our own records go, since changes that never reached the new primary would otherwise stay here
 * for good. Until we have been filled again we are not ready.
 */
static bool step_down(struct delivery *delivery, struct store_writer *writer, struct error *error)
{
    struct sync *sync = delivery->sync;
    if (!carry_prepare(sync, writer, error) || !addresses_step_down(sync, writer, error) ||
        !forget_records(writer, sync->settings->name, is_imported, &delivery->given_up, error))
        return false;
    return delivery->given_up == 0 || (keys_delete(writer, keys_prefix(KEY_PRIMARY), error) &&
                                       epoch_renew(sync, writer, error) &&
                                       keys_delete_all(writer, keys_prefix(KEY_DIVERGED), error) &&
                                       fill_restart(sync, writer, error));
}

bool promotion_follow(struct delivery *delivery, struct store_writer *writer, struct error *error)
{
    for (size_t i = 0; i < delivery->count; i++) {
        const struct item *item = &delivery->items[i];
        struct store_record held;
        if (item->fate == FATE_ACCEPTED && promotion_is_marker(delivery->sync, &item->mapping) &&
            (!store_find(store_writer_reader(writer), item->mapping.source, PROMOTION_ID, &held) ||
             held.standing == STORE_UNVERIFIED || held.last_updated < item->mapping.last_updated))
            return step_down(delivery, writer, error);
    }
    return true;
}

void promotion_write_dataset(const struct sync *sync, const struct store_record *record,
                             size_t index, struct buf *out)
{
    if (record->kind == STORE_TOMBSTONE || strcmp(record->source, sync->settings->name) != 0)
        return;
    struct arena arena = {0};
    struct str name = str_from(record->dataset);
    if (name.len > 0 ||
        keys_get(sync->reader, KEY(&arena, KEY_DATASET, record->source_id), &name)) {
        buf_printf(out, "<dataset xmlns=\"" LOST_OWN_NS "\" of=\"%zu\"", index + 1);
        xml_write_attribute(out, "name", name.data);
        buf_puts(out, "/>");
    }
    arena_free(&arena);
}

void promotion_read_datasets(struct delivery *delivery, const struct xml_node *message)
{
    for (const struct xml_node *node = xml_first(message); node; node = xml_next(node)) {
        uint64_t place = xml_is(node, LOST_OWN_NS, "dataset") ? number_of(node, "of") : 0;
        const char *name = xml_attribute(node, "name");
        struct item *item =
            place > 0 && place <= delivery->count ? &delivery->items[place - 1] : NULL;
        if (item && name && *name && strlen(name) <= STORE_DATASET_NAME_MAX &&
            strcmp(item->mapping.source, delivery->sync->settings->name) == 0)
            item->dataset = name;
    }
}
