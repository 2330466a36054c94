/* A request as the handler sees it, and the writing of its reply. */
#include "connection.h"

#include "proxy.h"

#include <event2/http.h>
#include <stdio.h>
#include <stdlib.h>

enum { WORTH_TAKING_OVER = 1 << 20 };

static const struct connection *connection_of(const struct net_request *request)
{
    return (const struct connection *)request;
}

static struct net_address find_client(const struct connection *connection)
{
    static const char name[] = "X-Forwarded-For";
    const struct http_message *message = &connection->message;
    struct net_address client = connection->remote;
    struct net_cidrs trusted = connection->server->settings.trusted_proxies;
    if (!net_cidrs_contain(trusted, &client))
        return client;
    struct buf list = {0};
    for (const char *value = http_header(message, name); value;
         value = http_next_header(message, name, value)) {
        if (list.len > 0 && *value)
            buf_putc(&list, ',');
        buf_puts(&list, value);
    }
    proxy_follow(list.failed ? STR("unknown") : buf_str(&list), trusted, &client);
    buf_free(&list);
    return client;
}

void request_fill(struct connection *connection)
{
    struct net_request *request = &connection->request;
    const struct http_message *message = &connection->message;
    request->method = message->method;
    request->path = http_path(message);
    request->query = http_query(message);
    request->client = find_client(connection);
    request->body = buf_str(&message->body);
}

const char *net_request_header(const struct net_request *request, const char *name)
{
    return http_header(&connection_of(request)->message, name);
}

const char *net_request_headers(const struct net_request *request, const char *name,
                                struct arena *arena)
{
    const struct http_message *message = &connection_of(request)->message;
    struct buf values = {0};
    for (const char *value = http_header(message, name); value;
         value = http_next_header(message, name, value))
        buf_printf(&values, "%s%s", values.len ? "," : "", value);
    struct str joined = buf_move(&values, arena);
    return joined.len ? joined.data : "";
}

bool net_request_accepts_gzip(const struct net_request *request)
{
    return http_accepts_gzip(&connection_of(request)->message);
}

/* NULL if it holds a NUL. */
static const char *decode(struct str text, struct arena *arena)
{
    size_t len;
    const char *copy = arena_copy(arena, text.data, text.len);
    char *decoded = copy ? evhttp_uridecode(copy, 1, &len) : NULL;
    const char *result = decoded && strlen(decoded) == len ? arena_strdup(arena, decoded) : NULL;
    arena->failed |= !decoded;
    free(decoded);
    return result;
}

const char *net_request_parameter(const struct net_request *request, const char *name,
                                  struct arena *arena)
{
    for (const char *next = request->query; *next; next += *next == '&') {
        struct str key = {next, strcspn(next, "=&")};
        const char *start = next + key.len + (next[key.len] == '=');
        struct str value = {start, strcspn(start, "&")};
        if (str_equal(key, str_from(name)))
            return decode(value, arena);
        next = value.data + value.len;
    }
    return NULL;
}

static const char *reason_phrase(int status)
{
    static const struct {
        int status;
        const char *phrase;
    } phrases[] = {
        {200, "OK"},
        {204, "No Content"},
        {301, "Moved Permanently"},
        {302, "Found"},
        {304, "Not Modified"},
        {400, "Bad Request"},
        {403, "Forbidden"},
        {404, "Not Found"},
        {405, "Method Not Allowed"},
        {408, "Request Timeout"},
        {413, "Content Too Large"},
        {415, "Unsupported Media Type"},
        {417, "Expectation Failed"},
        {421, "Misdirected Request"},
        {422, "Unprocessable Content"},
        {429, "Too Many Requests"},
        {431, "Request Header Fields Too Large"},
        {500, "Internal Server Error"},
        {501, "Not Implemented"},
        {502, "Bad Gateway"},
        {503, "Service Unavailable"},
        {504, "Gateway Timeout"},
    };
    for (size_t i = 0; i < ARRAY_LEN(phrases); i++)
        if (phrases[i].status == status)
            return phrases[i].phrase;
    return "";
}

static void add_number(struct buf *out, size_t number)
{
    char digits[24];
    char *start = digits + sizeof(digits);
    do
        *--start = (char)('0' + number % 10);
    while ((number /= 10) > 0);
    buf_add(out, start, (size_t)(digits + sizeof(digits) - start));
}

static bool has_control(const char *text)
{
    for (; *text; text++)
        if ((uint8_t)*text < ' ' || *text == 0x7f)
            return true;
    return false;
}

static void add_header(struct buf *out, const char *name, const char *value)
{
    if (!value || has_control(name) || has_control(value))
        return;
    buf_puts(out, name);
    buf_add_str(out, STR(": "));
    buf_puts(out, value);
    buf_add_str(out, STR("\r\n"));
}

static const char *date_header(struct net_server *server)
{
    time_t now = time(NULL);
    struct tm fields;
    if (now != server->date_time && gmtime_r(&now, &fields)) {
        char date[32];
        evutil_date_rfc1123(date, sizeof(date), &fields);
        (void)snprintf(server->date, sizeof(server->date), "Date: %s\r\n", date);
        server->date_time = now;
    }
    return server->date;
}

static void write_message(struct connection *connection, const struct net_reply *reply)
{
    struct buf *out = &connection->stream.out;
    const struct http_message *request = &connection->message;
    bool has_body = reply->status != 204 && reply->status != 304;
    bool takes_over = reply->storage && reply->body.len >= WORTH_TAKING_OVER;
    buf_reserve(out, (takes_over ? 0 : reply->body.len) + 256);
    buf_add_str(out, STR("HTTP/1.1 "));
    add_number(out, (size_t)reply->status);
    buf_putc(out, ' ');
    buf_puts(out, reason_phrase(reply->status));
    buf_add_str(out, STR("\r\n"));
    buf_puts(out, date_header(connection->server));
    add_header(out, "Content-Type", reply->content_type);
    for (size_t i = 0; i < reply->header_count; i++)
        add_header(out, reply->headers[i].name, reply->headers[i].value);
    if (reply->gzipped)
        buf_add_str(out, STR("Content-Encoding: gzip\r\n"));
    /* RFC 7694 section 3: this is how a peer learns that it may compress its requests. */
    if (request->takes_gzip)
        buf_add_str(out, STR("Accept-Encoding: gzip\r\n"));
    if (connection->closing)
        buf_add_str(out, STR("Connection: close\r\n"));
    else if (request->is_1_0)
        buf_add_str(out, STR("Connection: keep-alive\r\n"));
    if (has_body) {
        buf_add_str(out, STR("Content-Length: "));
        add_number(out, reply->body.len);
        buf_add_str(out, STR("\r\n"));
    }
    buf_add_str(out, STR("\r\n"));
    if (!has_body || request->method == NET_HEAD)
        return;
    if (takes_over) {
        connection->stream.tail = *reply->storage;
        *reply->storage = (struct buf){0};
        if (!connection->peer)
            server_note_transfer(connection, reply->body.len);
    } else {
        buf_add_str(out, reply->body);
    }
}

static void write_text(struct connection *connection, int status, const char *text)
{
    static const struct net_header headers[] = {{"X-Content-Type-Options", "nosniff"}};
    struct buf line = {0};
    buf_add_printable(&line, text);
    buf_putc(&line, '\n');
    write_message(connection, &(struct net_reply){status, "text/plain; charset=utf-8",
                                                  buf_str(&line), headers, ARRAY_LEN(headers)});
    buf_free(&line);
}

void request_write_refusal(struct connection *connection, int status, const char *text)
{
    connection->closing = connection->linger = true;
    write_text(connection, status, text);
}

static void decide_closing(struct connection *connection)
{
    connection->closing = !http_is_persistent(&connection->message) || connection->server->draining;
}

void net_request_reply(struct net_request *request, const struct net_reply *reply)
{
    struct connection *connection = (struct connection *)request;
    decide_closing(connection);
    write_message(connection, reply);
    connection_replied(connection);
}

void net_request_refuse(struct net_request *request, int status, const char *text)
{
    struct connection *connection = (struct connection *)request;
    decide_closing(connection);
    write_text(connection, status, text);
    connection_replied(connection);
}
