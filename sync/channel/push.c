/* Pushing our changes to a peer (RFC 6739 section 5.1). */
#include "sync/state.h"

#include <strings.h>

enum {
    WINDOW_MAX = 1000,
    TRAILER_MAX = 640, /* one more dataset, the summary and the end tag */
    SCAN_MAX = 20000,
    REBUFFS_MAX = 3,
    RETRY_FIRST = 30000,
    RETRY_LONGEST = 3600000,
};

/* Marks a refused sequence whose record is offered again, but whose refusal is no fault. */
#define UNWANTED (UINT64_C(1) << 63)

struct scan {
    struct sync *sync;
    struct peer *peer;
    size_t seen;
    uint64_t wanted; /* of a look-up by sequence */
};

static void clear_window(struct peer *peer)
{
    arena_reset(&peer->arena);
    peer->window = NULL;
    peer->window_count = 0;
    peer->rebuffs = 0;
}

void push_restart(struct peer *peer, bool everything)
{
    clear_window(peer);
    buf_clear(&peer->refused);
    peer->loaded = peer->from_start = everything;

    peer->cursor = 0;
    peer->refill = everything ? UINT64_MAX : 0;
    peer->span = WINDOW_MAX;
    peer->push.message = 0;
    peer->push.due = peer->retry_due = 0;
    peer->retry_pause = RETRY_FIRST;
}

bool push_start_over(struct sync *sync, struct peer *peer, struct store_writer *writer,
                     struct error *error)
{
    push_restart(peer, true);
    return progress_put(sync, peer, writer, error);
}

size_t push_refused(const struct peer *peer)
{
    size_t count = 0;
    for (size_t at = 0; at + sizeof(uint64_t) <= peer->refused.len; at += sizeof(uint64_t)) {
        uint64_t sequence;
        memcpy(&sequence, peer->refused.data + at, sizeof(sequence));
        count += !(sequence & UNWANTED);
    }
    return count;
}

bool push_is_drained(const struct sync *sync, const struct peer *peer)
{
    return peer->settings->push && peer->loaded && peer->window_count == 0 &&
           push_refused(peer) == 0 && peer->cursor >= store_last_sequence(sync->reader);
}

static bool is_news(const struct sync *sync, const struct peer *peer,
                    const struct store_record *record)
{
    bool from_there = strcmp(record->peer, peer->name) == 0 && record->sequence > peer->refill;
    bool its_own = *record->peer && strcmp(record->source, peer->name) == 0 &&
                   strcmp(peer->name, sync->settings->name) != 0;
    return !from_there && !its_own && outgoing_is_shared(sync, peer->settings, record);
}

static bool enqueue(struct scan *scan, const struct store_record *record)
{
    struct peer *peer = scan->peer;
    if (!is_news(scan->sync, peer, record))
        return true;
    struct change change = {record->sequence, arena_strdup(&peer->arena, record->source),
                            arena_strdup(&peer->arena, record->source_id), CHANGE_WAITING};
    struct change *slot = change.source && change.source_id
                              ? ARENA_PUSH(&peer->arena, peer->window, peer->window_count)
                              : NULL;
    if (slot)
        *slot = change;
    return slot != NULL;
}

static bool enqueue_next(void *context, const struct store_record *record)
{
    struct scan *scan = context;
    if (!enqueue(scan, record))
        return false;
    scan->peer->cursor = record->sequence;
    return scan->peer->window_count < WINDOW_MAX && ++scan->seen < SCAN_MAX;
}

/* A record that has changed again since is found under its new sequence instead. */
static bool enqueue_wanted(void *context, const struct store_record *record)
{
    struct scan *scan = context;
    if (record->sequence == scan->wanted)
        (void)enqueue(scan, record);
    return false;
}

/* True if the scan stopped short of the end. */
static bool fill_window(struct sync *sync, struct peer *peer)
{
    struct scan scan = {sync, peer};
    clear_window(peer);
    if (!peer->loaded)
        progress_load(sync, peer);
    if (peer->refill == UINT64_MAX)
        peer->refill = store_last_sequence(sync->reader);
    if (peer->refused.len > 0 && sync->now.steady >= peer->retry_due) {
        for (size_t at = 0; at + sizeof(scan.wanted) <= peer->refused.len;
             at += sizeof(scan.wanted)) {
            memcpy(&scan.wanted, peer->refused.data + at, sizeof(scan.wanted));
            scan.wanted &= ~UNWANTED;
            store_each_since(sync->reader, scan.wanted - 1, enqueue_wanted, &scan);
        }
        buf_clear(&peer->refused);
        if (peer->retry_due && peer->retry_pause < RETRY_LONGEST)
            peer->retry_pause *= 2;
        /* New changes get a window of their own, so as not to be put off with these. */
        if (peer->window_count > 0)
            return true;
    }
    store_each_since(sync->reader, peer->cursor, enqueue_next, &scan);
    /* The last changes may have been to records that were removed since. */
    if (peer->window_count == 0 && scan.seen < SCAN_MAX && !peer->arena.failed)
        peer->cursor = store_last_sequence(sync->reader);
    return scan.seen >= SCAN_MAX;
}

static void mark_refused(struct peer *peer, struct change *change, const char *reason)
{
    change->state = CHANGE_REFUSED;
    error_set(&peer->last_error, "%s of %s is refused: %s", change->source_id, change->source,
              reason);
    log_record("audit", "peer %s refused our change: source=%s sourceId=%s: %s", peer->name,
               change->source, change->source_id, reason);
}

/* False if the batch is full. One record always fits, however large. */
static bool add_to_batch(struct sync *sync, struct peer *peer, struct change *change,
                         struct buf *body, struct buf *datasets, size_t *count)
{
    struct store_record record;
    struct error error;
    size_t before = body->len;
    if (!store_find(sync->reader, change->source, change->source_id, &record) ||
        record.sequence != change->sequence) {
        change->state = CHANGE_DONE;
    } else if (!outgoing_write(sync, peer->settings, &record, body, &error)) {
        mark_refused(peer, change, error.message);
    } else if (*count > 0 && body->len + datasets->len + TRAILER_MAX > sync->settings->batch_size) {
        body->len = before;
        return false;
    } else {
        if (peer->settings->share_mappings)
            promotion_write_dataset(sync, &record, *count, datasets);
        change->state = CHANGE_SENT;
        ++*count;
    }
    return *count < peer->span;
}

static size_t count_state(const struct peer *peer, unsigned state)
{
    size_t count = 0;
    for (size_t i = 0; i < peer->window_count; i++)
        count += peer->window[i].state == state;
    return count;
}

static void settle_sent(struct peer *peer, bool done)
{
    for (size_t i = 0; i < peer->window_count; i++) {
        if (peer->window[i].state == CHANGE_SENT)
            peer->window[i].state = done ? CHANGE_DONE : CHANGE_WAITING;
    }
}

static void close_window_if_done(struct sync *sync, struct peer *peer)
{
    if (peer->window_count == 0 || count_state(peer, CHANGE_WAITING) > 0)
        return;
    /* What was put off untried must not always queue behind the same bad records. */
    size_t start = peer->push.failures > 0 ? (size_t)sync->now.steady % peer->window_count : 0;
    for (size_t i = 0; i < peer->window_count; i++) {
        const struct change *change = &peer->window[(start + i) % peer->window_count];
        if (change->state != CHANGE_REFUSED)
            continue;
        buf_add(&peer->refused,
                &(uint64_t){change->sequence | (change->is_unwanted ? UNWANTED : 0)},
                sizeof(uint64_t));
        peer->retry_due = sync->now.steady + peer->retry_pause;
    }
    if (peer->refused.len == 0)
        peer->retry_pause = RETRY_FIRST;
    progress_save(sync, peer);
    clear_window(peer);
}

bool push_tick(struct sync *sync, struct peer *peer)
{
    if (!peer->settings->push || !peer->settings->url || peer->push.message ||
        sync->now.steady < peer->push.due || !store_read_begin(sync->reader, NULL))
        return false;
    bool more = peer->window_count == 0 && fill_window(sync, peer);
    struct buf body = {0}, datasets = {0};
    struct error error = {.message = "out of memory"};
    size_t count = 0;
    buf_puts(&body, XML_DECLARATION "<pushMappings xmlns=\"" LOST_SYNC_NS "\">");
    for (size_t i = 0; i < peer->window_count; i++) {
        if (peer->window[i].state == CHANGE_WAITING &&
            !add_to_batch(sync, peer, &peer->window[i], &body, &datasets, &count))
            break;
    }
    buf_add_str(&body, buf_str(&datasets));
    body.failed |= datasets.failed;
    buf_free(&datasets);
    if (count > 0)
        summary_write(sync, peer, &body);
    buf_puts(&body, "</pushMappings>");
    bool ok = store_read_end(sync->reader, &error) && !body.failed && !peer->arena.failed;
    deferred_save(sync);
    if (peer->window_count == 0 && !more)
        peer->pending_since = 0;
    else if (!peer->pending_since)
        peer->pending_since = sync->now.steady;

    if (!ok) {
        push_restart(peer, false);
        peer_failed(sync, peer, &peer->push, error.message);
    } else if (count > 0) {
        peer_send(sync, peer, &peer->push, buf_str(&body));
    } else if (peer->window_count > 0) {
        close_window_if_done(sync, peer);
        more = true;
    }
    buf_free(&body);
    return ok && more;
}

/*
 * A lostd takes the deletion at the second try, and then has a tombstone against late copies.
 * Any other peer does not have the record, which is all that the deletion wanted.
 */
static void settle_not_deleted(struct change *change)
{
    change->state = change->repeated ? CHANGE_DONE : CHANGE_WAITING;
    change->repeated = true;
}

static void settle_refused(struct sync *sync, struct peer *peer, struct change *change,
                           const struct xml_node *refusal)
{
    const char *message = xml_attribute(refusal, "message");
    struct error reason;
    error_set(&reason, "%s", message ? message : "no reason given");
    if (xml_child(refusal, LOST_OWN_NS, "noSigner")) {
        coverage_child_note(sync, peer, change->source, false);
        change->is_unwanted =
            strcmp(change->source, sync->settings->name) != 0 && !peer->settings->share_mappings;
    }
    change->is_unwanted |=
        strcmp(change->source, sync->settings->name) == 0 && coverage_is_adopted(change->source_id);
    if (change->is_unwanted) {
        change->state = CHANGE_REFUSED;
        log_at(LOG_INFO, "sync: peer %s does not want %s of %s: %s", peer->name, change->source_id,
               change->source, reason.message);
        return;
    }
    mark_refused(peer, change, reason.message);
}

/* Settles the changes that the reply names; returns how many those were. */
static size_t settle_named(struct sync *sync, struct peer *peer, const struct xml_node *cause,
                           bool not_deleted)
{
    size_t named = 0;
    for (const struct xml_node *node = xml_first(cause); node; node = xml_next(node)) {
        const char *source = xml_attribute(node, "source");
        const char *source_id = xml_attribute(node, "sourceId");
        for (size_t i = 0; source && source_id && i < peer->window_count; i++) {
            struct change *change = &peer->window[i];
            if (change->state != CHANGE_SENT || strcmp(change->source_id, source_id) != 0 ||
                strcasecmp(change->source, source) != 0)
                continue;
            named++;
            if (not_deleted)
                settle_not_deleted(change);
            else
                settle_refused(sync, peer, change, node);
        }
    }
    return named;
}

/* The peer dislikes the source, or us, rather than a record: trying each would be a flood. */
static void put_off(struct sync *sync, struct peer *peer, const char *source, const char *reason)
{
    for (size_t i = 0; i < peer->window_count; i++) {
        struct change *change = &peer->window[i];
        if (change->state != CHANGE_WAITING || strcmp(change->source, source) != 0)
            continue;
        change->state = CHANGE_REFUSED;
        peer->retry_pause = RETRY_FIRST; /* it may be a good one */
    }
    peer->rebuffs = 0;
    peer_failed(sync, peer, &peer->push, reason);
}

/* A peer that does not say which record it dislikes is given half as many, until one is left. */
static void narrow_down(struct sync *sync, struct peer *peer, const char *reason)
{
    size_t sent = count_state(peer, CHANGE_SENT);
    peer->span = sent > 1 ? sent / 2 : 1;
    for (size_t i = 0; sent == 1 && i < peer->window_count; i++) {
        if (peer->window[i].state != CHANGE_SENT)
            continue;
        mark_refused(peer, &peer->window[i], reason);
        if (++peer->rebuffs >= REBUFFS_MAX)
            put_off(sync, peer, peer->window[i].source, reason);
    }
}

void push_on_failure(struct sync *sync, struct peer *peer, const char *reason, bool too_large)
{
    if (too_large)
        narrow_down(sync, peer, reason);
    else
        peer_failed(sync, peer, &peer->push, reason);
    settle_sent(peer, false);
    close_window_if_done(sync, peer);
}

static bool was_sent_as_it_is(const struct peer *peer, const struct store_record *record)
{
    for (size_t i = 0; i < peer->window_count; i++) {
        if (peer->window[i].sequence == record->sequence)
            return peer->window[i].state == CHANGE_SENT;
    }
    return false;
}

/* A late copy is normal when relaying; one of our own means that the peer will stay different. */
static void note_ignored(struct sync *sync, struct peer *peer, const struct xml_node *node)
{
    const char *source = xml_attribute(node, "source");
    const char *message = xml_attribute(node, "message");
    const char *time = xml_attribute(node, "held");
    struct version theirs = {source, xml_attribute(node, "sourceId"), sync->now.wall,
                             .differs = true};
    struct store_record ours;
    if (!source || !theirs.source_id || !message || strcmp(source, sync->settings->name) != 0)
        return;
    log_at(LOG_WARNING, "sync: peer %s ignored our record %s: %s", peer->name, theirs.source_id,
           message);
    if (!store_find(sync->reader, source, theirs.source_id, &ours) ||
        !was_sent_as_it_is(peer, &ours))
        return;
    peer->has_ignored_ours = true;
    if (!lost_parse_time(time, &theirs.last_updated))
        return;
    peer->inventory_wanted = true;
    divergence_weigh(sync, peer, &theirs);
}

static void note_clipped(const struct peer *peer, const struct xml_node *node)
{
    const char *source = xml_attribute(node, "source"), *id = xml_attribute(node, "sourceId"),
               *message = xml_attribute(node, "message");
    if (source && id && message)
        log_record("audit", "peer %s clipped our change: source=%s sourceId=%s: %s", peer->name,
                   source, id, message);
}

static void read_acknowledgement(struct sync *sync, struct peer *peer, const struct xml_node *root)
{

    if (!store_read_begin(sync->reader, NULL))
        return;
    for (const struct xml_node *node = xml_first(root); node; node = xml_next(node)) {
        if (xml_is(node, LOST_OWN_NS, "ignored"))
            note_ignored(sync, peer, node);
        if (xml_is(node, LOST_OWN_NS, "clipped"))
            note_clipped(peer, node);
    }
    (void)store_read_end(sync->reader, NULL);
    deferred_save(sync);
}

void push_on_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                   const struct xml_node *root)
{
    bool acknowledged = xml_is(root, LOST_SYNC_NS, "pushMappingsResponse");
    const struct xml_node *cause = NULL;
    const char *reason = acknowledged ? "" : peer_complaint(arena, root, &cause);
    bool not_deleted = cause && xml_is(cause, NULL, "notDeleted");
    bool about_records =
        not_deleted ||
        (cause && (xml_is(cause, NULL, "forbidden") || xml_is(cause, NULL, "badRequest")) &&
         !xml_child(cause, LOST_OWN_NS, "stranger"));
    if (acknowledged) {
        read_acknowledgement(sync, peer, root);
        peer->span = peer->span < WINDOW_MAX ? 2 * peer->span : peer->span;
        for (size_t i = 0; i < peer->window_count; i++) {
            if (peer->window[i].state == CHANGE_SENT)
                coverage_child_note(sync, peer, peer->window[i].source, true);
        }
        peer->rebuffs = 0;
        peer_succeeded(sync, peer, &peer->push);
    } else if (!about_records) {
        peer_failed(sync, peer, &peer->push, reason);
    } else if (settle_named(sync, peer, cause, not_deleted) > 0) {
        peer->push.failures = 0;
    } else {
        narrow_down(sync, peer, reason);
    }
    settle_sent(peer, acknowledged);
    close_window_if_done(sync, peer);
    if (acknowledged)
        (void)summary_read(sync, peer, root);
}
