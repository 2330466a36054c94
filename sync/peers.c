/* The peers: their turn-taking, back-off and status. */
#include "state.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    PUSH_TIMEOUT = 60000,
    PULL_TIMEOUT = 300000,
    BACK_OFF_FIRST = 250,
    BACK_OFF_LONGEST = 10000,
    PULL_LENIENCE = 4,
};

struct sync *sync_new(struct store *store, struct sync_policy *policy, sync_sender *send,
                      void *context)
{
    struct sync *sync = calloc(1, sizeof(*sync));
    if (!sync)
        return NULL;
    *sync = (struct sync){.store = store,
                          .reader = store_reader_new(store),
                          .parser = xml_parser_new(),
                          .send = send,
                          .context = context};
    sync_configure(sync, policy);
    if (sync->reader && sync->parser && sync->peers)
        return sync;
    sync_free(sync);
    return NULL;
}

static void free_peers(struct sync *sync)
{
    for (size_t i = 0; i < sync->peer_count; i++) {
        arena_free(&sync->peers[i].arena);
        buf_free(&sync->peers[i].refused);
    }
    free(sync->peers);
}

void sync_free(struct sync *sync)
{
    if (!sync)
        return;
    free_peers(sync);
    if (sync->reader)
        store_reader_free(sync->reader);
    if (sync->parser)
        xml_parser_free(sync->parser);
    free(sync);
}

struct peer *peer_named(struct sync *sync, const char *name)
{
    for (size_t i = 0; i < sync->peer_count; i++) {
        if (strcmp(sync->peers[i].name, name) == 0)
            return &sync->peers[i];
    }
    return NULL;
}

void sync_configure(struct sync *sync, struct sync_policy *policy)
{
    size_t count = policy->settings->peer_count;
    struct peer *peers = calloc(count + 1, sizeof(*peers));
    if (!peers) {
        log_at(LOG_ERROR, "sync: out of memory; no peers until the next reload");
        count = 0;
    }
    for (size_t i = 0; i < count; i++) {
        struct peer *peer = &peers[i];
        const struct peer *before = peer_named(sync, policy->peers[i].settings->name);
        if (before)
            *peer = *before;
        peer->arena = (struct arena){0};
        peer->refused = (struct buf){0};
        peer->settings = policy->peers[i].settings;
        peer->fingerprint = policy->peers[i].fingerprint;
        (void)snprintf(peer->name, sizeof(peer->name), "%s", peer->settings->name);
        /* The new settings may be the mend for whatever was failing. */
        peer->pull.message = 0;
        peer->pull.due = 0;
        peer->pending_since *= peer->settings->push;
        push_restart(peer, false);
    }
    free_peers(sync);
    sync->peers = peers;
    sync->peer_count = count;
    sync->policy = policy;
    sync->settings = policy->settings;
    sync->must_announce = true;
    sync->key_checked = false;
    sync->signed_up_to = 0;
}

void peer_send(struct sync *sync, struct peer *peer, struct channel *channel, struct str body)
{
    channel->message = ++sync->last_message;
    peer->messages_sent++;
    sync->send(sync->context,
               &(struct sync_message){channel->message, peer->settings->url, peer->fingerprint,
                                      body, channel == &peer->push ? PUSH_TIMEOUT : PULL_TIMEOUT});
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
    int64_t pause = (int64_t)BACK_OFF_FIRST << (channel->failures < 16 ? channel->failures : 16);
    if (pause > BACK_OFF_LONGEST)
        pause = BACK_OFF_LONGEST;
    if (channel == &peer->pull && pause > peer->settings->pull_interval)
        pause = peer->settings->pull_interval;
    channel->failures++;
    channel->due = sync->now.steady + pause;
    error_set(&peer->last_error, "%s: %s", channel == &peer->push ? "push" : "pull", reason);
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

bool sync_tick(struct sync *sync, struct instant now)
{
    sync->now = now;
    key_rollover_check(sync);
    coverage_update(sync);
    bool more = false;
    for (size_t i = 0; i < sync->peer_count; i++) {
        more |= push_tick(sync, &sync->peers[i]);
        pull_tick(sync, &sync->peers[i]);
    }
    return outgoing_prepare(sync) || more;
}

/* Ends the wait for a message; NULL if nobody is waiting for it any more. */
static struct channel *take_channel(struct sync *sync, uint64_t id, struct peer **peer)
{
    for (size_t i = 0; id && i < sync->peer_count; i++) {
        *peer = &sync->peers[i];
        struct channel *channel = (*peer)->push.message == id ? &(*peer)->push : &(*peer)->pull;
        if (channel->message == id) {
            channel->message = 0;
            return channel;
        }
    }
    return NULL;
}

static void on_failure(struct sync *sync, struct peer *peer, struct channel *channel,
                       const char *reason, bool too_large)
{
    if (channel == &peer->push)
        push_on_failure(sync, peer, reason, too_large);
    else
        peer_failed(sync, peer, channel, reason);
}

void sync_on_failure(struct sync *sync, uint64_t id, const char *reason, int http_status,
                     struct instant now)
{
    struct peer *peer = NULL;
    struct channel *channel = take_channel(sync, id, &peer);
    sync->now = now;
    if (channel)
        on_failure(sync, peer, channel, reason, http_status == 413);
}

void sync_on_reply(struct sync *sync, uint64_t id, struct str body, struct instant now)
{
    struct peer *peer = NULL;
    struct channel *channel = take_channel(sync, id, &peer);
    struct arena arena = {0};
    struct error error;
    sync->now = now;
    if (!channel)
        return;
    struct xml_limits limits = sync->settings->limits;
    /* Each record is held to the limits later, so that one alone does not fail the pull. */
    if (channel == &peer->pull)
        limits =
            (struct xml_limits){limits.depth * PULL_LENIENCE, limits.attributes * PULL_LENIENCE,
                                limits.namespaces * PULL_LENIENCE};
    const struct xml_node *root = xml_parse(sync->parser, &arena, body, &limits, &error);
    if (!root) {
        error_prefix(&error, "the reply");
        on_failure(sync, peer, channel, error.message, false);
    } else if (channel == &peer->push) {
        push_on_reply(sync, peer, &arena, root);
    } else {
        pull_on_reply(sync, peer, &arena, root);
    }
    arena_free(&arena);
}

bool sync_now(struct sync *sync, const char *peer, struct error *error)
{
    if (peer && !peer_named(sync, peer))
        return error_set(error, "no peer is called \"%s\"", peer);
    for (size_t i = 0; i < sync->peer_count; i++) {
        if (peer && strcmp(sync->peers[i].name, peer) != 0)
            continue;
        push_restart(&sync->peers[i], true);
        sync->peers[i].pull.due = 0;
    }
    return true;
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
        .refused = peer->refused.len / sizeof(uint64_t),
        .lag = peer->pending_since ? sync->now.steady - peer->pending_since : 0,
        .last_push = peer->push.last_success,
        .last_pull = peer->pull.last_success,
        .last_received = peer->last_received,
        .failures = failures,
        .last_error = failures > 0 || peer->refused.len > 0
                          ? arena_strdup(arena, peer->last_error.message)
                          : NULL,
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
    *status =
        (struct sync_status){.peers = arena_array(arena, sync->peer_count, sizeof(*status->peers))};
    if (!status->peers || !store_read_begin(sync->reader, NULL))
        return false;
    for (; status->peer_count < sync->peer_count; status->peer_count++)
        status->peers[status->peer_count] =
            status_of(sync, &sync->peers[status->peer_count], arena);
    bool ok = approval_list(sync, arena, status);
    return store_read_end(sync->reader, NULL) && ok && !arena->failed;
}
