/* The state that the files of sync/ share. */
#ifndef LOSTD_SYNC_STATE_H
#define LOSTD_SYNC_STATE_H

#include "keys.h"
#include "policy.h"

#define XML_DECLARATION "<?xml version=\"1.0\" encoding=\"UTF-8\"?>"
/* The first release knows this refusal by its words alone, so they must not change. */
#define NO_SIGNER "no signer is configured for its source"

/* A change that is on its way to a peer. */
struct change {
    uint64_t sequence;
    const char *source, *source_id;
    enum { CHANGE_WAITING, CHANGE_SENT, CHANGE_DONE, CHANGE_REFUSED } state;
    bool repeated; /* a deletion that has met notDeleted before */
};

/* One direction of traffic with a peer. */
struct channel {
    uint64_t message; /* in flight, or 0 */
    int64_t due;      /* steady */
    unsigned failures;
    int64_t last_success;
};

struct peer {
    const struct sync_peer_settings *settings;
    struct channel push, pull;

    bool loaded;     /* `cursor`, `refill` and `refused` have been read from the store */
    uint64_t cursor; /* every change up to here is acknowledged, refused, or in `window` */
    uint64_t refill; /* up to here, it is also sent the records that came from it */
    struct arena arena;
    struct change *window;
    size_t window_count;
    size_t span;        /* how many changes the next push may hold */
    unsigned rebuffs;   /* lone changes of this window refused in a row, without being named */
    struct buf refused; /* sequences, as uint64_t, to be offered again */
    int64_t retry_due, retry_pause;
    int64_t pending_since; /* steady; 0 while the window is empty */

    char name[256]; /* outlives the settings, across a reload */
    int64_t last_received;
    struct error last_error;
    uint64_t messages_sent, messages_received, records_accepted, records_refused;
};

/* A store value, such as a signature, that was made during a read and is yet to be saved. */
struct fresh_value {
    const char *key;
    struct str value;
};

struct sync {
    struct store *store;
    struct store_reader *reader;
    struct xml_parser *parser;
    struct sync_policy *policy;
    const struct sync_settings *settings;
    sync_sender *send;
    void *context;
    struct instant now;
    struct peer *peers;
    size_t peer_count;
    uint64_t last_message;
    uint64_t announced, signed_up_to; /* sequences that have been looked at */
    uint64_t announced_generation;
    bool must_announce, had_addresses, key_checked;
    int64_t announce_due; /* steady; after a failure */
    struct arena fresh_arena;
    struct fresh_value *fresh;
    size_t fresh_count;
};

/* Commits if `ok`, and otherwise aborts. A NULL writer is one that could not begin. */
static inline bool finish_write(struct store_writer *writer, bool ok, struct error *error)
{
    if (writer && !ok)
        store_write_abort(writer);
    return writer && ok && store_write_commit(writer, error);
}

/* outgoing.c: what a peer may have, and in which bytes. */

/* A NULL peer is a stranger, when pulls are open. */
bool outgoing_is_shared(const struct sync *sync, const struct sync_peer_settings *peer,
                        const struct store_record *record);
/* Appends the signed mapping. Call outgoing_save after the read has ended. */
bool outgoing_write(struct sync *sync, const struct sync_peer_settings *peer,
                    const struct store_record *record, struct buf *out, struct error *error);
void outgoing_save(struct sync *sync);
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

/* coverage.c */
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
/* The lastUpdated for a record of ours that follows `previous`. */
int64_t key_rollover_time(int64_t now, int64_t previous);
void key_rollover_check(struct sync *sync);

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
    struct str wire;
    bool is_signed, replaces;
    bool follows_addition; /* an earlier item of the message adds the same record */
    enum fate fate;
    enum lost_code code; /* of a refusal */
    bool lacks_signer;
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
};

/* Gives each mapping in `message` its fate. False if nothing could be applied at all. */
bool receive(struct delivery *delivery, const struct xml_node *message, struct error *error);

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

/* Whether this very change is waiting, or was rejected. */
bool approval_has_seen(struct store_reader *reader, struct arena *arena,
                       const struct lost_mapping *mapping);
/* Before anything is applied: stores the unusual items for approval, and marks them held. */
bool approval_hold(struct delivery *delivery, struct store_writer *writer, struct error *error);
bool approval_release(struct delivery *delivery, struct store_writer *writer, struct error *error);
bool approval_list(struct sync *sync, struct arena *arena, struct sync_status *status);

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

/* peers.c */
struct peer *peer_named(struct sync *sync, const char *name);
void peer_send(struct sync *sync, struct peer *peer, struct channel *channel, struct str body);
void peer_succeeded(struct sync *sync, struct peer *peer, struct channel *channel);
void peer_failed(struct sync *sync, struct peer *peer, struct channel *channel, const char *reason);
/* What an <errors> reply says; `cause` is its first element, or NULL. */
const char *peer_complaint(struct arena *arena, const struct xml_node *root,
                           const struct xml_node **cause);

/* push.c, pull.c: true from a tick if there is more to do at once. */
bool push_tick(struct sync *sync, struct peer *peer);
void push_on_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                   const struct xml_node *root);
void push_on_failure(struct sync *sync, struct peer *peer, const char *reason, bool too_large);
/* Forgets what is in progress; with `everything`, also what the peer has acknowledged. */
void push_restart(struct peer *peer, bool everything);
void pull_tick(struct sync *sync, struct peer *peer);
void pull_on_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                   const struct xml_node *root);

#endif
