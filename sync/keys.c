/* The names under which Sync keeps its state in the store. */
#include "keys.h"

/* These are on disk, so they never change. */
static const char *const prefixes[] = {
    [KEY_ADOPTED] = "sync/adopted/",         /* parent, source */
    [KEY_CERTIFICATE] = "sync/certificate/", /* fingerprint */
    [KEY_DELETED] = "sync/deleted/",         /* source, sourceId, sequence */
    [KEY_HELD] = "sync/held/",               /* identifier */
    [KEY_MISSING] = "sync/missing/",         /* source, sourceId */
    [KEY_PEER] = "sync/peer/",               /* peer */
    [KEY_REFILL] = "sync/refill/",           /* peer */
    [KEY_SEEN] = "sync/seen/",               /* source, sourceId */
    [KEY_SENT] = "sync/sent/",               /* peer, source, sourceId */
    [KEY_SHRUNK] = "sync/shrunk/",           /* source, sourceId, sequence */
    [KEY_SIGNER] = "sync/signer",
    [KEY_WIRE] = "sync/wire/", /* source, sourceId */
};

const char *keys_prefix(enum key_kind kind)
{
    return prefixes[kind];
}

const char *keys_join(struct arena *arena, enum key_kind kind, const char *const *parts)
{
    struct buf key = {0};
    buf_puts(&key, prefixes[kind]);
    for (size_t i = 0; parts[i]; i++) {
        buf_puts(&key, i > 0 ? "/" : "");
        buf_puts(&key, parts[i]);
    }
    struct str joined = buf_move(&key, arena);
    return joined.len > 0 ? joined.data : NULL;
}

bool keys_get(struct store_reader *reader, const char *key, struct str *value)
{
    return key && store_get_value(reader, key, value);
}

bool keys_put(struct store_writer *writer, const char *key, struct str value, struct error *error)
{
    return key ? store_put_value(writer, key, value, error) : error_set(error, "out of memory");
}

bool keys_delete(struct store_writer *writer, const char *key, struct error *error)
{
    return key ? store_delete_value(writer, key, error) : error_set(error, "out of memory");
}
