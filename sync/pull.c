/* Asking a peer for what we lack (RFC 6739 section 4.1). */
#include "state.h"

struct listing {
    const struct sync *sync;
    const struct sync_peer_settings *peer;
    struct buf body;
    size_t count;
};

static bool list_record(void *context, const struct store_record *record)
{
    struct listing *listing = context;
    struct buf *body = &listing->body;
    /* Records that this peer may not have from us are none of its business. */
    if (record->kind == STORE_TOMBSTONE ||
        !(*record->peer ? policy_follows(listing->peer, record)
                        : outgoing_is_shared(listing->sync, listing->peer, record)))
        return true;
    if (listing->count++ == 0)
        buf_puts(body, "<exists>");
    buf_puts(body, "<mapping-fingerprint");
    xml_write_attribute(body, "source", record->source);
    xml_write_attribute(body, "sourceId", record->source_id);
    buf_puts(body, " lastUpdated=\"");
    lost_write_time(body, record->last_updated);
    buf_puts(body, "\"/>");
    return !body->failed;
}

void pull_tick(struct sync *sync, struct peer *peer)
{
    if (peer->settings->pull_interval == 0 || !peer->settings->url || peer->pull.message ||
        sync->now.steady < peer->pull.due)
        return;
    struct listing listing = {sync, peer->settings};
    struct error error;
    buf_puts(&listing.body, XML_DECLARATION "<getMappingsRequest xmlns=\"" LOST_SYNC_NS "\">");
    bool ok = store_read_begin(sync->reader, &error);
    if (ok) {
        store_each_since(sync->reader, 0, list_record, &listing);
        ok = store_read_end(sync->reader, &error);
    }
    buf_puts(&listing.body, listing.count > 0 ? "</exists>" : "");
    buf_puts(&listing.body, "</getMappingsRequest>");
    if (ok && !listing.body.failed)
        peer_send(sync, peer, &peer->pull, buf_str(&listing.body));
    else
        peer_failed(sync, peer, &peer->pull, ok ? "out of memory" : error.message);
    buf_free(&listing.body);
}

void pull_on_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                   const struct xml_node *root)
{
    struct delivery delivery = {.sync = sync, .arena = arena, .peer = peer};
    const struct xml_node *cause;
    struct error error;
    if (!xml_is(root, LOST_SYNC_NS, "getMappingsResponse")) {
        peer_failed(sync, peer, &peer->pull, peer_complaint(arena, root, &cause));
    } else if (!receive(&delivery, root, &error)) {
        peer_failed(sync, peer, &peer->pull, error.message);
    } else {
        peer_succeeded(sync, peer, &peer->pull);
        peer->pull.due = sync->now.steady + peer->settings->pull_interval;
    }
}
