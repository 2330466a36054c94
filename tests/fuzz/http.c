/* A connection's first bytes as a PROXY header, a request and a reply, whole and byte by byte. */
#include "fuzz.h"

#include "net/http.h"
#include "net/proxy.h"

enum { MAX_HEAD = 600, MAX_BODY = 300 };

static size_t read_slowly(struct http_message *message, struct str input)
{
    size_t used = 0;
    for (size_t end = 1; end <= input.len && message->state < HTTP_DONE; end++)
        used += http_read(message, (struct str){input.data + used, end - used});
    return used;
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

    const char *forwarded = http_header(message, "X-Forwarded-For");
    struct net_cidr trusted;
    struct net_address client;
    if (forwarded && net_cidr_parse(&trusted, "10.0.0.0/8", NULL) &&
        net_address_parse(&client, "10.0.0.1", 0, NULL))
        proxy_follow(str_from(forwarded), (struct net_cidrs){&trusted, 1}, &client);
}

static void check(struct str input, bool is_reply)
{
    struct http_message whole = {is_reply, MAX_HEAD, MAX_BODY};
    struct http_message slow = whole;
    size_t used = http_read(&whole, input);
    size_t used_slowly = read_slowly(&slow, input);
    require(whole.body.len <= MAX_BODY && whole.head.len <= MAX_HEAD, "the limits hold", NULL);
    require((whole.state == HTTP_DONE) == (slow.state == HTTP_DONE), "cuts do not decide", NULL);
    if (whole.state == HTTP_DONE) {
        require(used == used_slowly && str_equal(buf_str(&whole.head), buf_str(&slow.head)) &&
                    str_equal(buf_str(&whole.body), buf_str(&slow.body)),
                "cuts change nothing", NULL);
        check_head(&whole);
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
