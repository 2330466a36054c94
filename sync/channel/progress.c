/* Keeping in the store how far pushing to each peer has come. */
#include "sync/state.h"

#include <xxhash.h>

/* In the store, followed by the sequences that the peer refused. */
struct PACKED progress {
    uint64_t cursor;
    uint64_t selection; /* see selection_of */
};

/* A hash of the settings that decide what the peer gets; when it changes, pushing starts over. */
static uint64_t selection_of(const struct sync *sync, const struct sync_peer_settings *peer)
{
    struct buf text = {0};
    buf_printf(&text, "%d %d", peer->share_mappings, peer->allow_unsigned);
    for (size_t i = 0; i < peer->source_count; i++)
        buf_printf(&text, " source %s", peer->sources[i]);
    for (size_t i = 0; i < peer->service_count; i++)
        buf_printf(&text, " service %s", peer->services[i]);
    for (size_t i = 0; i < sync->peer_count; i++) {
        if (sync->peers[i].settings->child)
            buf_printf(&text, " child %s", sync->peers[i].name);
    }
    uint64_t hash = XXH3_64bits(buf_str(&text).data, text.len);
    buf_free(&text);
    return hash;
}

static const char *progress_key(struct peer *peer)
{
    return KEY(&peer->arena, KEY_PEER, peer->name);
}

static const char *refill_key(struct peer *peer)
{
    return KEY(&peer->arena, KEY_REFILL, peer->name);
}

void progress_load(struct sync *sync, struct peer *peer)
{
    const char *key = progress_key(peer);
    struct str value;
    peer->loaded = key != NULL;
    peer->from_start = true;
    if (!keys_get(sync->reader, key, &value) || value.len < sizeof(struct progress))
        return;
    const struct progress *progress = (const void *)value.data;
    if (progress->selection != selection_of(sync, peer->settings))
        return;
    peer->cursor = progress->cursor;
    peer->from_start = false;
    buf_add(&peer->refused, progress + 1, value.len - sizeof(*progress));
    key = refill_key(peer);
    if (keys_get(sync->reader, key, &value) && value.len == sizeof(peer->refill))
        memcpy(&peer->refill, value.data, value.len);
}

uint64_t progress_acknowledged(const struct sync *sync, struct store_reader *reader,
                               const struct peer *peer)
{
    struct arena arena = {0};
    struct str value;
    bool is_known = keys_get(reader, KEY(&arena, KEY_PEER, peer->name), &value) &&
                    value.len == sizeof(struct progress);
    const struct progress *progress = is_known ? (const void *)value.data : NULL;
    arena_free(&arena);
    return progress && progress->selection == selection_of(sync, peer->settings) ? progress->cursor
                                                                                 : 0;
}

bool progress_put(struct sync *sync, struct peer *peer, struct store_writer *writer,
                  struct error *error)
{
    struct progress progress = {peer->cursor, selection_of(sync, peer->settings)};
    struct buf value = {0};
    buf_add(&value, &progress, sizeof(progress));
    buf_add_str(&value, buf_str(&peer->refused));
    bool ok = (!(value.failed || peer->refused.failed) || error_set(error, "out of memory")) &&
              keys_put(writer, progress_key(peer), buf_str(&value), error) &&
              (!peer->refill || keys_put(writer, refill_key(peer), BYTES_OF(peer->refill), error));
    buf_free(&value);
    return ok;
}

/* If this fails, a restart only sends some changes twice. */
void progress_save(struct sync *sync, struct peer *peer)
{
    struct error error;
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, &error);
    if (!finish_write(writer, writer && progress_put(sync, peer, writer, &error), &error))
        log_at(LOG_WARNING, "sync: cannot save how far %s has come: %s", peer->name, error.message);
}
