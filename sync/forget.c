/* Removing all that we hold of one source, so that the true source can fill it in again. */
#include "state.h"

#include <inttypes.h>

static bool is_synced(const struct store_record *record, const void *context)
{
    (void)context;
    return *record->peer;
}

static bool forget_values(struct sync *sync, struct store_writer *writer, const char *source,
                          struct error *error)
{
    static const enum key_kind kinds[] = {KEY_DELETED, KEY_MISSING, KEY_SEEN, KEY_SHRUNK};
    struct arena arena = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < ARRAY_LEN(kinds); i++)
        ok = keys_delete_all(writer, KEY(&arena, kinds[i], source, ""), error);
    arena_free(&arena);
    return ok && approval_forget(sync, writer, source, error);
}

bool sync_forget(struct sync *sync, const char *source, struct instant now, uint64_t *count,
                 struct error *error)
{
    sync->now = now;
    struct store_writer *writer = store_write_begin(sync->store, now.wall, error);
    bool ok = writer && forget_records(writer, source, is_synced, count, error) &&
              forget_values(sync, writer, source, error) &&
              addresses_forget(sync, writer, source, error) && epoch_renew(sync, writer, error);
    /* A replica without its records is empty again. */
    if (ok && *count > 0 && strcmp(source, sync->settings->name) == 0)
        ok = fill_restart(sync, writer, error);
    if (!finish_write(writer, ok, error))
        return false;
    sync->must_announce = true;
    log_record("audit", "the operator removed %" PRIu64 " records and tombstones of %s", *count,
               source);
    return true;
}
