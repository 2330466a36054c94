/* Turning the reply to a fetch into named boundaries for the cache. */
#include "fetch.h"

struct reading {
    struct fetch *fetch;
    const struct resolver_context *context;
    struct arena *arena;
    struct arena scratch; /* the parsed XML, many times the size of the boundary */
    struct lost_response response;
    struct cache_name reply_name; /* a hash of the reply, after a repeat */
};

static bool fail(struct reading *reading, const char *cause)
{
    reading->fetch->outcome = FETCH_FAILED;
    return error_set(&reading->fetch->error, "%s", cause);
}

static bool parse(struct reading *reading)
{
    struct fetch *fetch = reading->fetch;
    const struct lost_limits *limits = &reading->context->settings->limits;
    struct error error = {.message = "out of memory"};
    const char *name = lost_name_of(&reading->scratch, fetch->server);
    const struct xml_node *root = name ? xml_parse(reading->context->parser, &reading->scratch,
                                                   buf_str(&fetch->reply), &limits->xml, &error)
                                       : NULL;
    /* The tree holds its own copy, and building the region is when the most memory is in use. */
    buf_free(&fetch->reply);
    if (!root ||
        !lost_read_response(&reading->scratch, root, name, limits, &reading->response, &error))
        return fail(reading, error.message);
    const struct lost_answer *answer = &reading->response.answer;
    if (answer->outcome != LOST_ERROR)
        return true;
    /* Its message is left out, since after a findService it may quote the caller's location. */
    (void)fail(reading, lost_code_name(answer->error.code));
    if (answer->error.code == LOST_SERVER_TIMEOUT && !fetch->repeats)
        fetch->outcome = FETCH_NOT_YET;
    return false;
}

/* Copies the boundary out of the scratch memory. It gets its key once that has been freed. */
static bool keep(struct reading *reading, struct lost_boundary from, struct cache_name name)
{
    struct arena *arena = reading->arena;
    struct cache_update *update = &reading->fetch->job.reply.update;
    struct cache_named *named = ARENA_PUSH(arena, update->named, update->named_count);
    if (!named)
        return false;
    *named = (struct cache_named){.name = name, .until = LOST_NO_EXPIRATION};
    struct lost_boundary *to = &named->boundary;
    from = boundary_in_profile(from, reading->fetch->is_civic);
    if (from.region)
        to->region = geo_region_copy(arena, from.region);
    for (size_t i = 0; i < from.civic_count; i++) {
        struct civic_address *civic = ARENA_PUSH(arena, to->civics, to->civic_count);
        if (!civic || !civic_copy(arena, civic, &from.civics[i]))
            return false;
    }
    return !arena->failed;
}

static bool read_boundary(struct reading *reading)
{
    const struct lost_response *response = &reading->response;
    if (!parse(reading))
        return false;
    if (response->answer.outcome != LOST_ANSWER || response->query != LOST_GET_BOUNDARY)
        return fail(reading, "the reply is no getServiceBoundaryResponse");
    return keep(reading, response->boundary, reading->fetch->name);
}

static bool same_mapping(const struct lost_mapping *a, const struct lost_mapping *b)
{
    bool same = a->uri_count == b->uri_count && strcmp(a->service, b->service) == 0 &&
                strcmp(a->source, b->source) == 0;
    for (size_t i = 0; same && i < a->uri_count; i++)
        same = strcmp(a->uris[i], b->uris[i]) == 0;
    return same;
}

/* The boundaries of the second reply say nothing about the first unless the two agree. */
static bool same_response(const struct lost_response *a, const struct lost_response *b)
{
    if (a->answer.outcome != b->answer.outcome)
        return false;
    if (a->answer.outcome == LOST_REDIRECT)
        return strcmp(a->answer.target, b->answer.target) == 0;
    bool same =
        a->mapping_count == b->mapping_count && a->answer.warning_mask == b->answer.warning_mask;
    for (size_t i = 0; same && i < a->mapping_count; i++)
        same = same_mapping(&a->mappings[i], &b->mappings[i]);
    return same;
}

/* A value comes with no key, so it is named after the reply that carried it. */
static struct cache_name name_in_reply(const struct reading *reading, size_t index)
{
    const struct fetch *fetch = reading->fetch;
    const struct str parts[] = {fetch->is_civic ? STR("civic reply") : STR("geodetic reply"),
                                str_from(fetch->server),
                                str_from(fetch->repeats->job.reply.response.answer.target),
                                BYTES_OF(index), BYTES_OF(reading->reply_name)};
    return name_of_parts(parts, ARRAY_LEN(parts));
}

/* A guide sends the same redirect, region and all, for every location in that region. */
static bool recall_redirect(struct reading *reading)
{
    struct fetch *fetch = reading->fetch;
    struct reply *reply = &fetch->job.reply;
    if (fetch->repeats->job.reply.response.answer.outcome != LOST_REDIRECT)
        return false;
    struct cache_lookup lookup = {.named.name = name_in_reply(reading, 0)};
    if (!cache_find_named(reading->context->cache_reader, &reading->scratch, &lookup) ||
        !ARENA_PUSH(reading->arena, reply->offers, reply->offer_count))
        return false;
    *reply->offers = (struct offer){OFFER_REFERENCE, .name = lookup.named.name, .fetched = true};
    return true;
}

static bool read_repeated(struct reading *reading)
{
    struct fetch *fetch = reading->fetch;
    struct reply *reply = &fetch->job.reply;
    const struct str whole = buf_str(&fetch->reply);
    reading->reply_name = name_of_parts(&whole, 1);
    if (recall_redirect(reading))
        return true;
    if (!parse(reading))
        return false;
    if (!same_response(&fetch->repeats->job.reply.response, &reading->response))
        return fail(reading, "asked again, the server gave another answer");
    const struct offer_origin origin = {fetch->server, fetch->is_civic};
    reply->offers = offers_read(reading->arena, &reading->response, &origin, &reply->offer_count);
    for (size_t i = 0; i < reply->offer_count; i++) {
        struct offer *offer = &reply->offers[i];
        offer->server = arena_strdup(reading->arena, offer->server);
        offer->key = arena_strdup(reading->arena, offer->key);
        if (offer->kind == OFFER_LOST) {
            fetch->outcome = FETCH_TOO_LARGE;
            return error_set(&fetch->error, "that version of lostd sends no region over 2 MiB");
        }
        if (offer->kind != OFFER_VALUE)
            continue;
        struct lost_boundary value = offer->value;
        *offer =
            (struct offer){OFFER_REFERENCE, .name = name_in_reply(reading, i), .fetched = true};
        if (!keep(reading, value, offer->name))
            return false;
    }
    return true;
}

static bool add_key(struct reading *reading, struct cache_named *named)
{
    const struct cache *cache = reading->context->cache;
    const struct geo_region *region = named->boundary.region;
    if (boundary_is_empty(&named->boundary))
        return true;
    if (cache_has_room(cache, region, STR("")) &&
        !boundary_render_key(reading->arena, named, false))
        return false;
    if (cache_has_room(cache, region, named->text))
        return true;
    reading->fetch->outcome = FETCH_TOO_LARGE;
    return error_set(&reading->fetch->error,
                     "it would take %zu bytes of the cache; raise cache-size",
                     region ? geo_region_size(region) : named->text.len);
}

/*
 * A lostd gives out a provisional key while it fetches a boundary itself, and afterwards the hash
 * of the boundary, which is the key that we have just worked out. It need not be fetched twice.
 */
static void add_later_name(struct reading *reading)
{
    struct fetch *fetch = reading->fetch;
    struct cache_update *update = &fetch->job.reply.update;
    struct cache_named later = update->named[0];
    struct buf hex = {0};
    buf_add_hex(&hex, later.key, LOST_KEY_SIZE);
    later.name = name_of_key(fetch->server, buf_str(&hex), fetch->is_civic);
    if (!hex.failed && !names_equal(&later.name, &fetch->name) &&
        ARENA_PUSH(reading->arena, update->named, update->named_count))
        update->named[update->named_count - 1] = later;
    buf_free(&hex);
}

void fetch_read(struct fetch *fetch, const struct resolver_context *context)
{
    struct reading reading = {fetch, context, &fetch->job.arena};
    struct cache_update *update = &fetch->job.reply.update;
    bool ok = fetch->outcome == FETCH_DONE &&
              (fetch->repeats ? read_repeated(&reading) : read_boundary(&reading));
    arena_free(&reading.scratch);
    buf_free(&fetch->reply);
    for (size_t i = 0; ok && i < update->named_count; i++)
        ok = add_key(&reading, &update->named[i]);
    if (ok && !fetch->repeats && cache_shares_region(update->named[0].boundary.region))
        add_later_name(&reading);
    if (reading.arena->failed)
        (void)fail(&reading, "out of memory");
}
