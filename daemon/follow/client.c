/* Keeping one request waiting at each server that we hold answers from, and applying its replies.
 */
#include "follow.h"

#include "daemon/resolve/cache_thread.h"
#include "daemon/resolve/walk_thread.h"

#include <lostd/back_off.h>

#include <event2/event.h>
#include <stdlib.h>
#include <xxhash.h>

/* Milliseconds. */
enum {
    GATHER = 5,
    LEAST_GAP = 100,
    LOOK_EVERY = 10000,
    FIRST_RETRY = 250,
    LONGEST_RETRY = 8000,
    LEAST_CUT_OFF = 1000,
    SHORT_WAIT_FOR = 3600000
};
enum { SERVERS_PER_REQUEST = 500, TRIES_PER_PAUSE = 8 };

/* A request about a server, and about those that we reach through it. */
struct link {
    LIST_ENTRY(link) link;
    struct follow_thread *thread;
    size_t part;    /* of the servers behind it, if they need several requests */
    uint64_t names; /* a hash of those in the last request */
    bool is_wanted;

    struct exchange_ask *ask;
    struct exchange_http http;
    struct buf body, reply;
    int64_t sent, wait, not_before; /* steady */
    unsigned failures, cut_offs;    /* in a row; the latter of requests that had to wait */
    int64_t short_wait, short_until;
    struct error error;
    char server[];
};

static void link_free(struct link *link)
{
    if (link->ask)
        exchange_cancel(link->ask);
    LIST_REMOVE(link, link);
    buf_free(&link->body);
    buf_free(&link->reply);
    free(link);
}

static struct link *link_find(const struct follow_thread *thread, struct str server, size_t part)
{
    struct link *link = LIST_FIRST(&thread->links);
    while (link && (link->part != part || strncmp(link->server, server.data, server.len) != 0 ||
                    link->server[server.len]))
        link = LIST_NEXT(link, link);
    return link;
}

static struct str first_of(const char *name)
{
    return (struct str){name, strcspn(name, " ")};
}

static void on_failure(struct link *link, const char *cause)
{
    int64_t now = clock_steady(), elapsed = now - link->sent;
    /* A proxy that allows a reply less time than we wait cuts every request off. */
    bool is_cut_off = elapsed >= LEAST_CUT_OFF && elapsed < link->wait;
    if (is_cut_off && ++link->cut_offs > 1) {
        link->short_wait = elapsed * 2 / 3;
        link->short_until = now + SHORT_WAIT_FOR;
    }
    if (link->failures == 1)
        log_at(LOG_WARNING, "cannot follow %s, so its answers expire as usual: %s", link->server,
               cause);
    error_set(&link->error, "%s", cause);
    /* The pause stays short for as long as a restart may take, since changes wait for it. */
    link->not_before = link->failures == 0 ? now
                                           : now + back_off(1 + link->failures / TRIES_PER_PAUSE,
                                                            FIRST_RETRY, LONGEST_RETRY);
    if (link->failures++ > 0 || elapsed >= link->wait)
        walk_thread_suspect(link->thread->loop.daemon->walk_thread, link->server);
}

static void on_reply(void *context, const struct exchange_reply *reply)
{
    struct link *link = context;
    link->ask = NULL;
    if (reply->error)
        on_failure(link, reply->error->message);
    else
        buf_add_str(&link->reply, reply->body.len > 0 ? reply->body : STR(" "));
    link->thread->has_news = true;
    if (!evtimer_pending(link->thread->soon, NULL))
        loop_arm(link->thread->soon, GATHER);
}

struct news {
    struct arena arena;
    struct lost_update *updates;
    size_t count;
    bool applied;
};

static void read_reply(struct link *link, struct news *news)
{
    struct loop *loop = &link->thread->loop;
    struct lost_update *updates;
    size_t count;
    struct error error;
    const struct xml_node *root =
        xml_parse(loop->readers.parser, &news->arena, buf_str(&link->reply),
                  &loop->settings->config->resolver.limits.xml, &error);
    buf_free(&link->reply);
    if (!root || !lost_read_updates(&news->arena, root, &updates, &count, &error)) {
        on_failure(link, error.message);
        return;
    }
    if (link->failures > 1) {
        log_at(LOG_INFO, "following %s again", link->server);
        walk_thread_suspect(loop->daemon->walk_thread, link->server);
    }
    link->failures = 0;
    loop->daemon->upstream_heard = clock_steady();
    link->cut_offs = link->wait > 0 ? 0 : link->cut_offs;
    link->not_before = link->sent + LEAST_GAP;
    /* A server can speak only for itself, and for those that we reach through it. */
    for (size_t i = 0; i < count && ARENA_PUSH(&news->arena, news->updates, news->count); i++) {
        news->updates[news->count - 1] = updates[i];
        news->updates[news->count - 1].name = arena_printf(
            &news->arena, "%s%s%s", link->server, *updates[i].name ? " " : "", updates[i].name);
    }
}

static void apply(struct cache *cache, void *argument)
{
    struct news *news = argument;
    news->applied = cache_follow(cache, news->updates, news->count, clock_wall());
}

static void take_replies(struct follow_thread *thread)
{
    struct news news = {0};
    struct link *link;
    LIST_FOREACH(link, &thread->links, link)
    {
        if (link->reply.len > 0 || link->reply.failed)
            read_reply(link, &news);
    }
    if (news.count > 0 && !news.arena.failed)
        cache_thread_call(thread->loop.daemon->cache_thread, apply, &news);
    for (size_t i = 0; news.applied && i < news.count; i++)
        relay_keep(thread, &news.updates[i]);
    /* The same changes would come again at once. */
    LIST_FOREACH(link, &thread->links, link)
    {
        if (news.count > 0 && !news.applied && !link->ask)
            link->not_before = clock_steady() + LONGEST_RETRY;
    }
    arena_free(&news.arena);
}

static void send_request(struct link *link, struct lost_follow follow, bool is_new)
{
    const struct config *config = link->thread->loop.settings->config;
    int64_t now = clock_steady(),
            longest = now < link->short_until ? link->short_wait : FOLLOW_WAIT,
            third = config->resolver.max_ttl / 3;
    link->wait = follow.wait = is_new || link->failures > 0           ? 0
                               : third > LEAST_GAP && third < longest ? third
                                                                      : longest;
    link->sent = now;
    link->not_before = now + LEAST_GAP;
    link->http = (struct exchange_http){.content_type = LOST_MEDIA_TYPE,
                                        .max_reply_size = config->max_reply_size};
    buf_clear(&link->body);
    lost_write_follow(&link->body, &follow);
    /* The preference (RFC 7240) is for proxies, which may allow such a request more time. */
    struct exchange_request request = {link->server,
                                       buf_str(&link->body),
                                       &link->http,
                                       "wait=20",
                                       .timeout =
                                           follow.wait + config->resolver.timeout + LEAST_CUT_OFF,
                                       .done = on_reply,
                                       .context = link};
    link->ask = link->body.failed ? NULL : exchange_ask(link->thread->loop.exchange, &request);
    link->thread->requests++;
}

static void keep_link(struct follow_thread *thread, const struct cache_followed *servers,
                      size_t count, size_t part)
{
    struct str server = first_of(servers->name);
    struct link *link = link_find(thread, server, part);
    if (!link && (link = calloc(1, sizeof(*link) + server.len + 1))) {
        *link = (struct link){.thread = thread, .part = part};
        memcpy(link->server, server.data, server.len);
        LIST_INSERT_HEAD(&thread->links, link, link);
    }
    if (!link)
        return;
    link->is_wanted = true;

    struct lost_hop hops[SERVERS_PER_REQUEST];
    uint64_t names = 0;
    for (size_t i = 0; i < count; i++) {
        const char *rest = servers[i].name + server.len;
        hops[i] = (struct lost_hop){rest + (*rest == ' '), servers[i].state};
        names = XXH3_64bits_withSeed(rest, strlen(rest),
                                     names ^ (servers[i].confirmed ? 0 : servers[i].state));
    }
    if (link->ask && names == link->names)
        return;
    if (clock_steady() < link->not_before) {
        thread->next_look =
            link->not_before < thread->next_look ? link->not_before : thread->next_look;
        return;
    }
    if (link->ask)
        exchange_cancel(link->ask);
    bool is_new = false;
    for (size_t i = 0; i < count; i++)
        is_new |= names != link->names && (!servers[i].confirmed || !link->sent);
    send_request(link, (struct lost_follow){hops, count}, is_new);
    link->names = names;
}

static void look(struct follow_thread *thread)
{
    thread->additions = cache_followed_additions(thread->loop.daemon->cache);
    thread->next_look = clock_steady() + LOOK_EVERY;
    thread->followed_count = 0;
    thread->looks++;
    arena_reset(&thread->followed_arena);
    if (thread->loop.settings->config->resolver.follow)
        cache_followed(thread->loop.readers.cache_reader, &thread->followed_arena,
                       &thread->followed, &thread->followed_count);

    const struct cache_followed *all = thread->followed;
    for (size_t first = 0, end = 0, part = 0; first < thread->followed_count; first = end) {
        struct str server = first_of(all[first].name);
        part = first > 0 && str_equal(first_of(all[first - 1].name), server) ? part + 1 : 0;
        while (end < thread->followed_count && end - first < SERVERS_PER_REQUEST &&
               str_equal(first_of(all[end].name), server))
            end++;
        keep_link(thread, all + first, end - first, part);
    }
    for (struct link *link = LIST_FIRST(&thread->links), *next; link; link = next) {
        next = LIST_NEXT(link, link);
        if (link->is_wanted)
            link->is_wanted = false;
        else
            link_free(link);
    }
}

void client_tick(struct follow_thread *thread)
{
    if (thread->stopped ||
        (!thread->has_news && clock_steady() < thread->next_look &&
         thread->additions == cache_followed_additions(thread->loop.daemon->cache)))
        return;
    thread->has_news = false;
    take_replies(thread);
    look(thread);
}

void client_reset(struct follow_thread *thread)
{
    for (struct link *link = LIST_FIRST(&thread->links), *next; link; link = next) {
        next = LIST_NEXT(link, link);
        link_free(link);
    }
    thread->next_look = 0;
}

const char *client_error(const struct follow_thread *thread, const char *name)
{
    const struct link *link = link_find(thread, first_of(name), 0);
    return link && link->failures > 0 ? link->error.message : NULL;
}
