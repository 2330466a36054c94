/* The <addresses> message: the manifests and the pages that a replica has asked for. */
#include "sync/state.h"

#include <inttypes.h>
#include <lostd/xml.h>
#include <xxhash.h>

/* Room for what surrounds the manifests and pages. */
enum { TRAILER_MAX = 1024 };

static bool is_offered(const struct peer *peer, const struct manifest *manifest)
{
    return peer->settings->share_mappings && !manifest->kept.coming && manifest->wire.len > 0 &&
           !manifest_is_suspended(manifest) &&
           policy_passes(peer->settings, manifest->source, NULL);
}

uint64_t address_offer_number(const struct sync *sync, const struct peer *peer)
{
    const struct addresses *addresses = &sync->addresses;
    uint64_t number = 0;
    if (peer->settings->share_mappings && (addresses->unpacked.name || !addresses->current))
        return OFFER_UNPACKED;
    for (size_t i = 0; i < addresses->manifests.count; i++) {
        const struct manifest *manifest = &addresses->manifests.items[i];
        if (is_offered(peer, manifest))
            number = XXH3_64bits_withSeed(manifest->wire.data, manifest->wire.len, number) | 2;
    }
    return number;
}

struct offering {
    struct buf content;
    size_t size, limit;
    bool full;
    const char *problem; /* why the first of what was asked for cannot be sent */
};

/* One is always sent, however full it makes the message, unless the peer could not take it. */
static bool has_room(struct offering *offering, size_t len)
{
    size_t used = offering->content.len;
    offering->full |= used + len + TRAILER_MAX > (used > 0 ? offering->size : offering->limit);
    if (offering->full && used == 0)
        offering->problem = "a page of addresses is larger than the replica's max-sync-size";
    return !offering->full;
}

static void add_pages(struct offering *offering, struct store_reader *reader,
                      const struct xml_node *want)
{
    for (const struct xml_node *node = xml_first(want); node && !offering->full;
         node = xml_next(node)) {
        uint8_t digest[LOST_KEY_SIZE];
        if (!xml_is(node, LOST_OWN_NS, "page") || !page_read_digest(node, "digest", digest))
            continue;
        struct str page = address_page_compressed(reader, digest);
        if (page.len == 0) {
            offering->problem = "a page of addresses is missing from the sender's store";
        } else if (has_room(offering, page.len / 3 * 4 + sizeof("<page>====</page>"))) {
            buf_puts(&offering->content, "<page>");
            base64_write(&offering->content, page.data, page.len);
            buf_puts(&offering->content, "</page>");
        }
    }
}

static bool note_outranked(struct sync *sync, struct manifest manifest, int64_t time,
                           struct error *error)
{
    log_at(
        LOG_WARNING,
        "sync: a peer holds a later version of our addresses %s; `lostctl republish` replaces it",
        manifest.name);
    manifest.kept.outranked_by = time;
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    return finish_write(writer, writer && manifest_put(sync, writer, &manifest, error), error) &&
           (addresses_refresh(sync) || error_set(error, "the store cannot be read"));
}

/* After a restore, a replica may hold datasets of ours in later versions, or some that we lack. */
static bool weigh(struct sync *sync, struct peer *peer, const struct xml_node *has,
                  bool answers_for_name, struct error *error)
{
    const char *name = xml_attribute(has, "dataset");
    uint64_t time = number_of(has, "time");
    if (!name || time > (uint64_t)(sync->now.wall + sync->settings->max_clock_skew))
        return true;
    const struct manifest *held =
        manifests_find(&sync->addresses.manifests, sync->settings->name, name, false);
    const struct manifest ours = held ? *held
                                      : (struct manifest){.kept.own = answers_for_name,
                                                          .source = sync->settings->name,
                                                          .name = name};
    uint8_t root[LOST_KEY_SIZE];
    if (!ours.kept.own || !page_read_digest(has, "root", root) ||
        (int64_t)time < ours.kept.last_updated)
        return true;
    bool differs = memcmp(root, ours.kept.root, sizeof(root)) != 0;
    peer->transfer.diverged += differs;
    return !differs || (int64_t)time <= ours.kept.outranked_by ||
           note_outranked(sync, ours, (int64_t)time, error);
}

static bool read_state(struct sync *sync, struct peer *peer, const struct xml_node *want,
                       struct error *error)
{
    struct address_transfer *transfer = &peer->transfer;
    const char *refusal = xml_attribute(want, "refusal");
    if (refusal &&
        strncmp(refusal, transfer->their_refusal.message, sizeof(error->message) - 1) != 0)
        log_at(LOG_WARNING, "sync: peer %s: %s", peer->name, refusal);
    error_set(&transfer->their_refusal, "%s", refusal ? refusal : "");
    transfer->sent = number_of(want, "offer");
    transfer->awaited = number_of(want, "awaits");
    transfer->diverged = 0;
    if (!store_read_begin(sync->reader, error))
        return false;
    bool answers_for_name = addresses_answers_for_name(sync);
    bool ok = store_read_end(sync->reader, error);
    for (const struct xml_node *node = xml_first(want); ok && node; node = xml_next(node))
        ok = !xml_is(node, LOST_OWN_NS, "has") || weigh(sync, peer, node, answers_for_name, error);
    return ok;
}

/* Returns how many the offer has. */
static uint64_t add_manifests(struct offering *offering, const struct sync *sync,
                              const struct peer *peer, uint64_t from)
{
    uint64_t count = 0;
    for (size_t i = 0; i < sync->addresses.manifests.count; i++) {
        const struct manifest *manifest = &sync->addresses.manifests.items[i];
        if (is_offered(peer, manifest) && count++ >= from && has_room(offering, manifest->wire.len))
            buf_add_str(&offering->content, manifest->wire);
    }
    return count;
}

bool address_offer_write(struct sync *sync, struct peer *peer, const struct xml_node *want,
                         struct buf *out, bool *gives, struct error *error)
{
    uint64_t number = address_offer_number(sync, peer);
    bool answers = want && peer->settings->share_mappings && number != OFFER_UNPACKED;
    if ((answers && !read_state(sync, peer, want, error)) || !store_read_begin(sync->reader, error))
        return false;
    struct offering offering = {.size = page_size_asked(sync, want),
                                .limit = number_of(want, "limit")};
    bool same = answers && number == number_of(want, "offer");
    uint64_t from = same ? number_of(want, "seen") : 0;
    uint64_t count = add_manifests(&offering, sync, peer, answers ? from : UINT64_MAX);
    if (same)
        add_pages(&offering, sync->reader, want);
    *gives = offering.content.len > 0;
    buf_printf(out,
               "<addresses xmlns=\"" LOST_OWN_NS "\" source=\"%s\" offer=\"%" PRIu64
               "\" count=\"%" PRIu64 "\" from=\"%" PRIu64 "\">",
               sync->settings->name, number, count, from);
    buf_add_str(out, buf_str(&offering.content));
    buf_puts(out, "</addresses>");
    out->failed |= offering.content.failed;
    buf_free(&offering.content);
    return store_read_end(sync->reader, error) &&
           (*gives || !offering.problem || error_set(error, "%s", offering.problem));
}
