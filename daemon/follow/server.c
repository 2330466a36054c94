/* Holding each follower's request until something has changed, or it is time to confirm. */
#include "follow.h"

#include <lostd/net/gzip.h>

#include <stdlib.h>

enum {
    FOLLOWERS_MAX = 16384,
    /* Milliseconds. A follower in a state that we do not know may have it from a replica that is
       ahead. */
    PATIENCE = 1000,
    /* The state of a server behind us that we no longer follow. */
    FORGOTTEN = 1,
};

struct follower {
    LIST_ENTRY(follower) link;
    struct query *query;
    int64_t arrived, due; /* steady */
    bool was_known;       /* each state that it has named */
};

/* Returns whether the state that it has named is known. */
static bool make_update(struct follow_thread *thread, struct query *query,
                        const struct lost_hop *named, struct lost_update *update,
                        struct buf *change)
{
    const struct resolver_settings *settings = &thread->loop.settings->config->resolver;
    struct store_reader *reader = thread->loop.readers.store_reader;
    *update = (struct lost_update){named->name, named->state};
    if (!*named->name) {
        update->state = thread->state;
        update->until =
            settings->mapping_ttl > 0 ? clock_wall() / 1000 * 1000 + settings->mapping_ttl : 0;
        return resolver_changes_since(settings, reader, named->state, change);
    }
    const struct cache_followed *server =
        query->core.may_recurse && thread->followed_count > 0
            ? bsearch(&named->name, thread->followed, thread->followed_count, sizeof(*server),
                      compare_strings)
            : NULL;
    /* With our last answer from it, we have lost sight of it. Asking again restores both. */
    if (!server && query->core.may_recurse && settings->follow &&
        cache_is_writable(thread->loop.daemon->cache))
        update->state = FORGOTTEN;
    if (!server)
        return update->state != FORGOTTEN || named->state == FORGOTTEN;
    update->state = server->state;
    update->until = server->until;
    return relay_changes(thread, server, named->state, change);
}

/* Writes the response, if it is time to. */
static bool respond(struct follow_thread *thread, struct follower *follower, int64_t now)
{
    struct query *query = follower->query;
    struct arena arena = {0};
    struct lost_update *updates = NULL, update;
    size_t count = 0;
    bool is_known = true, has_changed = false;
    for (size_t i = 0; i < query->follow.count; i++) {
        struct buf change = {0};
        if (!make_update(thread, query, &query->follow.servers[i], &update, &change)) {
            is_known = false;
            buf_clear(&change);
            lost_write_change(&change, &(struct lost_change){.everything = true});
        }
        update.change_text = buf_move(&change, &arena);
        has_changed |= update.state && update.state != update.since;
        if (update.state && (update.state != FORGOTTEN || update.since != FORGOTTEN) &&
            ARENA_PUSH(&arena, updates, count))
            updates[count - 1] = update;
    }
    follower->was_known |= is_known;
    if (!follower->was_known)
        follower->due = follower->arrived + PATIENCE;
    bool responds = now >= follower->due || (follower->was_known && has_changed);
    if (responds) {
        lost_write_updates(&query->response, updates, count);
        query->response.failed |= arena.failed;
        query->gzipped = net_request_accepts_gzip(query->request) && net_gzip(&query->response);
    }
    arena_free(&arena);
    return responds;
}

static void release(struct follow_thread *thread, struct follower *follower)
{
    LIST_REMOVE(follower, link);
    thread->follower_count--;
    follower->query->give_back(follower->query);
}

void server_tick(struct follow_thread *thread)
{
    if (LIST_EMPTY(&thread->followers))
        return;
    const struct config *config = thread->loop.settings->config;
    struct store_reader *reader = thread->loop.readers.store_reader;
    bool is_reading = store_read_begin(reader, NULL);
    const char *obstacle = !is_reading ? "the store cannot be read"
                           : thread->stopped || thread->loop.daemon->draining
                               ? "the server is stopping"
                               : query_obstacle(reader, config);
    uint64_t state = obstacle ? 0 : resolver_state(&config->resolver, reader);
    bool has_moved = state != thread->state || thread->looks != thread->looks_served;
    int64_t now = clock_steady();
    thread->state = state;
    thread->looks_served = thread->looks;

    for (struct follower *follower = LIST_FIRST(&thread->followers), *next; follower;
         follower = next) {
        next = LIST_NEXT(follower, link);
        if (obstacle)
            query_fail_unfit(follower->query, obstacle);
        if (obstacle || ((has_moved || !follower->was_known || now >= follower->due) &&
                         respond(thread, follower, now)))
            release(thread, follower);
    }
    if (is_reading)
        store_read_end(reader, NULL);
}

static void on_follower(struct net_task *task, void *owner)
{
    struct follow_thread *thread = owner;
    struct query *query = NET_TASK_OWNER(task, struct query, task);
    struct follower *follower = arena_alloc(&query->arena, sizeof(*follower));
    int64_t now = clock_steady(), ttl = thread->loop.settings->config->resolver.mapping_ttl;
    int64_t wait = query->follow.wait < FOLLOW_WAIT ? query->follow.wait : FOLLOW_WAIT;
    if (!follower) {
        thread->follower_count--;
        query->give_back(query);
        return;
    }
    /* One confirmation may be lost before an answer expires. */
    *follower = (struct follower){
        .query = query, .arrived = now, .due = now + (ttl > 0 && ttl / 3 < wait ? ttl / 3 : wait)};
    LIST_INSERT_HEAD(&thread->followers, follower, link);
    thread->has_had_followers = true;
    if (thread->stopped)
        server_tick(thread);
}

bool follow_thread_submit(struct follow_thread *thread, struct query *query)
{
    /* Each holds a connection, and calls must always find one. */
    size_t room = query->settings->max_connections / 2;
    if (thread->follower_count++ >= (room < FOLLOWERS_MAX ? room : FOLLOWERS_MAX)) {
        thread->follower_count--;
        return false;
    }
    net_mailbox_post(thread->loop.mailbox, &query->task, on_follower);
    return true;
}
