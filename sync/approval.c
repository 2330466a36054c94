/* Changes that wait for the operator: keeping, listing, approving and rejecting them. */
#include "state.h"

enum { ID_BYTES = 4 };

/* In the store, followed by the peer and the reason as C strings, and a pushMappings. */
struct PACKED held {
    int64_t since;
    uint64_t records;
};

/* The value that marks one version of a record as waiting or rejected. */
struct PACKED mark {
    int64_t last_updated;
    uint8_t deleted;
};

bool approval_has_seen(struct store_reader *reader, struct arena *arena,
                       const struct lost_mapping *mapping)
{
    const char *key = KEY(arena, KEY_SEEN, mapping->source, mapping->source_id);
    const struct mark mark = {mapping->last_updated, mapping->deleted};
    struct str value;
    return keys_get(reader, key, &value) &&
           str_equal(value, (struct str){(const char *)&mark, sizeof(mark)});
}

/* Holds the accepted items of `source`. */
static bool hold(struct delivery *delivery, struct store_writer *writer, const char *source,
                 const char *reason, struct error *error)
{
    struct arena *arena = delivery->arena;
    struct held head = {delivery->sync->now.wall};
    struct buf value = {0};
    bool ok = true;
    buf_add(&value, &head, sizeof(head));
    buf_add(&value, delivery->peer->name, strlen(delivery->peer->name) + 1);
    buf_add(&value, reason, strlen(reason) + 1);
    buf_puts(&value, "<pushMappings xmlns=\"" LOST_SYNC_NS "\">");
    for (size_t i = 0; ok && i < delivery->count; i++) {
        struct item *item = &delivery->items[i];
        const struct lost_mapping *mapping = &item->mapping;
        if (item->fate != FATE_ACCEPTED || strcmp(mapping->source, source) != 0)
            continue;
        const char *key = KEY(arena, KEY_SEEN, mapping->source, mapping->source_id);
        const struct mark mark = {mapping->last_updated, mapping->deleted};
        ok = keys_put(writer, key, (struct str){(const char *)&mark, sizeof(mark)}, error);
        buf_add_str(&value, item->wire);
        item->fate = FATE_HELD;
        item->reason = reason;
        head.records++;
    }
    buf_puts(&value, "</pushMappings>");

    uint8_t hash[LOST_KEY_SIZE];
    struct buf key = {0};
    lost_boundary_key(buf_str(&value), hash);
    buf_puts(&key, keys_prefix(KEY_HELD));
    buf_add_hex(&key, hash, ID_BYTES);
    arena->failed |= value.failed || key.failed;
    if (ok && !arena->failed) {
        memcpy(value.data, &head, sizeof(head));
        ok = store_put_value(writer, key.data, buf_str(&value), error);
        log_at(LOG_WARNING, "sync: change %s waits for approval: %s",
               key.data + strlen(keys_prefix(KEY_HELD)), reason);
    }
    buf_free(&key);
    buf_free(&value);
    return ok;
}

static bool is_first_of_source(const struct delivery *delivery, size_t index)
{
    for (size_t i = index; i-- > 0;) {
        if (delivery->items[i].fate == FATE_ACCEPTED &&
            strcmp(delivery->items[i].mapping.source, delivery->items[index].mapping.source) == 0)
            return false;
    }
    return true;
}

bool approval_hold(struct delivery *delivery, struct store_writer *writer, struct error *error)
{
    if (!approval_rules_forget_old(delivery, writer, error))
        return false;
    for (size_t i = 0; i < delivery->count; i++) {
        const struct item *item = &delivery->items[i];
        const char *source = item->mapping.source;
        if (item->fate != FATE_ACCEPTED)
            continue;
        const char *reason = approval_rules_change(delivery, store_writer_reader(writer), item);
        if (!reason && is_first_of_source(delivery, i))
            reason = approval_rules_deletions(delivery, store_writer_reader(writer), source);
        /* One source's changes belong together: a deletion alone could leave a hole. */
        if (reason && !hold(delivery, writer, source, reason, error))
            return false;
    }
    return true;
}

bool approval_release(struct delivery *delivery, struct store_writer *writer, struct error *error)
{
    const char *key = KEY(delivery->arena, KEY_HELD, delivery->approval);
    return keys_delete(writer, key, error);
}

/* Its strings point into `value`. */
static struct sync_approval read_held(struct str value, struct str *message)
{
    const struct held *head = (const void *)value.data;
    struct sync_approval approval = {.since = head->since, .records = head->records};
    approval.peer = (const char *)(head + 1);
    approval.reason = approval.peer + strlen(approval.peer) + 1;
    message->data = approval.reason + strlen(approval.reason) + 1;
    message->len = value.len - (size_t)(message->data - value.data);
    return approval;
}

struct listing {
    struct arena *arena;
    struct sync_status *status;
};

static bool list_held(void *context, const char *key, struct str value)
{
    struct listing *listing = context;
    struct arena *arena = listing->arena;
    struct sync_approval *approval =
        ARENA_PUSH(arena, listing->status->approvals, listing->status->approval_count);
    struct str message;
    if (!approval)
        return false;
    *approval = read_held(value, &message);
    approval->id = arena_strdup(arena, key + strlen(keys_prefix(KEY_HELD)));
    approval->peer = arena_strdup(arena, approval->peer);
    approval->reason = arena_strdup(arena, approval->reason);
    return true;
}

bool approval_list(struct sync *sync, struct arena *arena, struct sync_status *status)
{
    store_each_value(sync->reader, keys_prefix(KEY_HELD), list_held,
                     &(struct listing){arena, status});
    return !arena->failed;
}

static bool approve_held(struct delivery *delivery, const struct sync_approval *approval,
                         struct str message, struct error *error)
{
    struct sync *sync = delivery->sync;
    delivery->peer = peer_named(sync, approval->peer);
    if (!delivery->peer)
        return error_set(error, "it came from %s, which is no longer a peer", approval->peer);
    /* Judged afresh, since the signers may have changed while it waited. */
    const struct xml_node *root =
        xml_parse(sync->parser, delivery->arena, message, &sync->settings->limits, error);
    if (!root || !receive(delivery, root, error))
        return false;
    for (size_t i = 0; i < delivery->count; i++) {
        const struct item *item = &delivery->items[i];
        if (item->fate == FATE_REFUSED)
            return error_set(error, "%s of %s is now refused: %s", item->mapping.source_id,
                             item->mapping.source, item->reason);
    }
    return true;
}

/* The marks stay, so that the same change is not held again with the next pull. */
static bool reject_held(struct delivery *delivery, struct error *error)
{
    struct store_writer *writer =
        store_write_begin(delivery->sync->store, delivery->sync->now.wall, error);
    return finish_write(writer, writer && approval_release(delivery, writer, error), error);
}

bool sync_decide(struct sync *sync, const char *id, bool approve, struct instant now,
                 struct error *error)
{
    struct arena arena = {0};
    struct delivery delivery = {.sync = sync, .arena = &arena, .whole = true, .approval = id};
    const char *key = KEY(&arena, KEY_HELD, id);
    struct str value = {0};
    sync->now = now;
    bool ok = store_read_begin(sync->reader, error);
    if (ok) {
        if (keys_get(sync->reader, key, &value))
            value = arena_str(&arena, value);
        ok = store_read_end(sync->reader, error) &&
             (value.len > 0 || error_set(error, "no change \"%s\" is waiting", id));
    }
    if (ok && value.len > 0) {
        struct str message;
        struct sync_approval approval = read_held(value, &message);
        ok = approve ? approve_held(&delivery, &approval, message, error)
                     : reject_held(&delivery, error);
        if (ok)
            log_record("audit", "the operator %s change %s from peer %s: %s",
                       approve ? "approved" : "rejected", id, approval.peer, approval.reason);
    }
    arena_free(&arena);
    return ok;
}
