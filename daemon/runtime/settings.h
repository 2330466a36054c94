/* The configuration with the files that it names read: what a reload replaces. */
#ifndef LOSTD_DAEMON_RUNTIME_SETTINGS_H
#define LOSTD_DAEMON_RUNTIME_SETTINGS_H

#include <lostd/config.h>
#include <lostd/net/peer.h>

#include <stdatomic.h>

struct settings_certificate {
    const char
        *use; /* "tls", "client", "ca", "log-events", "signing", "peer", "peer-ca" or "signer" */
    const char *name; /* whose it is */
    const char *path;
    int64_t not_after;
};

/* Never changes, so any thread that holds a reference may read it. */
struct settings {
    struct config *config;
    struct net_tls *tls;
    struct jws_signer *event_signer; /* or NULL */
    struct sync_policy *policy;      /* for the Sync thread only */
    size_t max_connections;          /* that the limit on open files allows */
    struct net_peer **peers;
    size_t peer_count;
    const struct prefill_input *prefills; /* one for each section; NULL at a start */
    struct net_address *proxy_listeners;  /* one for each item of proxy-protocol */
    struct settings_certificate *certificates;
    size_t certificate_count;
    struct config_list faults; /* of the peers and signers that a start has left out */

    /* Private. */
    struct arena arena;
    atomic_uint references; /* last: a cache line away from `config`, which every query reads */
};

/* Takes over the reference to `config`, also on failure. The error names file, line and key. At a
 * start nothing waits for the files of prefill, and none of them is a fault. */
struct settings *settings_new(struct config *config, bool is_start, struct error *error);
struct settings *settings_hold(struct settings *settings);
void settings_release(struct settings *settings); /* NULL is allowed */
/* Makes `*slot` hold `settings` in place of what it held. */
void settings_replace(struct settings **slot, struct settings *settings);

/* Borrowed. NULL if there is none of that name. */
struct net_peer *settings_peer(const struct settings *settings, const char *name);

#endif
