/* Whether the records of a message are their signers' (RFC 6739 section 8). */
#include "sync/state.h"

#include <pthread.h>
#include <stdatomic.h>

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

static bool stands_for(const struct xml_node *node, const char *prefix,
                       const struct xml_namespace *space)
{
    return strcmp(prefix ? prefix : "", space->prefix ? space->prefix : "") == 0 &&
           xml_resolve(node, prefix) == space->uri;
}

static bool uses(const struct xml_node *node, const struct xml_namespace *space)
{
    bool used = stands_for(node, node->prefix, space);
    for (unsigned i = 0; !used && i < node->attribute_count; i++)
        used = node->attributes[i].prefix && stands_for(node, node->attributes[i].prefix, space);
    for (const struct xml_node *child = xml_first(node); child && !used; child = xml_next(child))
        used = uses(child, space);
    return used;
}

/*
 * A child of the root as a document of its own, with only those of the root's namespaces that its
 * names use. Inclusive C14N covers every declaration in scope, so this is what was signed if the
 * mapping was signed alone and put into the message afterwards.
 */
static struct str detach(struct arena *arena, const struct xml_node *element)
{
    const struct xml_node *root = element->parent;
    struct xml_node parent = {
        .namespaces = arena_array(arena, root->namespace_count + 1, sizeof(*root->namespaces))};
    for (unsigned i = 0; parent.namespaces && i < root->namespace_count; i++) {
        if (uses(element, &root->namespaces[i]))
            parent.namespaces[parent.namespace_count++] = root->namespaces[i];
    }
    struct xml_node alone = *element;
    struct buf text = {0};
    alone.parent = &parent;
    if (parent.namespaces)
        xml_write_node(&text, &alone);
    return buf_move(&text, arena);
}

/* The form that verifies is the one that is kept and relayed. */
static bool verify(struct delivery *delivery, const struct signer *signer, struct item *item,
                   struct error *error)
{
    if (signature_verify(signer->keys, signer->key_count, item->wire, error))
        return true;
    struct str alone = detach(delivery->arena, item->node);
    if (str_equal(alone, item->wire) ||
        !signature_verify(signer->keys, signer->key_count, alone, error))
        return false;
    item->wire = alone;
    return true;
}

/* Two outlines of one border never agree, so coverage counts as far as its signer's region goes. */
static bool is_authorised(struct delivery *delivery, struct signer *signer, struct item *item,
                          struct error *error)
{
    if (policy_authorises(delivery->sync->policy, signer, &item->mapping, error))
        return true;
    if (item->mapping.uri_count > 0 ||
        !policy_clip(delivery->arena, signer, &item->mapping, &item->permitted))
        return false;
    item->clipped = arena_strdup(delivery->arena, error->message);
    return item->clipped != NULL;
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
    else if ((item->is_signed && !verify(delivery, signer, item, &error)) ||
             !is_authorised(delivery, signer, item, &error))
        receive_refuse(delivery, item, LOST_FORBIDDEN, error.message);
}

void authenticate_all(struct delivery *delivery)
{

    for (size_t i = 0; i < delivery->count; i++) {
        if (delivery->items[i].fate == FATE_ACCEPTED)
            authenticate(delivery, &delivery->items[i]);
    }
}
