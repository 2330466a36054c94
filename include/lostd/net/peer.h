/* A server that we know by name, and the ways in which it can prove to be that server. */
#ifndef LOSTD_NET_PEER_H
#define LOSTD_NET_PEER_H

#include <lostd/net/address.h>
#include <lostd/net/tls.h>

/* Any one way suffices, and each may be left out. */
struct net_peer_settings {
    const char *name;
    const struct net_fingerprint *pins; /* these certificates, whatever their issuer and expiry */
    size_t pin_count;
    const char *ca; /* a PEM file: any valid certificate of theirs with `name` as a DNS name */
    struct net_cidrs networks; /* any HTTPS client from there that shows no certificate */
};

/* Immutable, counted and usable from any thread. Copies the settings. */
struct net_peer *net_peer_new(const struct net_peer_settings *settings, struct error *error);
struct net_peer *net_peer_ref(struct net_peer *peer); /* NULL stays NULL */
void net_peer_unref(struct net_peer *peer);
const char *net_peer_name(const struct net_peer *peer);

#endif
