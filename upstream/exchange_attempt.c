/* One request to one address: what its outcome means, for the ask and for the target's record. */
#include "exchange_private.h"

#include <limits.h>
#include <stdlib.h>
#include <strings.h>
#include <utlist.h>

enum { MAX_ABANDONED = 16, CONNECT_TIMEOUT_MS = 5000 };

static bool starts_with(struct str text, const char *prefix)
{
    return text.len >= strlen(prefix) && strncasecmp(text.data, prefix, strlen(prefix)) == 0;
}

/*
 * Tells an error page or a cut-off body from XML without parsing, so that a replica gets its turn.
 */
static const char *body_fault(struct str body)
{
    if (body.len >= 2 && (starts_with(body, "\xff\xfe") || starts_with(body, "\xfe\xff") ||
                          memcmp(body.data, "<\0", 2) == 0 || memcmp(body.data, "\0<", 2) == 0))
        return NULL; /* UTF-16 */
    if (starts_with(body, "\xef\xbb\xbf"))
        body = (struct str){body.data + 3, body.len - 3};
    body = str_trim(body);
    if (body.len == 0)
        return "the reply is empty";
    if (starts_with(body, "<html") || starts_with(body, "<!DOCTYPE html"))
        return "the reply is a web page, not LoST";
    if (body.data[0] != '<')
        return "the reply is not XML";
    return body.data[body.len - 1] == '>' ? NULL : "the reply is not well-formed XML";
}

static void judge_redirect(const struct attempt *attempt, const struct net_response *response,
                           struct attempt_result *result)
{
    struct error *error = &result->error;
    struct net_url base;
    if (attempt->redirects == ATTEMPT_MAX_REDIRECTS)
        error_set(error, "more than %d HTTP redirects", ATTEMPT_MAX_REDIRECTS);
    else if (!net_url_parse(&base, attempt->target.url, error) ||
             !net_url_resolve(&result->location, &base, response->location, error))
        error_prefix(error, "unusable HTTP redirect");
    else if (base.tls && !result->location.tls)
        error_set(error, "refused an HTTP redirect from https to http");
    else
        result->kind = ATTEMPT_REDIRECT;
    error->code = LOST_SERVER_ERROR;
}

static bool is_redirect(int status)
{
    return (status >= 301 && status <= 303) || status == 307 || status == 308;
}

static void apply_charset(struct buf *body, const char *content_type)
{
    struct buf converted = {0};
    xml_apply_charset(buf_str(body), content_type, &converted);
    if (converted.failed)
        buf_free(&converted);
    else if (converted.len == 0)
        return;
    buf_free(body);
    *body = converted;
}

static void judge(const struct attempt *attempt, const struct net_response *response,
                  struct attempt_result *result)
{
    result->kind =
        response->outcome == NET_BAD_CERTIFICATE ? ATTEMPT_BAD_CERTIFICATE : ATTEMPT_FAILED;
    result->response = response;
    int status = response->status;
    bool is_lost = attempt->kind == ATTEMPT_LOST;
    if (response->outcome != NET_OK) {
        bool silent = response->outcome == NET_UNREACHABLE || response->outcome == NET_TIMEOUT;
        error_set_code(&result->error, silent ? LOST_SERVER_TIMEOUT : LOST_SERVER_ERROR, "%s",
                       response->message);
    } else if (is_lost && is_redirect(status) && response->location) {
        judge_redirect(attempt, response, result);
    } else if (status / 100 != 2) {
        error_set_code(&result->error,
                       status == 401 || status == 403 ? LOST_FORBIDDEN : LOST_SERVER_ERROR,
                       "HTTP status %d", status);
        if (!is_lost && status < 500 && status != 408 && status != 429)
            result->kind = ATTEMPT_REFUSED;
    } else if (is_lost && body_fault(response->body)) {
        error_set_code(&result->error, LOST_SERVER_ERROR, "%s", body_fault(response->body));
    } else {
        result->kind = ATTEMPT_REPLY;
        if (is_lost)
            apply_charset(response->storage, response->content_type);
    }
}

static void report(const struct attempt *attempt, enum select_event event, const char *cause,
                   int64_t retry_after, int64_t now)
{
    struct select_report news = {event, attempt->server, &attempt->target, now - attempt->started,
                                 cause, retry_after};
    /* Those who send other requests tell the operator of their failures themselves. */
    if (attempt->kind == ATTEMPT_SECRET_HTTP ||
        !select_report(attempt->exchange->select, &news, now) || attempt->kind != ATTEMPT_LOST)
        return;
    char address[NET_ADDRESS_TEXT];
    net_address_format(&attempt->target.address, address);
    if (event == SELECT_REPLY)
        log_at(LOG_INFO, "upstream %s at %s (%s) answers again", attempt->server,
               attempt->target.url, address);
    else
        log_at(LOG_WARNING, "upstream %s at %s (%s) is failing: %s", attempt->server,
               attempt->target.url, address, cause);
}

void attempt_note_slow(const struct attempt *attempt, int64_t now)
{
    report(attempt, SELECT_SLOW, "slow", 0, now);
}

static void forget_abandoned(struct attempt *attempt)
{
    DL_DELETE(attempt->exchange->abandoned, attempt);
    attempt->exchange->abandoned_count--;
}

static void on_response(const struct net_response *response, void *context)
{
    static const enum select_event events[] = {
        [ATTEMPT_REPLY] = SELECT_REPLY,
        [ATTEMPT_REDIRECT] = SELECT_REPLY,
        [ATTEMPT_REFUSED] = SELECT_REPLY,
        [ATTEMPT_FAILED] = SELECT_FAILURE,
        [ATTEMPT_BAD_CERTIFICATE] = SELECT_BAD_CERTIFICATE,
    };
    struct attempt *attempt = context;
    struct attempt_result result;
    judge(attempt, response, &result);
    /* Otherwise one client's oversized query could drive everyone off a healthy target. */
    bool too_large = response->outcome == NET_OK && response->status == 413;
    if (response->outcome != NET_LOCAL_FAILURE && !too_large)
        report(attempt, events[result.kind], result.error.message, response->retry_after,
               clock_steady());
    if (attempt->ask)
        attempt->done(attempt, &result);
    else
        forget_abandoned(attempt);
    free(attempt);
}

/*
 * How long a kept-alive connection may be silent before we suspect a firewall of having dropped it.
 * Work that was given more time is expected to be slow, and should not be asked for twice.
 */
static int silence_allowed(const struct exchange *exchange, int timeout_ms)
{
    int share = timeout_ms / 8;
    int64_t least = exchange->settings.hedge_delay;
    return share > least ? share : (int)least;
}

struct attempt *attempt_start(const struct attempt *plan, const struct exchange_request *request,
                              int64_t timeout)
{
    struct net_url url;
    size_t server_size = strlen(plan->server) + 1, url_size = strlen(plan->target.url) + 1;
    struct attempt *attempt = net_url_parse(&url, plan->target.url, NULL)
                                  ? malloc(sizeof(*attempt) + server_size + url_size)
                                  : NULL;
    if (!attempt)
        return NULL;
    *attempt = *plan;
    char *strings = (char *)(attempt + 1);
    attempt->server = memcpy(strings, plan->server, server_size);
    attempt->target.url = memcpy(strings + server_size, plan->target.url, url_size);
    attempt->started = clock_steady();

    const struct exchange *exchange = plan->exchange;
    int timeout_ms = timeout < INT_MAX ? (int)timeout : INT_MAX;
    const struct exchange_http *http = request->http;
    struct net_post post = {.url = &url,
                            .address = plan->target.address,
                            .tls = exchange->settings.tls,
                            .prefer = request->prefer,
                            .body = request->body,
                            .timeout_ms = timeout_ms};
    attempt->kind = !http ? ATTEMPT_LOST : http->is_secret ? ATTEMPT_SECRET_HTTP : ATTEMPT_HTTP;
    if (http) {
        post.get = http->get;
        post.content_type = http->content_type;
        post.accept = http->accept;
        post.gzipped = http->gzipped;
        post.peer = http->peer;
        post.max_reply_size = http->max_reply_size;
        /* An address that is dead must leave time for the next. */
        post.connect_timeout_ms =
            timeout_ms / 2 < CONNECT_TIMEOUT_MS ? timeout_ms / 2 : CONNECT_TIMEOUT_MS;
    } else {
        post.content_type = LOST_MEDIA_TYPE;

        post.max_reply_size = exchange->settings.max_reply_size;
        post.stall_ms = (int)exchange->settings.stall_timeout;
        post.hedge_ms = silence_allowed(exchange, timeout_ms);
    }
    attempt->call = net_client_post(exchange->client, &post, on_response, attempt);
    if (attempt->call)
        return attempt;
    free(attempt);
    return NULL;
}

void attempt_abandon(struct attempt *attempt)
{
    struct exchange *exchange = attempt->exchange;
    if (exchange->abandoned_count == MAX_ABANDONED) {
        net_call_cancel(attempt->call);
        free(attempt);
        return;
    }
    attempt->ask = NULL;
    DL_APPEND(exchange->abandoned, attempt);
    exchange->abandoned_count++;
}

void attempt_cancel_abandoned(struct exchange *exchange)
{
    for (struct attempt *attempt = exchange->abandoned, *next; attempt; attempt = next) {
        next = attempt->next;
        net_call_cancel(attempt->call);
        free(attempt);
    }
    exchange->abandoned = NULL;
    exchange->abandoned_count = 0;
}
