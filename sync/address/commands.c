/* What the operator's commands, and another replica's promotion, do to the address datasets. */
#include "sync/state.h"

#include <inttypes.h>

typedef bool manifest_action(struct sync *sync, struct store_writer *writer,
                             const struct manifest *manifest, struct error *error);

static bool each_of(struct sync *sync, struct store_writer *writer, const char *source,
                    manifest_action *action, struct error *error)
{
    struct manifests manifests;
    bool ok = manifests_read(store_writer_reader(writer), sync->settings->name, &manifests) ||
              error_set(error, "out of memory");
    for (size_t i = 0; ok && i < manifests.count; i++)
        ok = strcmp(manifests.items[i].source, source) != 0 ||
             action(sync, writer, &manifests.items[i], error);
    arena_free(&manifests.arena);
    /* What was ignored or known before may be news now. */
    for (size_t i = 0; i < sync->peer_count; i++)
        address_want_start_over(&sync->peers[i]);
    sync->addresses.current = false;
    return ok;
}

static bool list_dataset(struct sync *sync, struct store_writer *writer, const char *name,
                         struct error *error)
{
    struct arena arena = {0};
    bool ok =
        keys_put(writer, arena_printf(&arena, STORE_DATASET_PREFIX "%s", name),
                 str_from(arena_printf(&arena, "%" PRId64 " (promoted)", sync->now.wall)), error);
    arena_free(&arena);
    return ok;
}

/* What we answer from is what counts, so a version that has not been loaded is dropped. */
static bool take_over(struct sync *sync, struct store_writer *writer,
                      const struct manifest *manifest, struct error *error)
{
    if (manifest->kept.coming || (manifest->kept.unverified && manifest_is_removal(manifest)))
        return manifest_delete(sync, writer, manifest, error);
    if (manifest->kept.own || manifest_is_removal(manifest))
        return manifest_issue(sync, writer, *manifest, error);
    if (manifest->use == DATASET_ABSENT && manifest_is_suspended(manifest))
        return error_set(error,
                         "the addresses %s are suspended: mend the signer for our own name, or "
                         "remove them with `lostctl forget`",
                         manifest->name);
    if (manifest->use == DATASET_ABSENT)
        return error_set(error, "the addresses %s are being loaded: try again in a moment",
                         manifest->name);
    return (manifest->use == DATASET_DIFFERS ||
            list_dataset(sync, writer, manifest->name, error)) &&
           manifest_issue(sync, writer, *manifest, error);
}

bool addresses_promote(struct sync *sync, struct store_writer *writer, struct error *error)
{
    return each_of(sync, writer, sync->settings->name, take_over, error);
}

static bool drop(struct sync *sync, struct store_writer *writer, const struct manifest *manifest,
                 struct error *error)
{
    if (manifest->use == DATASET_IN_USE)
        addresses_withdraw(sync, writer, manifest);
    return manifest_delete(sync, writer, manifest, error);
}

static bool drop_own(struct sync *sync, struct store_writer *writer,
                     const struct manifest *manifest, struct error *error)
{
    struct arena arena = {0};
    if (manifest->kept.own && manifest->use == DATASET_DIFFERS)
        addresses_withdraw(sync, writer, manifest);
    bool ok = !manifest->kept.own ||
              (drop(sync, writer, manifest, error) &&
               keys_delete(writer, arena_printf(&arena, STORE_DATASET_PREFIX "%s", manifest->name),
                           error));
    arena_free(&arena);
    return ok;
}

bool addresses_step_down(struct sync *sync, struct store_writer *writer, struct error *error)
{
    return each_of(sync, writer, sync->settings->name, drop_own, error) &&
           addresses_drop_unpacked(sync, writer, error);
}

static bool drop_synced(struct sync *sync, struct store_writer *writer,
                        const struct manifest *manifest, struct error *error)
{
    return manifest->kept.own || drop(sync, writer, manifest, error);
}

bool addresses_forget(struct sync *sync, struct store_writer *writer, const char *source,
                      struct error *error)
{
    return each_of(sync, writer, source, drop_synced, error);
}

static bool issue_own(struct sync *sync, struct store_writer *writer,
                      const struct manifest *manifest, struct error *error)
{
    return !manifest->kept.own || manifest_issue(sync, writer, *manifest, error);
}

bool addresses_republish(struct sync *sync, struct store_writer *writer, struct error *error)
{
    return each_of(sync, writer, sync->settings->name, issue_own, error);
}
