/* IP addresses and networks, and the rule on which may be contacted. */
#include <lostd/net/address.h>

#include "digits.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <stdio.h>

#define IPV4(...)                                                                                  \
    {                                                                                              \
        [10] = 0xff, 0xff, __VA_ARGS__                                                             \
    }
enum { IPV4_OFFSET = 12, IPV4_PREFIX_BITS = 96 };

static const struct net_cidr all_ipv4 = {IPV4(0), IPV4_PREFIX_BITS};

static bool contains(const struct net_cidr *cidr, const uint8_t ip[16])
{
    size_t whole = cidr->bits / 8;
    unsigned rest = cidr->bits % 8;
    return memcmp(cidr->ip, ip, whole) == 0 &&
           (rest == 0 || (cidr->ip[whole] ^ ip[whole]) >> (8 - rest) == 0);
}

struct net_address net_address_from_ip(const void *ip, size_t len, uint16_t port)
{
    struct net_address address = {.ip = IPV4(0), .port = port};
    if (len == 4 || len == 16)
        memcpy(address.ip + 16 - len, ip, len);
    return address;
}

struct net_address net_address_from_socket(const struct sockaddr *socket)
{
    if (socket->sa_family == AF_INET) {
        const struct sockaddr_in *in = (const void *)socket;
        return net_address_from_ip(&in->sin_addr, 4, ntohs(in->sin_port));
    }
    if (socket->sa_family != AF_INET6)
        return (struct net_address){0};
    const struct sockaddr_in6 *in6 = (const void *)socket;
    struct net_address address = net_address_from_ip(&in6->sin6_addr, 16, ntohs(in6->sin6_port));
    address.scope = in6->sin6_scope_id;
    return address;
}

socklen_t net_address_to_socket(const struct net_address *address, struct sockaddr_storage *socket)
{
    memset(socket, 0, sizeof(*socket));
    if (net_address_is_ipv4(address)) {
        struct sockaddr_in in = {.sin_family = AF_INET, .sin_port = htons(address->port)};
        memcpy(&in.sin_addr, address->ip + IPV4_OFFSET, 4);
        memcpy(socket, &in, sizeof(in));
        return sizeof(in);
    }
    struct sockaddr_in6 in6 = {.sin6_family = AF_INET6,
                               .sin6_port = htons(address->port),
                               .sin6_scope_id = address->scope};
    memcpy(&in6.sin6_addr, address->ip, 16);
    memcpy(socket, &in6, sizeof(in6));
    return sizeof(in6);
}

bool net_address_is_ipv4(const struct net_address *address)
{
    return contains(&all_ipv4, address->ip);
}

bool net_address_is_loopback(const struct net_address *address)
{
    return net_address_is_ipv4(address) ? address->ip[IPV4_OFFSET] == 127
                                        : memcmp(address->ip, &in6addr_loopback, 16) == 0;
}

bool net_address_equal(const struct net_address *a, const struct net_address *b)
{
    return memcmp(a->ip, b->ip, 16) == 0 && a->port == b->port && a->scope == b->scope;
}

static bool parse_ip(struct net_address *address, struct str text)
{
    char copy[NET_ADDRESS_TEXT];
    uint8_t ip[16];
    if (text.len >= sizeof(copy))
        return false;
    memcpy(copy, text.data, text.len);
    copy[text.len] = '\0';
    if (inet_pton(AF_INET, copy, ip) == 1) {
        *address = net_address_from_ip(ip, 4, 0);
        return true;
    }
    char *zone = strchr(copy, '%');
    if (zone)
        *zone++ = '\0';
    if (inet_pton(AF_INET6, copy, ip) != 1)
        return false;
    *address = net_address_from_ip(ip, 16, 0);
    if (!zone)
        return true;
    uint64_t number;
    bool numeric = digits_parse(str_from(zone), &number) && number <= UINT32_MAX;
    address->scope = numeric ? (uint32_t)number : if_nametoindex(zone);
    return address->scope != 0;
}

bool net_address_parse(struct net_address *address, const char *text, uint16_t default_port,
                       struct error *error)
{
    struct str ip = str_from(text);
    const char *port = "";
    const char *colon = strchr(text, ':');
    const char *bracket = strchr(text, ']');
    if (text[0] == '[' && bracket) {
        ip = (struct str){text + 1, (size_t)(bracket - text - 1)};
        port = bracket + 1;
    } else if (colon && !strchr(colon + 1, ':')) {
        ip.len = (size_t)(colon - text);
        port = colon;
    }
    if (!parse_ip(address, ip))
        return error_set(error, "\"%s\" is not an IP address", text);
    uint64_t number = default_port;
    if (*port && (*port != ':' || !digits_parse(str_from(port + 1), &number) || number > 65535))
        return error_set(error, "\"%s\": the port must be a number up to 65535", text);
    address->port = (uint16_t)number;
    return true;
}

const char *net_address_format_ip(const struct net_address *address, char text[NET_ADDRESS_TEXT])
{
    if (net_address_is_ipv4(address))
        inet_ntop(AF_INET, address->ip + IPV4_OFFSET, text, NET_ADDRESS_TEXT);
    else
        inet_ntop(AF_INET6, address->ip, text, NET_ADDRESS_TEXT);
    size_t len = strlen(text);
    if (address->scope)
        (void)snprintf(text + len, NET_ADDRESS_TEXT - len, "%%%u", address->scope);
    return text;
}

const char *net_address_format(const struct net_address *address, char text[NET_ADDRESS_TEXT])
{
    char ip[NET_ADDRESS_TEXT];
    (void)snprintf(text, NET_ADDRESS_TEXT, net_address_is_ipv4(address) ? "%.60s:%u" : "[%.60s]:%u",
                   net_address_format_ip(address, ip), address->port);
    return text;
}

bool net_cidr_parse(struct net_cidr *cidr, const char *text, struct error *error)
{
    struct net_address address;
    struct str ip = {text, strcspn(text, "/")};
    if (!parse_ip(&address, ip) || address.scope)
        return error_set(error, "\"%s\" is not an IP address or a network such as 192.0.2.0/24",
                         text);
    unsigned width = memchr(ip.data, ':', ip.len) ? 128 : 32;
    uint64_t bits = width;
    if (text[ip.len] && (!digits_parse(str_from(text + ip.len + 1), &bits) || bits > width))
        return error_set(error, "\"%s\": the prefix length must be a number up to %u", text, width);
    memcpy(cidr->ip, address.ip, 16);
    cidr->bits = (uint8_t)(128 - width + bits);
    return true;
}

bool net_cidrs_contain(struct net_cidrs cidrs, const struct net_address *address)
{
    for (size_t i = 0; i < cidrs.count; i++) {
        const struct net_cidr *cidr = &cidrs.items[i];
        if (contains(cidr, address->ip) &&
            (cidr->bits >= IPV4_PREFIX_BITS || !net_address_is_ipv4(address)))
            return true;
    }
    return false;
}

/* IPv4-compatible addresses (RFC 4291) and NAT64's (RFC 6052) lead to the IPv4 one inside. */
static struct net_address unwrap(const struct net_address *address)
{
    static const struct net_cidr wrappers[] = {{{0}, 96}, {{0, 0x64, 0xff, 0x9b}, 96}};
    return !net_address_is_loopback(address) &&
                   net_cidrs_contain((struct net_cidrs){wrappers, ARRAY_LEN(wrappers)}, address)
               ? net_address_from_ip(address->ip + IPV4_OFFSET, 4, 0)
               : *address;
}

const char *net_address_forbidden(const struct net_address *address, struct net_cidrs allowed)
{
    static const struct {
        struct net_cidr cidr;
        const char *kind;
    } forbidden[] = {
        {{IPV4(0), IPV4_PREFIX_BITS + 8}, "unspecified"},
        {{IPV4(127), IPV4_PREFIX_BITS + 8}, "loopback"},
        {{IPV4(169, 254), IPV4_PREFIX_BITS + 16}, "link-local"},
        {{IPV4(224), IPV4_PREFIX_BITS + 4}, "multicast"},
        {{IPV4(255, 255, 255, 255), 128}, "broadcast"},
        {{{0}, 128}, "unspecified"},
        {{{[15] = 1}, 128}, "loopback"},
        {{{0xfe, 0x80}, 10}, "link-local"},
        {{{0xff}, 8}, "multicast"},
    };

    if (net_cidrs_contain(allowed, address))
        return NULL;
    struct net_address target = unwrap(address);
    for (size_t i = 0; i < ARRAY_LEN(forbidden); i++)
        if (contains(&forbidden[i].cidr, target.ip))
            return forbidden[i].kind;
    return NULL;
}

bool net_address_is_public(const struct net_address *address)
{
    /* RFC 6890. Teredo and 6to4 addresses may hide any IPv4 one. */
    static const struct net_cidr global = {{0x20}, 3}, special[] = {
                                                           {IPV4(10), IPV4_PREFIX_BITS + 8},
                                                           {IPV4(100, 64), IPV4_PREFIX_BITS + 10},
                                                           {IPV4(172, 16), IPV4_PREFIX_BITS + 12},
                                                           {IPV4(192, 0, 0), IPV4_PREFIX_BITS + 24},
                                                           {IPV4(192, 168), IPV4_PREFIX_BITS + 16},
                                                           {IPV4(198, 18), IPV4_PREFIX_BITS + 15},
                                                           {IPV4(240), IPV4_PREFIX_BITS + 4},
                                                           {{0x20, 0x01}, 32},
                                                           {{0x20, 0x02}, 16},
                                                       };
    struct net_address target = unwrap(address);
    return !net_address_forbidden(&target, (struct net_cidrs){0}) &&
           (net_address_is_ipv4(&target) || contains(&global, target.ip)) &&
           !net_cidrs_contain((struct net_cidrs){special, ARRAY_LEN(special)}, &target);
}
