/* Sync's life cycle, and the events that drive it. */
#include "state.h"

#include <stdio.h>
#include <stdlib.h>

enum { PULL_LENIENCE = 4 };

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
        const struct peer *before = peer_named(sync, policy->settings->peers[i].name);
        if (before)
            *peer = *before;
        peer->arena = (struct arena){0};
        peer->refused = (struct buf){0};
        peer->settings = &policy->settings->peers[i];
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
