/* The names under which Sync keeps its state in the store. docs/store.md describes the values. */
#ifndef LOSTD_SYNC_WIRE_KEYS_H
#define LOSTD_SYNC_WIRE_KEYS_H

#include <lostd/store.h>

enum key_kind {
    KEY_ADOPTED,
    KEY_CARRIED,
    KEY_CARRY,
    KEY_CERTIFICATE,
    KEY_DATASET,
    KEY_DELETED,
    KEY_DIVERGED,
    KEY_EPOCH,
    KEY_FILL,
    KEY_HELD,
    KEY_MANIFEST,
    KEY_MISSING,
    KEY_PAGE,
    KEY_PEER,
    KEY_PRIMARY,
    KEY_REFILL,
    KEY_REJECTED,
    KEY_RESTORED,
    KEY_SEEN,
    KEY_SENT,
    KEY_SHRUNK,
    KEY_SIGNER,
    KEY_SUMMARY,
    KEY_TRUST,
    KEY_WIRE,
};

/* What all keys of a kind start with; the whole key, for a kind that has only one. */
const char *keys_prefix(enum key_kind kind);

/* The key with these parts, or NULL when memory has run out. A last part "" makes it a prefix. */
#define KEY(arena, kind, ...) keys_join((arena), (kind), (const char *const[]){__VA_ARGS__, NULL})
const char *keys_join(struct arena *arena, enum key_kind kind, const char *const *parts);

/* As the store's functions for values, but a NULL key is one that there was no memory for. */
bool keys_get(struct store_reader *reader, const char *key, struct str *value);
bool keys_put(struct store_writer *writer, const char *key, struct str value, struct error *error);
bool keys_delete(struct store_writer *writer, const char *key, struct error *error);

bool keys_any(struct store_reader *reader, const char *prefix);
/* `test` says which values to delete; NULL takes all. */
bool keys_delete_where(struct store_writer *writer, const char *prefix, store_value_visitor *test,
                       void *context, struct error *error);
bool keys_delete_all(struct store_writer *writer, const char *prefix, struct error *error);
/* In a transaction of its own. */
bool keys_save(struct store *store, int64_t now, const char *key, struct str value,
               struct error *error);

/* The bytes of a variable, as a value. */
#define BYTES_OF(object) ((struct str){(const char *)&(object), sizeof(object)})

/* Commits if `ok`, and otherwise aborts. A NULL writer is one that could not begin. */
static inline bool finish_write(struct store_writer *writer, bool ok, struct error *error)
{
    if (writer && !ok)
        store_write_abort(writer);
    return writer && ok && store_write_commit(writer, error);
}

#endif
