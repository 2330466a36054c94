/* Making a reply our own: its path, and its mappings with the boundaries that we can vouch for. */
#include "reply.h"

#include <strings.h>

enum { REPLY_ON_LOOP = 24 * 1024 }; /* bytes that an event loop may parse */

static void give_up(struct work *work, enum lost_code code, const char *cause)
{
    const char *source = arena_strdup(work->arena, work->context->settings->name);
    struct reply *reply = work->reply;
    reply->keep = reply->is_incomplete = false;
    reply->missing = NULL;
    reply->update.named_count = 0;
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

/* Whether the boundary may go with this very answer. */
static bool suits(const struct work *work, const struct lost_mapping *mapping,
                  const struct usable *usable)
{
    const struct resolver_context *context = work->context;
    const struct cache_named *named = &usable->named;
    /* Our records will change inside it, and the mapping's expiry is not ours to shorten. */
    if (work->search.valid_until <
        earlier(mapping->expires, context->now.wall + context->settings->max_ttl))
        return false;
    /* What is left of a next match's boundary lies beside the location. */
    if (named->cut && usable->side == GEO_OUTSIDE)
        return false;
    /* Reached past a server that may have narrowed it: only the boundary that we had is sure. */
    return work->ask->target->role != TARGET_LAST_RESORT ||
           memcmp(named->key, work->route->entry_key, LOST_KEY_SIZE) == 0;
}

static void make_promise(struct work *work, const struct usable *usable, size_t index)
{
    struct reply *reply = work->reply;
    reply->is_incomplete = true;
    struct promise *promise = work->ask->target->role == TARGET_LAST_RESORT
                                  ? NULL
                                  : ARENA_PUSH(work->arena, reply->promises, reply->promise_count);
    if (promise)
        *promise = (struct promise){usable->named.name, index, reply->answer.mapping_count - 1};
}

static void keep_promise(struct work *work, struct usable *usable, size_t index)
{
    const struct reply *first = &work->ask->job.reply;
    for (size_t i = 0; i < first->promise_count && !work->ask->walk->breaks_promises; i++) {
        const struct promise *promise = &first->promises[i];
        if (promise->offer == index && !names_equal(&promise->name, &usable->named.name))
            reply_keep_named(work, usable, promise->name);
    }
}

static bool add_mapping(struct work *work, struct lost_mapping mapping, size_t index,
                        struct usable *usable)
{
    struct lost_answer *answer = &work->reply->answer;
    struct lost_fragments *fragments =
        ARENA_PUSH(work->arena, answer->mappings, answer->mapping_count);
    if (!mapping.service || !*mapping.service)
        mapping.service = work->ask->walk->request.service;
    if (!fragments || !lost_render_mapping(work->arena, &mapping, fragments))
        return false;
    *usable = reply_sources_find(work, index);
    /* We cannot tell whether an unseen boundary keeps clear of our own records. */
    if (usable->named.key || work->route->generation > 0 || work->confined ||
        work->ask->target->role == TARGET_LAST_RESORT)
        fragments->reference = STR("");
    if (usable->is_to_come)
        make_promise(work, usable, index);
    if (!usable->named.key || !suits(work, &mapping, usable)) {
        *usable = (struct usable){0};
        return true;
    }
    fragments->boundary = usable->named.text;
    if (usable->is_too_large) {
        work->reply->is_too_large = true;
        *usable = (struct usable){0};
        return true;
    }
    if (work->is_again)
        keep_promise(work, usable, index);
    fragments->key = cache_hides(&usable->named.boundary) ? NULL : usable->named.key;
    return true;
}

static bool is_not_implemented(const struct lost_mapping *mapping)
{
    return mapping->uri_count == 1 && strcasecmp(mapping->uris[0], LOST_URI_NOT_IMPLEMENTED) == 0;
}

/* We hand out a reference only to what we will be able to serve. */
static void withhold_keys(struct work *work, const struct usable *usables)
{
    struct lost_answer *answer = &work->reply->answer;
    if (reply_is_served(work->reply) && cache_is_writable(work->context->cache))
        return;
    size_t size = answer->mapping_count * sizeof(*answer->mappings);
    answer->mappings = (void *)arena_copy(work->arena, answer->mappings, size);
    for (size_t i = 0; answer->mappings && i < answer->mapping_count; i++) {
        if (!usables[i].is_held)
            answer->mappings[i].key = NULL;
    }
}

static void take_not_implemented(struct work *work, const struct lost_mapping *mapping)
{
    work->reply->answer = answer_error(mapping->source, LOST_SERVICE_NOT_IMPLEMENTED,
                                       "The service is not offered at this location");
    reply_state(work);
    if (!work->route->uncacheable)
        reply_cache_error(work, NULL);
}

static void take_mappings(struct work *work, const struct lost_mapping *mappings, size_t count)
{
    struct lost_answer *answer = &work->reply->answer;
    struct usable *usables = arena_array(work->arena, count, sizeof(*usables));
    answer->mappings = NULL;
    answer->mapping_count = 0;
    for (size_t i = 0; i < count; i++) {
        bool refuses = is_not_implemented(&mappings[i]);
        if (refuses && answer->mapping_count == 0) {
            take_not_implemented(work, &mappings[i]);
            return;
        }
        if (mappings[i].uri_count > 0 && !refuses &&
            (!usables || !add_mapping(work, mappings[i], i, &usables[answer->mapping_count])))
            return;
    }
    if (answer->mapping_count == 0) {
        give_up(work, LOST_SERVER_ERROR, "no mapping in it has a URI");
        return;
    }
    if (!work->route->uncacheable)
        reply_cache_mappings(work, usables);
    withhold_keys(work, usables);
}

static void take_error(struct work *work, const struct lost_response *response)
{
    bool has_region = response->confined && work->ask->walk->request.wants_region &&
                      work->ask->target->group == 0;
    struct usable region = has_region ? reply_sources_find(work, 0) : (struct usable){0};
    work->reply->is_incomplete = region.is_to_come;
    /* What was cut before is held by its name, perhaps without a copy of its region. */
    struct cache_lookup held = {.named.name = region.named.name, .copy_limit = SIZE_MAX};
    if (region.is_held && !region.named.boundary.region &&
        cache_find_named(work->context->cache_reader, work->arena, &held))
        region.named = held.named;
    reply_cache_error(work, region.is_too_large ? NULL : &region);
}

static void take_response(struct work *work, const struct lost_response *response)
{
    enum lost_query asked = work->ask->walk->request.query;
    work->reply->answer = response->answer;
    reply_state(work);
    if (response->answer.outcome != LOST_ANSWER) {
        if (response->answer.outcome == LOST_ERROR && asked == LOST_FIND_SERVICE &&
            !work->route->uncacheable)
            take_error(work, response);
    } else if (response->query != asked) {
        give_up(work, LOST_SERVER_ERROR, "it answers another kind of query");
    } else if (make_path(work, &response->path) && asked == LOST_FIND_SERVICE) {
        take_mappings(work, response->mappings, response->mapping_count);
    }
}

static bool parse(struct work *work, struct str body)
{
    const struct resolver_ask *ask = work->ask;
    const struct lost_limits *limits = &work->context->settings->limits;
    struct reply *reply = work->reply;
    struct error error = {0};
    const char *name = lost_name_of(work->arena, ask->server);
    const struct xml_node *root =
        name ? xml_parse(work->context->parser, work->arena, body, &limits->xml, &error) : NULL;
    if (!root || !lost_read_response(work->arena, root, name, limits, &reply->response, &error)) {
        give_up(work, LOST_SERVER_ERROR, error.message);
        return false;
    }
    const struct offer_origin origin = {ask->server, work->location.is_civic};
    reply->offers = offers_read(work->arena, &reply->response, &origin, &reply->offer_count);
    if (!reply->offers)
        give_up(work, LOST_INTERNAL_ERROR, "out of memory");
    return reply->offers != NULL;
}

static bool read_into(const struct resolver_context *context, struct resolver_job *job,
                      bool is_again)
{
    const struct walk *walk = job->ask->walk;
    const struct lost_location *location = &walk->request.location;
    bool in_bulk = is_again && context->may_be_slow;
    job->reply = (struct reply){0};
    if (!context->may_be_slow && (job->body.len > REPLY_ON_LOOP ||
                                  (!location->is_civic && geo_shape_is_costly(&location->shape))))
        return false;
    struct work work = {
        .context = context,
        .ask = job->ask,
        .route = &walk->route,
        .arena = &job->arena,
        .reply = &job->reply,
        .location = *location,
        .search = {.reader = context->store_reader,
                   .arena = &job->arena,
                   .location = &work.location,
                   .now = context->now.wall,
                   .budget = in_bulk                ? BUDGET_IN_BULK
                             : context->may_be_slow ? BUDGET_ELSEWHERE
                                                    : BUDGET_ON_LOOP,
                   .valid_until = LOST_NO_EXPIRATION},
        .is_again = is_again,
        .in_bulk = in_bulk,
    };
    if (!is_again && !parse(&work, job->body))
        return true;
    struct error error;
    work.has_records = work.route->generation > 0 && store_read_begin(context->store_reader, NULL);
    take_response(&work, &job->ask->job.reply.response);
    if (work.has_records && !store_read_end(context->store_reader, &error))
        give_up(&work, LOST_INTERNAL_ERROR, "the store cannot be read to check it");
    else if (work.arena->failed)
        give_up(&work, LOST_INTERNAL_ERROR, "out of memory");
    return context->may_be_slow || work.search.budget >= 0;
}

bool reply_read(const struct resolver_context *context, struct resolver_job *job)
{
    return read_into(context, job, false);
}

bool reply_read_again(const struct resolver_context *context, struct resolver_job *job)
{
    arena_reset(&job->arena);
    return read_into(context, job, true);
}
