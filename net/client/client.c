/* Calls to other servers: their deadlines, and when one is tried again on another connection. */
#include "link_pool.h"
#include "net/timer.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

struct net_call {
    LIST_ENTRY(net_call) neighbours;
    struct net_client *client;
    net_response_fn *done;
    void *context;
    struct link *link;
    struct link *hedge; /* a new connection, beside a kept-alive one that is silent */
    bool may_change_identity;
    struct event deadline, silence;
    struct net_url url;
    struct net_post post; /* its `tls` and `peer` are not ours to use: the links hold them */
    char text[];          /* the body, then the headers' values */
};

struct net_client {
    struct event_base *base;
    struct link_pool *pool;
    LIST_HEAD(, net_call) calls;
};

void net_call_cancel(struct net_call *call)
{
    if (!call)
        return;
    LIST_REMOVE(call, neighbours);
    event_del(&call->deadline);
    event_del(&call->silence);
    link_free(call->link);
    link_free(call->hedge);
    free(call);
}

static void finish(struct net_call *call, const struct net_response *response)
{
    net_response_fn *done = call->done;
    void *context = call->context;
    net_call_cancel(call);
    done(response, context);
}

static link_fn on_exchange;

/* Returns `link`, which may be NULL. */
static struct link *send_on(struct net_call *call, struct link *link)
{
    if (link) {
        link_set_callback(link, on_exchange, call);
        link_send(link, &call->post);
    }
    return link;
}

/* RFC 9112 section 9.3.1, RFC 9110 section 15.5.9: it was closed as our request set out. */
static bool was_closing(const struct net_response *response)
{
    return response->reused && (response->outcome == NET_UNREACHABLE || response->status == 408);
}

/* The link on which the call deserves another try, or NULL. */
static struct link *link_for_retry(struct net_call *call, const struct link *link,
                                   const struct net_response *response)
{
    struct link_pool *pool = call->client->pool;
    struct destination destination = *link_destination(link);
    if (was_closing(response))
        return link_pool_open(pool, &destination);
    bool is_unknown = destination.target.anonymous && response->status == 403;
    if (!call->may_change_identity || (!is_unknown && !link_was_rebuffed(link)))
        return NULL;
    call->may_change_identity = false;
    destination.target.anonymous = !destination.target.anonymous;
    struct link *idle = link_pool_take(pool, &destination);
    return idle ? idle : link_pool_open(pool, &destination);
}

static void on_exchange(struct link *link, const struct net_response *response, void *context)
{
    struct net_call *call = context;
    struct link_pool *pool = call->client->pool;
    struct link *other = link == call->link ? call->hedge : call->link;
    /* A server that limits connections may refuse the second one, and still answer on the first. */
    bool yields = other && (response->outcome != NET_OK || response->status >= 400);
    /* Whatever has killed one idle connection has most likely killed them all. */
    if (link == call->hedge && !yields && !link_has_heard(other))
        link_pool_close_idle(pool, link_destination(link));
    event_del(&call->silence);
    call->hedge = NULL;
    call->link = other ? other : send_on(call, link_for_retry(call, link, response));
    if (was_closing(response))
        link_free(link);
    else
        link_pool_give(pool, link, response->outcome);
    if (other ? !yields : !call->link)
        finish(call, response);
}

static void on_silence(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct net_call *call = context;
    if (!link_has_heard(call->link))
        call->hedge =
            send_on(call, link_pool_open(call->client->pool, link_destination(call->link)));
}

static void on_deadline(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct net_call *call = context;
    char message[96] = "an https URL needs TLS settings";
    if (call->link)
        (void)snprintf(message, sizeof(message), "timed out after %d ms, waiting for %s",
                       call->post.timeout_ms, link_activity(call->link));
    finish(call, &(struct net_response){.outcome = call->link ? NET_TIMEOUT : NET_LOCAL_FAILURE,
                                        .message = message,
                                        .body = STR("")});
}

static size_t size_of(const char *text)
{
    return text ? strlen(text) + 1 : 0;
}

static struct net_call *call_new(const struct net_post *post)
{
    size_t type_size = size_of(post->content_type), prefer_size = size_of(post->prefer);
    struct net_call *call = malloc(sizeof(*call) + post->body.len + type_size + prefer_size);
    if (!call)
        return NULL;
    *call = (struct net_call){.post = *post, .url = *post->url};
    call->post.url = &call->url;
    call->post.body.data = call->text;
    if (post->body.len)
        memcpy(call->text, post->body.data, post->body.len);
    char *values = call->text + post->body.len;
    if (type_size)
        call->post.content_type = memcpy(values, post->content_type, type_size);
    if (prefer_size)
        call->post.prefer = memcpy(values + type_size, post->prefer, prefer_size);
    return call;
}

/*
 * A certificate that is not for clients fails the handshake with a server that verifies it, yet a
 * lostd knows its peer by it. So a peer is shown it and others are not; if that is refused, the
 * call tries the other way.
 */
static struct destination destination_of(const struct net_post *post)
{
    struct destination destination = {.address = post->address};
    memcpy(destination.target.host, post->url->host, sizeof(destination.target.host));
    if (post->url->tls) {
        destination.target.tls = post->tls;
        destination.target.peer = peer_has_certificates(post->peer) ? post->peer : NULL;
        destination.target.anonymous = post->tls->unfit_as_client && !post->peer;
    }
    return destination;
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
    evtimer_assign(&call->silence, client->base, on_silence, call);
    if (post->url->tls && !post->tls) {
        event_active(&call->deadline, EV_TIMEOUT, 0);
        return call;
    }

    struct destination destination = destination_of(post);
    call->may_change_identity = post->url->tls && post->tls->unfit_as_client;
    struct link *idle = link_pool_take(client->pool, &destination);
    call->link = idle ? idle : link_pool_open(client->pool, &destination);
    if (!call->link || !timer_arm(&call->deadline, post->timeout_ms) ||
        (idle && post->hedge_ms > 0 && !timer_arm(&call->silence, post->hedge_ms))) {
        net_call_cancel(call);
        return NULL;
    }
    send_on(call, call->link);
    return call;
}

struct net_client *net_client_new(struct event_base *base)
{
    struct net_client *client = calloc(1, sizeof(*client));
    if (!client || !(client->pool = link_pool_new(base))) {
        free(client);
        return NULL;
    }
    client->base = base;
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
    link_pool_free(client->pool);
    free(client);
}
