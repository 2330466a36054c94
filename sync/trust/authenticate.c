/* Whether the records of a message are their signers' (RFC 6739 section 8). */
#include "sync/state.h"
#include "sync/wire/canonical.h"

#include <pthread.h>
#include <stdatomic.h>

enum { SHARED_FROM = 64 }; /* records; for fewer, a second thread is not worth starting */

static bool is_within(const struct xml_node *node, struct xml_limits left)
{
    if (left.depth == 0 || node->namespace_count > left.namespaces ||
        node->attribute_count + node->namespace_count > left.attributes)
        return false;
    left.depth--;
    left.namespaces -= node->namespace_count;
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child)) {
        if (!is_within(child, left))
            return false;
    }
    return true;
}

/* A record that only just fits the limits would break them inside the next message. */
static bool can_be_relayed(struct sync *sync, const struct item *item, struct error *error)
{
    struct xml_limits limits = sync->limits;
    limits.depth -= limits.depth > 1;
    limits.namespaces -= limits.namespaces > 1;
    /* One that is small, and well inside them with the root's namespaces too, needs no parsing. */
    const struct xml_limits half = {limits.depth / 2, limits.attributes / 2, limits.namespaces / 2};
    const unsigned inherited = item->node->parent->namespace_count;
    if (item->wire.len < XML_START_TAG_MAX && inherited <= half.attributes &&
        inherited <= half.namespaces && is_within(item->node, half))
        return true;
    struct arena scratch = {0};
    bool fits = xml_parse(sync->parser, &scratch, item->wire, &limits, error) != NULL;
    arena_free(&scratch);
    return fits || error_prefix(error, "it could not be relayed");
}

/* The form that verifies is the one that is kept and relayed. */
static bool verify_other_form(struct delivery *delivery, const struct signer *signer,
                              struct item *item, struct error *error)
{
    if (signature_verify(signer->keys, signer->key_count, item->wire, NULL, error))
        return true;
    struct str alone = canonical_detach(delivery->arena, item->node);
    if (str_equal(alone, item->wire) ||
        !signature_verify(signer->keys, signer->key_count, alone, NULL, error))
        return false;
    item->wire = alone;
    return true;
}

static void authenticate(struct delivery *delivery, struct item *item)
{
    struct sync_policy *policy = delivery->sync->policy;
    struct signer *signer = policy_signer(policy, item->mapping.source);
    struct error error;
    item->lacks_signer = !signer;
    if (!signer)
        receive_refuse(delivery, item, LOST_FORBIDDEN, NO_SIGNER);
    else if (!item->is_signed && !delivery->peer->settings->allow_unsigned)
        receive_refuse(delivery, item, LOST_FORBIDDEN,
                       "it is unsigned, and a signature is required");
    else if (!item->is_signed && !policy_speaks_for(delivery->peer->settings, item->mapping.source))
        receive_refuse(delivery, item, LOST_FORBIDDEN,
                       "it is unsigned, and its source is not among this peer's `sources`");
    else if (!can_be_relayed(delivery->sync, item, &error))
        receive_refuse(delivery, item, LOST_BAD_REQUEST, error.message);
    else if ((item->is_signed && !item->verified &&
              !verify_other_form(delivery, signer, item, &error)) ||
             !policy_authorises(policy, signer, &item->mapping, &error))
        receive_refuse(delivery, item, LOST_FORBIDDEN, error.message);
}

struct verification {
    const struct delivery *delivery;
    atomic_size_t next;
};

/* Each item is taken by one thread, and nothing else is written. */
static void *verify_own_forms(void *context)
{
    struct verification *verification = context;
    const struct delivery *delivery = verification->delivery;
    for (size_t i; (i = atomic_fetch_add(&verification->next, 1)) < delivery->count;) {
        struct item *item = &delivery->items[i];
        const struct signer *signer =
            item->fate == FATE_ACCEPTED
                ? policy_signer(delivery->sync->policy, item->mapping.source)
                : NULL;
        item->verified =
            signer && signature_own_verify(signer->keys, signer->key_count, item->node);
    }
    return NULL;
}

void authenticate_all(struct delivery *delivery)
{
    /* Signatures are the largest part of a pull. The second thread inherits our low priority. */
    struct verification verification = {delivery};
    pthread_t second;
    bool shared = delivery->count >= SHARED_FROM &&
                  pthread_create(&second, NULL, verify_own_forms, &verification) == 0;
    (void)verify_own_forms(&verification);
    if (shared)
        (void)pthread_join(second, NULL);
    for (size_t i = 0; i < delivery->count; i++) {
        if (delivery->items[i].fate == FATE_ACCEPTED)
            authenticate(delivery, &delivery->items[i]);
    }
}
