/* Answering a peer's getMappingsRequest and pushMappings (RFC 6739 sections 4.2 and 5.2). */
#include "sync/state.h"

/* What a lostd may ask for in a getMappingsRequest, by the element that asks. */
static const struct {
    const char *element;
    pull_server *serve;
} requests[] = {
    {"page", offer_page},
    {"inventory", inventory_serve},
};

static void write_error(const struct sync *sync, struct buf *out, enum lost_code code,
                        const char *message, struct str extensions)
{
    buf_clear(out);
    lost_write_error(out, &(struct lost_exception){.code = code,
                                                   .source = sync->settings->name,
                                                   .message = message,
                                                   .extensions = extensions});
}

/* NULL if the answer is our summary alone. `*request` becomes the element that asks. */
static pull_server *choose_server(const struct xml_node **request, bool *from_lostd)
{
    const struct xml_node *root = *request;
    const char *offer = xml_resolve(root, PAGES_PREFIX);
    *from_lostd = true;
    for (size_t i = 0; i < ARRAY_LEN(requests); i++) {
        if ((*request = xml_child(root, LOST_OWN_NS, requests[i].element)))
            return requests[i].serve;
    }
    *request = root;
    *from_lostd =
        (offer && strcmp(offer, LOST_OWN_NS) == 0) || xml_child(root, LOST_OWN_NS, "summary");
    return *from_lostd ? NULL : offer_all;
}

static void end_response(const struct sync *sync, bool ok, const struct error *error,
                         struct buf *out)
{
    buf_puts(out, "</getMappingsResponse>");
    if (!ok || out->failed)
        write_error(sync, out,
                    error->code == LOST_BAD_REQUEST ? LOST_BAD_REQUEST : LOST_INTERNAL_ERROR,
                    ok ? "Out of memory" : error->message, STR(""));
}

static void serve_pull(struct sync *sync, struct peer *peer, struct arena *arena,
                       const struct xml_node *root, struct buf *out)
{
    const struct xml_node *request = root;
    struct error error = {0};
    bool from_lostd;
    pull_server *serve = choose_server(&request, &from_lostd);
    if (peer && (!from_lostd || xml_child(root, LOST_OWN_NS, "summary")))
        (void)summary_read(sync, peer, root);
    if (peer)
        peer->messages_received -= !serve || serve == inventory_serve;
    coverage_update(sync);
    bool ok = store_read_begin(sync->reader, &error);
    if (ok) {
        buf_puts(out, XML_DECLARATION "<getMappingsResponse xmlns=\"" LOST_SYNC_NS "\">");
        ok = !serve || serve(sync, peer, arena, request, out, &error);
        if (from_lostd)
            summary_write(sync, peer, out);
        ok = store_read_end(sync->reader, ok ? &error : NULL) && ok;
        deferred_save(sync);
    }
    end_response(sync, ok, &error, out);
}

static const struct xml_node *address_request(const struct xml_node *root)
{
    const struct xml_node *offer = xml_child(root, LOST_OWN_NS, "addresses");
    return offer ? offer : xml_child(root, LOST_OWN_NS, "wantAddresses");
}

static void serve_addresses(struct sync *sync, struct peer *peer, struct arena *arena,
                            const struct xml_node *root, struct buf *out)
{
    struct error error = {0};
    if (peer)
        peer->messages_received--;
    buf_puts(out, XML_DECLARATION "<getMappingsResponse xmlns=\"" LOST_SYNC_NS "\">");
    bool ok = address_channel_serve(sync, peer, arena, address_request(root), out, &error);
    end_response(sync, ok, &error, out);
}

/* RFC 6739 has no way to say which record of a push was at fault; a lostd reads these. */
static const struct item *list_fate(struct buf *out, const struct delivery *delivery,
                                    enum fate fate, const char *element)
{
    const struct item *first = NULL;
    for (size_t i = 0; i < delivery->count; i++) {
        const struct item *item = &delivery->items[i];
        if (item->fate != fate)
            continue;
        first = first ? first : item;
        buf_printf(out, "<%s xmlns=\"" LOST_OWN_NS "\"", element);
        xml_write_attribute(out, "source", item->mapping.source);
        xml_write_attribute(out, "sourceId", item->mapping.source_id);
        xml_write_attribute(out, "message", item->reason);
        if (item->outranked_by) {
            buf_puts(out, " held=\"");
            lost_write_time(out, item->outranked_by);
            buf_putc(out, '"');
        }
        buf_printf(out, ">%s</%s>", item->lacks_signer ? "<noSigner/>" : "", element);
    }
    return first;
}

static bool write_refusal(const struct delivery *delivery, struct buf *out)
{
    struct buf list = {0};
    const struct item *first = list_fate(&list, delivery, FATE_REFUSED, "refused");
    struct error error;
    if (first) {
        error_set(&error, "Nothing was applied. The mapping %s of %s is refused: %s",
                  first->mapping.source_id, first->mapping.source, first->reason);
        write_error(delivery->sync, out, first->code, error.message,
                    list.failed ? STR("") : buf_str(&list));
    }
    buf_free(&list);
    return first != NULL;
}

static bool write_not_deleted(const struct delivery *delivery, struct buf *out)
{
    bool any = false;
    for (size_t i = 0; i < delivery->count; i++) {
        if (delivery->items[i].fate != FATE_NOT_DELETED)
            continue;
        if (!any)
            buf_printf(out,
                       XML_DECLARATION "<errors xmlns=\"" LOST_NS "\" source=\"%s\">"
                                       "<notDeleted xmlns=\"" LOST_SYNC_NS "\" xml:lang=\"en\" "
                                       "message=\"No such mapping is held. Nothing else in the "
                                       "push was applied\">",
                       delivery->sync->settings->name);
        any = true;
        lost_write_mapping(out, &delivery->items[i].mapping);
    }
    if (any)
        buf_puts(out, "</notDeleted></errors>");
    return any;
}

static void acknowledge(const struct delivery *delivery, bool from_lostd, struct buf *out)
{
    struct sync *sync = delivery->sync;
    delivery->peer->last_received = sync->now.wall;
    buf_puts(out, XML_DECLARATION "<pushMappingsResponse xmlns=\"" LOST_SYNC_NS "\">");
    (void)list_fate(out, delivery, FATE_IGNORED, "ignored");
    (void)list_fate(out, delivery, FATE_HELD, "held");
    for (const struct item *item = delivery->items; item < delivery->items + delivery->count;
         item++) {
        if (!item->clipped || item->fate != FATE_ACCEPTED)
            continue;
        buf_puts(out, "<clipped xmlns=\"" LOST_OWN_NS "\"");
        xml_write_attribute(out, "source", item->mapping.source);
        xml_write_attribute(out, "sourceId", item->mapping.source_id);
        xml_write_attribute(out, "message", item->clipped);
        buf_puts(out, "/>");
    }
    if (from_lostd && store_read_begin(sync->reader, NULL)) {
        summary_write(sync, delivery->peer, out);
        (void)store_read_end(sync->reader, NULL);
    }
    buf_puts(out, "</pushMappingsResponse>");
}

static void serve_push(struct sync *sync, struct peer *peer, struct arena *arena,
                       const struct xml_node *root, struct buf *out)
{
    struct delivery delivery = {.sync = sync, .arena = arena, .peer = peer, .whole = true};
    struct error error = {0};
    if (!receive(&delivery, root, &error)) {
        log_at(LOG_ERROR, "sync: a push from %s cannot be stored: %s", peer->name, error.message);
        write_error(sync, out,
                    error.code == LOST_BAD_REQUEST ? LOST_BAD_REQUEST : LOST_INTERNAL_ERROR,
                    error.message, STR(""));
    } else if (delivery.count == 0) {
        write_error(sync, out, LOST_BAD_REQUEST, "A push must hold at least one mapping", STR(""));
    } else if (!write_refusal(&delivery, out) && !write_not_deleted(&delivery, out)) {
        bool from_lostd = summary_read(sync, peer, root);
        /* Other software never says that it has sent everything, so its first push must do. */
        if (!from_lostd && peer->settings->pull_interval == 0)
            fill_conclude(sync, peer, &(struct fill_outcome){.by_push = true});
        acknowledge(&delivery, from_lostd, out);
    }
}

static void turn_away(const struct sync *sync, const struct sync_caller *caller, bool is_pull,
                      struct buf *out)
{
    const char *reason = !caller->https            ? "LoST Sync needs HTTPS"
                         : caller->has_certificate ? "The client certificate is not that of a peer"
                                                   : "LoST Sync needs a peer's client certificate";
    /* Anyone can cause this line, so unlike the rest of the audit it is throttled. */
    log_at(LOG_WARNING, "audit: refused a %s from %s: %s", is_pull ? "pull" : "push",
           caller->address, reason);
    write_error(sync, out, LOST_FORBIDDEN, reason, STR("<stranger xmlns=\"" LOST_OWN_NS "\"/>"));
}

void sync_serve(struct sync *sync, const struct sync_caller *caller, struct str body,
                struct instant now, struct buf *response)
{
    const struct xml_limits *limits = &sync->limits;
    struct peer *peer = caller->peer ? peer_named(sync, caller->peer) : NULL;
    struct arena arena = {0};
    struct error error;
    sync->now = now;
    summary_prepare(sync);
    (void)addresses_refresh(sync);
    buf_clear(response);
    if (peer)
        peer->messages_received++;
    const struct xml_node *root = xml_parse_root(sync->parser, &arena, body, limits, &error);
    bool is_pull = root && xml_is(root, LOST_SYNC_NS, "getMappingsRequest");
    /* The RFC's prose and its schema name the push differently. */
    bool is_push = root && (xml_is(root, LOST_SYNC_NS, "pushMappings") ||
                            xml_is(root, LOST_SYNC_NS, "pushMappingsRequest"));
    if (root && !is_pull && !is_push)
        error_set(&error, "<%s> is no LoST Sync request", root->name);
    bool admitted = peer || (is_pull && caller->https && sync->settings->open_pulls);
    root = admitted && (is_pull || is_push) ? xml_parse(sync->parser, &arena, body, limits, &error)
                                            : NULL;
    if (!admitted)
        turn_away(sync, caller, is_pull, response);
    else if (!root)
        write_error(sync, response, LOST_BAD_REQUEST, error.message, STR(""));
    else if (!sync->judged)
        write_error(sync, response, LOST_INTERNAL_ERROR,
                    "The stored records have yet to be judged by the present signers", STR(""));
    else if (is_pull && address_request(root))
        serve_addresses(sync, peer, &arena, root, response);
    else if (is_pull)
        serve_pull(sync, peer, &arena, root, response);
    else if (peer)
        serve_push(sync, peer, &arena, root, response);
    arena_free(&arena);
}
