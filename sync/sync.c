/* Sync's life cycle, and the events that drive it. */
#include "state.h"

#include <stdio.h>
#include <stdlib.h>

enum { PULL_LENIENCE = 4 };

static const struct channel_kind {
    size_t offset; /* of its struct channel, in struct peer */
    channel_tick *tick;
    channel_reply *on_reply;
    channel_failure *on_failure;
} channels[] = {
    {offsetof(struct peer, push), push_tick, push_on_reply, push_on_failure},
    {offsetof(struct peer, pull), pull_tick, pull_on_reply, pull_on_failure},
    {offsetof(struct peer, ask), summary_tick, summary_on_reply, summary_on_failure},
    {offsetof(struct peer, inventory), inventory_tick, inventory_on_reply, inventory_on_failure},
    {offsetof(struct peer, addresses), address_channel_tick, address_channel_on_reply,
     address_channel_on_failure},
};

static struct channel *channel_of(struct peer *peer, const struct channel_kind *kind)
{
    return (struct channel *)(void *)((char *)peer + kind->offset);
}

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
        buf_free(&sync->peers[i].transfer.roots);
    }
    free(sync->peers);
}

void sync_free(struct sync *sync)
{
    if (!sync)
        return;
    free_peers(sync);
    addresses_free(sync);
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
        for (size_t j = 0; j < ARRAY_LEN(channels); j++) {
            channel_of(peer, &channels[j])->message = 0;
            channel_of(peer, &channels[j])->due = 0;
        }
        peer->transfer = (struct address_transfer){0};
        peer->fill_awaits_addresses = false;
        peer->pulling = (struct pulling){0};
        peer->pull_listing_size = 0;
        peer->pull_unpaged = false;
        peer->asked = (struct instant){0};
        peer->pending_since *= peer->settings->push;
        push_restart(peer, false);
    }
    free_peers(sync);
    sync->peers = peers;
    sync->peer_count = count;
    sync->policy = policy;
    sync->settings = policy->settings;
    sync->limits = policy->settings->limits;
    sync->limits.keeps_instructions = true;
    /* What it has checked so far was held to the old signers. */
    address_load_abandon(sync);
    sync->addresses.current = false;
    sync->must_announce = true;
    sync->key_checked = sync->judged = sync->trust_noted = sync->summaries_loaded = false;
    sync->judge_due = 0;
    sync->signed_up_to = 0;
}

bool sync_tick(struct sync *sync, struct instant now)
{
    sync->now = now;
    trust_tick(sync);
    diversion_tick(sync);
    /* Until then we might relay, or announce, what the signers no longer allow. */
    if (!sync->judged)
        return false;
    summary_prepare(sync);
    key_rollover_check(sync);
    bool more = addresses_tick(sync);
    fill_tick(sync);
    coverage_update(sync);
    for (size_t i = 0; i < sync->peer_count; i++) {
        for (size_t j = 0; j < ARRAY_LEN(channels); j++)
            more |= channels[j].tick(sync, &sync->peers[i]);
    }
    return outgoing_prepare(sync) || more;
}

/* Ends the wait for a message; NULL if nobody is waiting for it any more. */
static const struct channel_kind *take_channel(struct sync *sync, uint64_t id, struct peer **peer)
{
    for (size_t i = 0; id && i < sync->peer_count; i++) {
        *peer = &sync->peers[i];
        for (size_t j = 0; j < ARRAY_LEN(channels); j++) {
            struct channel *channel = channel_of(*peer, &channels[j]);
            if (channel->message == id) {
                channel->message = 0;
                return &channels[j];
            }
        }
    }
    return NULL;
}

void sync_on_failure(struct sync *sync, uint64_t id, const char *reason, int http_status,
                     int64_t retry_after, struct instant now)
{
    struct peer *peer = NULL;
    const struct channel_kind *kind = take_channel(sync, id, &peer);
    sync->now = now;
    if (!kind)
        return;
    peer->not_before = now.steady + retry_after;
    kind->on_failure(sync, peer, reason, http_status == 413);
}

void sync_on_reply(struct sync *sync, uint64_t id, struct str body, struct instant now)
{
    struct peer *peer = NULL;
    const struct channel_kind *kind = take_channel(sync, id, &peer);
    struct arena arena = {0};
    struct error error;
    sync->now = now;
    if (!kind)
        return;
    struct xml_limits limits = sync->settings->limits;
    /* Each record is held to the limits later, so that one alone does not fail the pull. */
    if (channel_of(peer, kind) == &peer->pull)
        limits =
            (struct xml_limits){limits.depth * PULL_LENIENCE, limits.attributes * PULL_LENIENCE,
                                limits.namespaces * PULL_LENIENCE, true};
    const struct xml_node *root = xml_parse(sync->parser, &arena, body, &limits, &error);
    if (!root) {
        error_prefix(&error, "the reply");
        kind->on_failure(sync, peer, error.message, false);
    } else {
        kind->on_reply(sync, peer, &arena, root);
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
        sync->peers[i].pull_again = sync->peers[i].inventory_wanted = true;
        sync->peers[i].transfer.offered_to = 0;
        sync->peers[i].addresses.due = 0;
        address_want_start_over(&sync->peers[i]);
    }
    return true;
}
