/* One ask: gathers a server's targets, and tries them in turn or side by side until one replies. */
#include "exchange_private.h"

#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>
#include <utlist.h>

enum {
    MAX_CHOICES = 2 * NAPTR_MAX_TARGETS,
    /* What an HTTP redirect leads to ranks this much better than what led to it. */
    RANKS_PER_REDIRECT = 1024,
    /* Milliseconds. A server is not blamed for an ask that came to it nearly out of time. */
    LEAST_TIMEOUT = 2000,
    LEAST_SHARED_TIMEOUT = 500,
};

/* A source of targets: U-NAPTR for the server's name, or the addresses of one URL. */
struct search {
    struct search *next;
    struct exchange_ask *ask;
    struct naptr_query query;
    const char *url; /* NULL for U-NAPTR */
    bool tls, exempt;
    unsigned redirects;
    struct naptr_lookup *lookup;
    bool complete;
};

struct exchange_ask {
    struct exchange_ask *prev, *next;
    struct exchange *exchange;
    struct exchange_request request;
    struct arena arena; /* holds the ask itself */
    struct event *timer;
    int64_t started, deadline, hedge_at;
    struct search *searches;
    struct select_choice *choices;
    size_t choice_count;
    bool too_large, busy;
    int64_t retry_after; /* the least that an address has asked for; INT64_MAX before the first */
    struct attempt *attempts;
    bool wants_attempt, has_attempted, bad_certificate;
    struct error error; /* every cause so far, under the gravest code */
};

static int gravity(int code)
{
    return code == LOST_FORBIDDEN ? 3 : code == LOST_SERVER_ERROR ? 2 : code != LOST_OK;
}

PRINTF_LIKE(3, 4) static void note(struct exchange_ask *ask, int code, const char *format, ...)
{
    struct error *error = &ask->error;
    char cause[sizeof(error->message)];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(cause, sizeof(cause), format, args);
    va_end(args);
    if (gravity(code) > gravity(error->code))
        error->code = code;
    if (strstr(error->message, cause))
        return;
    if (ask->request.setback)
        ask->request.setback(ask->request.context, cause);
    size_t len = strlen(error->message);
    (void)snprintf(error->message + len, sizeof(error->message) - len, "%s%.*s", len ? "; " : "",
                   (int)(sizeof(error->message) - len), cause);
}

static void note_target(struct exchange_ask *ask, const struct naptr_target *target, int code,
                        const char *cause)
{
    char address[NET_ADDRESS_TEXT];
    if (strstr(target->url, net_address_format_ip(&target->address, address)))
        note(ask, code, "%s: %s", target->url, cause);
    else
        note(ask, code, "%s (%s): %s", target->url, address, cause);
}

static void note_no_memory(struct exchange_ask *ask)
{
    note(ask, LOST_SERVER_ERROR, "out of memory");
}

static void detach(struct exchange_ask *ask, bool replied)
{
    for (struct search *search = ask->searches; search; search = search->next)
        if (search->lookup)
            naptr_cancel(search->lookup);
    for (struct attempt *attempt = ask->attempts, *next; attempt; attempt = next) {
        next = attempt->next;
        attempt_abandon(attempt);
    }
    event_free(ask->timer);
    DL_DELETE(ask->exchange->asks, ask);
    watch_on_end(ask->exchange, &ask->request, replied, clock_steady() - ask->started);
}

static void destroy(struct exchange_ask *ask)
{
    struct arena arena = ask->arena;
    arena_free(&arena);
}

void exchange_cancel(struct exchange_ask *ask)
{
    detach(ask, false);
    destroy(ask);
}

static void finish(struct exchange_ask *ask, const struct exchange_reply *reply)
{
    detach(ask, !reply->error);
    ask->request.done(ask->request.context, reply);
    destroy(ask);
}

static void give_up(struct exchange_ask *ask, const struct net_response *http)
{
    for (const struct attempt *attempt = ask->attempts; attempt; attempt = attempt->next)
        note_target(ask, &attempt->target, LOST_SERVER_TIMEOUT, "no reply in time");
    for (const struct search *search = ask->searches; search; search = search->next)
        if (!search->complete && !ask->attempts)
            note(ask, LOST_SERVER_TIMEOUT, "no reply from DNS in time");
    for (size_t i = 0; i < ask->choice_count && ask->bad_certificate; i++)
        if (!ask->choices[i].tried && select_is_plain(&ask->choices[i].target))
            note(ask, LOST_SERVER_ERROR, "plain HTTP is not tried after a bad certificate");
    if (ask->error.code == LOST_OK)
        note(ask, LOST_SERVER_TIMEOUT, "no time was left to ask");
    /* A server known by its URL alone is named by the causes. */
    if (!text_starts_with(ask->error.message, ask->request.server))
        error_prefix(&ask->error, "%s", ask->request.server);
    finish(ask, &(struct exchange_reply){.error = &ask->error,
                                         .too_large = ask->too_large,
                                         .busy = ask->busy,
                                         .retry_after =
                                             ask->busy && !ask->attempts ? ask->retry_after : 0,
                                         .http = http});
}

static bool is_allowed(struct exchange_ask *ask, const struct naptr_target *target)
{
    if (ask->request.http && ask->request.http->is_strangers &&
        !net_address_is_public(&target->address)) {
        note_target(ask, target, LOST_FORBIDDEN, "the address is not public");
        return false;
    }
    const char *kind =
        net_address_forbidden(&target->address, ask->exchange->settings.allow_addresses);
    if (!kind)
        return true;
    char cause[80];
    (void)snprintf(cause, sizeof(cause), "the address is %s, and not in allow-addresses", kind);
    note_target(ask, target, LOST_SERVER_ERROR, cause);
    return false;
}

static unsigned redirects_of(const struct naptr_target *target)
{
    return ATTEMPT_MAX_REDIRECTS - target->rank / RANKS_PER_REDIRECT;
}

static void add_choice(struct search *search, struct naptr_target target)
{
    struct exchange_ask *ask = search->ask;
    target.url = search->url ? search->url : target.url;
    target.rank += (ATTEMPT_MAX_REDIRECTS - search->redirects) * RANKS_PER_REDIRECT;
    for (size_t i = 0; i < ask->choice_count; i++) {
        const struct naptr_target *other = &ask->choices[i].target;
        if (redirects_of(other) == search->redirects &&
            net_address_equal(&other->address, &target.address) &&
            strcmp(other->url, target.url) == 0)
            return;
    }
    if (ask->choice_count == MAX_CHOICES || !(search->exempt || is_allowed(ask, &target)))
        return;
    if (!search->url)
        target.url = arena_strdup(&ask->arena, target.url);
    struct select_choice *choice =
        target.url ? ARENA_PUSH(&ask->arena, ask->choices, ask->choice_count) : NULL;
    if (choice)
        choice->target = target;
    else
        note_no_memory(ask);
}

static void take_result(struct search *search, const struct naptr_result *result)
{
    search->complete = result->complete;
    search->query.known = result->count;
    for (size_t i = 0; i < result->count; i++)
        add_choice(search, result->targets[i]);
    if (result->count == 0)
        note(search->ask,
             result->error.code == NAPTR_NO_ANSWER ? LOST_SERVER_TIMEOUT : LOST_SERVER_ERROR, "%s",
             result->error.message);
}

static bool proceed(struct exchange_ask *ask, int64_t now);

static void advance(struct exchange_ask *ask, const struct net_response *http)
{
    if (!proceed(ask, clock_steady()))
        give_up(ask, http);
}

static void on_lookup(void *context, const struct naptr_result *result)
{
    struct search *search = context;
    search->lookup = NULL;
    take_result(search, result);
    advance(search->ask, NULL);
}

static void run_search(struct search *search, int64_t now)
{
    struct naptr *dns = search->ask->exchange->dns;
    search->query.timeout = search->ask->deadline - now;
    const struct naptr_result *result =
        search->query.known ? NULL : naptr_cached(dns, &search->query);
    if (result) {
        take_result(search, result);
        return;
    }
    search->lookup = naptr_lookup(dns, &search->query, on_lookup, search);
    if (!search->lookup) {
        search->complete = true;
        note_no_memory(search->ask);
    }
}

static void add_search(struct exchange_ask *ask, const struct search *plan, int64_t now)
{
    struct search *search = arena_raw(&ask->arena, sizeof(*search));
    if (!search || ask->arena.failed) {
        note_no_memory(ask);
        return;
    }
    *search = *plan;
    search->ask = ask;
    LL_PREPEND(ask->searches, search);
    ask->hedge_at = now + ask->exchange->settings.hedge_delay;
    run_search(search, now);
}

static void search_url(struct exchange_ask *ask, const struct net_url *url, bool exempt,
                       unsigned redirects, int64_t now)
{
    char text[NET_URL_TEXT];
    struct search plan = {.query = {.name = arena_strdup(&ask->arena, url->host),
                                    .port = url->port,
                                    .configured = exempt},
                          .url = arena_strdup(&ask->arena, net_url_format(url, text)),
                          .tls = url->tls,
                          .exempt = exempt,
                          .redirects = redirects};
    add_search(ask, &plan, now);
}

static void search_url_text(struct exchange_ask *ask, const char *text, bool exempt, int64_t now)
{
    struct net_url url;
    struct error error;
    if (net_url_parse(&url, text, &error))
        search_url(ask, &url, exempt, 0, now);
    else
        note(ask, LOST_SERVER_ERROR, "%s", error.message);
}

static void on_attempt(struct attempt *attempt, const struct attempt_result *result)
{
    struct exchange_ask *ask = attempt->ask;
    DL_DELETE(ask->attempts, attempt);
    const struct net_response *response = result->response;
    const struct net_response *http = response->outcome == NET_OK ? response : NULL;
    ask->too_large |= response->too_large;
    ask->busy |= http && (http->status == 429 || http->status == 503);
    if (response->retry_after < ask->retry_after)
        ask->retry_after = response->retry_after;
    if (result->kind == ATTEMPT_REPLY) {
        finish(ask, &(struct exchange_reply){.http = http,
                                             .body = buf_str(response->storage),
                                             .storage = response->storage,
                                             .url = attempt->target.url,
                                             .address = attempt->target.address});
        return;
    }
    if (result->kind == ATTEMPT_REDIRECT)
        search_url(ask, &result->location, false, attempt->redirects + 1, clock_steady());
    else
        note_target(ask, &attempt->target, result->error.code, result->error.message);
    ask->bad_certificate |= result->kind == ATTEMPT_BAD_CERTIFICATE;
    ask->wants_attempt |= !attempt->probe || !ask->attempts;
    if (result->kind == ATTEMPT_REFUSED)
        give_up(ask, http);
    else
        advance(ask, http);
}

/* Plain HTTP waits for HTTPS to fail, so HTTPS may use only half of the time before it. */
static int64_t timeout_for(const struct exchange_ask *ask, const struct naptr_target *target,
                           int64_t now)
{
    int64_t left = ask->deadline - now;
    for (size_t i = 0; i < ask->choice_count && !select_is_plain(target); i++)
        if (!ask->choices[i].tried && select_is_plain(&ask->choices[i].target))
            return left / 2 > LEAST_SHARED_TIMEOUT ? left / 2 : LEAST_SHARED_TIMEOUT;
    return left > LEAST_TIMEOUT ? left : LEAST_TIMEOUT;
}

static void launch(struct exchange_ask *ask, struct select_choice *choice, bool probe, int64_t now)
{
    choice->tried = true;
    struct attempt plan = {.exchange = ask->exchange,
                           .server = ask->request.server,
                           .target = choice->target,
                           .redirects = redirects_of(&choice->target),
                           .probe = probe,
                           .done = on_attempt,
                           .ask = ask};
    struct attempt *attempt =
        attempt_start(&plan, &ask->request, timeout_for(ask, &choice->target, now));
    if (attempt)
        DL_APPEND(ask->attempts, attempt);
    else
        note_no_memory(ask);
}

static bool may_go_plain(const struct exchange_ask *ask)
{
    for (const struct attempt *attempt = ask->attempts; attempt; attempt = attempt->next)
        if (!select_is_plain(&attempt->target))
            return false;
    for (const struct search *search = ask->searches; search; search = search->next)
        if (search->lookup && search->tls && search->redirects > 0)
            return false;
    return !ask->bad_certificate;
}

static bool is_searching(const struct exchange_ask *ask, bool first_time_only)
{
    for (const struct search *search = ask->searches; search; search = search->next)
        if (search->lookup && !(first_time_only && search->query.known > 0))
            return true;
    return false;
}

static void try_next(struct exchange_ask *ask, int64_t now)
{
    if (ask->request.http && ask->attempts)
        return;
    /* A lookup under way may bring a better target than those at hand. */
    if (now < ask->hedge_at && is_searching(ask, true))
        return;
    struct select *select = ask->exchange->select;
    struct select_choice *choice =
        select_pick(select, ask->choices, ask->choice_count, may_go_plain(ask));
    if (!choice) {
        for (struct search *search = ask->searches; search; search = search->next)
            if (!search->complete && !search->lookup)
                run_search(search, now);
        return;
    }
    launch(ask, choice, false, now);
    struct select_choice *probe =
        ask->has_attempted || ask->request.http
            ? NULL
            : select_probe(select, ask->choices, ask->choice_count, choice, now);
    if (probe)
        launch(ask, probe, true, now);
    ask->has_attempted = true;
    ask->wants_attempt = false;
    ask->hedge_at = now + ask->exchange->settings.hedge_delay;
}

/* Returns false when nothing is left to wait for. */
static bool proceed(struct exchange_ask *ask, int64_t now)
{
    if (now >= ask->deadline)
        return false;
    if (ask->wants_attempt)
        try_next(ask, now);
    if (!ask->attempts && !is_searching(ask, false))
        return false;
    bool hedge = (ask->hedge_at > now || !ask->wants_attempt) && ask->hedge_at < ask->deadline;
    int64_t wait = (hedge ? ask->hedge_at : ask->deadline) - now;
    if (wait < 0)
        wait = 0;
    return evtimer_add(ask->timer, (&(struct timeval){wait / 1000, wait % 1000 * 1000})) == 0;
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct exchange_ask *ask = context;
    int64_t now = clock_steady();
    if (now >= ask->hedge_at) {
        for (const struct attempt *attempt = ask->attempts; attempt; attempt = attempt->next)
            attempt_note_slow(attempt, now);
        ask->wants_attempt = true;
    }
    advance(ask, NULL);
}

static void fail_as_down(struct exchange_ask *ask)
{
    note(ask, LOST_SERVER_TIMEOUT, "it is down, and is being probed");
    ask->deadline = ask->started;
    event_active(ask->timer, EV_TIMEOUT, 0);
}

void ask_fail_those_down(struct exchange *exchange)
{
    for (struct exchange_ask *ask = exchange->asks; ask; ask = ask->next)
        if (watch_is_down(exchange, &ask->request))
            fail_as_down(ask);
}

static void start_searches(struct exchange_ask *ask, int64_t now)
{
    const struct exchange_request *request = &ask->request;
    const struct config_server *pin = exchange_find_pin(ask->exchange, request->server);
    if (pin) {
        for (size_t i = 0; i < pin->urls.count; i++)
            search_url_text(ask, pin->urls.items[i], true, now);
    } else if (strchr(request->server, ':')) {
        search_url_text(ask, request->server, request->trusted_url, now);
    } else {
        struct search plan = {
            .query = {.name = request->server, .validation = request->validation}};
        add_search(ask, &plan, now);
    }
}

struct exchange_ask *exchange_ask(struct exchange *exchange, const struct exchange_request *request)
{
    struct arena arena = {0};
    struct exchange_ask *ask = arena_alloc(&arena, sizeof(*ask));
    const char *server = arena_strdup(&arena, request->server);
    struct event *timer = ask && server ? evtimer_new(exchange->base, on_timer, ask) : NULL;
    if (!timer) {
        arena_free(&arena);
        return NULL;
    }
    int64_t now = clock_steady();
    ask->exchange = exchange;
    ask->request = *request;
    ask->request.server = server;
    ask->arena = arena;
    ask->timer = timer;
    ask->started = now;
    ask->deadline = now + request->timeout;
    ask->wants_attempt = true;
    ask->retry_after = INT64_MAX;
    DL_APPEND(exchange->asks, ask);
    watch_on_ask(exchange, request, now);
    if (watch_is_down(exchange, request)) {
        fail_as_down(ask);
        return ask;
    }
    start_searches(ask, now);
    if (!proceed(ask, now))
        event_active(timer, EV_TIMEOUT, 0);
    return ask;
}
