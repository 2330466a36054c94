/* The idle connections and the TLS sessions that a client keeps for its next calls. */
#include "link_pool.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdlib.h>
#include <sys/queue.h>

enum {
    MAX_IDLE = 128,
    MAX_SESSIONS = 256,
    IDLE_SECONDS = 30, /* less than most servers allow, so that it is we who close */
};

struct idle {
    TAILQ_ENTRY(idle) neighbours;
    struct link_pool *pool;
    struct link *link;
    struct event expiry;
};

struct session {
    TAILQ_ENTRY(session) neighbours;
    struct destination destination;
    SSL_SESSION *ssl;
};

struct link_pool {
    struct event_base *base;
    struct net_tls *tls; /* of the latest https call */
    struct link_downloads downloads;
    /* Both have the latest first. */
    TAILQ_HEAD(idle_list, idle) idle;
    TAILQ_HEAD(session_list, session) sessions;
    size_t idle_count, session_count;
};

static bool same_destination(const struct destination *a, const struct destination *b)
{
    return net_address_equal(&a->address, &b->address) && a->target.tls == b->target.tls &&
           a->target.peer == b->target.peer && a->target.anonymous == b->target.anonymous &&
           strcmp(a->target.host, b->target.host) == 0;
}

static struct session *find_session(struct link_pool *pool, const struct destination *wanted)
{
    struct session *session;
    TAILQ_FOREACH(session, &pool->sessions, neighbours)
    if (same_destination(&session->destination, wanted))
        break;
    return session;
}

static void drop_session(struct link_pool *pool, struct session *session)
{
    if (!session)
        return;
    TAILQ_REMOVE(&pool->sessions, session, neighbours);
    pool->session_count--;
    SSL_SESSION_free(session->ssl);
    destination_release(&session->destination);
    free(session);
}

static void keep_session(struct link_pool *pool, const struct link *link)
{
    SSL_SESSION *ssl = link_session(link);
    struct session *session = ssl ? malloc(sizeof(*session)) : NULL;
    if (!session) {
        SSL_SESSION_free(ssl);
        return;
    }
    *session = (struct session){.destination = *link_destination(link), .ssl = ssl};
    destination_hold(&session->destination);
    struct session *old = find_session(pool, &session->destination);
    if (!old && pool->session_count == MAX_SESSIONS)
        old = TAILQ_LAST(&pool->sessions, session_list);
    TAILQ_INSERT_HEAD(&pool->sessions, session, neighbours);
    pool->session_count++;
    drop_session(pool, old);
}

static struct link *end_idleness(struct idle *idle)
{
    struct link *link = idle->link;
    TAILQ_REMOVE(&idle->pool->idle, idle, neighbours);
    idle->pool->idle_count--;
    event_del(&idle->expiry);
    free(idle);
    return link;
}

static void on_idle_lost(struct link *link, const struct net_response *response, void *idle)
{
    (void)link, (void)response;
    link_free(end_idleness(idle));
}

static void on_idle_expired(evutil_socket_t fd, short what, void *idle)
{
    (void)fd, (void)what;
    link_free(end_idleness(idle));
}

void link_pool_give(struct link_pool *pool, struct link *link, enum net_outcome outcome)
{
    if (outcome == NET_OK)
        keep_session(pool, link);
    else if (outcome == NET_BAD_CERTIFICATE)
        drop_session(pool, find_session(pool, link_destination(link)));
    struct idle *idle = link_is_reusable(link) ? malloc(sizeof(*idle)) : NULL;
    if (!idle) {
        link_free(link);
        return;
    }
    *idle = (struct idle){.pool = pool, .link = link};
    link_set_callback(link, on_idle_lost, idle);
    evtimer_assign(&idle->expiry, pool->base, on_idle_expired, idle);
    evtimer_add(&idle->expiry, &(struct timeval){.tv_sec = IDLE_SECONDS});
    TAILQ_INSERT_HEAD(&pool->idle, idle, neighbours);
    if (++pool->idle_count > MAX_IDLE)
        link_free(end_idleness(TAILQ_LAST(&pool->idle, idle_list)));
}

static struct link *take_idle(struct link_pool *pool, const struct destination *wanted)
{
    struct idle *idle;
    TAILQ_FOREACH(idle, &pool->idle, neighbours)
    {
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not follow TAILQ_REMOVE */
        if (same_destination(link_destination(idle->link), wanted))
            return end_idleness(idle);
    }
    return NULL;
}

/* Drops the idle connections and sessions of earlier TLS contexts, or else all of them. */
static void forget(struct link_pool *pool, bool all)
{
    for (struct idle *idle = TAILQ_FIRST(&pool->idle), *next; idle; idle = next) {
        next = TAILQ_NEXT(idle, neighbours);
        const struct net_tls *tls = link_destination(idle->link)->target.tls;
        if (all || (tls && tls != pool->tls))
            link_free(end_idleness(idle));
    }
    for (struct session *session = TAILQ_FIRST(&pool->sessions), *next; session; session = next) {
        next = TAILQ_NEXT(session, neighbours);
        if (all || session->destination.target.tls != pool->tls)
            drop_session(pool, session);
    }
}

struct link *link_pool_open(struct link_pool *pool, const struct destination *destination)
{
    struct session *session = destination->target.tls ? find_session(pool, destination) : NULL;
    return link_new(pool->base, &pool->downloads, destination, session ? session->ssl : NULL);
}

struct link *link_pool_take(struct link_pool *pool, const struct destination *destination)
{
    struct net_tls *tls = destination->target.tls;
    if (tls && tls != pool->tls) {
        net_tls_unref(pool->tls);
        pool->tls = net_tls_ref(tls);
        forget(pool, false);
    }
    return take_idle(pool, destination);
}

void link_pool_close_idle(struct link_pool *pool, const struct destination *destination)
{
    for (struct link *link; (link = take_idle(pool, destination));)
        link_free(link);
}

struct link_pool *link_pool_new(struct event_base *base)
{
    struct link_pool *pool = calloc(1, sizeof(*pool));
    if (pool) {
        pool->base = base;
        TAILQ_INIT(&pool->downloads.links);
        TAILQ_INIT(&pool->idle);
        TAILQ_INIT(&pool->sessions);
    }
    return pool;
}

void link_pool_free(struct link_pool *pool)
{
    forget(pool, true);
    net_tls_unref(pool->tls);
    free(pool);
}
