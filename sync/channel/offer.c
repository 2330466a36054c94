/* Choosing the records that answer a pull (RFC 6739 section 4.2), all at once or for one page. */
#include "sync/state.h"

#include <stdlib.h>

/* Room for what follows the records of a page. */
enum { TRAILER_MAX = 1024 };

struct offer {
    struct sync *sync;
    const struct sync_peer_settings *peer;
    struct version *theirs;
    size_t count;
    struct buf *out;

    bool paged, bounded, more;
    uint8_t until[LOST_KEY_SIZE], next[LOST_KEY_SIZE];
    size_t size, limit, sent;
    struct buf datasets, too_large;
};

static int compare_names(const void *left, const void *right)
{
    const struct version *a = left;
    const struct version *b = right;
    int order = strcmp(a->source_id, b->source_id);
    return order ? order : strcmp(a->source, b->source);
}

static bool read_list(struct offer *offer, struct peer *peer, struct arena *arena,
                      const struct xml_node *list, const char *element, struct error *error)
{
    for (const struct xml_node *node = xml_first(list); node; node = xml_next(node)) {
        if (!xml_is(node, list->ns, element))
            continue;
        struct version *version = ARENA_PUSH(arena, offer->theirs, offer->count);
        if (!version)
            return error_set(error, "out of memory");
        if (!version_read(arena, node, version, error)) {
            error->code = LOST_BAD_REQUEST;
            return false;
        }
        if (peer)
            divergence_weigh(offer->sync, peer, version);
    }
    return true;
}

static void sort_list(struct offer *offer)
{
    if (offer->count > 0)
        qsort(offer->theirs, offer->count, sizeof(*offer->theirs), compare_names);
}

static bool is_news(const struct offer *offer, const struct store_record *record)
{
    const struct version wanted = {record->source, record->source_id};
    const struct version *theirs =
        offer->count ? bsearch(&wanted, offer->theirs, offer->count, sizeof(wanted), compare_names)
                     : NULL;
    if (record->kind != STORE_TOMBSTONE)
        return !theirs || theirs->last_updated < record->last_updated;
    if (theirs)
        return theirs->last_updated + theirs->deleted <= record->last_updated;
    /* A plain pull lists no tombstones, so it would be sent the same ones every time. */
    return offer->paged && !(offer->peer && strcmp(record->source, offer->peer->name) == 0 &&
                             strcmp(record->source, offer->sync->settings->name) != 0);
}

static bool add_record(struct offer *offer, const struct store_record *record)
{
    struct error error;
    if (!is_news(offer, record) || !outgoing_is_shared(offer->sync, offer->peer, record))
        return false;
    if (outgoing_write(offer->sync, offer->peer, record, offer->out, &error))
        return true;
    log_at(LOG_ERROR, "sync: %s", error.message);
    return false;
}

static bool offer_plain(void *context, const struct store_record *record)
{
    struct offer *offer = context;
    (void)add_record(offer, record);
    return !offer->out->failed;
}

bool offer_all(struct sync *sync, struct peer *peer, struct arena *arena,
               const struct xml_node *request, struct buf *out, struct error *error)
{
    struct offer offer = {sync, peer ? peer->settings : NULL, .out = out};
    for (const struct xml_node *list = xml_first(request); list; list = xml_next(list)) {
        if (xml_is(list, LOST_SYNC_NS, "exists") &&
            !read_list(&offer, peer, arena, list, "mapping-fingerprint", error))
            return false;
    }
    sort_list(&offer);
    store_each_since(sync->reader, 0, offer_plain, &offer);
    return true;
}

/* One record is always sent, however full it makes the page, unless the peer could not take it. */
static bool offer_in_page(void *context, const struct store_record *record,
                          const uint8_t digest[LOST_KEY_SIZE])
{
    struct offer *offer = context;
    struct buf *out = offer->out;
    size_t before = out->len;
    if (offer->bounded && memcmp(digest, offer->until, LOST_KEY_SIZE) >= 0)
        return false;
    if (!add_record(offer, record))
        return !out->failed;
    if (offer->sent > 0 && out->len + offer->datasets.len + TRAILER_MAX > offer->size) {
        out->len = before;
        offer->more = true;
        memcpy(offer->next, digest, LOST_KEY_SIZE);
        return false;
    }
    if (out->len + TRAILER_MAX <= offer->limit) {
        if (offer->peer && offer->peer->share_mappings)
            promotion_write_dataset(offer->sync, record, offer->sent, &offer->datasets);
        offer->sent++;
        return true;
    }
    out->len = before;
    buf_clear(&offer->too_large);
    version_write(&offer->too_large, "tooLarge",
                  &(struct version){record->source, record->source_id, record->last_updated});
    return true;
}

bool offer_page(struct sync *sync, struct peer *peer, struct arena *arena,
                const struct xml_node *request, struct buf *out, struct error *error)
{
    struct offer offer = {sync,
                          peer ? peer->settings : NULL,
                          .out = out,
                          .paged = true,
                          .size = page_size_asked(sync, request),
                          .limit = number_of(request, "limit")};
    uint8_t from[LOST_KEY_SIZE];
    if (!page_read_digest(request, "from", from))
        return error_set_code(error, LOST_BAD_REQUEST, "a page needs a digest as `from`");
    if (!read_list(&offer, peer, arena, request, "has", error))
        return false;
    sort_list(&offer);
    offer.more = offer.bounded = page_read_digest(request, "until", offer.until);
    memcpy(offer.next, offer.until, LOST_KEY_SIZE);
    store_each_by_digest(sync->reader, from, offer_in_page, &offer);
    buf_add_str(out, buf_str(&offer.datasets));
    buf_puts(out, "<page xmlns=\"" LOST_OWN_NS "\"");
    if (offer.more)
        page_write_digest(out, "next", offer.next);
    buf_printf(out, ">%s</page>", buf_str(&offer.too_large).data);
    out->failed |= offer.datasets.failed || offer.too_large.failed;
    buf_free(&offer.datasets);
    buf_free(&offer.too_large);
    return true;
}
