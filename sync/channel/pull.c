/* Asking a peer for what we lack (RFC 6739 section 4.1), in pages if it is a lostd. */
#include "sync/state.h"

enum { PAGE_MIN = 512 };

struct listing {
    const struct sync *sync;
    const struct sync_peer_settings *peer;
    size_t size; /* of a page; 0 for a plain pull */
    struct buf versions, until;
};

static bool list_record(void *context, const struct store_record *record,
                        const uint8_t digest[LOST_KEY_SIZE])
{
    struct listing *listing = context;
    bool paged = listing->size > 0;
    /* An unverified record must not keep the true one out, whatever time it claims. */
    if ((record->kind == STORE_TOMBSTONE && !paged) || record->standing == STORE_UNVERIFIED)
        return true;
    /* Records that this peer may not have from us are none of its business. */
    if (!(*record->peer ? policy_follows(listing->peer, record)
                        : outgoing_is_shared(listing->sync, listing->peer, record)))
        return true;
    if (paged && listing->versions.len > listing->size) {
        page_write_digest(&listing->until, "until", digest);
        return false;
    }
    const struct version version =
        paged ? version_of(record)
              : (struct version){record->source, record->source_id, record->last_updated};
    version_write(&listing->versions, paged ? "has" : "mapping-fingerprint", &version);
    return !listing->versions.failed;
}

/* The schema has no room for an extension beside <exists>, so a declaration offers pages. */
static void write_plain(const struct listing *listing, struct buf *body)
{
    bool any = listing->versions.len > 0;
    buf_puts(body, " xmlns:" PAGES_PREFIX "=\"" LOST_OWN_NS "\">");
    buf_puts(body, any ? "<exists>" : "");
    buf_add_str(body, buf_str(&listing->versions));
    buf_puts(body, any ? "</exists>" : "");
}

static void write_page(const struct listing *listing, const struct peer *peer, struct buf *body)
{
    buf_printf(body, "><page xmlns=\"" LOST_OWN_NS "\" size=\"%zu\" limit=\"%zu\"%s",
               page_size(listing->sync), listing->sync->settings->max_message_size,
               buf_str(&listing->until).data);
    page_write_digest(body, "from", peer->pulling.from);
    buf_putc(body, '>');
    buf_add_str(body, buf_str(&listing->versions));
    buf_puts(body, "</page>");
    summary_write(listing->sync, peer, body);
}

static size_t listing_size(const struct sync *sync, const struct peer *peer)
{
    if (peer->pull_listing_size)
        return peer->pull_listing_size;
    return peer->summary.known ? page_size(sync) : 0;
}

bool pull_tick(struct sync *sync, struct peer *peer)
{
    if (peer->settings->pull_interval == 0 || !peer->settings->url || peer->pull.message ||
        (sync->now.steady < peer->pull.due && !peer->pull_again))
        return false;
    struct listing listing = {sync, peer->settings, listing_size(sync, peer)};
    struct buf body = {0};
    struct error error;
    if (peer->pull_again || listing.size == 0)
        peer->pulling = (struct pulling){0};
    peer->pull_again = false;
    bool ok = store_read_begin(sync->reader, &error);
    if (ok) {
        store_each_by_digest(sync->reader, peer->pulling.from, list_record, &listing);
        buf_puts(&body, XML_DECLARATION "<getMappingsRequest xmlns=\"" LOST_SYNC_NS "\"");
        if (listing.size > 0)
            write_page(&listing, peer, &body);
        else
            write_plain(&listing, &body);
        buf_puts(&body, "</getMappingsRequest>");
        ok = store_read_end(sync->reader, &error) &&
             (!(body.failed || listing.versions.failed || listing.until.failed) ||
              error_set(&error, "out of memory"));
    }
    peer->pulling.listed = listing.versions.len;
    peer->pulling.paged = listing.size > 0;
    if (ok)
        peer_send(sync, peer, &peer->pull, buf_str(&body));
    else
        peer_failed(sync, peer, &peer->pull, error.message);
    buf_free(&body);
    buf_free(&listing.versions);
    buf_free(&listing.until);
    return false;
}

/* Our list was too long for the peer. If it is a lostd, it takes a page with half as much. */
void pull_on_failure(struct sync *sync, struct peer *peer, const char *reason, bool too_large)
{
    size_t half = peer->pulling.listed / 2;
    if (too_large && half >= PAGE_MIN && !peer->pull_unpaged)
        peer->pull_listing_size = half < page_size(sync) ? half : page_size(sync);
    else
        peer_failed(sync, peer, &peer->pull, reason);
}

static void note_gaps(const struct delivery *delivery, const struct xml_node *page,
                      struct pulling *pulling)
{
    for (size_t i = 0; i < delivery->count; i++) {
        const struct item *item = &delivery->items[i];
        bool own = strcmp(item->mapping.source, delivery->sync->settings->name) == 0 &&
                   !item->mapping.deleted && !coverage_has_id(item->mapping.source_id);
        if (item->fate == FATE_REFUSED)
            error_set(own ? &pulling->missed : &pulling->refusal, "%s of %s is refused: %s",
                      item->mapping.source_id, item->mapping.source, item->reason);
    }
    const struct xml_node *large = xml_child(page, LOST_OWN_NS, "tooLarge");
    const char *source = xml_attribute(large, "source"), *id = xml_attribute(large, "sourceId");
    if (source && id)
        error_set(&pulling->too_large, "%s of %s is larger than our max-sync-size", id, source);
}

static const char *text_of(const struct error *error)
{
    return *error->message ? error->message : NULL;
}

static void conclude(struct sync *sync, struct peer *peer)
{
    const struct pulling *pulling = &peer->pulling;
    const char *too_large = text_of(&pulling->too_large);
    if (!peer->pull_again)
        fill_conclude(sync, peer,
                      &(struct fill_outcome){too_large ? too_large : text_of(&pulling->missed),
                                             text_of(&pulling->refusal)});
    if (too_large)
        peer_failed(sync, peer, &peer->pull, too_large);
    else
        peer_succeeded(sync, peer, &peer->pull);
    peer->pull.due = sync->now.steady + peer->settings->pull_interval;
    peer->pulling = (struct pulling){0};
}

void pull_on_reply(struct sync *sync, struct peer *peer, struct arena *arena,
                   const struct xml_node *root)
{
    struct delivery delivery = {.sync = sync, .arena = arena, .peer = peer};
    const struct xml_node *page = xml_child(root, LOST_OWN_NS, "page");
    const struct xml_node *cause;
    struct error error;
    if (!xml_is(root, LOST_SYNC_NS, "getMappingsResponse")) {
        peer_failed(sync, peer, &peer->pull, peer_complaint(arena, root, &cause));
        return;
    }

    peer->pull_unpaged = !summary_read(sync, peer, root);
    if (peer->pull_unpaged)
        peer->pull_listing_size = 0;
    if (!peer->pulling.paged && !page && !peer->pull_unpaged) {
        peer->pull_listing_size = page_size(sync);
    } else if (!page && !peer->pull_unpaged) {
        peer_failed(sync, peer, &peer->pull, "the reply has no page");
    } else if (!receive(&delivery, root, &error)) {
        peer_failed(sync, peer, &peer->pull, error.message);
    } else {
        note_gaps(&delivery, page, &peer->pulling);
        if (!page_advance(page, peer->pulling.from))
            conclude(sync, peer);
    }
}
