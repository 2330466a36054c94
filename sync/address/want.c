/* The <wantAddresses> message, in which a replica says what it lacks, and taking up the answer. */
#include "sync/state.h"

#include <inttypes.h>
#include <lostd/xml.h>
#include <stdio.h>

/* About what a page takes in a message. More are not asked for than the answer could hold. */
enum { PAGE_GUESS = 8 << 10, WANTED_MAX = 4096 };

void address_want_start_over(struct peer *peer)
{
    struct address_transfer *transfer = &peer->transfer;
    transfer->seen = 0;
    transfer->refuses_own_name = transfer->pulled = false;
    transfer->refusal = (struct error){0};
    buf_free(&transfer->roots);
}

void address_want_note_offer(struct peer *peer, uint64_t offer)
{
    if (offer == peer->transfer.offer)
        return;
    address_want_start_over(peer);
    peer->transfer.offer = offer;
    peer->transfer.count = offer != 0; /* at least */
}

static bool is_listed(struct str digests, const uint8_t *digest)
{
    for (size_t at = 0; at < digests.len; at += LOST_KEY_SIZE) {
        if (memcmp(digests.data + at, digest, LOST_KEY_SIZE) == 0)
            return true;
    }
    return false;
}

/* Only pages that we ask for are kept: their digests lead up to a signature. */
static void list_missing(struct sync *sync, const struct peer *peer, size_t most,
                         struct buf *missing)
{
    const struct manifests *manifests = &sync->addresses.manifests;
    const struct str roots = buf_str(&peer->transfer.roots);
    for (size_t i = 0; i < manifests->count && missing->len / LOST_KEY_SIZE < most; i++) {
        const struct manifest *manifest = &manifests->items[i];
        if (addresses_awaits(manifest) && !manifest_is_removal(manifest) &&
            is_listed(roots, manifest->kept.root))
            (void)address_pages_list(
                sync->reader, manifest->kept.root,
                &(struct address_pages){.missing = missing, most - missing->len / LOST_KEY_SIZE});
    }
}

static bool take_page(struct store_writer *writer, struct str wanted, const char *text,
                      size_t *taken, struct error *error)
{
    struct buf compressed = {0}, page = {0};
    uint8_t digest[LOST_KEY_SIZE];
    bool ok = (base64_read(&compressed, str_from(text)) &&
               address_page_inflate(buf_str(&compressed), &page)) ||
              error_set_code(error, LOST_BAD_REQUEST, "a page of addresses is damaged");
    lost_boundary_key(buf_str(&page), digest);
    /* Another peer may have brought it meanwhile. */
    bool known = ok && address_page_compressed(store_writer_reader(writer), digest).len > 0;
    bool takes = ok && !known && is_listed(wanted, digest);
    *taken += known || takes;
    ok = ok && (!takes || address_page_keep(writer, digest, buf_str(&compressed), error));
    buf_free(&compressed);
    buf_free(&page);
    return ok;
}

static bool take_pages(struct sync *sync, struct peer *peer, struct arena *arena,
                       const struct xml_node *offer, struct error *error)
{
    struct buf wanted = {0};
    size_t taken = 0;
    if (!store_read_begin(sync->reader, error))
        return false;
    list_missing(sync, peer, WANTED_MAX, &wanted);
    struct store_writer *writer = store_read_end(sync->reader, error)
                                      ? store_write_begin(sync->store, sync->now.wall, error)
                                      : NULL;
    bool ok = writer != NULL;
    for (const struct xml_node *node = xml_first(offer); ok && node; node = xml_next(node))
        ok = !xml_is(node, LOST_OWN_NS, "page") ||
             take_page(writer, buf_str(&wanted), xml_text(arena, node), &taken, error);
    ok = ok && (taken > 0 || wanted.len == 0 ||
                error_set_code(error, LOST_BAD_REQUEST,
                               "the pages of addresses are not those that were signed"));
    buf_free(&wanted);
    sync->addresses.may_load = true;
    return finish_write(writer, ok, error);
}

bool address_want_take(struct sync *sync, struct peer *peer, struct arena *arena,
                       const struct xml_node *offer, struct error *error)
{
    struct address_transfer *transfer = &peer->transfer;
    const char *source = xml_attribute(offer, "source");
    (void)snprintf(transfer->source, sizeof(transfer->source), "%s", source ? source : "");
    address_want_note_offer(peer, number_of(offer, "offer"));
    if (transfer->offer != OFFER_UNPACKED)
        transfer->count = number_of(offer, "count");
    /* The peer's pushes and our pulls may bring the same manifests. */
    uint64_t place = number_of(offer, "from");
    for (const struct xml_node *node = xml_first(offer); node; node = xml_next(node)) {
        if (!xml_is(node, LOST_OWN_NS, "manifest") || place++ != transfer->seen)
            continue;
        if (!manifest_receive(sync, peer, arena, node, error))
            return false;
        transfer->seen++;
    }
    if (!addresses_refresh(sync))
        return error_set(error, "the store cannot be read");
    return !xml_child(offer, LOST_OWN_NS, "page") || take_pages(sync, peer, arena, offer, error);
}

/* Lets the source see that it has been restored to an earlier state. */
static void write_has(struct buf *out, const struct manifest *manifest)
{
    buf_printf(out, "<has time=\"%" PRId64 "\"", manifest->kept.last_updated);
    xml_write_attribute(out, "dataset", manifest->name);
    page_write_digest(out, "root", manifest->kept.root);
    buf_puts(out, "/>");
}

/* Ends the start tag. */
static void write_state(const struct sync *sync, const struct peer *peer, struct buf *out)
{
    const struct address_transfer *transfer = &peer->transfer;
    const struct manifests *manifests = &sync->addresses.manifests;
    const struct str roots = buf_str(&transfer->roots);
    const char *refusal = *transfer->refusal.message ? transfer->refusal.message : NULL;
    struct arena arena = {0};
    uint64_t awaits = transfer->seen < transfer->count ? transfer->count - transfer->seen : 0;
    for (size_t i = 0; i < manifests->count; i++) {
        const struct manifest *manifest = &manifests->items[i];
        if (!is_listed(roots, manifest->kept.root))
            continue;
        awaits += addresses_awaits(manifest);
        refusal = refusal ? refusal : addresses_trouble(manifest, &arena);
    }
    if (refusal)
        xml_write_attribute(out, "refusal", refusal);
    buf_printf(out, " awaits=\"%" PRIu64 "\">", awaits);
    for (size_t i = 0; i < manifests->count && out->len < page_size(sync); i++) {
        const struct manifest *manifest = &manifests->items[i];
        if (!manifest->kept.own && !manifest->kept.unverified &&
            strcmp(manifest->source, transfer->source) == 0)
            write_has(out, manifest);
    }
    arena_free(&arena);
}

bool address_want_write(struct sync *sync, struct peer *peer, struct buf *out, bool *lacks,
                        struct error *error)
{
    const struct address_transfer *transfer = &peer->transfer;
    size_t most = page_size(sync) / PAGE_GUESS + 1;
    struct buf missing = {0};
    if (!store_read_begin(sync->reader, error))
        return false;
    list_missing(sync, peer, most < WANTED_MAX ? most : WANTED_MAX, &missing);
    buf_printf(out,
               "<wantAddresses xmlns=\"" LOST_OWN_NS
               "\" size=\"%zu\" limit=\"%zu\" offer=\"%" PRIu64 "\" seen=\"%" PRIu64 "\"",
               page_size(sync), sync->settings->max_message_size, transfer->offer, transfer->seen);
    write_state(sync, peer, out);
    for (size_t at = 0; at < missing.len; at += LOST_KEY_SIZE) {
        buf_puts(out, "<page");
        page_write_digest(out, "digest", (const uint8_t *)missing.data + at);
        buf_puts(out, "/>");
    }
    buf_puts(out, "</wantAddresses>");
    *lacks = missing.len > 0 || transfer->seen < transfer->count;
    out->failed |= missing.failed;
    buf_free(&missing);
    return store_read_end(sync->reader, error);
}
