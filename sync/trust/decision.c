/* The operator approves or rejects a change that waits. */
#include "sync/state.h"

static bool approve_held(struct delivery *delivery, const struct sync_approval *approval,
                         struct str message, struct error *error)
{
    struct sync *sync = delivery->sync;
    delivery->peer = peer_named(sync, approval->peer);
    if (!delivery->peer)
        return error_set(error, "it came from %s, which is no longer a peer", approval->peer);
    /* Judged afresh, since the signers may have changed while it waited. */
    const struct xml_node *root =
        xml_parse(sync->parser, delivery->arena, message, &sync->limits, error);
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

static bool mark_rejected(struct delivery *delivery, struct store_writer *writer,
                          const struct xml_node *node, struct error *error)
{
    struct arena *arena = delivery->arena;
    struct lost_mapping mapping;
    if (!lost_read_mapping(arena, node, &mapping, error))
        return false;
    if (!approval_has_seen(store_writer_reader(writer), arena, &mapping))
        return true;
    const struct approval_mark mark = {mapping.last_updated, mapping.deleted};
    struct buf value = {0};
    buf_add(&value, &mark, sizeof(mark));
    buf_puts(&value, delivery->approval);
    struct str whole = buf_move(&value, arena);
    return whole.len > 0 ? keys_put(writer, KEY(arena, KEY_SEEN, mapping.source, mapping.source_id),
                                    whole, error)
                         : error_set(error, "out of memory");
}

/* The marks stay, so that the same change is not held again with the next pull. */
static bool reject_held(struct delivery *delivery, struct str value, struct str message,
                        struct error *error)
{
    struct sync *sync = delivery->sync;
    const struct xml_node *root =
        xml_parse(sync->parser, delivery->arena, message, &STORED_XML_LIMITS, error);
    struct store_writer *writer =
        root ? store_write_begin(sync->store, sync->now.wall, error) : NULL;
    bool ok =
        writer && approval_release(delivery, writer, error) &&
        keys_put(writer, KEY(delivery->arena, KEY_REJECTED, delivery->approval), value, error);
    for (const struct xml_node *node = xml_first(root); ok && node; node = xml_next(node))
        ok = mark_rejected(delivery, writer, node, error);
    return finish_write(writer, ok, error);
}

bool sync_decide(struct sync *sync, const char *id, bool approve, struct instant now,
                 struct error *error)
{
    struct arena arena = {0};
    struct delivery delivery = {.sync = sync, .arena = &arena, .whole = true, .approval = id};
    struct str value = {0};
    sync->now = now;
    bool ok = store_read_begin(sync->reader, error);
    if (ok) {
        if (keys_get(sync->reader, KEY(&arena, KEY_HELD, id), &value) ||
            (approve && keys_get(sync->reader, KEY(&arena, KEY_REJECTED, id), &value)))
            value = arena_str(&arena, value);
        ok = store_read_end(sync->reader, error) &&
             (value.len > 0 || error_set(error, "no change \"%s\" is waiting", id));
    }
    if (ok && value.len > 0) {
        struct str message;
        struct sync_approval approval = approval_read(value, &message);
        ok = approve ? approve_held(&delivery, &approval, message, error)
                     : reject_held(&delivery, value, message, error);
        if (ok)
            log_record("audit", "the operator %s change %s from peer %s: %s",
                       approve ? "approved" : "rejected", id, approval.peer, approval.reason);
    }
    arena_free(&arena);
    return ok;
}
