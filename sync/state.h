/* The state that the files of sync/ share. */
#ifndef LOSTD_SYNC_STATE_H
#define LOSTD_SYNC_STATE_H

#include "sync/address/addresses.h"
#include "sync/trust/policy.h"
#include "sync/wire/keys.h"

#define XML_DECLARATION "<?xml version=\"1.0\" encoding=\"UTF-8\"?>"

#define NO_SIGNER "no signer is configured for its source"

/* The sourceId of the tombstone that tells of a promotion. */
#define PROMOTION_ID "lostd:primary"
/* Declared on a plain pull, it says that the sender can take pages. */
#define PAGES_PREFIX "lostd-pages"
/* For XML from our own store, which was held to the limits of its time when it came. */
#define STORED_XML_LIMITS ((const struct xml_limits){INT32_MAX, INT32_MAX, INT32_MAX, true})

enum { STORE_RETRY_PAUSE = 5000 };

/* A change that is on its way to a peer. */
struct change {
    uint64_t sequence;
    const char *source, *source_id;
    enum { CHANGE_WAITING, CHANGE_SENT, CHANGE_DONE, CHANGE_REFUSED } state;
    bool is_unwanted; /* refused, as a source that the peer has no use for */
    bool repeated;    /* a deletion that has met notDeleted before */
};

/* One kind of request to a peer, of which one is under way at a time. */
struct channel {
    uint64_t message; /* in flight, or 0 */
    int64_t due;      /* steady */
    unsigned failures;
    int64_t last_success;
};

/* What a peer last said of itself. */
struct summary {
    struct PACKED {
        uint64_t epoch;    /* changes when its store may have lost records */
        uint64_t started;  /* tells one of its processes from the next */
        uint64_t sequence; /* of its store's last change */
        uint64_t held, rejected;
    } kept;       /* in the store */
    bool known;   /* it is a lostd that sends summaries, and so takes pages */
    bool filling; /* it waits for its first fill */
    bool partial; /* and is a replica, so that its own records are incomplete */
};

/* A pull that may take several pages. */
struct pulling {
    uint8_t from[LOST_KEY_SIZE];
    bool paged;
    size_t listed;                           /* bytes, in the last request */
    struct error missed, refusal, too_large; /* an empty message: none */
};

struct peer {
    const struct sync_peer_settings *settings;
    struct channel push, pull, ask, inventory, addresses;

    bool loaded;     /* `cursor`, `refill` and `refused` have been read from the store */
    uint64_t cursor; /* every change up to here is acknowledged, refused, or in `window` */
    uint64_t refill; /* up to here, it is also sent the records that came from it */
    struct arena arena;
    struct change *window;
    size_t window_count;
    size_t span;        /* how many changes the next push may hold */
    unsigned rebuffs;   /* lone changes of this window refused in a row, without being named */
    bool from_start;    /* it has been pushed every record since we started */
    struct buf refused; /* sequences, as uint64_t, to be offered again */
    int64_t retry_due, retry_pause;
    int64_t pending_since; /* steady; 0 while the window is empty */

    struct pulling pulling;
    size_t pull_listing_size; /* of a page; 0 unless the peer has shown what it takes */
    bool pull_again;          /* at once, and from the first page */
    bool pull_unpaged;        /* it has answered, and knows no pages */

    struct address_transfer transfer;
    struct summary summary;
    struct instant asked; /* for its summary */
    uint8_t inventory_from[LOST_KEY_SIZE];
    bool inventory_wanted;
    bool fill_awaits_addresses, fill_by_push; /* it has offered all else; and by which means */

    char name[256]; /* outlives the settings, across a reload */
    int64_t last_received;
    struct error last_error;
    int64_t not_before; /* steady: by its Retry-After */
    uint64_t messages_sent, messages_received, records_accepted, records_refused;
    bool has_ignored_ours;     /* a change that it has acknowledged, and has not taken */
    struct error last_refusal; /* see sync_peer_status */
};

/* A store value, such as a signature, that was made during a read and is yet to be saved. */
struct deferred {
    const char *key;
    struct str value;
};

struct sync {
    struct store *store;
    struct store_reader *reader;
    struct xml_parser *parser;
    struct sync_policy *policy;
    const struct sync_settings *settings;
    struct xml_limits limits; /* those of the settings, keeping all that a signature covers */
    sync_sender *send;
    void *context;
    struct instant now;
    struct peer *peers;
    size_t peer_count;
    uint64_t last_message;
    uint64_t announced, signed_up_to; /* sequences that have been looked at */
    uint64_t announced_generation;
    bool must_announce, had_addresses, key_checked;
    int64_t announce_due;              /* steady; after a failure */
    bool judged;                       /* the stored records follow the present signers */
    bool trust_noted, must_note_trust; /* whether the store says so; whether it soon should */
    bool summaries_loaded;
    int64_t started;
    int64_t judge_due, epoch_due, diversions_due; /* steady; after a failure */
    uint64_t areas_generation; /* in which the diverted areas were last looked at */
    int64_t areas_end;         /* of the first of them to end */
    uint64_t fill_checked;     /* the sequence up to which no import was found */
    struct addresses addresses;
    struct arena deferred_arena;
    struct deferred *deferred;
    size_t deferred_count;
};

/* deferred.c */
bool deferred_put(struct sync *sync, const char *key, struct str value); /* copies both */
void deferred_save(struct sync *sync);

/* selection.c */
typedef bool selection_test(const struct store_record *record, const void *context);

struct selection {
    const char *source;
    selection_test *test;
    const void *context;
    struct arena arena; /* the caller frees it */
    const char **ids;
    size_t count;
};

bool selection_make(struct store_reader *reader, struct selection *selection, struct error *error);
bool forget_records(struct store_writer *writer, const char *source, selection_test *test,
                    uint64_t *count, struct error *error);

/* outgoing.c: what a peer may have, and in which bytes. */

/* A NULL peer is a stranger, when pulls are open. */
bool outgoing_is_shared(const struct sync *sync, const struct sync_peer_settings *peer,
                        const struct store_record *record);
/* Appends the signed mapping. Call deferred_save after the read has ended. */
bool outgoing_write(struct sync *sync, const struct sync_peer_settings *peer,
                    const struct store_record *record, struct buf *out, struct error *error);
/* A peer's record as it was signed; empty if that is missing. */
struct str outgoing_wire(struct store_reader *reader, struct arena *arena,
                         const struct store_record *record);
/* Signs some of our records ahead of the first pull. True if there are more. */
bool outgoing_prepare(struct sync *sync);
/* Keeps a peer's record as it was signed, for relaying. */
bool outgoing_keep(struct store_writer *writer, struct arena *arena,
                   const struct lost_mapping *mapping, struct str wire, struct error *error);
/* Whether a peer's record is kept without a signature. */
bool outgoing_is_unsigned(struct sync *sync, struct store_reader *reader,
                          const struct store_record *record);
bool outgoing_is_kept(struct store_reader *reader, struct arena *arena,
                      const struct lost_mapping *mapping, struct str wire);

/* identity.c */
#define ANNOUNCEMENT_PREFIX "coverage:"
bool coverage_has_id(const char *source_id);
bool promotion_is_marker(const struct sync *sync, const struct lost_mapping *mapping);
/* The lastUpdated for a record of ours that follows `previous`. */
int64_t republish_time(int64_t now, int64_t previous);
/* Whether we are known to be the primary: by the last promotion, or else by a restored backup. */
bool promotion_is_ours(const struct sync *sync, struct store_reader *reader);

/* coverage.c */

/* Whether it is our announcement for a server that we only take to be our child. */
bool coverage_is_adopted(const char *source_id);
bool coverage_is_wanted(const struct sync *sync);
bool coverage_is_ours(const struct store_record *record);
/* Whether a peer's record goes into our coverage instead of being relayed beside it. */
bool coverage_replaces(const struct sync *sync, const struct store_record *record);
/* Brings our coverage up to date with our data. */
void coverage_update(struct sync *sync);

/* coverage_child.c */
/* Outside a read: what a peer's reply to a push has shown about its signer for `source`. */
void coverage_child_note(struct sync *sync, const struct peer *parent, const char *source,
                         bool has_signer);
/* During a read: whether our coverage takes in that of `source`, which is still relayed too. */
bool coverage_child_covers(const struct sync *sync, const char *source);

/* key_rollover.c */
void key_rollover_check(struct sync *sync);

/* republish.c */
/*
 * Makes the record of our name ours, and later than `after` too. One that is not held becomes a
 * tombstone. `dataset` (may be NULL) is for a record that has none.
 */
bool republish_record(const struct sync *sync, struct store_writer *writer, const char *id,
                      const char *dataset, int64_t after, struct error *error);
bool republish_some(const struct sync *sync, struct store_writer *writer, selection_test *test,
                    const void *context, uint64_t *count, struct error *error);
bool republish_all(const struct sync *sync, struct store_writer *writer, uint64_t *count,
                   struct error *error);

/* trust.c */
void trust_tick(struct sync *sync);
/* With any record that is accepted: notes which signers the store has been judged by. */
bool trust_note(const struct sync *sync, struct store_writer *writer, struct error *error);

/* diversion.c */
void diversion_tick(struct sync *sync);
/* For the journal's entry. `what` goes before `from`. */
void diversion_describe(struct store_writer *writer, const char *what,
                        const struct lost_diversion *diversion);

/* area_diversion.c: false after a failure. */
bool area_diversion_tick(struct sync *sync);

/* fill.c */
struct fill_outcome {
    const char *missed;  /* why a record that we need has not come, or NULL */
    const char *refusal; /* why some other record has not, or NULL */
    bool by_push;
};

bool fill_is_pending(const struct sync *sync);         /* during a read */
bool fill_is_partial_replica(const struct sync *sync); /* during a read */
/* Before a peer's records are put: an empty store stays unready when it is no longer empty. */
bool fill_begin(struct sync *sync, struct store_writer *writer, struct error *error);
bool fill_restart(struct sync *sync, struct store_writer *writer, struct error *error);
bool fill_end(struct store_writer *writer, struct error *error);
/* The peer has offered all that it has. */
void fill_conclude(struct sync *sync, struct peer *peer, const struct fill_outcome *outcome);

void fill_tick(struct sync *sync);

/* epoch.c */
int64_t epoch_of(struct store_reader *reader);
/* Makes every peer send us all its records again. */
bool epoch_renew(struct sync *sync, struct store_writer *writer, struct error *error);

/* summary.c */
void summary_prepare(struct sync *sync);
/* During a read. A NULL peer is a stranger. */
void summary_write(const struct sync *sync, const struct peer *peer, struct buf *out);
/* Outside a read: takes up the summary that a lostd would have put here. False if there is none. */
bool summary_read(struct sync *sync, struct peer *peer, const struct xml_node *message);

/* page.c */

/* What one side holds of a record. */
struct version {
    const char *source, *source_id;
    int64_t last_updated;
    uint64_t checksum; /* of the boundary of a server's own coverage; otherwise 0 */
    bool deleted;
    bool differs; /* from ours, even if it has the same time */
};

uint64_t number_of(const struct xml_node *node, const char *name); /* 0 if there is none */
/* How many bytes to ask for in a page, and how many to send for such a request. */
size_t page_size(const struct sync *sync);
size_t page_size_asked(const struct sync *sync, const struct xml_node *request);
void page_write_digest(struct buf *out, const char *name, const uint8_t digest[LOST_KEY_SIZE]);
bool page_read_digest(const struct xml_node *node, const char *name, uint8_t digest[LOST_KEY_SIZE]);
/* Moves `from` to the page after this one, or returns false and moves it to the first. */
bool page_advance(const struct xml_node *page, uint8_t from[LOST_KEY_SIZE]);
uint64_t version_checksum(const struct lost_boundary *boundary);
struct version version_of(const struct store_record *record);
void version_write(struct buf *out, const char *element, const struct version *version);
bool version_read(struct arena *arena, const struct xml_node *node, struct version *version,
                  struct error *error);

/* divergence.c */
/* During a read, and followed by deferred_save: the peer has shown that it holds this. */
void divergence_weigh(struct sync *sync, struct peer *peer, const struct version *theirs);
uint64_t divergence_count(const struct sync *sync, const struct peer *peer); /* during a read */
/* Before a new inventory. */
void divergence_forget(struct sync *sync, const struct peer *peer);
/*
 * offer.c, inventory.c: during a read, each appends the content of a getMappingsResponse. A NULL
 * peer is a stranger. The error's code is a lost_code, or 0 for an internal error.
 */
typedef bool pull_server(struct sync *sync, struct peer *peer, struct arena *arena,
                         const struct xml_node *request, struct buf *out, struct error *error);
pull_server offer_all, offer_page, inventory_serve;
/* address_channel.c: the same, but outside a read. */
pull_server address_channel_serve;

/* receive.c: judging and applying what a peer sent. */

enum fate {
    FATE_ACCEPTED,
    FATE_KNOWN,   /* we have this very record */
    FATE_IGNORED, /* out of date, filtered out, or turned down before */
    FATE_REFUSED,
    FATE_NOT_DELETED,
    FATE_HELD,
    FATE_DROPPED, /* sound, but part of a push that failed */
};

struct item {
    struct lost_mapping mapping;
    const struct xml_node *node;
    struct str wire;
    bool is_signed, replaces;
    const char *clipped; /* where, if only `permitted` counts; or NULL */
    struct lost_boundary permitted;
    bool follows_addition; /* an earlier item of the message adds the same record */
    enum fate fate;
    enum lost_code code; /* of a refusal */
    bool lacks_signer;
    int64_t outranked_by; /* the lastUpdated of the version that is held instead, or 0 */
    const char *dataset;  /* of a record under our own name, if the sender has said; or NULL */
    const char *reason;
};

struct delivery {
    struct sync *sync;
    struct arena *arena;
    struct peer *peer;
    bool whole;           /* a push: all or nothing */
    const char *approval; /* the identifier under which it was held, once approved */
    struct item *items;
    size_t count;
    uint64_t given_up; /* our own records, to a replica that was promoted */
};

/* Gives each mapping in `message` its fate. False if nothing could be applied at all. */
bool receive(struct delivery *delivery, const struct xml_node *message, struct error *error);
void receive_refuse(struct delivery *delivery, struct item *item, enum lost_code code,
                    const char *reason);

/* authenticate.c: refuses each accepted item that its signer has not signed, or may not say. */
void authenticate_all(struct delivery *delivery);

/* promotion.c */

/* After a restore: notes whether the backup is that of a primary. */
bool promotion_note_restore(const struct sync *sync, struct store_writer *writer,
                            struct error *error);
/* Whether there is a record under our own name, other than our coverage. */
bool promotion_holds_data(const struct sync *sync, struct store_reader *reader);
/* Before anything is applied: steps down if the delivery tells of a later promotion. */
bool promotion_follow(struct delivery *delivery, struct store_writer *writer, struct error *error);
/*
 * During a read: names the dataset of the message's record number `index`, for a later promotion.
 */
void promotion_write_dataset(const struct sync *sync, const struct store_record *record,
                             size_t index, struct buf *out);
void promotion_read_datasets(struct delivery *delivery, const struct xml_node *message);

/* carry.c: what a primary that steps down hands to the new one. */

bool carry_prepare(struct sync *sync, struct store_writer *writer, struct error *error);
/* Once it has been filled again. */
bool carry_end(struct store_writer *writer, struct error *error);
/* At a promotion: the diversions in force are ours to end, and none of them is carried over. */
bool carry_note_known(struct store_writer *writer, struct error *error);
void carry_write(const struct sync *sync, const struct peer *peer,
                 struct buf *out); /* during a read */
void carry_read(struct sync *sync, const struct peer *peer,
                const struct xml_node *summary); /* outside one */

/* own_copy.c: copies of what we hold. */

/* Whether both differ in nothing but lastUpdated and spelling. */
bool own_copy_says_the_same(const struct store_record *held, const struct lost_mapping *mapping);
/* During a read: whether the item is our own record `held`, as it is or as it once was. */
bool own_copy_is_true(const struct delivery *delivery, const struct item *item,
                      const struct store_record *held, struct error *error);
/* Lets own_copy_is_true know the present signing key after it has been replaced. */
bool own_copy_keep_certificate(const struct sync *sync, struct store_writer *writer,
                               struct error *error);
bool own_copy_has_certificate(const struct sync *sync); /* during a read */

/* approval.c: unusual changes wait for the operator (RFC 6739 section 9). */

/*
 * Marks one version of a record as waiting, or, followed by its change's identifier, as rejected.
 */
struct PACKED approval_mark {
    int64_t last_updated;
    uint8_t deleted;
};

/* A held or rejected change, from the store. Its strings point into `value`. */
struct sync_approval approval_read(struct str value, struct str *message);
/* Whether this very change is waiting, or was rejected. */
bool approval_has_seen(struct store_reader *reader, struct arena *arena,
                       const struct lost_mapping *mapping);
/* Before anything is applied: stores the unusual items for approval, and marks them held. */
bool approval_hold(struct delivery *delivery, struct store_writer *writer, struct error *error);
bool approval_release(struct delivery *delivery, struct store_writer *writer, struct error *error);
bool approval_list(struct sync *sync, struct arena *arena, struct sync_status *status);
/* A version that is applied settles any earlier one that waits or was rejected. */
bool approval_supersede(struct delivery *delivery, struct store_writer *writer,
                        const struct lost_mapping *mapping, struct error *error);
bool approval_forget(struct sync *sync, struct store_writer *writer, const char *source,
                     struct error *error);

struct approval_counts {
    uint64_t held, rejected;
};

/* The records that came from this peer. */
struct approval_counts approval_count(struct store_reader *reader, const char *peer);

/* approval_rules.c */
/* Why the accepted item needs approval, or NULL. */
const char *approval_rules_change(struct delivery *delivery, struct store_reader *reader,
                                  const struct item *item);
/* Why the deletions of this source need approval, or NULL. */
const char *approval_rules_deletions(struct delivery *delivery, struct store_reader *reader,
                                     const char *source);
/* Remembers for a while where a record led, if its successor gives up any of its area. */
bool approval_rules_note_loss(struct delivery *delivery, struct store_writer *writer,
                              const struct store_record *record,
                              const struct lost_mapping *successor, struct error *error);
bool approval_rules_forget_old(struct delivery *delivery, struct store_writer *writer,
                               struct error *error);

/* progress.c */
void progress_load(struct sync *sync, struct peer *peer); /* during a read */
bool progress_put(struct sync *sync, struct peer *peer, struct store_writer *writer,
                  struct error *error);
void progress_save(struct sync *sync, struct peer *peer);
/* The sequence up to which the peer is known to have taken every change. */
uint64_t progress_acknowledged(const struct sync *sync, struct store_reader *reader,
                               const struct peer *peer);

/* peers.c */
struct peer *peer_named(struct sync *sync, const char *name);
void peer_send(struct sync *sync, struct peer *peer, struct channel *channel, struct str body);
void peer_succeeded(struct sync *sync, struct peer *peer, struct channel *channel);
void peer_failed(struct sync *sync, struct peer *peer, struct channel *channel, const char *reason);
/* What an <errors> reply says; `cause` is its first element, or NULL. */
const char *peer_complaint(struct arena *arena, const struct xml_node *root,
                           const struct xml_node **cause);

/* The channels, each in the file of its name. A tick is true if there is more to do at once. */
typedef bool channel_tick(struct sync *sync, struct peer *peer);
typedef void channel_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                           const struct xml_node *root);
typedef void channel_failure(struct sync *sync, struct peer *peer, const char *reason,
                             bool too_large);
channel_tick push_tick, pull_tick, summary_tick, inventory_tick, address_channel_tick;
channel_reply push_on_reply, pull_on_reply, summary_on_reply, inventory_on_reply,
    address_channel_on_reply;
channel_failure push_on_failure, pull_on_failure, summary_on_failure, inventory_on_failure,
    address_channel_on_failure;

/* Forgets what is in progress; with `everything`, also what the peer has acknowledged. */
void push_restart(struct peer *peer, bool everything);
/* As push_restart with `everything`, in a way that outlasts a restart of ours. */
bool push_start_over(struct sync *sync, struct peer *peer, struct store_writer *writer,
                     struct error *error);
size_t push_refused(const struct peer *peer);
/* During a read: whether the peer has taken every record that it is to have. */
bool push_is_drained(const struct sync *sync, const struct peer *peer);

#endif
