/* Addresses, networks and URLs, and who may be contacted or served. */
#ifndef LOSTD_NET_ADDRESS_H
#define LOSTD_NET_ADDRESS_H

#include <lostd/base.h>

#include <sys/socket.h>

/* IPv4 is held as ::ffff:a.b.c.d, so each address has one form. The port is in host order. */
struct net_address {
    uint8_t ip[16];
    uint16_t port;
    uint32_t scope; /* the interface of a link-local IPv6 address */
};

#define NET_ADDRESS_TEXT 72

/* "192.0.2.1", "192.0.2.1:53", "2001:db8::1" or "[2001:db8::1]:53". No names. */
bool net_address_parse(struct net_address *address, const char *text, uint16_t default_port,
                       struct error *error);
/* `len` is 4 or 16, as in an A or AAAA record. */
struct net_address net_address_from_ip(const void *ip, size_t len, uint16_t port);
struct net_address net_address_from_socket(const struct sockaddr *socket);
socklen_t net_address_to_socket(const struct net_address *address, struct sockaddr_storage *socket);
bool net_address_is_ipv4(const struct net_address *address);
bool net_address_is_loopback(const struct net_address *address);
bool net_address_equal(const struct net_address *a, const struct net_address *b);
/* Both return `text`. The first gives "[::1]:80", the second "::1". */
const char *net_address_format(const struct net_address *address, char text[NET_ADDRESS_TEXT]);
const char *net_address_format_ip(const struct net_address *address, char text[NET_ADDRESS_TEXT]);

struct net_cidr {
    uint8_t ip[16];
    uint8_t bits; /* out of 128 */
};

/* Borrows its items. */
struct net_cidrs {
    const struct net_cidr *items;
    size_t count;
};

/* "192.0.2.0/24", "2001:db8::/32" or one address. "::/0" is all of IPv6 and none of IPv4. */
bool net_cidr_parse(struct net_cidr *cidr, const char *text, struct error *error);
bool net_cidrs_contain(struct net_cidrs cidrs, const struct net_address *address);

/*
 * The rule for an address learned from DNS or a redirect. Returns NULL if it may be contacted, or
 * else what it is: "loopback", "link-local", "multicast", "unspecified" or "broadcast".
 */
const char *net_address_forbidden(const struct net_address *address, struct net_cidrs allowed);
/* Whether it is neither of those, nor of a private network. */
bool net_address_is_public(const struct net_address *address);

/* An http or https URL, by value. Every field is safe to put in an HTTP header. */
struct net_url {
    bool tls;
    uint16_t port;
    char host[256];  /* in lower case, without brackets or a final dot */
    char path[1024]; /* with the query; at least "/" */
};

#define NET_URL_TEXT 1300

/* Refuses other schemes, user names and port 0. */
bool net_url_parse(struct net_url *url, const char *text, struct error *error);
/* Resolves a Location header, which may be relative. `url` may be `base`. */
bool net_url_resolve(struct net_url *url, const struct net_url *base, const char *reference,
                     struct error *error);
/* True if the host is an IP address, which is then stored with the URL's port. */
bool net_url_address(const struct net_url *url, struct net_address *address);
/* Returns `text`. Leaves out a default port. */
const char *net_url_format(const struct net_url *url, char text[NET_URL_TEXT]);

/*
 * A per-client rate limit in fixed memory, shared by all threads without a lock. An IPv6 client is
 * its /64. NULL when memory has run out.
 */
struct net_limiter *net_limiter_new(void);
/*
 * Counts one request at the steady time `now_ms`, against `rate` a second with up to `burst` at
 * once (0: one second's worth). A rate of 0 admits all and touches nothing.
 */
bool net_limiter_admit(struct net_limiter *limiter, const struct net_address *client, unsigned rate,
                       unsigned burst, int64_t now_ms);
void net_limiter_free(struct net_limiter *limiter);

#endif
