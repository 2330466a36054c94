/* The address datasets as a whole: which are ours, what is to be done next, and their status. */
#include "sync/state.h"

#include <errno.h>

struct search {
    struct store_reader *reader;
    bool found;
};

static bool note_record(void *context, const struct store_record *record)
{
    (void)record;
    ((struct search *)context)->found = true;
    return false;
}

static bool search_dataset(void *context, const char *key, struct str value)
{
    (void)value;
    struct search *search = context;
    store_each_in_dataset(search->reader, key + strlen(STORE_DATASET_PREFIX), note_record, search);
    return !search->found;
}

static bool answers_for_name(const struct sync *sync, struct store_reader *reader)
{
    return !policy_signer(sync->policy, sync->settings->name) || promotion_is_ours(sync, reader);
}

bool addresses_answers_for_name(const struct sync *sync)
{
    return answers_for_name(sync, sync->reader);
}

/* A replica that imports nothing but addresses has not become the primary by that. */
static bool is_primary(const struct sync *sync, struct store_reader *reader)
{
    struct search search = {reader, answers_for_name(sync, reader)};
    if (!search.found)
        store_each_value(reader, STORE_DATASET_PREFIX, search_dataset, &search);
    return search.found;
}

static bool has_manifest(const struct sync *sync, const struct manifests *manifests,
                         const struct address_dataset *dataset)
{
    for (size_t i = 0; i < manifests->count; i++) {
        const struct manifest *manifest = &manifests->items[i];
        if (strcmp(manifest->dataset, dataset->name) == 0 &&
            (manifest->use == DATASET_IN_USE ||
             strcmp(manifest->source, sync->settings->name) != 0))
            return true;
    }
    return false;
}

static void find_unpacked(struct sync *sync)
{
    struct addresses *addresses = &sync->addresses;
    struct address_dataset *datasets = NULL;
    /* Without a manifest of its own, an import would give way to a peer's dataset of its name. */
    bool wanted = addresses->manifests.count > 0;
    for (size_t i = 0; i < sync->peer_count; i++)
        wanted |= sync->peers[i].settings->share_mappings;
    size_t count = wanted && addresses->is_primary
                       ? address_datasets(sync->reader, &addresses->manifests.arena, &datasets)
                       : 0;
    for (size_t i = 0; i < count && !addresses->unpacked.name; i++) {
        if (!has_manifest(sync, &addresses->manifests, &datasets[i]))
            addresses->unpacked = datasets[i];
    }
}

bool addresses_refresh(struct sync *sync)
{
    struct addresses *addresses = &sync->addresses;
    if (!store_read_begin(sync->reader, NULL))
        return false;
    if (!addresses->current || addresses->generation != store_generation(sync->reader)) {
        arena_free(&addresses->manifests.arena);
        addresses->unpacked.name = NULL;
        addresses->generation = store_generation(sync->reader);
        addresses->is_primary = is_primary(sync, sync->reader);
        addresses->may_load = true;
        if (manifests_read(sync->reader, sync->settings->name, &addresses->manifests))
            find_unpacked(sync);
    }
    addresses->current = store_read_end(sync->reader, NULL) && !addresses->manifests.arena.failed;
    if (!addresses->current)
        addresses->manifests.count = 0;
    return addresses->current;
}

bool addresses_awaits(const struct manifest *manifest)
{
    return !manifest->kept.own && !manifest_is_suspended(manifest) &&
           (manifest->kept.coming ||
            (manifest->use == DATASET_ABSENT && !manifest_is_removal(manifest)));
}

void addresses_withdraw(struct sync *sync, struct store_writer *writer,
                        const struct manifest *manifest)
{
    address_dataset_withdraw(writer, manifest->dataset);
    sync->addresses.rows_swept = false;
}

bool addresses_drop_unpacked(struct sync *sync, struct store_writer *writer, struct error *error)
{
    struct store_reader *reader = store_writer_reader(writer);
    struct address_dataset *datasets = NULL;
    struct manifests manifests;
    bool ok = manifests_read(reader, sync->settings->name, &manifests);
    size_t count =
        ok && is_primary(sync, reader) ? address_datasets(reader, &manifests.arena, &datasets) : 0;
    ok = (ok && !manifests.arena.failed) || error_set(error, "out of memory");
    for (size_t i = 0; ok && i < count; i++) {
        const char *name = datasets[i].name;
        if (has_manifest(sync, &manifests, &datasets[i]))
            continue;
        addresses_withdraw(sync, writer, &(struct manifest){.dataset = name});
        ok = keys_delete(writer, arena_printf(&manifests.arena, STORE_DATASET_PREFIX "%s", name),
                         error);
    }
    arena_free(&manifests.arena);
    return ok;
}

/* The rows of a version that was replaced, or that a kill left half loaded. */
static bool sweep_rows(struct sync *sync, bool *busy, struct error *error)
{
    int lock = address_lock(sync->store, error);
    bool ok = lock < 0 ? error->code == EWOULDBLOCK
                       : address_sweep_step(sync->store, &sync->addresses.rows_swept, error);
    address_unlock(lock);
    *busy = lock >= 0;
    return ok;
}

static bool sweep(struct sync *sync, bool *busy, struct error *error)
{
    struct addresses *addresses = &sync->addresses;
    if (!addresses->pages_swept)
        return addresses->pages_swept = address_pages_sweep(sync, error);
    return addresses->rows_swept || sweep_rows(sync, busy, error);
}

bool addresses_tick(struct sync *sync)
{
    struct addresses *addresses = &sync->addresses;
    struct error error;
    bool busy = false;
    if (!addresses_refresh(sync) || sync->now.steady < addresses->due)
        return false;
    /* Most servers have no addresses from peers, and need neither the lock nor a write. */
    if (addresses->manifests.count == 0 && !addresses->used)
        addresses->rows_swept = true;
    addresses->used |= addresses->manifests.count > 0;
    bool ok = address_pack_step(sync, &busy, &error) &&
              (busy || address_load_step(sync, &busy, &error)) &&
              (busy || addresses->loading || sweep(sync, &busy, &error));
    if (!ok) {
        log_at(LOG_ERROR, "sync: %s", error.message);
        addresses->due = sync->now.steady + STORE_RETRY_PAUSE;
    }
    if (!ok || !busy)
        error_set(&addresses->failure, "%s", ok ? "" : error.message);
    return addresses_refresh(sync) && ok && busy;
}

void addresses_free(struct sync *sync)
{
    address_pack_abandon(sync);
    address_load_abandon(sync);
    arena_free(&sync->addresses.manifests.arena);
    sync->addresses = (struct addresses){0};
}

const char *addresses_trouble(const struct manifest *manifest, struct arena *arena)
{
    if (manifest->kept.own || manifest_is_removal(manifest))
        return NULL;
    if (manifest_is_suspended(manifest))
        return arena_printf(arena, "the addresses %s of %s are %s: %s", manifest->name,
                            manifest->source, manifest->kept.coming ? "refused" : "suspended",
                            manifest->kept.unverified ? "no present signer has signed them"
                                                      : manifest->fault);
    return !manifest->kept.coming && manifest->use == DATASET_DIFFERS
               ? arena_printf(arena, "an import has taken the place of the addresses %s of %s",
                              manifest->name, manifest->source)
               : NULL;
}

const char *addresses_obstacle(const struct sync *sync, const struct peer *peer,
                               struct arena *arena)
{
    const struct address_transfer *transfer = &peer->transfer;
    const struct manifests *manifests = &sync->addresses.manifests;
    bool awaits = !sync->addresses.current || transfer->seen < transfer->count;
    for (size_t i = 0; i < manifests->count; i++) {
        const struct manifest *manifest = &manifests->items[i];
        if (manifest->kept.coming && *manifest->fault &&
            strcmp(manifest->source, sync->settings->name) == 0)
            return addresses_trouble(manifest, arena);
        awaits |= addresses_awaits(manifest);
    }
    if (transfer->refuses_own_name)
        return transfer->refusal.message;
    return awaits ? "its addresses are on their way" : NULL;
}

void addresses_add_status(const struct sync *sync, const struct peer *peer, struct arena *arena,
                          struct sync_peer_status *status)
{
    const struct address_transfer *transfer = &peer->transfer;
    const struct manifests *manifests = &sync->addresses.manifests;
    const char *trouble = peer->addresses.failures > 0 ? peer->last_error.message : NULL;
    const struct error *others[] = {&transfer->their_refusal, &transfer->refusal,
                                    &sync->addresses.failure};
    for (size_t i = 0; !trouble && i < ARRAY_LEN(others); i++)
        trouble = *others[i]->message ? others[i]->message : NULL;
    for (size_t i = 0; !trouble && i < manifests->count; i++) {
        if (strcmp(manifests->items[i].peer, peer->name) == 0)
            trouble = addresses_trouble(&manifests->items[i], arena);
    }
    uint64_t offer = peer->settings->push ? address_offer_number(sync, peer) : 0;
    if (!trouble && offer && !peer->summary.known && transfer->takes_none)
        trouble = "it takes no addresses by Sync, so they must be imported there";
    if (peer->settings->push && peer->summary.known)
        status->pending +=
            offer != transfer->sent && transfer->awaited == 0 ? 1 : transfer->awaited;
    status->refused += *transfer->their_refusal.message != '\0';
    status->diverged += transfer->diverged;
    status->failures += peer->addresses.failures;
    if (!status->last_error)
        status->last_error = arena_strdup(arena, trouble);
}

uint64_t sync_suspended_addresses(struct store_reader *reader, const struct sync_settings *settings)
{
    struct manifests manifests;
    uint64_t count = 0;
    (void)manifests_read(reader, settings->name, &manifests);
    for (size_t i = 0; i < manifests.count; i++) {
        const struct manifest *manifest = &manifests.items[i];
        count += !manifest->kept.coming && !manifest_is_removal(manifest) &&
                 manifest_is_suspended(manifest);
    }
    arena_free(&manifests.arena);
    return count;
}
