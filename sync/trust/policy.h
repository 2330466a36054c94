/* Who our peers are, who may speak for what, and the keys to check it. */
#ifndef LOSTD_SYNC_TRUST_POLICY_H
#define LOSTD_SYNC_TRUST_POLICY_H

#include "sync/wire/signature.h"

#include <lostd/sync.h>

struct signer {
    const struct sync_signer_settings *settings;
    struct signature_key **keys;
    size_t key_count;
    const struct geo_region *region; /* or NULL */

    bool may_be_unsigned;                /* some peer may bring its records without a signature */
    uint8_t digest[LOST_KEY_SIZE];       /* of all that its records are judged by */
    uint8_t civic_digest[LOST_KEY_SIZE]; /* of its civic limits alone */
};

struct sync_policy {
    const struct sync_settings *settings;
    struct arena arena;
    struct signer *signers;
    size_t signer_count;
    struct buf signer_digests;
    const char **faults; /* of the signers that were left out */
    size_t fault_count;
    struct signature_key *signing; /* or NULL */
    uint8_t signing_fingerprint[SYNC_FINGERPRINT_SIZE];
};

struct signer *policy_signer(const struct sync_policy *policy, const char *source);
/* Whether the source is this peer itself, or one that its `sources` name. */
bool policy_speaks_for(const struct sync_peer_settings *peer, const char *source);
bool policy_is_child(const struct sync_policy *policy, const char *source);
/* Whether the record's service and boundary are the signer's to speak for. */
bool policy_authorises(struct sync_policy *policy, struct signer *signer,
                       const struct lost_mapping *mapping, struct error *error);
bool policy_allows_civic(const struct signer *signer, const struct civic_address *civic);
/* The part of a record's boundary that is the signer's to speak for. False if there is none. */
bool policy_clip(struct arena *arena, const struct signer *signer,
                 const struct lost_mapping *mapping, struct lost_boundary *permitted);
/* Whether a record passes the peer's filters. A deletion may have no service. */
bool policy_passes(const struct sync_peer_settings *peer, const char *source, const char *service);
/* Whether we take the peer's changes to a record that it sent before, or that passes as it is. */
bool policy_follows(const struct sync_peer_settings *peer, const struct store_record *held);

#endif
