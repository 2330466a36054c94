/* The names under which Sync keeps its state in the store. */
#include "keys.h"

/* These are on disk, so they never change. */
static const char *const prefixes[] = {
    [KEY_ADOPTED] = "sync/adopted/",   [KEY_CARRIED] = "sync/carried/",
    [KEY_CARRY] = "sync/carry/",       [KEY_CERTIFICATE] = "sync/certificate/",
    [KEY_DATASET] = "sync/dataset/",   [KEY_DELETED] = "sync/deleted/",
    [KEY_DIVERGED] = "sync/diverged/", [KEY_EPOCH] = "sync/epoch",
    [KEY_FILL] = "sync/fill",          [KEY_HELD] = "sync/held/",
    [KEY_MANIFEST] = "sync/manifest/", [KEY_PAGE] = "sync/page/",
    [KEY_MISSING] = "sync/missing/",   [KEY_PEER] = "sync/peer/",
    [KEY_PRIMARY] = "sync/primary",    [KEY_REFILL] = "sync/refill/",
    [KEY_REJECTED] = "sync/rejected/", [KEY_RESTORED] = "sync/restored/",
    [KEY_SEEN] = "sync/seen/",         [KEY_SENT] = "sync/sent/",
    [KEY_SHRUNK] = "sync/shrunk/",     [KEY_SIGNER] = "sync/signer",
    [KEY_SUMMARY] = "sync/summary/",   [KEY_TRUST] = "sync/trust",
    [KEY_WIRE] = "sync/wire/",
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

static bool note_found(void *context, const char *key, struct str value)
{
    (void)key, (void)value;
    *(bool *)context = true;
    return false;
}

bool keys_any(struct store_reader *reader, const char *prefix)
{
    bool found = false;
    store_each_value(reader, prefix, note_found, &found);
    return found;
}

struct sweep {
    store_value_visitor *test;
    void *context;
    struct arena arena;
    const char **keys;
    size_t count;
};

static bool pick(void *context, const char *key, struct str value)
{
    struct sweep *sweep = context;
    if (sweep->test && !sweep->test(sweep->context, key, value))
        return true;
    const char **slot = ARENA_PUSH(&sweep->arena, sweep->keys, sweep->count);
    if (slot)
        *slot = arena_strdup(&sweep->arena, key);
    return !sweep->arena.failed;
}

bool keys_delete_where(struct store_writer *writer, const char *prefix, store_value_visitor *test,
                       void *context, struct error *error)
{
    struct sweep sweep = {test, context};
    if (prefix)
        store_each_value(store_writer_reader(writer), prefix, pick, &sweep);
    bool ok = (prefix && !sweep.arena.failed) || error_set(error, "out of memory");
    for (size_t i = 0; ok && i < sweep.count; i++)
        ok = store_delete_value(writer, sweep.keys[i], error);
    arena_free(&sweep.arena);
    return ok;
}

bool keys_delete_all(struct store_writer *writer, const char *prefix, struct error *error)
{
    return keys_delete_where(writer, prefix, NULL, NULL, error);
}

bool keys_save(struct store *store, int64_t now, const char *key, struct str value,
               struct error *error)
{
    struct store_writer *writer = store_write_begin(store, now, error);
    return finish_write(writer, writer && keys_put(writer, key, value, error), error);
}
