/* What a peer may have of our store, and the signed bytes in which it travels. */
#include "sync/state.h"

enum { PREPARE_SIGNATURES = 500, PREPARE_RECORDS = 20000 };

/* Stands before the XML in a stored value, and says whether that is still current. */
struct PACKED stamp {
    int64_t last_updated;
    uint8_t deleted;
    uint8_t signer[SYNC_FINGERPRINT_SIZE]; /* ours; zero for a peer's record */
};

/* The value is the service that a record had when it last passed the peer's service filter. */
static const char *sent_key(struct arena *arena, const struct sync_peer_settings *peer,
                            const struct store_record *record)
{
    return KEY(arena, KEY_SENT, peer->name, record->source, record->source_id);
}

static bool was_sent(const struct sync *sync, const struct sync_peer_settings *peer,
                     const struct store_record *record)
{
    struct arena arena = {0};
    const char *key = peer->service_count > 0 ? sent_key(&arena, peer, record) : NULL;
    struct str service;
    bool sent = keys_get(sync->reader, key, &service) &&
                policy_passes(peer, record->source, arena_str(&arena, service).data);
    arena_free(&arena);
    return sent;
}

bool outgoing_is_shared(const struct sync *sync, const struct sync_peer_settings *peer,
                        const struct store_record *record)
{
    bool wants_mappings = peer && peer->share_mappings;
    /* A clipped record travels whole, as it was signed. Whoever gets coverage clips it again. */
    if (record->standing != STORE_TRUSTED &&
        (record->standing != STORE_CLIPPED || record->kind != STORE_COVERAGE))
        return false;
    /* Only its source can delete a record, so one that leaves the filter has to be sent on. */
    if (peer && !policy_passes(peer, record->source, record->service) &&
        !was_sent(sync, peer, record))
        return false;
    /* Only lostd knows the extension that says when; any other would use the record at once. */
    if (record->effective > sync->now.wall && (!peer || peer->allow_unsigned))
        return false;
    if (!*record->peer)
        return coverage_is_ours(record) != wants_mappings;
    return wants_mappings || !coverage_replaces(sync, record);
}

static struct str kept_wire(struct store_reader *reader, const char *key, const struct stamp *stamp)
{
    struct str value;
    if (!keys_get(reader, key, &value) || value.len <= sizeof(*stamp) ||
        memcmp(value.data, stamp, sizeof(*stamp)) != 0)
        return STR("");
    return (struct str){value.data + sizeof(*stamp), value.len - sizeof(*stamp)};
}

bool outgoing_keep(struct store_writer *writer, struct arena *arena,
                   const struct lost_mapping *mapping, struct str wire, struct error *error)
{
    const char *key = KEY(arena, KEY_WIRE, mapping->source, mapping->source_id);
    struct stamp stamp = {mapping->last_updated, mapping->deleted};
    struct buf value = {0};
    buf_add(&value, &stamp, sizeof(stamp));
    buf_add_str(&value, wire);
    bool ok = key && !value.failed ? store_put_value(writer, key, buf_str(&value), error)
                                   : error_set(error, "out of memory");
    buf_free(&value);
    return ok;
}

bool outgoing_is_kept(struct store_reader *reader, struct arena *arena,
                      const struct lost_mapping *mapping, struct str wire)
{
    const char *key = KEY(arena, KEY_WIRE, mapping->source, mapping->source_id);
    const struct stamp stamp = {mapping->last_updated, mapping->deleted};
    return str_equal(kept_wire(reader, key, &stamp), wire);
}

struct str outgoing_wire(struct store_reader *reader, struct arena *arena,
                         const struct store_record *record)
{
    const struct stamp stamp = {record->last_updated, record->kind == STORE_TOMBSTONE};
    return kept_wire(reader, KEY(arena, KEY_WIRE, record->source, record->source_id), &stamp);
}

bool outgoing_is_unsigned(struct sync *sync, struct store_reader *reader,
                          const struct store_record *record)
{
    struct arena arena = {0};
    struct error error;
    const struct xml_node *root = xml_parse(
        sync->parser, &arena, outgoing_wire(reader, &arena, record), &STORED_XML_LIMITS, &error);
    bool is_unsigned = root && !xml_child(root, SIGNATURE_NS, "Signature");
    arena_free(&arena);
    return is_unsigned;
}

static bool render(struct arena *arena, const struct store_record *record, struct str *element,
                   struct error *error)
{
    struct lost_mapping mapping;
    struct buf text = {0};
    if (!store_record_diverted(arena, record, &mapping))
        return error_set(error, "it cannot be read from the store");
    lost_write_mapping(&text, &mapping);
    *element = buf_move(&text, arena);
    return !arena->failed || error_set(error, "out of memory");
}

static void note_sent(struct sync *sync, struct arena *arena, const struct sync_peer_settings *peer,
                      const struct store_record *record)
{
    if (peer->service_count == 0 || !policy_passes(peer, record->source, record->service) ||
        was_sent(sync, peer, record))
        return;
    (void)deferred_put(sync, sent_key(arena, peer, record), str_from(record->service));
}

static struct str sign(struct sync *sync, const char *key, const struct stamp *stamp,
                       struct str element, struct error *error)
{
    struct buf value = {0};
    buf_add(&value, stamp, sizeof(*stamp));
    bool ok = signature_sign(sync->policy->signing, element, &value, error);
    if (!ok) {
        buf_free(&value);
        return STR("");
    }
    bool kept = !value.failed && deferred_put(sync, key, buf_str(&value));
    buf_free(&value);
    if (!kept) {
        error_set(error, "out of memory");
        return STR("");
    }
    struct str made = sync->deferred[sync->deferred_count - 1].value;
    return (struct str){made.data + sizeof(*stamp), made.len - sizeof(*stamp)};
}

bool outgoing_write(struct sync *sync, const struct sync_peer_settings *peer,
                    const struct store_record *record, struct buf *out, struct error *error)
{
    struct arena arena = {0};
    struct stamp stamp = {record->last_updated, record->kind == STORE_TOMBSTONE};
    bool own = !*record->peer;
    if (own)
        memcpy(stamp.signer, sync->policy->signing_fingerprint, sizeof(stamp.signer));
    const char *key = KEY(&arena, KEY_WIRE, record->source, record->source_id);
    struct str wire = kept_wire(sync->reader, key, &stamp);
    if (wire.len == 0 && !own)
        error_set(error, "its signed form is missing from the store");
    else if (wire.len == 0 && render(&arena, record, &wire, error) && sync->policy->signing)
        wire = sign(sync, key, &stamp, wire, error);
    if (out)
        buf_add_str(out, wire);
    if (peer)
        note_sent(sync, &arena, peer, record);
    arena_free(&arena);
    return wire.len > 0 ||
           error_prefix(error, "cannot send %s of %s", record->source_id, record->source);
}

struct preparation {
    struct sync *sync;
    size_t seen;
    bool more;
};

static bool prepare_record(void *context, const struct store_record *record)
{
    struct preparation *preparation = context;
    struct sync *sync = preparation->sync;
    struct error error;
    if (!*record->peer && !outgoing_write(sync, NULL, record, NULL, &error))
        log_at(LOG_ERROR, "sync: %s", error.message);
    sync->signed_up_to = record->sequence;
    preparation->more =
        sync->deferred_count >= PREPARE_SIGNATURES || ++preparation->seen >= PREPARE_RECORDS;
    return !preparation->more;
}

bool outgoing_prepare(struct sync *sync)
{
    struct preparation preparation = {sync};
    bool wanted = false;
    for (size_t i = 0; i < sync->peer_count; i++)
        wanted |= sync->peers[i].settings->share_mappings;
    if (!wanted || !sync->policy->signing || !store_read_begin(sync->reader, NULL))
        return false;
    store_each_since(sync->reader, sync->signed_up_to, prepare_record, &preparation);
    (void)store_read_end(sync->reader, NULL);
    deferred_save(sync);
    return preparation.more;
}
