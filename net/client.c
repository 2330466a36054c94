/* Calls to other servers: their deadlines, and the connections and TLS sessions kept for them. */
#include "link.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

enum {
    MAX_IDLE = 128,
    MAX_SESSIONS = 256,
    IDLE_SECONDS = 30, /* less than most servers allow, so that it is we who close */
};

struct idle {
    TAILQ_ENTRY(idle) neighbours;
    struct net_client *client;
    struct link *link;
    struct event expiry;
};

struct session {
    TAILQ_ENTRY(session) neighbours;
    struct destination destination;
    SSL_SESSION *ssl;
};

struct net_call {
    LIST_ENTRY(net_call) neighbours;
    struct net_client *client;
    net_response_fn *done;
    void *context;
    struct link *link;
    struct event deadline;
    int timeout_ms;
    struct net_url url;
    struct link_request request;
    char text[]; /* the body, then the content type */
};

struct net_client {
    struct event_base *base;
    struct net_tls *tls; /* of the latest https call */
    LIST_HEAD(, net_call) calls;
    /* Both have the latest first. */
    TAILQ_HEAD(idle_list, idle) idle;
    TAILQ_HEAD(session_list, session) sessions;
    size_t idle_count, session_count;
};

static bool same_destination(const struct destination *a, const struct destination *b)
{
    return net_address_equal(&a->address, &b->address) && a->tls == b->tls &&
           a->pinned == b->pinned && net_fingerprint_equal(&a->pin, &b->pin) &&
           strcmp(a->host, b->host) == 0;
}

static struct session *find_session(struct net_client *client, const struct destination *wanted)
{
    struct session *session;
    TAILQ_FOREACH(session, &client->sessions, neighbours)
    if (same_destination(&session->destination, wanted))
        break;
    return session;
}

static void drop_session(struct net_client *client, struct session *session)
{
    if (!session)
        return;
    TAILQ_REMOVE(&client->sessions, session, neighbours);
    client->session_count--;
    SSL_SESSION_free(session->ssl);
    net_tls_unref(session->destination.tls);
    free(session);
}

static void keep_session(struct net_client *client, const struct link *link)
{
    SSL_SESSION *ssl = link_session(link);
    struct session *session = ssl ? malloc(sizeof(*session)) : NULL;
    if (!session) {
        SSL_SESSION_free(ssl);
        return;
    }
    *session = (struct session){.destination = *link_destination(link), .ssl = ssl};
    net_tls_ref(session->destination.tls);
    struct session *old = find_session(client, &session->destination);
    if (!old && client->session_count == MAX_SESSIONS)
        old = TAILQ_LAST(&client->sessions, session_list);
    TAILQ_INSERT_HEAD(&client->sessions, session, neighbours);
    client->session_count++;
    drop_session(client, old);
}

static struct link *end_idleness(struct idle *idle)
{
    struct link *link = idle->link;
    TAILQ_REMOVE(&idle->client->idle, idle, neighbours);
    idle->client->idle_count--;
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

/* Keeps the link for the next call, or frees it. */
static void retire(struct net_client *client, struct link *link)
{
    struct idle *idle = link_is_reusable(link) ? malloc(sizeof(*idle)) : NULL;
    if (!idle) {
        link_free(link);
        return;
    }
    *idle = (struct idle){.client = client, .link = link};
    link_set_callback(link, on_idle_lost, idle);
    evtimer_assign(&idle->expiry, client->base, on_idle_expired, idle);
    evtimer_add(&idle->expiry, &(struct timeval){.tv_sec = IDLE_SECONDS});
    TAILQ_INSERT_HEAD(&client->idle, idle, neighbours);
    if (++client->idle_count > MAX_IDLE)
        link_free(end_idleness(TAILQ_LAST(&client->idle, idle_list)));
}

static struct link *take_idle(struct net_client *client, const struct destination *wanted)
{
    struct idle *idle;
    TAILQ_FOREACH(idle, &client->idle, neighbours)
    if (same_destination(link_destination(idle->link), wanted))
        return end_idleness(idle);
    return NULL;
}

/* Drops the idle connections and sessions of earlier TLS contexts, or else all of them. */
static void forget(struct net_client *client, bool all)
{
    for (struct idle *idle = TAILQ_FIRST(&client->idle), *next; idle; idle = next) {
        next = TAILQ_NEXT(idle, neighbours);
        const struct net_tls *tls = link_destination(idle->link)->tls;
        if (all || (tls && tls != client->tls))
            link_free(end_idleness(idle));
    }
    for (struct session *session = TAILQ_FIRST(&client->sessions), *next; session; session = next) {
        next = TAILQ_NEXT(session, neighbours);
        if (all || session->destination.tls != client->tls)
            drop_session(client, session);
    }
}

static struct link *open_link(struct net_client *client, const struct destination *destination)
{
    struct session *session = destination->tls ? find_session(client, destination) : NULL;
    return link_new(client->base, destination, session ? session->ssl : NULL);
}

void net_call_cancel(struct net_call *call)
{
    if (!call)
        return;
    LIST_REMOVE(call, neighbours);
    event_del(&call->deadline);
    link_free(call->link);
    free(call);
}

static void finish(struct net_call *call, const struct net_response *response)
{
    net_response_fn *done = call->done;
    void *context = call->context;
    net_call_cancel(call);
    done(response, context);
}

static void on_exchange(struct link *link, const struct net_response *response, void *context)
{
    struct net_call *call = context;
    struct net_client *client = call->client;
    const struct destination *destination = link_destination(link);
    /* RFC 9112 section 9.3.1: the server may have closed it while our request was under way. */
    if (response->outcome == NET_UNREACHABLE && response->reused) {
        struct link *fresh = open_link(client, destination);
        if (fresh) {
            link_free(link);
            call->link = fresh;
            link_set_callback(fresh, on_exchange, call);
            link_send(fresh, &call->request);
            return;
        }
    }
    if (response->outcome == NET_OK)
        keep_session(client, link);
    else if (response->outcome == NET_BAD_CERTIFICATE)
        drop_session(client, find_session(client, destination));
    call->link = NULL;
    retire(client, link);
    finish(call, response);
}

static void on_deadline(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct net_call *call = context;
    char message[96] = "an https URL needs TLS settings";
    if (call->link)
        (void)snprintf(message, sizeof(message), "timed out after %d ms, waiting for %s",
                       call->timeout_ms, link_activity(call->link));
    finish(call, &(struct net_response){.outcome = call->link ? NET_TIMEOUT : NET_LOCAL_FAILURE,
                                        .message = message,
                                        .body = STR("")});
}

static struct net_call *call_new(const struct net_post *post)
{
    size_t type_size = post->content_type ? strlen(post->content_type) + 1 : 0;
    struct net_call *call = malloc(sizeof(*call) + post->body.len + type_size);
    if (!call)
        return NULL;
    *call = (struct net_call){.url = *post->url, .timeout_ms = post->timeout_ms};
    call->request = (struct link_request){
        &call->url, NULL, {call->text, post->body.len}, post->max_reply_size, post->gzipped};
    if (post->body.len)
        memcpy(call->text, post->body.data, post->body.len);
    if (type_size)
        call->request.content_type =
            memcpy(call->text + post->body.len, post->content_type, type_size);
    return call;
}

struct net_call *net_client_post(struct net_client *client, const struct net_post *post,
                                 net_response_fn *done, void *context)
{
    struct net_call *call = call_new(post);
    if (!call)
        return NULL;
    call->client = client;
    call->done = done;
    call->context = context;
    LIST_INSERT_HEAD(&client->calls, call, neighbours);
    evtimer_assign(&call->deadline, client->base, on_deadline, call);
    if (post->url->tls && !post->tls) {
        event_active(&call->deadline, EV_TIMEOUT, 0);
        return call;
    }

    if (post->url->tls && post->tls != client->tls) {
        net_tls_unref(client->tls);
        client->tls = net_tls_ref(post->tls);
        forget(client, false);
    }
    struct destination destination = {.address = post->address};
    memcpy(destination.host, post->url->host, sizeof(destination.host));
    if (post->url->tls) {
        destination.tls = post->tls;
        destination.pinned = post->pin != NULL;
        if (post->pin)
            destination.pin = *post->pin;
    }
    call->link = take_idle(client, &destination);
    if (!call->link)
        call->link = open_link(client, &destination);
    int timeout_ms = post->timeout_ms > 0 ? post->timeout_ms : 0;
    struct timeval timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000};
    if (!call->link || evtimer_add(&call->deadline, &timeout) != 0) {
        net_call_cancel(call);
        return NULL;
    }
    link_set_callback(call->link, on_exchange, call);
    link_send(call->link, &call->request);
    return call;
}

struct net_client *net_client_new(struct event_base *base)
{
    struct net_client *client = calloc(1, sizeof(*client));
    if (client) {
        client->base = base;
        TAILQ_INIT(&client->idle);
        TAILQ_INIT(&client->sessions);
    }
    return client;
}

void net_client_free(struct net_client *client)
{
    if (!client)
        return;
    for (struct net_call *call = LIST_FIRST(&client->calls), *next; call; call = next) {
        next = LIST_NEXT(call, neighbours);
        net_call_cancel(call);
    }
    forget(client, true);
    net_tls_unref(client->tls);
    free(client);
}
