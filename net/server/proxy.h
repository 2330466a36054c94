/* The client's address, as a trusted proxy reports it. */
#ifndef LOSTD_NET_SERVER_PROXY_H
#define LOSTD_NET_SERVER_PROXY_H

#include <lostd/net/address.h>

enum proxy_result { PROXY_ABSENT, PROXY_INCOMPLETE, PROXY_MALFORMED, PROXY_FOUND };

/*
 * Reads a header of HAProxy's PROXY protocol from a connection's first bytes. When found, sets its
 * `length`, and `client` unless the proxy speaks for itself.
 */
enum proxy_result proxy_parse(struct str input, struct net_address *client, size_t *length);

/*
 * Walks one X-Forwarded-For value from the right for as long as `client` is a trusted proxy, since
 * all before that is the client's own word. An entry that is no address yields "::".
 */
void proxy_follow(struct str value, struct net_cidrs trusted, struct net_address *client);

#endif
