/*
 * Exchanging <addresses> and <wantAddresses> with a peer until the replica lacks nothing. With
 * `push` we send the first and are answered with the second; when we pull it is the other way
 * round. Both travel in a getMappingsRequest, and only between two lostds that have shown a
 * summary.
 */
#include "sync/state.h"

enum { REPEAT_SOON = 500, REPEAT_USUALLY = 10000, PROBE_PERIOD = 300000, PUSH_SILENCE = 3000 };

#define REQUEST XML_DECLARATION "<getMappingsRequest xmlns=\"" LOST_SYNC_NS "\">"

static void send_request(struct sync *sync, struct peer *peer, struct buf *body, const char *end)
{
    buf_puts(body, end);
    if (body->failed)
        peer_failed(sync, peer, &peer->addresses, "out of memory");
    else
        peer_send(sync, peer, &peer->addresses, buf_str(body));
}

/* Sends our next message, unless it would say nothing and is not `needed`. False if it was not
 * sent. */
static bool ask(struct sync *sync, struct peer *peer, bool offers, const struct xml_node *want,
                bool needed)
{
    struct buf body = {0};
    struct error error;
    bool worthwhile = false;
    buf_puts(&body, REQUEST);
    bool ok = offers ? address_offer_write(sync, peer, want, &body, &worthwhile, &error)
                     : address_want_write(sync, peer, &body, &worthwhile, &error);
    if (!ok)
        peer_failed(sync, peer, &peer->addresses, error.message);
    else if (worthwhile || needed)
        send_request(sync, peer, &body, "</getMappingsRequest>");
    buf_free(&body);
    return !ok || worthwhile || needed;
}

struct probe {
    struct sync *sync;
    const struct peer *peer;
    struct buf *body;
    bool written;
};

static bool write_any(void *context, const struct store_record *record)
{
    struct probe *probe = context;
    const struct sync_peer_settings *settings = probe->peer->settings;
    probe->written = record->kind != STORE_TOMBSTONE &&
                     outgoing_is_shared(probe->sync, settings, record) &&
                     outgoing_write(probe->sync, settings, record, probe->body, NULL);
    return !probe->written;
}

/* A peer that has been upgraded says so only in answer to a push, so it gets one record again. */
static void probe(struct sync *sync, struct peer *peer)
{
    struct buf body = {0};
    struct probe probe = {sync, peer, &body};
    if (sync->now.steady < peer->transfer.probe_due || !store_read_begin(sync->reader, NULL))
        return;
    if (push_is_drained(sync, peer)) {
        peer->transfer.probe_due = sync->now.steady + PROBE_PERIOD;
        buf_puts(&body, XML_DECLARATION "<pushMappings xmlns=\"" LOST_SYNC_NS "\">");
        store_each_since(sync->reader, 0, write_any, &probe);
        summary_write(sync, peer, &body);
    }
    bool ok = store_read_end(sync->reader, NULL);
    deferred_save(sync);
    if (ok && probe.written)
        send_request(sync, peer, &body, "</pushMappings>");
    buf_free(&body);
}

static bool must_offer(const struct sync *sync, const struct peer *peer, uint64_t offer)
{
    const struct address_transfer *transfer = &peer->transfer;
    /*
     * Even an empty offer is made once, to learn whether the peer holds datasets that we have lost.
     */
    return offer != OFFER_UNPACKED &&
           (offer != transfer->offered ||
            transfer->offered_to != peer->summary.kept.started + peer->summary.kept.epoch ||
            ((offer != 0 || transfer->diverged > 0) && sync->now.steady >= transfer->repeat_due));
}

bool address_channel_tick(struct sync *sync, struct peer *peer)
{
    const struct sync_peer_settings *settings = peer->settings;
    struct address_transfer *transfer = &peer->transfer;
    if (!settings->url || peer->addresses.message || sync->now.steady < peer->addresses.due)
        return false;
    bool pushes = settings->push && settings->share_mappings;
    uint64_t offer = pushes ? address_offer_number(sync, peer) : 0;
    if (!peer->summary.known) {
        if (offer != transfer->offered)
            transfer->probe_due = 0;
        transfer->offered = offer;
        if (offer > OFFER_UNPACKED)
            probe(sync, peer);
    } else if (settings->pull_interval > 0 && !transfer->pulled &&
               (transfer->offer != 0 || *transfer->source) &&
               (!transfer->pushed || sync->now.steady >= transfer->pushed + PUSH_SILENCE)) {
        (void)ask(sync, peer, false, NULL, true);
    } else if (pushes && must_offer(sync, peer, offer)) {
        transfer->offered = offer;
        transfer->offered_to = peer->summary.kept.started + peer->summary.kept.epoch;
        (void)ask(sync, peer, true, NULL, true);
    }
    return false;
}

static void on_offer(struct sync *sync, struct peer *peer, struct arena *arena,
                     const struct xml_node *offer)
{
    struct address_transfer *transfer = &peer->transfer;
    struct error error;
    uint64_t before = transfer->seen;
    bool brings = xml_child(offer, LOST_OWN_NS, "page") != NULL;
    if (!address_want_take(sync, peer, arena, offer, &error)) {
        peer_failed(sync, peer, &peer->addresses, error.message);
        return;
    }
    /* A last message tells the peer how things stand. */
    transfer->pulled = !brings && transfer->seen == before && transfer->seen >= transfer->count;
    if (!brings && transfer->seen == before)
        peer->addresses.due = sync->now.steady + REPEAT_SOON;
    peer_succeeded(sync, peer, &peer->addresses);
}

static void on_want(struct sync *sync, struct peer *peer, const struct xml_node *want)
{
    struct address_transfer *transfer = &peer->transfer;
    unsigned failures = peer->addresses.failures;
    /* The answer to a bare offer does not show that pages get through. */
    if (!ask(sync, peer, true, want, false))
        peer_succeeded(sync, peer, &peer->addresses);
    bool soon =
        transfer->awaited > 0 || peer->summary.filling || peer->addresses.failures > failures;
    transfer->repeat_due = sync->now.steady + (soon ? REPEAT_SOON : REPEAT_USUALLY);
}

void address_channel_on_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                              const struct xml_node *root)
{
    const struct xml_node *offer = xml_child(root, LOST_OWN_NS, "addresses");
    const struct xml_node *want = xml_child(root, LOST_OWN_NS, "wantAddresses");
    const struct xml_node *cause;
    if (!xml_is(root, LOST_SYNC_NS, "getMappingsResponse") &&
        !xml_is(root, LOST_SYNC_NS, "pushMappingsResponse")) {
        address_channel_on_failure(sync, peer, peer_complaint(arena, root, &cause), false);
    } else if (!addresses_refresh(sync)) {
        address_channel_on_failure(sync, peer, "the store cannot be read", false);
    } else if (offer) {
        on_offer(sync, peer, arena, offer);
    } else if (want) {
        on_want(sync, peer, want);
    } else {
        bool takes_none = !summary_read(sync, peer, root);
        if (takes_none && !peer->transfer.takes_none)
            log_at(LOG_WARNING,
                   "sync: peer %s takes no addresses by Sync, so they must be imported there",
                   peer->name);
        peer->transfer.takes_none = takes_none;
        peer->transfer.offered_to = 0;
        peer->addresses.due = sync->now.steady + REPEAT_SOON;
        peer_succeeded(sync, peer, &peer->addresses);
    }
}

void address_channel_on_failure(struct sync *sync, struct peer *peer, const char *reason,
                                bool too_large)
{
    (void)too_large;
    peer->transfer.probe_due = 0;
    peer->transfer.offered_to = 0;
    /* Where nothing was to be delivered, the peer does not count as down. */
    bool idle = peer->transfer.offered == peer->transfer.sent && peer->transfer.awaited == 0 &&
                (peer->transfer.pulled || peer->transfer.offer == 0);
    if (idle)
        peer->addresses.due = sync->now.steady + REPEAT_USUALLY / 5;
    else
        peer_failed(sync, peer, &peer->addresses, reason);
}

bool address_channel_serve(struct sync *sync, struct peer *peer, struct arena *arena,
                           const struct xml_node *request, struct buf *out, struct error *error)
{
    bool any;
    if (!peer)
        return error_set_code(error, LOST_BAD_REQUEST, "addresses are for peers");
    if (xml_is(request, LOST_OWN_NS, "wantAddresses"))
        return address_offer_write(sync, peer, request, out, &any, error);
    bool ok = address_want_take(sync, peer, arena, request, error) &&
              address_want_write(sync, peer, out, &any, error);
    /* While the peer is pushing what we lack, a pull would bring it twice. */
    if (ok && any)
        peer->transfer.pushed = sync->now.steady;
    return ok;
}
