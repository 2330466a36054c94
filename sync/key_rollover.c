/* New lastUpdated times for our own records, so that a new signing key reaches every relay. */
#include "state.h"

enum { DRIFT_MAX = 60000 };

struct own_ids {
    struct arena arena;
    const char **ids;
    size_t count;
    const char *name;
};

/* Whole seconds suit every peer; only a burst of changes falls back on milliseconds. */
int64_t key_rollover_time(int64_t now, int64_t previous)
{
    int64_t second = now / 1000 * 1000;
    if (second > previous)
        return second;
    return previous < now + DRIFT_MAX ? previous / 1000 * 1000 + 1000 : previous + 1;
}

static bool note_own(void *context, const struct store_record *record)
{
    struct own_ids *own = context;
    if (*record->peer || strcmp(record->source, own->name) != 0)
        return true;
    const char **slot = ARENA_PUSH(&own->arena, own->ids, own->count);
    if (slot)
        *slot = arena_strdup(&own->arena, record->source_id);
    return !own->arena.failed;
}

static bool restamp(const struct sync *sync, struct store_writer *writer, const char *id,
                    struct error *error)
{
    struct arena arena = {0};
    struct store_record record;
    struct lost_mapping mapping;
    bool ok = store_find(store_writer_reader(writer), sync->settings->name, id, &record) &&
              store_record_mapping(&arena, &record, &mapping);
    if (ok) {
        mapping.last_updated = key_rollover_time(sync->now.wall, record.last_updated);
        mapping.last_updated_text = NULL;
        struct store_origin origin = {.dataset = *record.dataset ? record.dataset : NULL,
                                      .announcement = coverage_is_ours(&record)};
        ok = store_put(writer, &mapping, &origin, error);
    } else {
        error_set(error, "%s cannot be read", id);
    }
    arena_free(&arena);
    return ok;
}

static bool renew_all(const struct sync *sync, struct store_writer *writer, struct error *error)
{
    struct own_ids own = {.name = sync->settings->name};
    store_each_since(store_writer_reader(writer), 0, note_own, &own);
    bool ok = !own.arena.failed || error_set(error, "out of memory");
    for (size_t i = 0; ok && i < own.count; i++)
        ok = restamp(sync, writer, own.ids[i], error);
    log_at(LOG_INFO, "sync: signing %zu records again with the new key", own.count);
    arena_free(&own.arena);
    return ok;
}

void key_rollover_check(struct sync *sync)
{
    const struct str current = {(const char *)sync->policy->signing_fingerprint,
                                SYNC_FINGERPRINT_SIZE};
    struct str previous;
    /* Running without a key is noted as a fingerprint of zeros, if anyone can get our records. */
    bool signs = sync->policy->signing != NULL;
    if (sync->key_checked || (!signs && sync->peer_count == 0 && !sync->settings->open_pulls) ||
        !store_read_begin(sync->reader, NULL))
        return;
    bool known = store_get_value(sync->reader, keys_prefix(KEY_SIGNER), &previous);
    bool same = known && str_equal(previous, current);
    bool settled = same && (!signs || own_copy_has_certificate(sync));
    sync->key_checked = store_read_end(sync->reader, NULL);
    if (settled || !sync->key_checked)
        return;
    struct error error;
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, &error);
    bool ok = writer && (!signs || !known || same || renew_all(sync, writer, &error)) &&
              (!signs || own_copy_keep_certificate(sync, writer, &error)) &&
              store_put_value(writer, keys_prefix(KEY_SIGNER), current, &error);
    if (!finish_write(writer, ok, &error))
        log_at(LOG_ERROR, "sync: cannot note the signing key; reload to try again: %s",
               error.message);
}
