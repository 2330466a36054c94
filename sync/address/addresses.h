/*
 * Carrying address datasets to replicas. A dataset is packed into pages, each named by its digest.
 * Index pages list the digests of other pages, up to one root, and a signed manifest names that
 * root. So any peer may bring a page, each is checked as it comes, a transfer goes on wherever it
 * stopped, and a new version costs only the pages that have changed.
 */
#ifndef LOSTD_SYNC_ADDRESS_ADDRESSES_H
#define LOSTD_SYNC_ADDRESS_ADDRESSES_H

#include "sync/trust/policy.h"

#include <lostd/address_datasets.h>

struct sync;
struct peer;

/* address_record.c: the form in which records travel, which is the same on every machine. */
void address_record_write(struct buf *out, const struct address *address);
/* Takes one record off `bytes`. It points into them and the arena. False if it is malformed. */
bool address_record_read(struct arena *arena, struct str *bytes, struct address *address);

/* address_pages.c. A page starts with its level: 0 for records, and more for an index. */
bool address_page_put(struct store_writer *writer, struct str page, struct buf *digests,
                      struct error *error);
/* Puts the indexes over the pages of records. `digests` is left with the root alone. */
bool address_pages_index(struct store_writer *writer, struct buf *digests, struct error *error);
/* As it is stored and sent; empty if it is not held. */
struct str address_page_compressed(struct store_reader *reader, const uint8_t *digest);
bool address_page_inflate(struct str compressed, struct buf *page);
bool address_page_keep(struct store_writer *writer, const uint8_t *digest, struct str compressed,
                       struct error *error);

/* Each is a list of digests, or NULL if it is not wanted. */
struct address_pages {
    struct buf *records, *indexes, *missing;
    size_t missing_max; /* the walk ends after so many; 0: never */
};

/* Appends what lies below `root`, in order. False if the indexes are malformed. */
bool address_pages_list(struct store_reader *reader, const uint8_t *root,
                        const struct address_pages *pages);
/* Deletes the pages that belong to no manifest. */
bool address_pages_sweep(struct sync *sync, struct error *error);

/* address_manifest.c */

/* One version of a dataset. Of each we keep the present one, and perhaps one that is coming. */
struct manifest {
    struct PACKED {
        int64_t last_updated;
        int64_t outranked_by;                       /* ours: a later time that a peer holds, or 0 */
        uint8_t root[LOST_KEY_SIZE];                /* zero once the dataset is removed */
        uint8_t loaded[ADDRESS_DIGEST_SIZE];        /* the digest that it has in the store */
        uint8_t limits[LOST_KEY_SIZE];              /* those that its addresses were last held to */
        uint8_t signed_with[SYNC_FINGERPRINT_SIZE]; /* ours */
        uint8_t own, coming, unverified;
    } kept;
    const char *source, *name;
    const char *peer;  /* that brought it */
    const char *fault; /* why its addresses are not used, or "" */
    struct str wire;   /* as it was signed; ours is empty until then */

    const char *dataset;        /* its name in the store */
    const char *former_dataset; /* the same, unless this server has been renamed since */
    enum { DATASET_ABSENT, DATASET_IN_USE, DATASET_DIFFERS } use;
};

struct manifests {
    struct arena arena;
    struct manifest *items;
    size_t count;
};

/* During a read. The caller frees the arena. */
bool manifests_read(struct store_reader *reader, const char *own_name, struct manifests *manifests);
struct manifest *manifests_find(const struct manifests *manifests, const char *source,
                                const char *name, bool coming);
bool manifest_is_removal(const struct manifest *manifest);
bool manifest_is_suspended(const struct manifest *manifest);
/* Both outdate the manifests in `sync`, until addresses_refresh. */
bool manifest_put(struct sync *sync, struct store_writer *writer, const struct manifest *manifest,
                  struct error *error);
bool manifest_delete(struct sync *sync, struct store_writer *writer,
                     const struct manifest *manifest, struct error *error);
/* Makes the manifest ours, later than any known, and signs it. */
bool manifest_issue(struct sync *sync, struct store_writer *writer, struct manifest manifest,
                    struct error *error);
/* Takes up a manifest that a peer offers, and notes a refusal with the peer. */
bool manifest_receive(struct sync *sync, struct peer *peer, struct arena *arena,
                      const struct xml_node *node, struct error *error);

/* address_trust.c */
bool address_trust_verify(struct xml_parser *parser, const struct signer *signer, struct str wire,
                          bool may_be_unsigned, struct error *error);

/* Going through the records of a manifest whose pages are all held. */
struct address_check {
    struct buf digests, page, place, allowed;
    size_t done;        /* bytes of `digests` */
    struct error fault; /* what is wrong with the dataset; an empty message: nothing */
};

/*
 * During a read: holds some more pages to the signer's civic limits, and adds their records to
 * `batch` (may be NULL). False if it cannot tell.
 */
bool address_check_step(struct address_check *check, struct store_reader *reader,
                        const struct signer *signer, struct address_batch *batch,
                        struct error *error);
bool address_check_is_over(const struct address_check *check);
void address_check_free(struct address_check *check);
/* Suspends and restores datasets by the policy. Without `sync` it only counts. */
bool address_trust_judge(struct sync *sync, struct sync_policy *policy, struct store_reader *reader,
                         struct xml_parser *parser, struct sync_judgement *judgement,
                         struct error *error);

/*
 * address_pack.c, address_load.c: the long jobs. A step is short, so that Sync goes on meanwhile,
 * and sets `*busy` if there was anything to do.
 */
bool address_pack_step(struct sync *sync, bool *busy, struct error *error);
void address_pack_abandon(struct sync *sync);
bool address_load_step(struct sync *sync, bool *busy, struct error *error);
void address_load_abandon(struct sync *sync);

/* addresses.c */
struct addresses {
    struct manifests manifests;
    bool current;                    /* they are as in the store */
    uint64_t generation;             /* of the store, when they were read */
    bool is_primary;                 /* what is imported here goes to the replicas */
    struct address_dataset unpacked; /* an import that has no manifest yet; or without a name */
    struct packing *packing;
    struct loading *loading;
    bool may_load, pages_swept, rows_swept;
    bool used;            /* there has been a manifest since the start */
    struct error failure; /* of the last job; an empty message: none */
    int64_t due;          /* steady; after a failure */
};

/* Outside a read. False if the manifests cannot be read. */
bool addresses_refresh(struct sync *sync);
bool addresses_tick(struct sync *sync); /* true if there is more to do at once */
void addresses_free(struct sync *sync);
/* Takes the dataset out of use. */
void addresses_withdraw(struct sync *sync, struct store_writer *writer,
                        const struct manifest *manifest);
/* On a primary, removes the imports that have no manifest yet. */
bool addresses_drop_unpacked(struct sync *sync, struct store_writer *writer, struct error *error);
/* During a read: whether no peer can have a say in the datasets under our own name. */
bool addresses_answers_for_name(const struct sync *sync);
/* Whether the manifest's addresses are yet to be loaded, or its pages to come. */
bool addresses_awaits(const struct manifest *manifest);
/* Why a peer's manifest is not what we answer from, in words for the operator; or NULL. */
const char *addresses_trouble(const struct manifest *manifest, struct arena *arena);
/* Why the peer's addresses keep our first fill from being complete, or NULL. */
const char *addresses_obstacle(const struct sync *sync, const struct peer *peer,
                               struct arena *arena);
void addresses_add_status(const struct sync *sync, const struct peer *peer, struct arena *arena,
                          struct sync_peer_status *status);

/* address_commands.c */
bool addresses_promote(struct sync *sync, struct store_writer *writer, struct error *error);
bool addresses_step_down(struct sync *sync, struct store_writer *writer, struct error *error);
bool addresses_forget(struct sync *sync, struct store_writer *writer, const char *source,
                      struct error *error);
bool addresses_republish(struct sync *sync, struct store_writer *writer, struct error *error);

/* address_offer.c, address_want.c: the two messages, of which either may be the request. */

/* The number of an offer whose datasets are still being packed. That of an empty one is 0. */
enum { OFFER_UNPACKED = 1 };

/* What we know of a peer's side. */
struct address_transfer {
    /* Of what it offers. */
    uint64_t offer, count, seen; /* its number, its manifests, and how many of them have come */
    struct buf roots;            /* of those manifests */
    char source[256];            /* the name under which it publishes */
    struct error refusal;
    bool refuses_own_name;
    bool pulled;    /* our pull has come to its end */
    int64_t pushed; /* steady */

    /* Of what we offer. */
    uint64_t offered, offered_to; /* its number, and which process and store of the peer got it */
    uint64_t sent;                /* the number that the peer has shown to know */
    uint64_t awaited, diverged;   /* datasets */
    struct error their_refusal;
    bool takes_none;               /* it is no lostd */
    int64_t probe_due, repeat_due; /* steady */
};

/* A number that changes with the manifests that the peer may have. */
uint64_t address_offer_number(const struct sync *sync, const struct peer *peer);
/*
 * Answers a <wantAddresses>, or opens the exchange if that is NULL. `*gives` if it holds anything.
 */
bool address_offer_write(struct sync *sync, struct peer *peer, const struct xml_node *want,
                         struct buf *out, bool *gives, struct error *error);
/* Has the peer offer all its manifests again. */
void address_want_start_over(struct peer *peer);
/* The peer has told the number of its offer. */
void address_want_note_offer(struct peer *peer, uint64_t offer);
/* Stores what an <addresses> brings. */
bool address_want_take(struct sync *sync, struct peer *peer, struct arena *arena,
                       const struct xml_node *offer, struct error *error);
/* `*lacks` if it asks for anything. */
bool address_want_write(struct sync *sync, struct peer *peer, struct buf *out, bool *lacks,
                        struct error *error);

#endif
