/* Asking a peer that we push to which versions of our own records it holds, and answering that. */
#include "sync/state.h"

enum { INVENTORY_PERIOD = 3600000, INVENTORY_RETRY = 5000 };

struct listing {
    struct sync *sync;
    const struct peer *peer;
    const char *source;
    size_t size;
    struct buf versions, next;
};

static bool may_know(const struct listing *listing, const struct store_record *record)
{
    const char *name = listing->peer->name;
    return strcmp(record->source, name) == 0 || strcmp(record->peer, name) == 0 ||
           outgoing_is_shared(listing->sync, listing->peer->settings, record);
}

static bool list_record(void *context, const struct store_record *record,
                        const uint8_t digest[LOST_KEY_SIZE])
{
    struct listing *listing = context;
    /* An unverified record gives way to any version. */
    if (strcmp(record->source, listing->source) != 0 || record->standing == STORE_UNVERIFIED ||
        !may_know(listing, record))
        return true;
    if (listing->versions.len > listing->size) {
        page_write_digest(&listing->next, "next", digest);
        return false;
    }
    const struct version version = version_of(record);
    version_write(&listing->versions, "has", &version);
    return !listing->versions.failed;
}

bool inventory_serve(struct sync *sync, struct peer *peer, struct arena *arena,
                     const struct xml_node *request, struct buf *out, struct error *error)
{
    (void)arena;
    struct listing listing = {sync, peer, xml_attribute(request, "source"),
                              page_size_asked(sync, request)};
    uint8_t from[LOST_KEY_SIZE];
    if (!peer || !listing.source || !page_read_digest(request, "from", from))
        return error_set_code(error, LOST_BAD_REQUEST,
                              "an inventory is for peers, and needs source and from");
    store_each_by_digest(sync->reader, from, list_record, &listing);
    buf_printf(out, "<inventory xmlns=\"" LOST_OWN_NS "\"%s>", buf_str(&listing.next).data);
    buf_add_str(out, buf_str(&listing.versions));
    buf_puts(out, "</inventory>");
    out->failed |= listing.versions.failed || listing.next.failed;
    buf_free(&listing.versions);
    buf_free(&listing.next);
    return true;
}

/*
 * A lostd is asked at each start, since our store may have been put back by other means than
 * lostctl. Any other peer answers with all its records, so it is asked only after a restore.
 */
bool inventory_tick(struct sync *sync, struct peer *peer)
{
    struct channel *channel = &peer->inventory;
    if (!peer->settings->push || channel->message || !sync->summaries_loaded ||
        (sync->now.steady < channel->due && !peer->inventory_wanted) ||
        !store_read_begin(sync->reader, NULL))
        return false;
    struct arena arena = {0};
    struct str value;
    bool asks = peer->summary.known ||
                keys_get(sync->reader, KEY(&arena, KEY_RESTORED, peer->name), &value);
    arena_free(&arena);
    if (!store_read_end(sync->reader, NULL) || !asks)
        return false;
    struct buf body = {0};
    buf_printf(&body,
               XML_DECLARATION "<getMappingsRequest xmlns=\"" LOST_SYNC_NS "\">"
                               "<inventory xmlns=\"" LOST_OWN_NS "\" source=\"%s\" size=\"%zu\"",
               sync->settings->name, page_size(sync));
    page_write_digest(&body, "from", peer->inventory_from);
    buf_puts(&body, "/></getMappingsRequest>");
    peer->inventory_wanted = false;
    channel->due = sync->now.steady + INVENTORY_RETRY;
    if (!body.failed)
        peer_send(sync, peer, channel, buf_str(&body));
    buf_free(&body);
    return false;
}

static void end_restore(struct sync *sync, const char *key)
{
    struct error error;
    struct str value;
    if (!store_read_begin(sync->reader, NULL))
        return;
    bool restored = keys_get(sync->reader, key, &value);
    if (!store_read_end(sync->reader, NULL) || !restored)
        return;
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, &error);
    if (!finish_write(writer, writer && keys_delete(writer, key, &error), &error))
        log_at(LOG_WARNING, "sync: cannot note an inventory: %s", error.message);
}

void inventory_on_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                        const struct xml_node *root)
{
    static const uint8_t start[LOST_KEY_SIZE];
    const struct xml_node *list = xml_child(root, LOST_OWN_NS, "inventory");
    if (list && memcmp(peer->inventory_from, start, sizeof(start)) == 0)
        divergence_forget(sync, peer);
    if (!store_read_begin(sync->reader, NULL))
        return;
    for (const struct xml_node *node = xml_first(list ? list : root); node; node = xml_next(node)) {
        struct version version;
        if ((list || xml_is(node, LOST_NS, "mapping")) && version_read(arena, node, &version, NULL))
            divergence_weigh(sync, peer, &version);
    }
    (void)store_read_end(sync->reader, NULL);
    deferred_save(sync);
    bool more = page_advance(list, peer->inventory_from);
    peer->inventory.due = more ? 0 : sync->now.steady + INVENTORY_PERIOD;
    if (!more)
        end_restore(sync, KEY(arena, KEY_RESTORED, peer->name));
}

void inventory_on_failure(struct sync *sync, struct peer *peer, const char *reason, bool too_large)
{
    (void)too_large;
    /* Any other peer sends all its records each time, which may be what failed. */
    if (!peer->summary.known)
        peer->inventory.due = sync->now.steady + 6 * (int64_t)INVENTORY_RETRY;
    log_at(LOG_DEBUG, "sync: cannot ask %s what it holds of ours: %s", peer->name, reason);
}
