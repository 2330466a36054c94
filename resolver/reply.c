/* Making a reply our own: its path, and its mappings with the boundaries that we can vouch for. */
#include "reply.h"

#include <strings.h>

enum { REPLY_ON_LOOP = 24 * 1024 }; /* bytes that an event loop may parse */

static void give_up(struct work *work, enum lost_code code, const char *cause)
{
    const char *source = arena_strdup(work->arena, work->context->settings->name);
    struct reply *reply = work->reply;
    reply->keep = reply->wants_boundary = false;
    reply->answer =
        answer_error(source ? source : work->ask->path.vias[0].source, code,
                     arena_printf(work->arena, "The reply of %s: %s", work->ask->server, cause));
}

/* What we sent, from ourselves on, then whatever the answer adds to that. */
static bool make_path(struct work *work, const struct lost_path *theirs)
{
    const struct resolver_ask *ask = work->ask;
    struct lost_path *path = &work->reply->path;
    if (!path_append(work->arena, path, &ask->path, ask->walk->request.path.count))
        return false;
    size_t ours = path->count;
    for (size_t i = 0; i < theirs->count; i++) {
        const struct lost_path one = {&theirs->vias[i], 1};
        if (!lost_path_has(&ask->path, one.vias->source) &&
            !path_append(work->arena, path, &one, 0))
            return false;
    }
    if (path->count == ours && !path_add(work->arena, path, lost_name_of(work->arena, ask->server)))
        return false;
    work->reply->answer.path = path_render(work->arena, path, 0);
    return true;
}

static void render_boundary(struct work *work, struct lost_boundary *boundary,
                            struct lost_fragments *fragments)
{
    uint8_t *key = arena_raw(work->arena, LOST_KEY_SIZE);
    struct buf rendered = {0};
    lost_write_boundary(&rendered, boundary);
    fragments->boundary = buf_move(&rendered, work->arena);
    if (key)
        lost_boundary_key(fragments->boundary, key);
    fragments->key = key;
    /* Reached past a server that may have narrowed it: only the boundary that we had is sure. */
    if (key && work->ask->target->role == TARGET_LAST_RESORT &&
        memcmp(key, work->route->entry_key, LOST_KEY_SIZE) != 0) {
        fragments_drop_boundary(fragments);
        *boundary = (struct lost_boundary){0};
    }
}

static bool add_mapping(struct work *work, struct lost_mapping mapping)
{
    struct lost_answer *answer = &work->reply->answer;
    struct lost_fragments *fragments =
        ARENA_PUSH(work->arena, answer->mappings, answer->mapping_count);
    if (!mapping.service || !*mapping.service)
        mapping.service = work->ask->walk->request.service;
    if (!fragments || !lost_render_mapping(work->arena, &mapping, fragments))
        return false;
    struct lost_boundary boundary = reply_boundary(work, mapping.boundary);
    /* Our records will change inside it, and the mapping's expiry is not ours to shorten. */
    if (work->search.valid_until <
        earlier(mapping.expires, work->context->now.wall + work->context->settings->max_ttl))
        boundary = (struct lost_boundary){0};
    bool has_boundary = boundary.region || boundary.civic_count > 0;
    /* We cannot tell whether an unseen boundary keeps clear of our own records. */
    if (has_boundary || work->route->generation > 0 || work->confined)
        fragments->reference = STR("");
    if (has_boundary)
        render_boundary(work, &boundary, fragments);
    if (answer->mapping_count == 1)
        work->reply->update.entry.boundary = boundary;
    return true;
}

static bool is_not_implemented(const struct lost_mapping *mapping)
{
    return mapping->uri_count == 1 && strcasecmp(mapping->uris[0], LOST_URI_NOT_IMPLEMENTED) == 0;
}

static void take_mappings(struct work *work, const struct lost_mapping *mappings, size_t count)
{
    struct reply *reply = work->reply;
    const struct lost_mapping *first = NULL;
    reply->answer.mappings = NULL;
    reply->answer.mapping_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (mappings[i].uri_count == 0 || (first && is_not_implemented(&mappings[i])))
            continue;
        first = first ? first : &mappings[i];
        if (!add_mapping(work, mappings[i]))
            return;
    }
    if (!first) {
        give_up(work, LOST_SERVER_ERROR, "no mapping in it has a URI");
        return;
    }
    if (is_not_implemented(first)) {
        reply->update.entry.boundary = (struct lost_boundary){0};
        reply->answer = answer_error(first->source, LOST_SERVICE_NOT_IMPLEMENTED,
                                     "The service is not offered at this location");
        if (!work->route->uncacheable)
            reply_cache_error(work);
        return;
    }
    if (!work->route->uncacheable)
        reply_cache_mappings(work, first);
    reply->wants_boundary &= first == mappings;
    bool served = reply->keep && !reply->update.retire_only;
    if (served && cache_is_writable(work->context->cache))
        return;
    /* We hand out a reference only to what we will be able to serve. */
    size_t size = reply->answer.mapping_count * sizeof(*reply->answer.mappings);
    reply->answer.mappings = (void *)arena_copy(work->arena, reply->answer.mappings, size);
    for (size_t i = 0; reply->answer.mappings && i < reply->answer.mapping_count; i++)
        reply->answer.mappings[i].key = NULL;
}

/* The boundary that a reference stood for, put into the answer that held the reference. */
static void take_boundary(struct work *work)
{
    const struct reply *earlier_reply = &work->ask->job.reply;
    struct reply *reply = work->reply;
    struct lost_mapping mapping = earlier_reply->response.mappings[0];
    mapping.boundary = reply->response.boundary;
    reply->answer = earlier_reply->answer;
    reply->path = earlier_reply->path;
    take_mappings(work, &mapping, 1);
    reply->keep &= !reply->update.entry.exact;
    reply->update.answered = earlier_reply->update.entry.stored;
}

static void take_response(struct work *work, const struct resolver_ask *ask)
{
    struct reply *reply = work->reply;
    const struct lost_response *response = &reply->response;
    reply->answer = response->answer;
    if (response->answer.outcome != LOST_ANSWER) {
        if (response->answer.outcome == LOST_ERROR && !ask->referrer &&
            ask->walk->request.query == LOST_FIND_SERVICE && !work->route->uncacheable)
            reply_cache_error(work);
    } else if (response->query != (ask->referrer ? LOST_GET_BOUNDARY : ask->walk->request.query)) {
        give_up(work, LOST_SERVER_ERROR, "it answers another kind of query");
    } else if (ask->referrer) {
        take_boundary(work);
    } else if (make_path(work, &response->path) && response->query == LOST_FIND_SERVICE) {
        take_mappings(work, response->mappings, response->mapping_count);
    }
}

static bool is_for_a_loop(const struct resolver_ask *ask, const struct resolver_job *job)
{
    const struct lost_location *location = &ask->walk->request.location;
    return job->body.len <= REPLY_ON_LOOP &&
           (location->is_civic || !geo_shape_is_costly(&location->shape));
}

bool reply_read(const struct resolver_context *context, const struct resolver_ask *ask,
                struct resolver_job *job)
{
    if (!context->may_be_slow && !is_for_a_loop(ask, job))
        return false;
    struct work work = {
        .context = context,
        .ask = ask->referrer ? ask->referrer : ask,
        .route = &ask->walk->route,
        .arena = &job->arena,
        .reply = &job->reply,
        .location = ask->walk->request.location,
        .search = {.reader = context->store_reader,
                   .arena = &job->arena,
                   .location = &work.location,
                   .now = context->now.wall,
                   .budget = context->may_be_slow ? BUDGET_ELSEWHERE : BUDGET_ON_LOOP,
                   .valid_until = LOST_NO_EXPIRATION},
    };
    const struct lost_limits *limits = &context->settings->limits;
    struct error error = {0};
    job->reply = (struct reply){0};
    const char *name = lost_name_of(work.arena, ask->server);
    const struct xml_node *root =
        name ? xml_parse(context->parser, work.arena, job->body, &limits->xml, &error) : NULL;
    if (!root ||
        !lost_read_response(work.arena, root, name, limits, &job->reply.response, &error)) {
        give_up(&work, LOST_SERVER_ERROR, error.message);
        return true;
    }
    work.has_records = work.route->generation > 0 && store_read_begin(context->store_reader, NULL);
    take_response(&work, ask);
    if (work.has_records && !store_read_end(context->store_reader, &error))
        give_up(&work, LOST_INTERNAL_ERROR, "the store cannot be read to check it");
    else if (work.arena->failed)
        give_up(&work, LOST_INTERNAL_ERROR, "out of memory");
    return context->may_be_slow || work.search.budget >= 0;
}
