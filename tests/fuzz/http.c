/*
 * A connection's first bytes as a PROXY header, a request and a reply, whole and byte by byte; with
 * the gzip and the charset of the body.
 */
#include "fuzz.h"

#include "net/http.h"
#include "net/server/proxy.h"

#include <lostd/xml.h>

enum { MAX_HEAD = 600, MAX_BODY = 300 };

/* Offers `step` more bytes each time, and then closes the connection. */
static size_t read_in_steps(struct http_message *message, struct str input, size_t step)
{
    size_t used = 0;
    for (size_t end = step; end > 0 && end <= input.len && message->state < HTTP_DONE;
         end += message->paused ? 0 : step)
        used += http_read(message, (struct str){input.data + used, end - used});
    if (message->is_reply && message->state < HTTP_DONE)
        http_read_end(message);
    return used;
}

static void check_body(const struct http_message *message)
{
    struct buf storage = {0};
    struct str body = buf_str(&message->body);
    struct str text = xml_apply_charset(body, http_header(message, "Content-Type"), &storage);
    require(text.len <= 4 * body.len + 100, "a charset does not blow a body up", NULL);
    buf_free(&storage);
}

static void check_head(const struct http_message *message)
{
    size_t strings = 0;
    for (size_t i = 0; i < message->head.len; i++) {
        strings += message->head.data[i] == '\0';
        require(message->head.data[i] != '\r' && message->head.data[i] != '\n',
                "no value holds the end of a line", NULL);
    }
    require(strings >= 2 && strings % 2 == 0, "the head is made of pairs", NULL);
    require(message->is_reply || *http_path(message), "a request has a path", NULL);

    http_accepts_gzip(message);

    const char *forwarded = http_header(message, "X-Forwarded-For");
    struct net_cidr trusted;
    struct net_address client;
    if (forwarded && net_cidr_parse(&trusted, "10.0.0.0/8", NULL) &&
        net_address_parse(&client, "10.0.0.1", 0, NULL))
        proxy_follow(str_from(forwarded), (struct net_cidrs){&trusted, 1}, &client);
}

static void check(struct str input, bool is_reply)
{
    struct http_message whole = {is_reply, MAX_HEAD, MAX_BODY, .takes_gzip = true};
    struct http_message slow = whole;
    size_t used = read_in_steps(&whole, input, input.len);
    size_t used_slowly = read_in_steps(&slow, input, 1);
    /* One byte more is inflated, to tell a body that is too large. */
    require(whole.body.len <= MAX_BODY + (whole.state == HTTP_FAILED) && whole.head.len <= MAX_HEAD,
            "the limits hold", NULL);
    require((whole.state == HTTP_DONE) == (slow.state == HTTP_DONE), "cuts do not decide", NULL);
    if (whole.state == HTTP_DONE) {
        require(used == used_slowly && str_equal(buf_str(&whole.head), buf_str(&slow.head)) &&
                    str_equal(buf_str(&whole.body), buf_str(&slow.body)),
                "cuts change nothing", NULL);
        check_head(&whole);
        check_body(&whole);
    }
    http_free(&whole);
    http_free(&slow);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct str input = {(const char *)data, size};
    struct net_address client = {0};
    size_t length = 0;
    if (size > 0 && proxy_parse(input, &client, &length) == PROXY_FOUND) {
        require(length <= size, "a PROXY header lies within the input", NULL);
        input = (struct str){input.data + length, size - length};
    }
    check(input, false);
    check(input, true);
    return 0;
}
