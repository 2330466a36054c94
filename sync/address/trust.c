/*
 * Whose address datasets are used. An address decides where its callers go, as a civic boundary
 * does, so it is held to the signer's civic limits. A dataset is used whole or not at all: without
 * some of its addresses, a street or a town could seem to lead to one centre when it does not.
 */
#include "sync/state.h"

#include <lostd/civic_spelling.h>

enum { STEP_PAGES = 100 };

bool address_trust_verify(struct xml_parser *parser, const struct signer *signer, struct str wire,
                          bool may_be_unsigned, struct error *error)
{
    if (!signer)
        return error_set(error, NO_SIGNER);
    struct arena arena = {0};
    const struct xml_node *tree = xml_parse(parser, &arena, wire, &STORED_XML_LIMITS, error);
    bool ok = tree && (xml_child(tree, SIGNATURE_NS, "Signature")
                           ? signature_verify(signer->keys, signer->key_count, wire, error)
                           : may_be_unsigned ||
                                 error_set(error, "it is unsigned, and a signature is required"));
    arena_free(&arena);
    return ok;
}

static uint64_t limited_elements(const struct sync_signer_settings *signer)
{
    uint64_t elements = CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A3); /* they name the place in a refusal */
    for (size_t i = 0; i < signer->civic_count; i++) {
        for (size_t j = 0; j < signer->civics[i].count; j++)
            elements |= CIVIC_BIT(signer->civics[i].fields[j].element);
    }
    return elements & (CIVIC_BIT(CIVIC_KNOWN) - 1);
}

static void check_place(struct address_check *check, struct arena *arena,
                        const struct signer *signer, const char *const values[CIVIC_KNOWN])
{
    const uint64_t elements = limited_elements(signer->settings);
    struct buf *place = &check->place;
    buf_clear(place);
    for (uint64_t left = elements; left; left &= left - 1) {
        buf_puts(place, values[__builtin_ctzll(left)]);
        buf_putc(place, '\0');
    }
    /* Neighbours in a page mostly lie in the same place. */
    if (str_equal(buf_str(place), buf_str(&check->allowed)))
        return;
    struct civic_address civic = {0};
    for (uint64_t left = elements; left; left &= left - 1) {
        const enum civic_element element = (enum civic_element)__builtin_ctzll(left);
        if (values[element] && !civic_set(arena, &civic, element, values[element], &check->fault))
            return;
    }
    buf_clear(&check->allowed);
    if (policy_allows_civic(signer, &civic)) {
        buf_add_str(&check->allowed, buf_str(place));
        return;
    }
    struct buf text = {0};
    civic_write_text(&text, &civic);
    error_set(&check->fault, "an address or alias (%s) lies outside the signer's `civic` limits",
              buf_str(&text).data);
    buf_free(&text);
}

static bool check_page(struct address_check *check, const struct signer *signer,
                       struct address_batch *batch, struct error *error)
{
    struct str rest = {check->page.data + 1, check->page.len - 1};
    struct arena arena = {0};
    bool ok = true;
    while (ok && rest.len > 0 && !*check->fault.message) {
        struct address address;
        const char *called[CIVIC_KNOWN];
        if (!address_record_read(&arena, &rest, &address)) {
            error_set(&check->fault, "a record is malformed, or from a later version of lostd");
            break;
        }
        /* An alias could otherwise give our town the name of another. */
        if (address_as_called(&address, called))
            check_place(check, &arena, signer, called);
        ok = !batch || address_batch_add(batch, &address, error);
    }
    ok = ok && (!(arena.failed || check->place.failed) || error_set(error, "out of memory"));
    arena_free(&arena);
    return ok;
}

bool address_check_step(struct address_check *check, struct store_reader *reader,
                        const struct signer *signer, struct address_batch *batch,
                        struct error *error)
{
    for (int i = 0; i < STEP_PAGES && !address_check_is_over(check); i++) {
        const uint8_t *digest = (const uint8_t *)check->digests.data + check->done;
        check->done += LOST_KEY_SIZE;
        if (!address_page_inflate(address_page_compressed(reader, digest), &check->page))
            return error_set(error, "a page of addresses cannot be read");
        if (check->page.data[0] != 0)
            error_set(&check->fault, "its index is malformed");
        else if (!check_page(check, signer, batch, error))
            return false;
    }
    return true;
}

bool address_check_is_over(const struct address_check *check)
{
    return check->done >= check->digests.len || *check->fault.message;
}

void address_check_free(struct address_check *check)
{
    buf_free(&check->digests);
    buf_free(&check->page);
    buf_free(&check->place);
    buf_free(&check->allowed);
}

struct review {
    struct sync_policy *policy;
    struct store_reader *reader;
    struct xml_parser *parser;
    struct manifests manifests;
    struct sync_judgement *judgement;
    struct verdict {
        struct manifest manifest;
        const char *action, *reason; /* for the audit; or NULL */
    } * verdicts;
    size_t count;
};

static bool hold_to_limits(struct review *review, const struct signer *signer,
                           struct manifest *manifest, struct error *error)
{
    struct address_check check = {0};
    struct buf missing = {0};
    bool ok = (address_pages_list(review->reader, manifest->kept.root,
                                  &(struct address_pages){&check.digests, .missing = &missing}) &&
               missing.len == 0 && !missing.failed && !check.digests.failed) ||
              error_set(error, "the pages of %s cannot be read", manifest->dataset);
    while (ok && !address_check_is_over(&check))
        ok = address_check_step(&check, review->reader, signer, NULL, error);
    manifest->fault = arena_strdup(&review->manifests.arena, check.fault.message);
    address_check_free(&check);
    buf_free(&missing);
    return ok && (manifest->fault || error_set(error, "out of memory"));
}

static bool is_renamed(const struct manifest *manifest)
{
    return !manifest->kept.coming && strcmp(manifest->dataset, manifest->former_dataset) != 0;
}

static bool review_manifest(struct review *review, const struct manifest *before,
                            struct error *error)
{
    const struct signer *signer = policy_signer(review->policy, before->source);
    struct arena *arena = &review->manifests.arena;
    struct verdict verdict = {*before};
    struct manifest *after = &verdict.manifest;
    struct error reason;
    bool held = !before->kept.coming && !manifest_is_removal(before);
    after->kept.unverified = !address_trust_verify(review->parser, signer, before->wire,
                                                   signer && signer->may_be_unsigned, &reason);
    if (signer && !after->kept.unverified &&
        memcmp(before->kept.limits, signer->civic_digest, LOST_KEY_SIZE) != 0) {
        /* One that is coming is held to the limits when it is loaded. */
        after->fault = "";
        memcpy(after->kept.limits, signer->civic_digest, LOST_KEY_SIZE);
        if (held && !hold_to_limits(review, signer, after, error))
            return false;
    }
    bool suspended = manifest_is_suspended(after);
    if (held && suspended != manifest_is_suspended(before)) {
        review->judgement->suspended += suspended;
        review->judgement->restored += !suspended;
        verdict.action = suspended ? "suspended" : "restored";
        verdict.reason = after->kept.unverified ? arena_strdup(arena, reason.message)
                         : suspended            ? after->fault
                                                : "their signer allows them again";
    }
    struct verdict *slot =
        memcmp(&after->kept, &before->kept, sizeof(before->kept)) != 0 || is_renamed(before)
            ? ARENA_PUSH(arena, review->verdicts, review->count)
            : NULL;
    if (slot)
        *slot = verdict;
    return !arena->failed || error_set(error, "out of memory");
}

static bool carry_out(struct sync *sync, const struct review *review, struct error *error)
{
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    bool ok = writer != NULL;
    for (size_t i = 0; ok && i < review->count; i++) {
        const struct manifest *manifest = &review->verdicts[i].manifest;
        /* It is loaded again under its new name. */
        if (is_renamed(manifest) && !manifest_is_removal(manifest))
            addresses_withdraw(sync, writer,
                               &(struct manifest){.dataset = manifest->former_dataset});
        if (manifest->use == DATASET_IN_USE && manifest_is_suspended(manifest))
            addresses_withdraw(sync, writer, manifest);
        ok = manifest->kept.coming && manifest->kept.unverified
                 ? manifest_delete(sync, writer, manifest, error)
                 : manifest_put(sync, writer, manifest, error);
    }
    ok = finish_write(writer, ok, error);
    for (size_t i = 0; ok && i < review->count; i++) {
        const struct verdict *verdict = &review->verdicts[i];
        if (verdict->action)
            log_record("audit", "%s addresses: source=%s dataset=%s: %s", verdict->action,
                       verdict->manifest.source, verdict->manifest.name, verdict->reason);
    }
    return ok;
}

bool address_trust_judge(struct sync *sync, struct sync_policy *policy, struct store_reader *reader,
                         struct xml_parser *parser, struct sync_judgement *judgement,
                         struct error *error)
{
    struct review review = {policy, reader, parser, .judgement = judgement};
    if (!store_read_begin(reader, error))
        return false;
    bool ok = manifests_read(reader, policy->settings->name, &review.manifests) ||
              error_set(error, "out of memory");
    for (size_t i = 0; ok && i < review.manifests.count; i++)
        ok = review.manifests.items[i].kept.own ||
             review_manifest(&review, &review.manifests.items[i], error);
    ok = store_read_end(reader, ok ? error : NULL) && ok &&
         (!sync || review.count == 0 || carry_out(sync, &review, error));
    judgement->was_needed |= review.count > 0;
    arena_free(&review.manifests.arena);
    return ok;
}
