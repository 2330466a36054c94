/* The names under which Sync keeps its state in the store. A value commits with the records that it
 * describes. */
#ifndef LOSTD_SYNC_WIRE_KEYS_H
#define LOSTD_SYNC_WIRE_KEYS_H

#include <lostd/store.h>

/* Each name starts with "sync/". */
enum key_kind {
    /* adopted/PEER/SOURCE: Empty. That peer has no signer for the source, so our coverage takes in
       the source's area. */
    KEY_ADOPTED,
    /* carried/UNTIL URI/FROM: Empty. That diversion of an old primary has been taken over, or was
       known. */
    KEY_CARRIED,
    /* carry/N: A signed diversion that we hand to the new primary, until we are filled again. */
    KEY_CARRY,
    /* certificate/FINGERPRINT: A certificate that we have signed with, in DER, by which we know
       copies of our earlier records. */
    KEY_CERTIFICATE,
    /* dataset/ID: On a replica: the dataset that the record has on the primary, for a promotion. */
    KEY_DATASET,
    /* deleted/SOURCE/ID/SEQUENCE: With hold-changes: when a record was deleted, and its service,
       destination and boundary. Kept for 30 days. */
    KEY_DELETED,
    /* diverged/PEER/ID: The version of a record under our name that the peer has shown in place of
       ours. */
    KEY_DIVERGED,
    /* epoch: A number that rises whenever the store may have lost records, so that peers push
       everything again. */
    KEY_EPOCH,
    /* fill: Why the first fill is incomplete; empty once it has been complete. */
    KEY_FILL,
    /* held/ID: A change that waits for approval: its time, size, peer and reason, and the records
       as they came. */
    KEY_HELD,
    /* manifest/SOURCE/held/DATASET, manifest/SOURCE/coming/DATASET: The version of an address
       dataset that is in use, and one that is still being fetched: its time, root hash, standing
       and signed XML. */
    KEY_MANIFEST,
    /* missing/SOURCE/ID: Empty. The deletion of this unknown record has failed one push, and will
       pass in the next. */
    KEY_MISSING,
    /* page/HASH: A page of address records, compressed with zlib, or an index of pages' hashes. */
    KEY_PAGE,
    /* peer/PEER: The sequence up to which we have pushed, a hash of the settings that select
       records, and the sequences that were refused. */
    KEY_PEER,
    /* primary: Empty. The store was restored from a primary's backup, so records under its own name
       that it lacks count as diverged, and are not taken back. */
    KEY_PRIMARY,
    /* refill/PEER: The sequence up to which the peer is also sent the records that came from it. */
    KEY_REFILL,
    /* rejected/ID: As held, for a change that was rejected. */
    KEY_REJECTED,
    /* restored/PEER: Empty. Since a restore, the peer has yet to say what it holds of ours. */
    KEY_RESTORED,
    /* seen/SOURCE/ID: The version of a record that waits for approval; if it was rejected, also its
       change's identifier. */
    KEY_SEEN,
    /* sent/PEER/SOURCE/ID: The service that a record had when it last passed the peer's services.
     */
    KEY_SENT,
    /* shrunk/SOURCE/ID/SEQUENCE: As deleted, for a record that gave up part of its area. */
    KEY_SHRUNK,
    /* signer: The fingerprint of our signing certificate, or zeros. When it changes, our records
       are signed again. */
    KEY_SIGNER,
    /* summary/PEER: What the peer last said of its epoch, its sequence and our held changes. */
    KEY_SUMMARY,
    /* trust: A digest of each signer that the stored records were judged by, so that only changed
       ones are judged again. */
    KEY_TRUST,
    /* wire/SOURCE/ID: The record as signed XML, after its lastUpdated and, for one of ours, the
       signer's fingerprint. */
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
