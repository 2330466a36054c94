/*
 * From a LoST name to URLs and addresses: U-NAPTR (RFC 4848, 3958, 8917), SRV and host lookup, over
 * a caching DNS client that never blocks. One `struct naptr` serves one event loop.
 */
#ifndef LOSTD_NAPTR_H
#define LOSTD_NAPTR_H

#include <lostd/net/address.h>

struct event_base;

/* Copied by whoever is given it. Times are milliseconds. */
struct naptr_settings {
    const char *const *servers; /* "IP" or "IP:PORT"; none: those of resolv.conf */
    size_t server_count;
    bool require_dnssec;     /* use only records that the DNS server marks as validated */
    int64_t stale_max_age;   /* how long after expiry records may stand in for a failing DNS */
    const char *resolv_conf; /* NULL: /etc/resolv.conf */
    const char *hosts;       /* NULL: /etc/hosts */
};

struct naptr *naptr_new(struct event_base *base, const struct naptr_settings *settings,
                        struct error *error);
/* Lookups carry on. The cache is kept, unless the servers differ. On failure nothing changes. */
bool naptr_configure(struct naptr *naptr, const struct naptr_settings *settings,
                     struct error *error);
/* Lookups in progress end without a call. Not from within a callback. */
void naptr_free(struct naptr *naptr);
/* Forgets every cached record. */
void naptr_flush(struct naptr *naptr);

enum { NAPTR_MAX_TARGETS = 32 };
enum { NAPTR_NO_ANSWER = 1 }; /* DNS failed, as opposed to saying that there is no server */

/* One way to reach a server. */
struct naptr_target {
    const char *url;            /* as net_url_format writes it; NULL in a lookup of addresses */
    struct net_address address; /* with the port */
    unsigned rank;              /* from NAPTR order and SRV priority: lower must be tried first */
    unsigned preference;        /* within a rank, the steps behind the zone's favourite */
};

struct naptr_result {
    const struct naptr_target *targets; /* best first */
    size_t count;
    bool stale;    /* expired records were used */
    bool complete; /* false: a branch had not been answered yet, so more targets may exist */
    /* With no targets: the cause. Its code is NAPTR_NO_ANSWER or 0. */
    struct error error;
};

/*
 * Called once, from the loop and never from the call that began the lookup. `result` is borrowed.
 */
typedef void naptr_callback(void *context, const struct naptr_result *result);

struct naptr_query {
    const char *name; /* in lower case: a LoST name; with `port`, a host name or an address */
    uint16_t port;    /* not 0: look up addresses only */
    bool validation;  /* LoST-Validation servers first, then LoST ones */
    bool configured;  /* the operator wrote this host name, so `require_dnssec` does not apply */
    size_t known;     /* after an incomplete result, its count: wait for more than that */
    int64_t timeout;
};

/* NULL when memory has run out. The lookup is freed after its callback. */
struct naptr_lookup *naptr_lookup(struct naptr *naptr, const struct naptr_query *query,
                                  naptr_callback *callback, void *context);
/* Only before the callback, which is then never made. */
void naptr_cancel(struct naptr_lookup *lookup);
/*
 * The result, if it takes no waiting; valid until the next call into `naptr` or return to the loop.
 * Otherwise NULL: use naptr_lookup.
 */
const struct naptr_result *naptr_cached(struct naptr *naptr, const struct naptr_query *query);

struct naptr_stats {
    uint64_t questions; /* sent to DNS servers, not counting repeats */
    uint64_t failures;  /* questions that no server answered */
    uint64_t stale;     /* lookups that used expired records */
    size_t entries;     /* in the cache */
};

struct naptr_stats naptr_stats(const struct naptr *naptr);

#endif
