/*
 * Transfers of boundaries: one for each boundary, however many walks want it. A transfer keeps its
 * turn until the boundary is in the cache, so the turns bound the memory that all of them take.
 */
#include "fetch.h"

#include "resolver/answer/gap.h"

#include <stdlib.h>

enum {
    TURNS = 8,
    /* So that a server which hangs leaves turns, and room to wait, for the others. */
    TURNS_PER_SERVER = 4,
    WALKS_PER_SERVER = 256,
    /* A lostd that is still fetching the boundary itself says serverTimeout after a while. */
    TRIES = 20,
    LEAST_WAIT_BETWEEN_TRIES = 500,
};

static void send_fetch(struct fetch *fetch, const struct resolver_context *context)
{
    struct resolver *resolver = fetch->resolver;
    fetch->tries++;
    fetch->sent = context->now.steady;
    fetch->outcome = FETCH_DONE;
    resolver->jobs++;
    resolver_act(resolver, (struct resolver_action){
                               .kind = RESOLVER_FETCH,
                               .job = &fetch->job,
                               .server = fetch->server,
                               .body = buf_str(&fetch->request),
                               .validation = fetch->repeats &&
                                             request_validates(&fetch->repeats->walk->request),
                           });
}

static void give_turns(struct resolver *resolver, const struct resolver_context *context)
{
    const struct fetch *running[TURNS];
    size_t count = 0;
    struct fetch *fetch;
    TAILQ_FOREACH(fetch, &resolver->fetches, link)
    {
        if (fetch->tries > 0 && count < TURNS)
            running[count++] = fetch;
    }
    for (fetch = TAILQ_FIRST(&resolver->fetches); fetch && count < TURNS;
         fetch = TAILQ_NEXT(fetch, link)) {
        size_t same = 0;
        for (size_t i = 0; i < count; i++)
            same += strcmp(running[i]->server, fetch->server) == 0;
        if (fetch->tries == 0 && same < TURNS_PER_SERVER) {
            running[count++] = fetch;
            send_fetch(fetch, context);
        }
    }
}

static void fetch_free(struct fetch *fetch)
{
    buf_free(&fetch->request);
    buf_free(&fetch->reply);
    arena_free(&fetch->job.arena);
    free(fetch);
}

static struct fetch *fetch_new(struct walk *walk, const char *server,
                               const struct lost_request *request)
{
    struct fetch *fetch = calloc(1, sizeof(*fetch));
    if (!fetch)
        return NULL;
    fetch->resolver = walk->resolver;
    fetch->job.fetch = fetch;
    fetch->is_civic = walk->request.location.is_civic;
    fetch->server = arena_strdup(&fetch->job.arena, server);
    TAILQ_INIT(&fetch->walks);
    lost_write_request(&fetch->request, request);
    if (!fetch->server || fetch->request.failed) {
        fetch_free(fetch);
        return NULL;
    }
    TAILQ_INSERT_TAIL(&walk->resolver->fetches, fetch, link);
    return fetch;
}

static bool server_has_room(const struct resolver *resolver, const char *server)
{
    size_t walks = 0;
    const struct fetch *fetch;
    TAILQ_FOREACH(fetch, &resolver->fetches, link)
    {
        walks += strcmp(fetch->server, server) == 0 ? fetch->walk_count : 0;
    }
    return walks < WALKS_PER_SERVER;
}

static void join(struct fetch *fetch, struct walk *walk, const struct resolver_context *context)
{
    TAILQ_INSERT_TAIL(&fetch->walks, walk, queue);
    fetch->walk_count++;
    if (fetch->tries == 0)
        give_turns(walk->resolver, context);
}

bool fetch_by_key(struct walk *walk, const struct resolver_context *context,
                  const struct offer *offer)
{
    if (!server_has_room(walk->resolver, offer->server))
        return false;
    struct fetch *fetch;
    TAILQ_FOREACH(fetch, &walk->resolver->fetches, link)
    {
        if (!fetch->repeats && names_equal(&fetch->name, &offer->name))
            break;
    }
    if (!fetch) {
        fetch = fetch_new(walk, offer->server,
                          &(struct lost_request){.query = LOST_GET_BOUNDARY, .key = offer->key});
        if (!fetch)
            return false;
        fetch->name = offer->name; /* only now: once it is sent, another thread reads it */
    }
    join(fetch, walk, context);
    return true;
}

bool fetch_by_value(struct walk *walk, const struct resolver_context *context,
                    struct resolver_ask *ask)
{
    struct lost_request request = gap_follow(ask, walk->request);
    request.path = ask->path;
    request.by_value = true;
    struct fetch *fetch = server_has_room(walk->resolver, ask->server)
                              ? fetch_new(walk, ask->server, &request)
                              : NULL;
    if (!fetch)
        return false;
    fetch->repeats = ask;
    join(fetch, walk, context);
    return true;
}

static void account(const struct fetch *fetch, const struct resolver_context *context)
{
    struct resolver *resolver = fetch->resolver;
    if (resolver->stopping)
        return;
    if (fetch->outcome == FETCH_TOO_LARGE) {
        walk_boundary_report_too_large(resolver, fetch->server, fetch->error.message);
    } else if (fetch->outcome == FETCH_DONE) {
        resolver->stats.boundaries_fetched++;
    } else {
        resolver->stats.boundaries_failed++;
        log_at(LOG_WARNING, "a boundary cannot be fetched from %s: %s", fetch->server,
               fetch->error.message);
    }
    server_style_note_fetch(fetch, context);
}

static void conclude(struct fetch *fetch, const struct resolver_context *context)
{
    struct resolver *resolver = fetch->resolver;
    TAILQ_REMOVE(&resolver->fetches, fetch, link);
    account(fetch, context);
    for (struct walk *walk; (walk = TAILQ_FIRST(&fetch->walks));) {
        TAILQ_REMOVE(&fetch->walks, walk, queue);
        walk_boundary_on_fetched(walk, context, fetch);
    }
    fetch_free(fetch);
    give_turns(resolver, context);
}

void fetch_on_read(struct fetch *fetch, const struct resolver_context *context)
{
    if (fetch->outcome == FETCH_NOT_YET && fetch->tries < TRIES && !fetch->resolver->stopping &&
        context->now.steady - fetch->sent >= LEAST_WAIT_BETWEEN_TRIES)
        send_fetch(fetch, context);
    else if (fetch->outcome != FETCH_DONE || !job_store(fetch->resolver, &fetch->job))
        conclude(fetch, context);
}

void fetch_on_stored(struct fetch *fetch, const struct resolver_context *context)
{
    const struct cache_named *named = fetch->job.reply.update.named;
    /* A full file may have no free pages in a row for it, however much is evicted. */
    if (cache_shares_region(named->boundary.region) && cache_is_writable(context->cache) &&
        cache_boundary_size(context->cache_reader, named->key) == 0) {
        fetch->outcome = FETCH_TOO_LARGE;
        error_set(&fetch->error, "the cache could not make room for it; raise cache-size");
    }
    conclude(fetch, context);
}

void resolver_job_set_reply(struct resolver_job *job, struct buf *body)
{
    job->fetch->reply = *body;
    job->fetch->reply_size = body->len;
    *body = (struct buf){0};
}

void resolver_job_set_failure(struct resolver_job *job, const struct error *error, bool too_large)
{
    job->fetch->outcome = too_large ? FETCH_TOO_LARGE : FETCH_FAILED;
    error_set(&job->fetch->error, "%s%s", error->message,
              too_large ? "; raise max-reply-size" : "");
}
