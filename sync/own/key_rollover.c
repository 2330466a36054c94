/* New lastUpdated times for our own records, so that a new signing key reaches every relay. */
#include "sync/state.h"

#include <inttypes.h>

static bool renew_all(const struct sync *sync, struct store_writer *writer, struct error *error)
{
    uint64_t count;
    bool ok = republish_all(sync, writer, &count, error);
    log_at(LOG_INFO, "sync: signing %" PRIu64 " records again with the new key", count);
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
