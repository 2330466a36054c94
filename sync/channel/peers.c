/* The peers: their turn-taking, back-off and status. */
#include "sync/state.h"
#include <lostd/back_off.h>

enum {
    PUSH_TIMEOUT = 60000,
    PULL_TIMEOUT = 300000,
    BACK_OFF_FIRST = 250,
    BACK_OFF_LONGEST = 10000,
};

struct peer *peer_named(struct sync *sync, const char *name)
{
    for (size_t i = 0; i < sync->peer_count; i++) {
        if (strcmp(sync->peers[i].name, name) == 0)
            return &sync->peers[i];
    }
    return NULL;
}

void peer_send(struct sync *sync, struct peer *peer, struct channel *channel, struct str body)
{
    channel->message = ++sync->last_message;
    /* The counters are to show whether records flow, so the questions about state stay out. */
    peer->messages_sent += channel == &peer->push || channel == &peer->pull;
    sync->send(sync->context,
               &(struct sync_message){channel->message, peer->settings->url, peer->name, body,
                                      channel == &peer->pull ? PULL_TIMEOUT : PUSH_TIMEOUT});
}

void peer_succeeded(struct sync *sync, struct peer *peer, struct channel *channel)
{
    if (channel->failures > 0)
        log_at(LOG_INFO, "sync: %s answers again", peer->name);
    channel->failures = 0;
    channel->last_success = sync->now.wall;
}

void peer_failed(struct sync *sync, struct peer *peer, struct channel *channel, const char *reason)
{
    int64_t pause = back_off(++channel->failures, BACK_OFF_FIRST, BACK_OFF_LONGEST);
    if (channel == &peer->pull && pause > peer->settings->pull_interval)
        pause = peer->settings->pull_interval;
    if (pause < peer->not_before - sync->now.steady)
        pause = peer->not_before - sync->now.steady;
    channel->due = sync->now.steady + pause;
    error_set(&peer->last_error, "%s: %s",
              channel == &peer->push   ? "push"
              : channel == &peer->pull ? "pull"
                                       : "addresses",
              reason);
    /* A peer that stays down is mentioned ever more rarely. */
    log_at(channel->failures & (channel->failures - 1) ? LOG_DEBUG : LOG_WARNING,
           "sync: peer %s: %s; next try in %.1f s", peer->name, peer->last_error.message,
           (double)pause / 1000);
}

const char *peer_complaint(struct arena *arena, const struct xml_node *root,
                           const struct xml_node **cause)
{
    *cause = xml_is(root, LOST_NS, "errors") ? xml_first(root) : NULL;
    const char *message = *cause ? xml_attribute(*cause, "message") : NULL;
    const char *text =
        *cause ? arena_printf(arena, "%s: %s", (*cause)->name, message ? message : "no message")
               : arena_printf(arena, "the reply is a <%s>", root->name);
    return text ? text : "out of memory";
}

static struct sync_peer_status status_of(const struct sync *sync, const struct peer *peer,
                                         struct arena *arena)
{
    uint64_t pending = 0;
    for (size_t i = 0; i < peer->window_count; i++)
        pending += peer->window[i].state <= CHANGE_SENT;
    /* What lies beyond the window has not been sifted yet, so this errs on the high side. */
    if (pending > 0)
        pending += store_last_sequence(sync->reader) - peer->cursor;
    unsigned failures = peer->push.failures + peer->pull.failures;
    return (struct sync_peer_status){
        .name = arena_strdup(arena, peer->name),
        .url = arena_strdup(arena, peer->settings->url),
        .push = peer->settings->push,
        .pull = peer->settings->pull_interval > 0,
        .pending = pending,
        .refused = push_refused(peer),
        .held = peer->summary.kept.held,
        .rejected = peer->summary.kept.rejected,
        .diverged = divergence_count(sync, peer),
        .lag = peer->pending_since ? sync->now.steady - peer->pending_since : 0,
        .last_push = peer->push.last_success,
        .last_pull = peer->pull.last_success,
        .last_received = peer->last_received,
        .failures = failures,
        .last_error = failures > 0 || push_refused(peer) > 0
                          ? arena_strdup(arena, peer->last_error.message)
                          : NULL,
        .last_refusal =
            *peer->last_refusal.message ? arena_strdup(arena, peer->last_refusal.message) : NULL,
        .messages_sent = peer->messages_sent,
        .messages_received = peer->messages_received,
        .records_accepted = peer->records_accepted,
        .records_refused = peer->records_refused,
    };
}

bool sync_status(struct sync *sync, struct arena *arena, struct instant now,
                 struct sync_status *status)
{
    sync->now = now;
    (void)addresses_refresh(sync);
    *status =
        (struct sync_status){.peers = arena_array(arena, sync->peer_count, sizeof(*status->peers))};
    if (!status->peers || !store_read_begin(sync->reader, NULL))
        return false;
    for (; status->peer_count < sync->peer_count; status->peer_count++) {
        const struct peer *peer = &sync->peers[status->peer_count];
        status->peers[status->peer_count] = status_of(sync, peer, arena);
        addresses_add_status(sync, peer, arena, &status->peers[status->peer_count]);
    }
    bool ok = approval_list(sync, arena, status);
    return store_read_end(sync->reader, NULL) && ok && !arena->failed;
}
