/*
 * LoST Sync (RFC 6739): serving pushes and pulls, making them, signatures and authority.
 * It signs, verifies and writes to the store as it goes, so it wants a thread of its own.
 * The caller carries the messages and tells the time.
 */
#ifndef LOSTD_SYNC_H
#define LOSTD_SYNC_H

#include <lostd/store.h>

#define SYNC_MEDIA_TYPE "application/lostsync+xml"

enum { SYNC_FINGERPRINT_SIZE = 32 }; /* SHA-256 of a certificate in DER */

/* lostd.conf(5) describes each setting. Files are given by path; times are milliseconds. */
struct sync_peer_settings {
    const char *name, *url; /* `url` may be NULL */
    const char *standby;    /* for the resolver */
    /* How it is recognised, which is the business of whoever carries the messages. */
    const char **certificates, *ca;
    const struct net_cidr *networks;
    size_t certificate_count, network_count;
    bool push, share_mappings, child, allow_unsigned, adopt_children;
    int64_t pull_interval;
    const char **sources, **services; /* filters, both ways; none: everything */
    size_t source_count, service_count;
};

struct sync_signer_settings {
    const char *source;
    const char **certificates;
    size_t certificate_count;
    const char *region; /* a GeoJSON file, or NULL */
    struct civic_address *civics;
    size_t civic_count;
    const char **services; /* none: any */
    size_t service_count;
};

struct sync_settings {
    const char *name, *data_dir;                   /* with no `data_dir`, no file is written */
    const char *signing_certificate, *signing_key; /* both or neither */
    struct sync_peer_settings *peers;
    size_t peer_count;
    struct sync_signer_settings *signers;
    size_t signer_count;
    bool open_pulls, hold_changes;
    double tolerance; /* metres */
    int64_t max_clock_skew;
    size_t batch_size, max_message_size;
    struct xml_limits limits;
};

/* Once per process, after xml_init and before any thread starts. */
bool sync_init(struct error *error);

/*
 * The settings with their files read. It points into `settings`, which must outlive it.
 * The error names the section and the file. At a start, a signer whose files cannot be read is left
 * out instead.
 */
struct sync_policy *sync_policy_load(const struct sync_settings *settings, bool is_start,
                                     struct error *error);
void sync_policy_free(struct sync_policy *policy);
/* Why a signer was left out, or NULL after the last. */
const char *sync_policy_fault(const struct sync_policy *policy, size_t index);
/* The region of a source's signer, or NULL. From any thread. */
const struct geo_region *sync_policy_region(const struct sync_policy *policy, const char *source);

/* For an import: what our replicas would refuse. It needs only the signer for our own name. */
struct sync_policy *sync_policy_load_own(const struct sync_settings *settings, struct error *error);
bool sync_own_allows(struct sync_policy *policy, const struct lost_mapping *mapping,
                     struct error *error);
/* During a read: the peer through which our own records have come, if we are a replica; or NULL. */
const char *sync_primary(struct store_reader *reader, const char *name);
/* Names the files in `data_dir` that hold what a primary gave up when it stepped down. */
#define SYNC_GIVEN_UP "given-up-"

/* A message to POST over HTTPS to a server that must prove to be the peer of that name. */
struct sync_message {
    uint64_t id;
    const char *url, *peer;
    struct str body; /* like the rest, valid only during the call */
    int64_t timeout;
};

/* Must not call into `sync` before it returns. Ends in sync_on_reply or sync_on_failure. */
typedef void sync_sender(void *context, const struct sync_message *message);

/* Both borrow the policy until the next sync_configure, and are followed by sync_judge. */
struct sync *sync_new(struct store *store, struct sync_policy *policy, sync_sender *send,
                      void *context);
void sync_configure(struct sync *sync, struct sync_policy *policy);
void sync_free(struct sync *sync);

/* What a change of the signers does to the synced records. Tombstones are not counted, and an
 * address dataset counts as one. */
struct sync_judgement {
    bool was_needed; /* there are records of a source whose signer has changed */
    uint64_t suspended, clipped, restored;
};

/* Suspends, clips and restores records by the present signers. If it fails, sync_tick tries on. */
bool sync_judge(struct sync *sync, struct instant now, struct sync_judgement *judgement,
                struct error *error);
/* What sync_judge would do with this policy. It only reads. */
bool sync_preview(struct store *store, struct sync_policy *policy, struct sync_judgement *judgement,
                  struct error *error);

/* On any thread, during a read: why the store is not yet fit to answer from, or NULL. */
const char *sync_fill_obstacle(struct store_reader *reader, const struct sync_settings *settings);

/* On any thread, during a read: how many address datasets the present signers do not allow. */
uint64_t sync_suspended_addresses(struct store_reader *reader,
                                  const struct sync_settings *settings);

/*
 * Notices changes in the store, announces coverage, pushes and pulls. Call it ten times a second,
 * and after each of the calls below. Returns true if it should be called again without a pause.
 */
bool sync_tick(struct sync *sync, struct instant now);
/* An id that sync_configure has made obsolete is ignored. */
void sync_on_reply(struct sync *sync, uint64_t id, struct str body, struct instant now);
/* `http_status` is 0 if no response came. */
void sync_on_failure(struct sync *sync, uint64_t id, const char *reason, int http_status,
                     int64_t retry_after, struct instant now);

struct sync_caller {
    const char *address; /* for the audit line */
    bool https, has_certificate;
    const char *peer; /* the name of the peer that it has proved to be, or NULL */
};

/* Answers a message whose root is in LOST_SYNC_NS. The response goes out as HTTP 200. */
void sync_serve(struct sync *sync, const struct sync_caller *caller, struct str body,
                struct instant now, struct buf *response);

/* Pulls at once, and pushes everything again. NULL: every peer. False: no such peer. */
bool sync_now(struct sync *sync, const char *peer, struct error *error);

struct sync_peer_status {
    const char *name, *url;
    bool push, pull;
    uint64_t pending;        /* changes that it has yet to acknowledge */
    uint64_t refused;        /* records of ours that it refuses */
    uint64_t held, rejected; /* records of ours that wait for its operator, or were turned down */
    uint64_t diverged;       /* records of our own name that it holds in a version which we lack */
    int64_t lag;             /* for how long something has been pending; 0 if nothing is */
    int64_t last_push, last_pull, last_received; /* wall time of the last success; 0: never */
    unsigned failures;                           /* in a row */
    const char *last_error;                      /* or NULL */
    const char
        *last_refusal; /* why we refused its records, unless some were accepted since; or NULL */
    /* Since the start. */
    uint64_t messages_sent, messages_received, records_accepted, records_refused;
};

/* Changes that wait for the operator, or were rejected and may still be approved. */
struct sync_approval {
    const char *id, *peer, *reason;
    int64_t since;
    size_t records;
};

struct sync_status {
    struct sync_peer_status *peers;
    size_t peer_count;
    struct sync_approval *approvals, *rejections;
    size_t approval_count, rejection_count;
};

/* A copy, wholly in the arena, that may be handed to another thread. */
bool sync_status(struct sync *sync, struct arena *arena, struct instant now,
                 struct sync_status *status);
bool sync_decide(struct sync *sync, const char *id, bool approve, struct instant now,
                 struct error *error);

/*
 * The operator's other commands. Each is one transaction, and counts the records that it changes.
 */

/* Removes the synced records and tombstones of a source, and its changes that are held. */
bool sync_forget(struct sync *sync, const char *source, struct instant now, uint64_t *count,
                 struct error *error);
/* Makes the synced records under our own name ours. */
bool sync_promote(struct sync *sync, struct instant now, uint64_t *count, struct error *error);
/* A NULL `to` ends the diversion. Unless `is_relayed`, one of our own mappings must have `from`. */
bool sync_divert(struct sync *sync, const struct lost_diversion *diversion, bool is_relayed,
                 struct instant now, uint64_t *count, struct error *error);

/* Diverts every call from the region, as `diversion->from`, which is any short name. */
bool sync_divert_area(struct sync *sync, const struct lost_diversion *diversion,
                      const struct geo_region *region, struct instant now, uint64_t *count,
                      struct error *error);

struct sync_republished {
    uint64_t records, withdrawn;
};

/* Makes our own records newer than the peers' copies, and deletes those that only peers hold. */
bool sync_republish(struct sync *sync, struct instant now, struct sync_republished *result,
                    struct error *error);

#endif
