/*
 * The <summary> that one lostd adds to its messages to another: which store it has, and what it
 * has done with the other's changes. RFC 6739 gives a sender no way to learn either.
 */
#include "sync/state.h"

#include <inttypes.h>

enum { ASK_USUALLY = 10000, ASK_EAGERLY = 2000 };

/* What the backup says that our peers have acknowledged proves nothing about what they hold. */
static bool start_epoch(struct sync *sync, bool restored, struct error *error)
{
    struct arena arena = {0};
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    bool ok = writer && epoch_renew(sync, writer, error) &&
              store_delete_value(writer, STORE_RESTORED, error);
    ok = ok && (!restored || promotion_note_restore(sync, writer, error));
    for (size_t i = 0; ok && i < sync->peer_count; i++) {
        struct peer *peer = &sync->peers[i];
        peer->pull_again = false;
        if (restored)
            ok = push_start_over(sync, peer, writer, error) &&
                 keys_put(writer, KEY(&arena, KEY_RESTORED, peer->name), STR(""), error);
    }
    arena_free(&arena);
    return finish_write(writer, ok, error);
}

static void load(struct sync *sync, struct peer *peer)
{
    struct arena arena = {0};
    struct str value;
    if (keys_get(sync->reader, KEY(&arena, KEY_SUMMARY, peer->name), &value) &&
        value.len == sizeof(peer->summary.kept)) {
        memcpy(&peer->summary.kept, value.data, value.len);
        peer->summary.known = true;
    }
    arena_free(&arena);
}

void summary_prepare(struct sync *sync)
{
    struct error error;
    struct str value;
    if (sync->summaries_loaded || sync->peer_count == 0 || sync->now.steady < sync->epoch_due ||
        !store_read_begin(sync->reader, NULL))
        return;
    sync->started = sync->started ? sync->started : sync->now.wall;
    bool restored = store_get_value(sync->reader, STORE_RESTORED, &value);
    bool has_epoch = epoch_of(sync->reader) != 0;
    for (size_t i = 0; i < sync->peer_count; i++) {
        if (!sync->peers[i].summary.known)
            load(sync, &sync->peers[i]);
    }
    sync->summaries_loaded = store_read_end(sync->reader, &error) &&
                             ((has_epoch && !restored) || start_epoch(sync, restored, &error));
    if (!sync->summaries_loaded) {
        log_at(LOG_ERROR, "sync: cannot note which store this is: %s", error.message);
        sync->epoch_due = sync->now.steady + STORE_RETRY_PAUSE;
    }
}

/* Only a sender that holds everything itself can say that its peer now does. */
static bool has_filled(const struct sync *sync, const struct peer *peer)
{
    return peer->summary.filling && push_is_drained(sync, peer) && !fill_is_partial_replica(sync);
}

void summary_write(const struct sync *sync, const struct peer *peer, struct buf *out)
{
    struct approval_counts counts = {0};
    if (peer)
        counts = approval_count(sync->reader, peer->name);
    buf_printf(out,
               "<summary xmlns=\"" LOST_OWN_NS "\" epoch=\"%" PRId64 "\" started=\"%" PRId64
               "\" sequence=\"%" PRIu64 "\" held=\"%" PRIu64 "\" rejected=\"%" PRIu64 "\"",
               epoch_of(sync->reader), sync->started, store_last_sequence(sync->reader),
               counts.held, counts.rejected);
    uint64_t offer = peer ? address_offer_number(sync, peer) : 0;
    if (offer)
        buf_printf(out, " addresses=\"%" PRIu64 "\"", offer);
    if (fill_is_pending(sync))
        buf_printf(out, " filling=\"%s\"", fill_is_partial_replica(sync) ? "replica" : "other");
    if (peer && has_filled(sync, peer))
        buf_printf(out, " filled=\"%" PRIu64 "\"", peer->summary.kept.epoch);
    buf_putc(out, '>');
    carry_write(sync, peer, out);
    buf_puts(out, "</summary>");
}

/* Messages of one process may overtake each other, so only a new process can have gone back. */
static bool has_lost_records(const struct peer *peer, const struct summary *now)
{
    const struct summary *before = &peer->summary;
    if (!before->known)
        return now->filling && !peer->from_start;
    if (now->kept.started == before->kept.started)
        return now->kept.epoch > before->kept.epoch;
    return now->kept.epoch != before->kept.epoch || now->kept.sequence < before->kept.sequence;
}

/* If this fails, the next summary is news again. */
static bool save(struct sync *sync, struct peer *peer, const struct summary *now, bool lost)
{
    struct arena arena = {0};
    struct error error;
    const char *key = KEY(&arena, KEY_SUMMARY, peer->name);
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, &error);
    /* What it showed of our records may be gone; if not, it will show it again. */
    bool is_new = peer->summary.known && now->known && now->kept.epoch != peer->summary.kept.epoch;
    peer->inventory_wanted |= is_new;
    bool ok =
        writer && (!lost || push_start_over(sync, peer, writer, &error)) &&
        (!is_new || keys_delete_all(writer, KEY(&arena, KEY_DIVERGED, peer->name, ""), &error)) &&
        (now->known ? keys_put(writer, key, BYTES_OF(now->kept), &error)
                    : keys_delete(writer, key, &error));
    arena_free(&arena);
    ok = finish_write(writer, ok, &error);
    if (!ok)
        log_at(LOG_WARNING, "sync: cannot note the state of %s: %s", peer->name, error.message);
    return ok;
}

static void take_up(struct sync *sync, struct peer *peer, struct summary now)
{
    const struct summary *before = &peer->summary;
    bool lost = peer->settings->push && has_lost_records(peer, &now);
    if (before->known && now.kept.started == before->kept.started) {
        if (now.kept.epoch < before->kept.epoch)
            return;
        if (now.kept.sequence < before->kept.sequence)
            now.kept.sequence = before->kept.sequence;
    }
    bool news = now.kept.held != before->kept.held || now.kept.rejected != before->kept.rejected;
    if ((lost || news || !before->known || now.kept.epoch != before->kept.epoch ||
         now.kept.started != before->kept.started) &&
        !save(sync, peer, &now, lost))
        return;
    if (lost)
        log_at(LOG_INFO, "sync: %s may lack records that it had, so it gets them all", peer->name);
    if (news && now.kept.held + now.kept.rejected > 0)
        log_at(LOG_WARNING,
               "sync: peer %s holds %" PRIu64 " of our changes for approval, and has rejected "
               "%" PRIu64,
               peer->name, now.kept.held, now.kept.rejected);
    /* It has started again, so there is no need to wait out the pause after a failure. */
    if (now.kept.started != before->kept.started) {
        peer->push.due = peer->push.failures > 0 ? 0 : peer->push.due;
        peer->addresses.due = 0;
    }
    peer->summary = now;
}

static bool is_our_epoch(struct sync *sync, uint64_t epoch)
{
    if (epoch == 0 || !store_read_begin(sync->reader, NULL))
        return false;
    bool ours = epoch == (uint64_t)epoch_of(sync->reader);
    return store_read_end(sync->reader, NULL) && ours;
}

bool summary_read(struct sync *sync, struct peer *peer, const struct xml_node *message)
{
    const struct xml_node *node = xml_child(message, LOST_OWN_NS, "summary");
    if (!node) {
        /* Other software has taken its place. */
        if (peer->summary.known && save(sync, peer, &(struct summary){0}, false))
            peer->summary = (struct summary){0};
        address_want_note_offer(peer, 0);
        return false;
    }
    address_want_note_offer(peer, number_of(node, "addresses"));
    const char *filling = xml_attribute(node, "filling");
    take_up(sync, peer,
            (struct summary){
                .kept = {number_of(node, "epoch"), number_of(node, "started"),
                         number_of(node, "sequence"), number_of(node, "held"),
                         number_of(node, "rejected")},
                .known = true,
                .filling = filling != NULL,
                .partial = filling && strcmp(filling, "replica") == 0,
            });
    carry_read(sync, peer, node);
    if (is_our_epoch(sync, number_of(node, "filled")))
        fill_conclude(sync, peer, &(struct fill_outcome){.by_push = true});
    return true;
}

/* A peer that we pull from tells us with each pull. One that we only push to has to be asked. */
bool summary_tick(struct sync *sync, struct peer *peer)
{
    struct channel *channel = &peer->ask;
    const struct summary *summary = &peer->summary;
    if (!summary->known || !peer->settings->push || channel->message)
        return false;
    int64_t pause = summary->filling || summary->kept.held > 0 ? ASK_EAGERLY : ASK_USUALLY;
    bool is_news = summary->filling && peer->push.last_success > peer->asked.wall;
    bool due = !peer->asked.wall || sync->now.steady >= peer->asked.steady + pause;
    if ((!due && !is_news) || !store_read_begin(sync->reader, NULL))
        return false;
    struct buf body = {0};
    if (due || has_filled(sync, peer)) {
        buf_puts(&body, XML_DECLARATION "<getMappingsRequest xmlns=\"" LOST_SYNC_NS "\">");
        summary_write(sync, peer, &body);
        buf_puts(&body, "</getMappingsRequest>");
    }
    if (store_read_end(sync->reader, NULL) && body.len > 0 && !body.failed) {
        peer->asked = sync->now;
        peer_send(sync, peer, channel, buf_str(&body));
    }
    buf_free(&body);
    return false;
}

void summary_on_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                      const struct xml_node *root)
{
    (void)arena;
    if (xml_is(root, LOST_SYNC_NS, "getMappingsResponse"))
        (void)summary_read(sync, peer, root);
}

/* Nothing was to be delivered, so the peer does not count as down. */
void summary_on_failure(struct sync *sync, struct peer *peer, const char *reason, bool too_large)
{
    (void)sync, (void)too_large;
    log_at(LOG_DEBUG, "sync: cannot ask %s for its state: %s", peer->name, reason);
}
