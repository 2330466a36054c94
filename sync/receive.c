/* Judging and applying the mappings that a peer sent (RFC 6739 sections 5.2 and 8). */
#include "state.h"

#include <inttypes.h>
#include <stdlib.h>

enum { INHERITED_MAX = 2048 };

static void decide(struct delivery *delivery, struct item *item, enum fate fate, const char *reason)
{
    const char *copy = arena_strdup(delivery->arena, reason);
    item->fate = fate;
    item->reason = copy ? copy : "out of memory";
}

void receive_refuse(struct delivery *delivery, struct item *item, enum lost_code code,
                    const char *reason)
{
    decide(delivery, item, FATE_REFUSED, reason);
    item->code = code;
}

static void read_item(struct delivery *delivery, const struct xml_node *node, struct item *item)
{
    struct lost_mapping *mapping = &item->mapping;
    struct buf wire = {0};
    struct error error;
    xml_write_node(&wire, node);
    item->wire = buf_move(&wire, delivery->arena);
    item->node = node;
    item->is_signed = xml_child(node, SIGNATURE_NS, "Signature") != NULL;
    if (!lost_read_mapping(delivery->arena, node, mapping, &error)) {
        const char *source = xml_attribute(node, "source");
        const char *source_id = xml_attribute(node, "sourceId");
        *mapping = (struct lost_mapping){.source = source ? source : "",
                                         .source_id = source_id ? source_id : ""};
        receive_refuse(delivery, item, LOST_BAD_REQUEST, error.message);
    } else if (!mapping->deleted && !mapping->boundary.region &&
               mapping->boundary.civic_count == 0) {
        receive_refuse(delivery, item, LOST_BAD_REQUEST, "it has no boundary by value");
    } else if (mapping->last_updated >
               delivery->sync->now.wall + delivery->sync->settings->max_clock_skew) {
        receive_refuse(delivery, item, LOST_BAD_REQUEST,
                       "its lastUpdated lies in the future, and would block every later change");
    }
}

/* A record that moves to a service outside the filter must still replace the one that we hold. */
static bool is_wanted(const struct sync_peer_settings *peer, const struct lost_mapping *mapping,
                      const struct store_record *held)
{
    if (held && mapping->deleted)
        return policy_follows(peer, held);
    return policy_passes(peer, mapping->source, mapping->service) ||
           (held && held->kind != STORE_TOMBSTONE && policy_follows(peer, held));
}

static void screen_own(struct delivery *delivery, struct item *item,
                       const struct store_record *held)
{
    struct error error;
    if (own_copy_is_true(delivery, item, held, &error)) {
        decide(delivery, item, FATE_KNOWN, "it is our own");
    } else if (!item->is_signed || !policy_signer(delivery->sync->policy, held->source)) {
        /* With a signer for our own name it may be a replica's, and is checked like any other. */
        error_prefix(&error, "this server is its source");
        receive_refuse(delivery, item, LOST_FORBIDDEN, error.message);
    }
}

static void weigh_own(struct delivery *delivery, const struct lost_mapping *mapping)
{
    bool sums = !mapping->deleted && coverage_has_id(mapping->source_id);
    divergence_weigh(delivery->sync, delivery->peer,
                     &(struct version){mapping->source, mapping->source_id, mapping->last_updated,
                                       sums ? version_checksum(&mapping->boundary) : 0,
                                       mapping->deleted});
}

/* What can be settled without a signer, because it changes nothing. */
static void screen(struct delivery *delivery, struct store_reader *reader, struct item *item)
{
    const struct lost_mapping *mapping = &item->mapping;
    struct store_record held;
    bool holds = store_find(reader, mapping->source, mapping->source_id, &held);
    if (strcmp(mapping->source, delivery->sync->settings->name) == 0)
        weigh_own(delivery, mapping);
    if (holds && held.standing <= STORE_CLIPPED &&
        outgoing_is_kept(reader, delivery->arena, mapping, item->wire))
        decide(delivery, item, FATE_KNOWN, "we have it");
    else if (!is_wanted(delivery->peer->settings, mapping, holds ? &held : NULL))
        decide(delivery, item, FATE_IGNORED, "the filters for this peer leave it out");
    else if (holds && !*held.peer && strcmp(held.source, delivery->sync->settings->name) == 0)
        screen_own(delivery, item, &held);
    else if (holds && !*held.peer && own_copy_says_the_same(&held, mapping))
        decide(delivery, item, FATE_KNOWN, "we have imported it");
    else if ((mapping->deleted || !policy_speaks_for(delivery->peer->settings, mapping->source)) &&
             !delivery->whole && !policy_signer(delivery->sync->policy, mapping->source))
        /* Every pull brings tombstones, and sources that the peer relays and we do not want. */

        decide(delivery, item, FATE_IGNORED, NO_SIGNER);
}

/* Marks a deletion that has failed a push once, so that it will not do so again. */
static const char *missing_key(struct delivery *delivery, const struct item *item)
{
    return KEY(delivery->arena, KEY_MISSING, item->mapping.source, item->mapping.source_id);
}

static int compare_names(const struct item *a, const struct item *b)
{
    int order = strcmp(a->mapping.source_id, b->mapping.source_id);
    return order ? order : strcmp(a->mapping.source, b->mapping.source);
}

static int by_name_and_place(const void *left, const void *right)
{
    const struct item *a = *(const struct item *const *)left;
    const struct item *b = *(const struct item *const *)right;
    int order = compare_names(a, b);
    return order ? order : (a > b) - (a < b);
}

/* Sorting brings the items of each record together, in the order of the message. */
static bool note_additions(struct delivery *delivery)
{
    struct item **sorted = arena_array(delivery->arena, delivery->count + 1, sizeof(*sorted));
    if (!sorted)
        return false;
    for (size_t i = 0; i < delivery->count; i++)
        sorted[i] = &delivery->items[i];
    qsort(sorted, delivery->count, sizeof(*sorted), by_name_and_place);
    for (size_t i = 1; i < delivery->count; i++) {
        const struct item *earlier = sorted[i - 1];
        sorted[i]->follows_addition =
            compare_names(earlier, sorted[i]) == 0 &&
            (earlier->follows_addition ||
             (earlier->fate == FATE_ACCEPTED && !earlier->mapping.deleted));
    }
    return true;
}

/* Whether the deletion of a record that is not in the store is worth a notDeleted. */
static bool is_surprise(struct delivery *delivery, struct store_reader *reader,
                        const struct item *item)
{
    if (item->follows_addition)
        return false;
    const char *key = missing_key(delivery, item);
    struct str value;
    return !delivery->approval && !promotion_is_marker(delivery->sync, &item->mapping) &&
           delivery->whole && !keys_get(reader, key, &value);
}

/* Once we have been promoted, a record of our name that we lack is the old primary's. */
static bool is_stray(const struct sync *sync, struct store_reader *reader,
                     const struct lost_mapping *mapping)
{
    return strcmp(mapping->source, sync->settings->name) == 0 && promotion_is_ours(sync, reader);
}

static void outrank(struct delivery *delivery, struct item *item, const struct store_record *held,
                    const char *reason)
{
    decide(delivery, item, FATE_IGNORED, reason);
    item->outranked_by = held->last_updated;
}

/*
 * Compares with what is held. Our own records come first, since no time lets a peer replace them.
 * Then the later lastUpdated wins (RFC 6739 section 5.2). In a tie the copy that we hold stays, or
 * two copies would chase each other round a mesh, with two exceptions that cannot be reversed: a
 * deletion beats its record, whose lastUpdated it may carry, and a signed copy beats an unsigned
 * one. Approvals come after the times, so that a late copy is reported as late. notDeleted comes
 * last, because it fails the whole push.
 *
 * A record whose signature no longer counts has no say at all, since it may be a forgery.
 */
static void compare(struct delivery *delivery, struct store_reader *reader, struct item *item,
                    struct store_record *held)
{
    const struct lost_mapping *mapping = &item->mapping;
    bool holds = store_find(reader, mapping->source, mapping->source_id, held);
    bool live = holds && held->kind != STORE_TOMBSTONE;
    bool counts = holds && held->standing != STORE_UNVERIFIED;
    bool ties = counts && mapping->last_updated == held->last_updated && mapping->deleted != live;
    /* Other peers may refuse the unsigned copy, so a signed one takes its place. */
    bool outranks = ties && item->is_signed && outgoing_is_unsigned(delivery->sync, reader, held);
    item->replaces = live;
    if (holds ? !*held->peer : is_stray(delivery->sync, reader, mapping))
        decide(delivery, item, FATE_IGNORED, "this server is its source, and keeps its own data");
    else if (ties && !outranks && own_copy_says_the_same(held, mapping))
        decide(delivery, item, FATE_KNOWN, "we have it");
    else if (ties && !outranks)
        outrank(delivery, item, held,
                "it differs from the record held, but has the same lastUpdated to the millisecond");
    else if (counts && !ties &&
             mapping->last_updated <= held->last_updated - (mapping->deleted ? 1 : 0))
        outrank(delivery, item, held,
                live ? "it is a replay or a late copy, older than the record held"
                     : "it is a replay or a late copy, older than its deletion");
    else if (!delivery->approval && delivery->sync->settings->hold_changes &&
             approval_has_seen(reader, delivery->arena, mapping))
        decide(delivery, item, FATE_IGNORED, "it is waiting for approval, or was rejected");
    else if (!holds && mapping->deleted && is_surprise(delivery, reader, item))
        decide(delivery, item, FATE_NOT_DELETED, "no such mapping is held");
}

static size_t count_fate(const struct delivery *delivery, enum fate fate)
{
    size_t count = 0;
    for (size_t i = 0; i < delivery->count; i++)
        count += delivery->items[i].fate == fate;
    return count;
}

static void drop_accepted(struct delivery *delivery, const char *reason)
{
    for (size_t i = 0; i < delivery->count; i++) {
        if (delivery->items[i].fate == FATE_ACCEPTED || delivery->items[i].fate == FATE_HELD)
            decide(delivery, &delivery->items[i], FATE_DROPPED, reason);
    }
}

static bool put(struct delivery *delivery, struct store_writer *writer, struct item *item,
                struct error *error)
{
    /* A deletion that overtakes its record leaves a tombstone too, against the late copy. */
    if (item->fate != FATE_ACCEPTED && item->fate != FATE_NOT_DELETED)
        return true;
    /* Compared again, since one message may hold several versions of a record. */
    struct store_record held;
    compare(delivery, store_writer_reader(writer), item, &held);
    if (item->fate != FATE_ACCEPTED && item->fate != FATE_NOT_DELETED)
        return true;
    if (item->replaces && delivery->sync->settings->hold_changes &&
        !approval_rules_note_loss(delivery, writer, &held, &item->mapping, error))
        return false;
    const char *missing = item->mapping.deleted ? missing_key(delivery, item) : NULL;
    if ((missing && !store_delete_value(writer, missing, error)) ||
        !approval_supersede(delivery, writer, &item->mapping, error))
        return false;
    if (item->dataset &&
        !keys_put(writer, KEY(delivery->arena, KEY_DATASET, item->mapping.source_id),
                  str_from(item->dataset), error))
        return false;
    return store_put(
               writer, &item->mapping,
               &(struct store_origin){.peer = delivery->peer->settings->name,
                                      .standing = item->clipped ? STORE_CLIPPED : STORE_TRUSTED,
                                      .permitted = &item->permitted},
               error) &&
           outgoing_keep(writer, delivery->arena, &item->mapping, item->wire, error);
}

/* A tombstone would be relayed, and delete elsewhere what the dropped records were to replace. */
static bool fail_push(struct delivery *delivery, struct store_writer *writer, struct error *error)
{
    drop_accepted(delivery, "the push also deletes a mapping that is not held");
    for (size_t i = 0; i < delivery->count; i++) {
        const struct item *item = &delivery->items[i];
        const char *key = item->fate == FATE_NOT_DELETED ? missing_key(delivery, item) : NULL;
        if (key && !store_put_value(writer, key, STR(""), error))
            return false;
    }
    return true;
}

static bool apply(struct delivery *delivery, struct error *error)
{
    struct sync *sync = delivery->sync;
    if (!note_additions(delivery))
        return error_set(error, "out of memory");
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    if (!writer || !trust_note(sync, writer, error) || !fill_begin(sync, writer, error) ||
        !promotion_follow(delivery, writer, error))
        return finish_write(writer, false, error);
    struct store_record held;
    for (size_t i = 0; i < delivery->count; i++) {
        if (delivery->items[i].fate == FATE_ACCEPTED)
            compare(delivery, store_writer_reader(writer), &delivery->items[i], &held);
    }
    if (delivery->whole && count_fate(delivery, FATE_NOT_DELETED) > 0 &&
        count_fate(delivery, FATE_ACCEPTED) > 0)
        return finish_write(writer, fail_push(delivery, writer, error), error);
    bool ok = delivery->approval
                  ? approval_release(delivery, writer, error)
                  : !sync->settings->hold_changes || approval_hold(delivery, writer, error);
    for (size_t i = 0; ok && i < delivery->count; i++)
        ok = put(delivery, writer, &delivery->items[i], error);
    ok = ok && (!delivery->arena->failed || error_set(error, "out of memory"));
    return finish_write(writer, ok, error);
}

static void audit(struct delivery *delivery, const struct item *item)
{
    static const char *const words[] = {
        [FATE_ACCEPTED] = "accepted", [FATE_IGNORED] = "ignored", [FATE_REFUSED] = "refused",
        [FATE_NOT_DELETED] = "noted", [FATE_HELD] = "held",       [FATE_DROPPED] = "refused",
    };
    const struct lost_mapping *mapping = &item->mapping;
    /* Every pull brings the same things to ignore. */
    if (item->fate == FATE_KNOWN || (item->fate == FATE_IGNORED && !delivery->whole))
        return;
    delivery->peer->records_accepted += item->fate == FATE_ACCEPTED;
    if (item->fate == FATE_ACCEPTED)
        delivery->peer->last_refusal.message[0] = '\0';
    if (item->fate == FATE_REFUSED &&
        (!item->lacks_signer || policy_speaks_for(delivery->peer->settings, mapping->source))) {
        delivery->peer->records_refused++;
        error_set(&delivery->peer->last_refusal, "%s of %s: %s", mapping->source_id,
                  mapping->source, item->reason);
    }
    const char *what = item->replaces ? "an update" : "a record";
    struct buf detail = {0};
    lost_write_time(&detail, mapping->last_updated);
    for (size_t i = 0; i < mapping->uri_count; i++)
        buf_printf(&detail, " uri=%s", mapping->uris[i]);
    if (mapping->server && mapping->uri_count == 0 && !mapping->deleted)
        buf_printf(&detail, " server=%s", mapping->server);
    if (item->fate != FATE_ACCEPTED)
        buf_printf(&detail, ": %s", item->reason);
    else if (item->clipped)
        buf_printf(&detail, ": it is clipped: %s", item->clipped);
    else if (!item->is_signed)
        buf_puts(&detail, ": it is unsigned, and allow-unsigned admits it");
    log_record("audit", "%s %s from peer %s: source=%s sourceId=%s lastUpdated=%s",
               words[item->fate], mapping->deleted ? "a deletion" : what, delivery->peer->name,
               mapping->source, mapping->source_id, buf_str(&detail).data);
    buf_free(&detail);
}

static bool screen_all(struct delivery *delivery, struct error *error)
{
    struct store_reader *reader = delivery->sync->reader;
    if (!store_read_begin(reader, error))
        return false;
    for (size_t i = 0; i < delivery->count; i++) {
        if (delivery->items[i].fate == FATE_ACCEPTED)
            screen(delivery, reader, &delivery->items[i]);
    }
    bool ok = store_read_end(reader, error);
    deferred_save(delivery->sync);
    return ok;
}

bool receive(struct delivery *delivery, const struct xml_node *message, struct error *error)
{
    /* Each record gets a copy of the root's namespaces, to stand alone. */
    size_t inherited = 0;
    for (unsigned i = 0; i < message->namespace_count; i++)
        inherited += sizeof(" xmlns:=''") + str_from(message->namespaces[i].prefix).len +
                     strlen(message->namespaces[i].uri);
    if (inherited > INHERITED_MAX)
        return error_set_code(error, LOST_BAD_REQUEST,
                              "the root declares more than %d bytes of namespaces", INHERITED_MAX);
    for (struct xml_node *node = message->children; node; node = node->next) {
        struct item *item = node->name && xml_is(node, LOST_NS, "mapping")
                                ? ARENA_PUSH(delivery->arena, delivery->items, delivery->count)
                                : NULL;
        if (item)
            read_item(delivery, node, item);
    }
    if (delivery->arena->failed)
        return error_set(error, "out of memory");
    if (!delivery->sync->judged)
        return error_set(error, "the stored records have yet to be judged by the present signers");
    promotion_read_datasets(delivery, message);
    if (!screen_all(delivery, error))
        return false;
    authenticate_all(delivery);
    bool spoilt = delivery->whole && count_fate(delivery, FATE_REFUSED) > 0;
    if (spoilt)
        drop_accepted(delivery, "another record of the push is refused");
    bool ok = spoilt || (count_fate(delivery, FATE_ACCEPTED) == 0 && !delivery->approval) ||
              apply(delivery, error);
    if (!ok)
        drop_accepted(delivery, error->message);
    else if (delivery->given_up > 0)
        log_record("audit",
                   "another replica has been promoted, so this server gives up its %" PRIu64
                   " own records, and is filled as a replica",
                   delivery->given_up);
    for (size_t i = 0; i < delivery->count; i++)
        audit(delivery, &delivery->items[i]);
    return ok;
}
