/*
 * The first fill of an empty store, during which the server is not ready. The value KEY_FILL holds
 * the reason why the fill is incomplete, and is empty once it has been complete.
 */
#include "state.h"

#define EMPTY "the store is empty, and waits for its first fill from a peer"
#define BEGUN "the store's first fill from a peer is incomplete"

static bool is_replica(const struct sync_settings *settings)
{
    for (size_t i = 0; i < settings->signer_count; i++) {
        if (strcmp(settings->signers[i].source, settings->name) == 0)
            return settings->peer_count > 0;
    }
    return false;
}

/* A guide that is only pushed to cannot know when it has heard from everyone. */
static bool expects_fill(const struct sync_settings *settings)
{
    bool pulls = false;
    for (size_t i = 0; i < settings->peer_count; i++)
        pulls |= settings->peers[i].pull_interval > 0;
    return pulls || is_replica(settings);
}

static bool is_empty(struct store_reader *reader)
{
    struct store_usage usage;
    store_usage(reader, &usage);
    return usage.mappings + usage.coverage == 0;
}

const char *sync_fill_obstacle(struct store_reader *reader, const struct sync_settings *settings)
{
    struct str reason;
    if (!expects_fill(settings))
        return NULL;
    if (store_get_value(reader, keys_prefix(KEY_FILL), &reason))
        return reason.len > 0 ? reason.data : NULL;
    return is_empty(reader) ? EMPTY : NULL;
}

bool fill_is_pending(const struct sync *sync)
{
    return sync_fill_obstacle(sync->reader, sync->settings) != NULL;
}

bool fill_is_partial_replica(const struct sync *sync)
{
    return is_replica(sync->settings) && fill_is_pending(sync);
}

bool fill_restart(struct sync *sync, struct store_writer *writer, struct error *error)
{
    sync->fill_checked = 0;
    for (size_t i = 0; i < sync->peer_count; i++)
        sync->peers[i].fill_awaits_addresses = false;
    return store_put_value(writer, keys_prefix(KEY_FILL), STR(BEGUN), error);
}

bool fill_begin(struct sync *sync, struct store_writer *writer, struct error *error)
{
    const char *obstacle = sync_fill_obstacle(store_writer_reader(writer), sync->settings);
    return !obstacle || strcmp(obstacle, EMPTY) != 0 || fill_restart(sync, writer, error);
}

bool fill_end(struct store_writer *writer, struct error *error)
{
    return store_put_value(writer, keys_prefix(KEY_FILL), STR(""), error);
}

static void save(struct sync *sync, const char *reason)
{
    struct error error;
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, &error);
    bool ok = writer && (reason || carry_end(writer, &error)) &&
              store_put_value(writer, keys_prefix(KEY_FILL), str_from(reason), &error);
    if (!finish_write(writer, ok, &error))
        log_at(LOG_ERROR, "sync: cannot note how far the store is filled: %s", error.message);
    else if (!reason)
        log_at(LOG_INFO, "sync: the store has had its first complete fill");
}

/* A replica's guide has records for it too, but not the ones that it answers from. */
static bool can_fill(const struct sync *sync, const struct peer *peer)
{
    bool any = false;
    for (size_t i = 0; i < sync->peer_count; i++)
        any |= sync->peers[i].settings->share_mappings;
    return peer->settings->share_mappings || !any;
}

static const char *find_obstacle(const struct sync *sync, struct peer *peer, struct arena *arena,
                                 const struct fill_outcome *outcome)
{
    const char *cause = outcome->missed;
    if (!cause && approval_count(sync->reader, peer->name).held > 0)
        cause = "changes wait for approval";
    if (!cause && peer->summary.partial && is_replica(sync->settings))
        cause = "it has not been filled itself";
    if (!cause &&
        (is_empty(sync->reader) || (outcome->by_push && !promotion_holds_data(sync, sync->reader))))
        cause = outcome->refusal ? outcome->refusal : "it has sent no records";
    if (!cause && (cause = addresses_obstacle(sync, peer, arena))) {
        peer->fill_awaits_addresses = true;
        peer->fill_by_push = outcome->by_push;
    }
    const char *text = cause ? arena_printf(arena, BEGUN ": %s: %s", peer->name, cause) : NULL;
    return cause && !text ? BEGUN : text;
}

void fill_conclude(struct sync *sync, struct peer *peer, const struct fill_outcome *outcome)
{
    struct arena arena = {0};

    peer->fill_awaits_addresses = false;
    if (!can_fill(sync, peer) || (outcome->by_push && !is_replica(sync->settings)) ||
        !addresses_refresh(sync) || !store_read_begin(sync->reader, NULL))
        return;
    const char *before = sync_fill_obstacle(sync->reader, sync->settings);
    const char *after = before ? find_obstacle(sync, peer, &arena, outcome) : NULL;
    bool changed = before && (!after || strcmp(before, after) != 0);
    if (store_read_end(sync->reader, NULL) && changed)
        save(sync, after);
    arena_free(&arena);
}

static bool find_import(void *context, const struct store_record *record)
{
    bool *found = context;
    *found = *record->dataset != '\0';
    return !*found;
}

void fill_tick(struct sync *sync)
{
    for (size_t i = 0; i < sync->peer_count; i++) {
        struct peer *peer = &sync->peers[i];
        if (peer->fill_awaits_addresses)
            fill_conclude(sync, peer, &(struct fill_outcome){.by_push = peer->fill_by_push});
    }
    /* A server that imports its records waits for nobody. */
    bool imported = false;
    if (!store_read_begin(sync->reader, NULL))
        return;
    if (fill_is_pending(sync)) {
        store_each_since(sync->reader, sync->fill_checked, find_import, &imported);
        sync->fill_checked = imported ? sync->fill_checked : store_last_sequence(sync->reader);
    }
    if (store_read_end(sync->reader, NULL) && imported)
        save(sync, NULL);
}
