/* The names under which Sync keeps its state in the store. docs/store.md describes the values. */
#ifndef LOSTD_SYNC_KEYS_H
#define LOSTD_SYNC_KEYS_H

#include <lostd/store.h>

enum key_kind {
    KEY_ADOPTED,
    KEY_CERTIFICATE,
    KEY_DELETED,
    KEY_HELD,
    KEY_MISSING,
    KEY_PEER,
    KEY_REFILL,
    KEY_SEEN,
    KEY_SENT,
    KEY_SHRUNK,
    KEY_SIGNER,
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

#endif
