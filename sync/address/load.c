/* Putting a peer's address dataset into use, once all its pages are held. */
#include "sync/state.h"

#include <errno.h>
#include <stdlib.h>

/* Of the manifest's dataset. Until it is published, queries see the version before. */
struct loading {
    struct arena arena;
    const char *source, *name;
    bool coming;
    uint8_t root[LOST_KEY_SIZE];
    struct address_check check;
    struct address_batch *batch;
    bool sorted;
    int lock;
};

void address_load_abandon(struct sync *sync)
{
    struct loading *loading = sync->addresses.loading;
    if (!loading)
        return;
    address_batch_free(loading->batch);
    address_check_free(&loading->check);
    address_unlock(loading->lock);
    arena_free(&loading->arena);
    sync->addresses.rows_swept &= loading->lock < 0;
    sync->addresses.loading = NULL;
    sync->addresses.may_load = true;
    free(loading);
}

static bool note_fault(struct sync *sync, struct manifest manifest, const char *fault,
                       struct error *error)
{
    memcpy(manifest.kept.limits, policy_signer(sync->policy, manifest.source)->civic_digest,
           LOST_KEY_SIZE);
    manifest.fault = fault;
    log_record("audit", "refused addresses from peer %s: source=%s dataset=%s: %s", manifest.peer,
               manifest.source, manifest.name, fault);
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    return finish_write(writer, writer && manifest_put(sync, writer, &manifest, error), error);
}

static bool publish(struct sync *sync, struct store_writer *writer, struct manifest *manifest,
                    struct address_batch *batch, struct error *error)
{
    struct arena arena = {0};
    sync->addresses.rows_swept = false;
    /* It may take the place of an import, which lostimport must then list no more. */
    bool ok =
        address_batch_publish(batch, writer, manifest->dataset, error) &&
        (sync->addresses.is_primary ||
         keys_delete(writer, arena_printf(&arena, STORE_DATASET_PREFIX "%s", manifest->dataset),
                     error));
    (void)address_dataset_digest(store_writer_reader(writer), manifest->dataset,
                                 manifest->kept.loaded);
    arena_free(&arena);
    return ok;
}

/*
 * Makes it the manifest that is held. Without a batch it is a removal, or the same addresses again.
 */
static bool adopt(struct sync *sync, struct manifest manifest, struct address_batch *batch,
                  struct error *error)
{
    const struct manifest *held =
        manifests_find(&sync->addresses.manifests, manifest.source, manifest.name, false);
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    bool removal = manifest_is_removal(&manifest);
    bool ok = writer && manifest_delete(sync, writer, &manifest, error) &&
              (!batch || publish(sync, writer, &manifest, batch, error));
    if (ok && removal && held && held->use == DATASET_IN_USE)
        addresses_withdraw(sync, writer, held);
    if (!batch && !removal && held)
        memcpy(manifest.kept.loaded, held->kept.loaded, ADDRESS_DIGEST_SIZE);
    memcpy(manifest.kept.limits, policy_signer(sync->policy, manifest.source)->civic_digest,
           LOST_KEY_SIZE);
    manifest.kept.coming = false;
    if (!finish_write(writer, ok && manifest_put(sync, writer, &manifest, error), error))
        return false;
    log_record("audit", "accepted %s from peer %s: source=%s dataset=%s",
               removal ? "a removal of addresses" : "addresses", manifest.peer, manifest.source,
               manifest.name);
    return true;
}

static bool is_in_use_already(const struct sync *sync, const struct manifest *manifest)
{
    const struct manifest *held =
        manifests_find(&sync->addresses.manifests, manifest->source, manifest->name, false);
    return held && held->use == DATASET_IN_USE &&
           memcmp(held->kept.root, manifest->kept.root, LOST_KEY_SIZE) == 0;
}

static bool begin(struct sync *sync, const struct manifest *manifest, struct buf *digests,
                  struct error *error)
{
    struct loading *loading = sync->addresses.loading = calloc(1, sizeof(*loading));
    if (!loading)
        return error_set(error, "out of memory");
    loading->lock = -1;
    loading->source = arena_strdup(&loading->arena, manifest->source);
    loading->name = arena_strdup(&loading->arena, manifest->name);
    loading->coming = manifest->kept.coming;
    memcpy(loading->root, manifest->kept.root, LOST_KEY_SIZE);
    loading->check.digests = *digests;
    *digests = (struct buf){0};
    loading->batch = address_batch_beside(sync->store, &loading->arena, sync->now.wall);
    return (loading->batch && !loading->arena.failed) || error_set(error, "out of memory");
}

static bool consider(struct sync *sync, const struct manifest *manifest, bool *busy,
                     struct error *error)
{
    struct buf digests = {0}, missing = {0};
    *busy = true;
    if (manifest_is_removal(manifest) || is_in_use_already(sync, manifest))
        return adopt(sync, *manifest, NULL, error);
    if (!store_read_begin(sync->reader, error))
        return false;
    bool sound = address_pages_list(sync->reader, manifest->kept.root,
                                    &(struct address_pages){&digests, .missing = &missing, 1});
    bool ok = store_read_end(sync->reader, error) &&
              (!(digests.failed || missing.failed) || error_set(error, "out of memory"));
    if (ok && !sound)
        ok = note_fault(sync, *manifest, "its index is malformed", error);
    else if (ok && missing.len == 0)
        ok = begin(sync, manifest, &digests, error);
    else
        *busy = false;
    buf_free(&digests);
    buf_free(&missing);
    return ok;
}

static bool read_some(struct sync *sync, struct loading *loading, struct error *error)
{
    if (!store_read_begin(sync->reader, error))
        return false;
    bool ok =
        address_check_step(&loading->check, sync->reader,
                           policy_signer(sync->policy, loading->source), loading->batch, error);
    return store_read_end(sync->reader, ok ? error : NULL) && ok;
}

static bool go_on(struct sync *sync, struct loading *loading, bool *busy, bool *over,
                  struct error *error)
{
    const struct manifest *manifest =
        manifests_find(&sync->addresses.manifests, loading->source, loading->name, loading->coming);
    *busy = true;
    *over = !manifest || !addresses_awaits(manifest) ||
            memcmp(manifest->kept.root, loading->root, LOST_KEY_SIZE) != 0;
    if (!manifest || *over)
        return true;
    if (!address_check_is_over(&loading->check))
        return read_some(sync, loading, error);
    if ((*over = *loading->check.fault.message != '\0'))
        return note_fault(sync, *manifest, loading->check.fault.message, error);
    if (!loading->sorted)
        return loading->sorted = address_batch_finish(loading->batch, error);
    if (loading->lock < 0) {
        /* The next step looks again at what an importer may have changed meanwhile. */
        *busy = (loading->lock = address_lock(sync->store, error)) >= 0;
        return *busy || error->code == EWOULDBLOCK;
    }
    return address_batch_stage_step(loading->batch, sync->store, &(struct address_observer){0},
                                    over, error) &&
           (!*over || adopt(sync, *manifest, loading->batch, error));
}

bool address_load_step(struct sync *sync, bool *busy, struct error *error)
{
    struct addresses *addresses = &sync->addresses;
    bool ok = true, over = false;
    if (addresses->loading) {
        ok = go_on(sync, addresses->loading, busy, &over, error);
    } else if (addresses->may_load) {
        for (size_t i = 0; ok && !*busy && i < addresses->manifests.count; i++) {
            if (addresses_awaits(&addresses->manifests.items[i]))
                ok = consider(sync, &addresses->manifests.items[i], busy, error);
        }
        addresses->may_load = *busy || !ok;
    }
    if (!ok || over)
        address_load_abandon(sync);
    return ok || error_prefix(error, "cannot load a peer's addresses");
}
