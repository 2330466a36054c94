/* The PROXY protocol, versions 1 and 2, and X-Forwarded-For. */
#include "proxy.h"

#include "net/digits.h"

enum { V1_MAX = 107, V2_FIXED = 16, V2_MAX = 4096 };
enum { V2_LOCAL = 0x20, V2_PROXY = 0x21, V2_TCP4 = 0x11, V2_TCP6 = 0x21 };

static bool may_start_with(struct str input, struct str signature)
{
    size_t len = input.len < signature.len ? input.len : signature.len;
    return memcmp(input.data, signature.data, len) == 0;
}

static bool parse_address(struct str text, struct net_address *address)
{
    char copy[NET_ADDRESS_TEXT];
    if (text.len >= sizeof(copy) || memchr(text.data, '%', text.len))
        return false;
    memcpy(copy, text.data, text.len);
    copy[text.len] = '\0';
    return net_address_parse(address, copy, 0, NULL);
}

static struct str next_word(struct str *line)
{
    const char *space = memchr(line->data, ' ', line->len);
    struct str word = {line->data, space ? (size_t)(space - line->data) : line->len};
    size_t skipped = word.len + (space ? 1 : 0);
    *line = (struct str){line->data + skipped, line->len - skipped};
    return word;
}

static enum proxy_result parse_v1(struct str input, struct net_address *client, size_t *length)
{
    const char *end = memmem(input.data, input.len < V1_MAX ? input.len : V1_MAX, "\r\n", 2);
    if (!end)
        return input.len < V1_MAX ? PROXY_INCOMPLETE : PROXY_MALFORMED;
    struct str line = {input.data, (size_t)(end - input.data)};
    *length = line.len + 2;
    enum { SIGNATURE, FAMILY, SOURCE, DESTINATION, SOURCE_PORT, WORDS };
    struct str words[WORDS];
    for (size_t i = 0; i < WORDS; i++)
        words[i] = next_word(&line);
    if (str_equal(words[FAMILY], STR("UNKNOWN")))
        return PROXY_FOUND;
    uint64_t port;
    if ((!str_equal(words[FAMILY], STR("TCP4")) && !str_equal(words[FAMILY], STR("TCP6"))) ||
        !digits_parse(words[SOURCE_PORT], &port) || port > 65535 ||
        !parse_address(words[SOURCE], client))
        return PROXY_MALFORMED;
    client->port = (uint16_t)port;
    return PROXY_FOUND;
}

static enum proxy_result parse_v2(struct str input, struct net_address *client, size_t *length)
{
    if (input.len < V2_FIXED)
        return PROXY_INCOMPLETE;
    const uint8_t *bytes = (const uint8_t *)input.data;
    uint8_t command = bytes[12];
    uint8_t family = bytes[13];
    *length = V2_FIXED + (size_t)(bytes[14] << 8 | bytes[15]);
    if ((command != V2_LOCAL && command != V2_PROXY) || *length > V2_MAX)
        return PROXY_MALFORMED;
    if (input.len < *length)
        return PROXY_INCOMPLETE;
    if (command == V2_LOCAL || (family != V2_TCP4 && family != V2_TCP6))
        return PROXY_FOUND;
    size_t width = family == V2_TCP4 ? 4 : 16;
    if (*length < V2_FIXED + 2 * width + 4)
        return PROXY_MALFORMED;
    const uint8_t *port = bytes + V2_FIXED + 2 * width;
    *client = net_address_from_ip(bytes + V2_FIXED, width, (uint16_t)(port[0] << 8 | port[1]));
    return PROXY_FOUND;
}

enum proxy_result proxy_parse(struct str input, struct net_address *client, size_t *length)
{
    if (may_start_with(input, STR("PROXY ")))
        return parse_v1(input, client, length);
    if (may_start_with(input, STR("\r\n\r\n\0\r\nQUIT\n")))
        return parse_v2(input, client, length);
    return PROXY_ABSENT;
}

void proxy_follow(struct str value, struct net_cidrs trusted, struct net_address *client)
{
    while (value.len > 0 && net_cidrs_contain(trusted, client)) {
        const char *comma = memrchr(value.data, ',', value.len);
        size_t start = comma ? (size_t)(comma - value.data) + 1 : 0;
        if (!parse_address(str_trim((struct str){value.data + start, value.len - start}), client)) {
            *client = (struct net_address){0};
            return;
        }
        value.len = comma ? start - 1 : 0;
    }
}
