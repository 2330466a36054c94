/* Telling a copy of a record that we hold from a forgery of it. */
#include "sync/state.h"

static void write_content(struct buf *out, struct lost_mapping mapping)
{
    mapping.last_updated = 0;
    mapping.last_updated_text = mapping.expires_text = mapping.source_text = NULL;
    lost_write_mapping(out, &mapping);
}

bool own_copy_says_the_same(const struct store_record *held, const struct lost_mapping *mapping)
{
    if (mapping->deleted || held->kind == STORE_TOMBSTONE)
        return mapping->deleted && held->kind == STORE_TOMBSTONE;
    struct arena arena = {0};
    struct lost_mapping ours;
    struct buf texts[2] = {{0}};
    if (store_record_diverted(&arena, held, &ours))
        write_content(&texts[0], ours);
    write_content(&texts[1], *mapping);
    bool same =
        !texts[0].failed && !texts[1].failed && str_equal(buf_str(&texts[0]), buf_str(&texts[1]));
    buf_free(&texts[0]);
    buf_free(&texts[1]);
    arena_free(&arena);
    return same;
}

static void write_certificate_key(const struct sync *sync, struct buf *key)
{
    buf_puts(key, keys_prefix(KEY_CERTIFICATE));
    buf_add_hex(key, sync->policy->signing_fingerprint, SYNC_FINGERPRINT_SIZE);
}

bool own_copy_has_certificate(const struct sync *sync)
{
    struct buf key = {0};
    struct str value;
    write_certificate_key(sync, &key);
    bool kept = !key.failed && store_get_value(sync->reader, key.data, &value);
    buf_free(&key);
    return kept;
}

bool own_copy_keep_certificate(const struct sync *sync, struct store_writer *writer,
                               struct error *error)
{
    struct buf key = {0};
    write_certificate_key(sync, &key);
    bool ok = key.failed ? error_set(error, "out of memory")
                         : store_put_value(writer, key.data,
                                           signature_key_certificate(sync->policy->signing), error);
    buf_free(&key);
    return ok;
}

struct keyring {
    struct arena arena;
    struct signature_key **keys;
    size_t count;
};

static bool add_key(void *context, const char *name, struct str certificate)
{
    (void)name;
    struct keyring *ring = context;
    struct signature_key *key = signature_key_from(certificate);
    struct signature_key **slot = key ? ARENA_PUSH(&ring->arena, ring->keys, ring->count) : NULL;
    if (slot)
        *slot = key;
    else
        signature_key_free(key);
    return true;
}

static bool was_signed_here(const struct sync *sync, struct str wire, struct error *error)
{
    if (sync->policy->signing && signature_verify(&sync->policy->signing, 1, wire, error))
        return true;
    struct keyring ring = {0};
    store_each_value(sync->reader, keys_prefix(KEY_CERTIFICATE), add_key, &ring);
    bool ours = ring.count > 0 && signature_verify(ring.keys, ring.count, wire, error);
    for (size_t i = 0; i < ring.count; i++)
        signature_key_free(ring.keys[i]);
    arena_free(&ring.arena);
    return ours;
}

bool own_copy_is_true(const struct delivery *delivery, const struct item *item,
                      const struct store_record *held, struct error *error)
{
    const struct lost_mapping *mapping = &item->mapping;
    bool newer = mapping->last_updated > held->last_updated;
    /* Replicas announce the same coverage, each at its own time. */
    if ((!newer || coverage_is_ours(held)) && own_copy_says_the_same(held, mapping))
        return true;
    if (newer)
        return error_set(error, "it is newer than ours");
    if (item->is_signed) {
        error_set(error, "its signature is not ours");
        return was_signed_here(delivery->sync, item->wire, error);
    }
    /* Where records travel unsigned, nothing is left to check an earlier version against. */
    bool excused = !delivery->sync->policy->signing || delivery->peer->settings->allow_unsigned;
    return (excused && !mapping->deleted && mapping->last_updated < held->last_updated) ||
           error_set(error, "it is unsigned, and differs from ours");
}
