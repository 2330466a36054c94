/* Judging the records that we hold by the present signers: authority is what they say now. */
#include "sync/state.h"

#include <inttypes.h>

/* A record whose standing, or permitted part, is to change. */
struct verdict {
    const char *source, *source_id;
    enum store_standing standing;
    const char *reason;
};

struct review {
    struct sync_policy *policy;
    struct store_reader *reader;
    struct xml_parser *parser;
    struct arena arena;
    struct str judged_by; /* the signers' digests when the store was last judged */
    struct verdict *verdicts;
    size_t count;
    struct sync_judgement judgement;
};

static bool is_unchanged(const struct review *review, const struct signer *signer)
{
    struct str digests = review->judged_by;
    for (size_t at = 0; signer && at + LOST_KEY_SIZE <= digests.len; at += LOST_KEY_SIZE) {
        if (memcmp(digests.data + at, signer->digest, LOST_KEY_SIZE) == 0)
            return true;
    }
    return false;
}

/* The record as its source gave it. Limits that were lowered since are no reason to drop it. */
static const struct xml_node *read_wire(struct xml_parser *parser, struct arena *arena,
                                        struct str wire, struct lost_mapping *mapping,
                                        struct error *error)
{
    const struct xml_node *root = xml_parse(parser, arena, wire, &STORED_XML_LIMITS, error);
    return root && lost_read_mapping(arena, root, mapping, error) ? root : NULL;
}

static enum store_standing judge(const struct review *review, struct arena *arena,
                                 struct signer *signer, const struct store_record *record,
                                 struct error *reason)
{
    struct str wire = outgoing_wire(review->reader, arena, record);
    struct lost_mapping mapping;
    struct lost_boundary permitted;
    error_set(reason, NO_SIGNER);
    if (!signer)
        return STORE_SUSPENDED;
    const struct xml_node *root = read_wire(review->parser, arena, wire, &mapping, reason);
    if (!root)
        return STORE_UNVERIFIED;
    error_set(reason, "it is unsigned, and a signature is required");
    if (xml_child(root, SIGNATURE_NS, "Signature")
            ? !signature_verify(signer->keys, signer->key_count, wire, reason)
            : !signer->may_be_unsigned)
        return STORE_UNVERIFIED;
    if (policy_authorises(review->policy, signer, &mapping, reason))
        return STORE_TRUSTED;
    return policy_clip(arena, signer, &mapping, &permitted) ? STORE_CLIPPED : STORE_SUSPENDED;
}

static void tally(struct sync_judgement *judgement, enum store_standing before,
                  enum store_standing after)
{
    judgement->suspended += after >= STORE_SUSPENDED && before < STORE_SUSPENDED;
    judgement->clipped += after == STORE_CLIPPED;
    judgement->restored += after == STORE_TRUSTED && before != STORE_TRUSTED;
}

static bool review_record(void *context, const struct store_record *record)
{
    struct review *review = context;
    struct signer *signer = policy_signer(review->policy, record->source);
    if (!*record->peer || is_unchanged(review, signer))
        return true;
    struct arena scratch = {0};
    struct error reason;
    enum store_standing standing = judge(review, &scratch, signer, record, &reason);
    review->arena.failed |= scratch.failed;
    arena_free(&scratch);
    review->judgement.was_needed = true;
    if (standing == record->standing && standing != STORE_CLIPPED)
        return !review->arena.failed;
    if (record->kind != STORE_TOMBSTONE)
        tally(&review->judgement, record->standing, standing);
    struct verdict *verdict = ARENA_PUSH(&review->arena, review->verdicts, review->count);
    if (verdict)
        *verdict = (struct verdict){arena_strdup(&review->arena, record->source),
                                    arena_strdup(&review->arena, record->source_id), standing,
                                    arena_strdup(&review->arena, reason.message)};
    return !review->arena.failed;
}

/* Only the sources whose signer differs from last time are looked at, so a start stays quick. */
static bool review_store(struct review *review, bool *noted, struct error *error)
{
    if (!store_read_begin(review->reader, error))
        return false;
    bool known = store_get_value(review->reader, keys_prefix(KEY_TRUST), &review->judged_by);
    *noted = known && str_equal(review->judged_by, buf_str(&review->policy->signer_digests));
    if (!*noted && keys_any(review->reader, keys_prefix(KEY_WIRE)))
        store_each_since(review->reader, 0, review_record, review);
    return store_read_end(review->reader, error) &&
           (!review->arena.failed || error_set(error, "out of memory"));
}

static bool carry_out(struct sync *sync, struct store_writer *writer, const struct verdict *verdict,
                      struct error *error)
{
    struct store_reader *reader = store_writer_reader(writer);
    struct store_record record;
    /* An import may have taken the place of a tombstone meanwhile. */
    if (!store_find(reader, verdict->source, verdict->source_id, &record) || !*record.peer)
        return true;
    struct arena arena = {0};
    struct lost_mapping mapping;
    struct lost_boundary permitted;
    struct store_origin origin = {
        .peer = record.peer, .standing = verdict->standing, .permitted = &permitted};
    error_set(error, "out of memory");
    bool ok = verdict->standing >= STORE_SUSPENDED
                  ? store_record_diverted(&arena, &record, &mapping)
                  : read_wire(sync->parser, &arena, outgoing_wire(reader, &arena, &record),
                              &mapping, error) != NULL;
    if (ok && verdict->standing == STORE_CLIPPED)
        ok = policy_clip(&arena, policy_signer(sync->policy, record.source), &mapping, &permitted);
    ok = ok && store_put(writer, &mapping, &origin, error);
    arena_free(&arena);
    return ok;
}

static void audit(const struct verdict *verdict)
{
    static const char *const words[] = {"restored", "clipped", "suspended", "suspended"};
    log_record("audit", "%s a record: source=%s sourceId=%s: %s", words[verdict->standing],
               verdict->source, verdict->source_id,
               verdict->standing == STORE_TRUSTED ? "its signer allows it again" : verdict->reason);
}

bool trust_note(const struct sync *sync, struct store_writer *writer, struct error *error)
{
    return sync->trust_noted || store_put_value(writer, keys_prefix(KEY_TRUST),
                                                buf_str(&sync->policy->signer_digests), error);
}

static bool carry_out_all(struct sync *sync, const struct review *review, struct error *error)
{
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    bool ok = writer && trust_note(sync, writer, error);
    bool missed = false;
    for (size_t i = 0; ok && i < review->count; i++) {
        ok = carry_out(sync, writer, &review->verdicts[i], error);
        missed |= review->verdicts[i].standing != STORE_SUSPENDED;
    }
    /* What a forgery kept out, or a narrower signer refused, must be offered again. */
    ok = ok && (!missed || epoch_renew(sync, writer, error));
    sync->trust_noted = finish_write(writer, ok, error);
    for (size_t i = 0; sync->trust_noted && i < review->count; i++)
        audit(&review->verdicts[i]);
    return sync->trust_noted;
}

bool sync_judge(struct sync *sync, struct instant now, struct sync_judgement *judgement,
                struct error *error)
{
    struct review review = {sync->policy, sync->reader, sync->parser};
    sync->now = now;
    /* Without a change it does not write, so that the daemon can start beside an import. */
    sync->judged = review_store(&review, &sync->trust_noted, error) &&
                   (review.count == 0 || carry_out_all(sync, &review, error));
    sync->must_note_trust = review.judgement.was_needed && !sync->trust_noted;
    sync->judged = sync->judged && address_trust_judge(sync, sync->policy, sync->reader,
                                                       sync->parser, &review.judgement, error);
    *judgement = review.judgement;
    arena_free(&review.arena);
    if (!sync->judged)
        return error_prefix(error, "the stored records cannot be judged by the present signers");
    if (judgement->suspended + judgement->clipped + judgement->restored > 0)
        log_at(LOG_WARNING,
               "sync: the signers suspend %" PRIu64 " records, clip %" PRIu64
               " and restore %" PRIu64,
               judgement->suspended, judgement->clipped, judgement->restored);
    return true;
}

void trust_tick(struct sync *sync)
{
    struct sync_judgement judgement;
    struct error error;
    if ((sync->judged && !sync->must_note_trust) || sync->now.steady < sync->judge_due)
        return;
    bool ok = sync->judged ? carry_out_all(sync, &(struct review){0}, &error)
                           : sync_judge(sync, sync->now, &judgement, &error);
    sync->must_note_trust &= !sync->trust_noted;
    if (!ok) {
        log_at(LOG_ERROR, "sync: %s", error.message);
        sync->judge_due = sync->now.steady + STORE_RETRY_PAUSE;
    }
}

bool sync_preview(struct store *store, struct sync_policy *policy, struct sync_judgement *judgement,
                  struct error *error)
{
    struct review review = {policy, store_reader_new(store), xml_parser_new()};
    bool noted;
    bool ok = review.reader && review.parser ? review_store(&review, &noted, error)
                                             : error_set(error, "out of memory");
    ok = ok &&
         address_trust_judge(NULL, policy, review.reader, review.parser, &review.judgement, error);
    *judgement = review.judgement;
    arena_free(&review.arena);
    store_reader_free(review.reader);
    xml_parser_free(review.parser);
    return ok;
}
