/* The epoch, which changes whenever our store may have lost records. */
#include "sync/state.h"

int64_t epoch_of(struct store_reader *reader)
{
    struct str value;
    int64_t epoch = 0;
    if (store_get_value(reader, keys_prefix(KEY_EPOCH), &value) && value.len == sizeof(epoch))
        memcpy(&epoch, value.data, sizeof(epoch));
    return epoch;
}

/* By the clock, so that a store made anew or restored repeats none that a peer knows. */
bool epoch_renew(struct sync *sync, struct store_writer *writer, struct error *error)
{
    int64_t epoch = epoch_of(store_writer_reader(writer));
    epoch = epoch < sync->now.wall ? sync->now.wall : epoch + 1;
    for (size_t i = 0; i < sync->peer_count; i++)
        sync->peers[i].pull_again = true;
    return store_put_value(writer, keys_prefix(KEY_EPOCH), BYTES_OF(epoch), error);
}
