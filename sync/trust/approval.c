/* Changes that wait for the operator: keeping and listing them. */
#include "sync/state.h"

enum { ID_BYTES = 4 };

/* In the store, followed by the peer and the reason as C strings, and a pushMappings. */
struct PACKED held {
    int64_t since;
    uint64_t records;
};

bool approval_has_seen(struct store_reader *reader, struct arena *arena,
                       const struct lost_mapping *mapping)
{
    const char *key = KEY(arena, KEY_SEEN, mapping->source, mapping->source_id);
    const struct approval_mark mark = {mapping->last_updated, mapping->deleted};
    struct str value;
    return keys_get(reader, key, &value) && value.len >= sizeof(mark) &&
           memcmp(value.data, &mark, sizeof(mark)) == 0;
}

bool approval_supersede(struct delivery *delivery, struct store_writer *writer,
                        const struct lost_mapping *mapping, struct error *error)
{
    const char *key = KEY(delivery->arena, KEY_SEEN, mapping->source, mapping->source_id);
    struct str value;
    return !keys_get(store_writer_reader(writer), key, &value) ||
           ((const struct approval_mark *)(const void *)value.data)->last_updated >
               mapping->last_updated ||
           keys_delete(writer, key, error);
}

struct tally {
    struct str id;
    size_t count;
};

static bool count_mark(void *context, const char *key, struct str value)
{
    (void)key;
    struct tally *tally = context;
    tally->count += value.len > sizeof(struct approval_mark) &&
                    str_equal(tally->id, (struct str){value.data + sizeof(struct approval_mark),
                                                      value.len - sizeof(struct approval_mark)});
    return true;
}

/* The records of a rejected change that their source has not replaced since. */
static size_t count_rejected(struct store_reader *reader, const char *key)
{
    struct tally tally = {str_from(key + strlen(keys_prefix(KEY_REJECTED)))};
    store_each_value(reader, keys_prefix(KEY_SEEN), count_mark, &tally);
    return tally.count;
}

static bool is_superseded(void *reader, const char *key, struct str value)
{
    (void)value;
    return count_rejected(reader, key) == 0;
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
        const struct approval_mark mark = {mapping->last_updated, mapping->deleted};
        ok = keys_put(writer, key, BYTES_OF(mark), error);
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
    if (!approval_rules_forget_old(delivery, writer, error) ||
        !keys_delete_where(writer, keys_prefix(KEY_REJECTED), is_superseded,
                           store_writer_reader(writer), error))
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
    return keys_delete(writer, KEY(delivery->arena, KEY_HELD, delivery->approval), error) &&
           keys_delete(writer, KEY(delivery->arena, KEY_REJECTED, delivery->approval), error);
}

struct sync_approval approval_read(struct str value, struct str *message)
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
    struct store_reader *reader;
    struct arena *arena;
    enum key_kind kind;
    const char *peer; /* NULL: any */
    struct sync_approval *items;
    size_t count;
    uint64_t records;
};

static bool list_change(void *context, const char *key, struct str value)
{
    struct listing *listing = context;
    struct arena *arena = listing->arena;
    struct str message;
    struct sync_approval read = approval_read(value, &message);
    if (listing->peer && strcmp(read.peer, listing->peer) != 0)
        return true;
    if (listing->kind == KEY_REJECTED)
        read.records = count_rejected(listing->reader, key);
    listing->records += read.records;
    struct sync_approval *slot =
        arena && read.records > 0 ? ARENA_PUSH(arena, listing->items, listing->count) : NULL;
    if (slot)
        *slot =
            (struct sync_approval){arena_strdup(arena, key + strlen(keys_prefix(listing->kind))),
                                   arena_strdup(arena, read.peer), arena_strdup(arena, read.reason),
                                   read.since, read.records};
    return true;
}

/* Without an arena it only counts. */
static struct listing list_changes(struct store_reader *reader, struct arena *arena,
                                   enum key_kind kind, const char *peer)
{
    struct listing listing = {reader, arena, kind, peer};
    store_each_value(reader, keys_prefix(kind), list_change, &listing);
    return listing;
}

bool approval_list(struct sync *sync, struct arena *arena, struct sync_status *status)
{
    struct listing held = list_changes(sync->reader, arena, KEY_HELD, NULL);
    struct listing rejected = list_changes(sync->reader, arena, KEY_REJECTED, NULL);
    status->approvals = held.items;
    status->approval_count = held.count;
    status->rejections = rejected.items;
    status->rejection_count = rejected.count;
    return !arena->failed;
}

struct approval_counts approval_count(struct store_reader *reader, const char *peer)
{
    return (struct approval_counts){list_changes(reader, NULL, KEY_HELD, peer).records,
                                    list_changes(reader, NULL, KEY_REJECTED, peer).records};
}

struct search {
    struct sync *sync;
    const char *source;
};

/* All records of a change have the same source. */
static bool is_of_source(void *context, const char *key, struct str value)
{
    (void)key;
    const struct search *search = context;
    struct arena arena = {0};
    struct error error;
    struct str message;
    struct version first;
    (void)approval_read(value, &message);
    const struct xml_node *node =
        xml_first(xml_parse(search->sync->parser, &arena, message, &STORED_XML_LIMITS, &error));
    bool is = node && version_read(&arena, node, &first, NULL) &&
              strcmp(first.source, search->source) == 0;
    arena_free(&arena);
    return is;
}

bool approval_forget(struct sync *sync, struct store_writer *writer, const char *source,
                     struct error *error)
{
    struct search search = {sync, source};
    return keys_delete_where(writer, keys_prefix(KEY_HELD), is_of_source, &search, error) &&
           keys_delete_where(writer, keys_prefix(KEY_REJECTED), is_of_source, &search, error);
}
