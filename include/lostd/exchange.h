/*
 * Sends one request to a server, given by its LoST name or a URL, within a given time: finds its
 * addresses, applies the address rules, and tries them until one replies. For one event loop.
 */
#ifndef LOSTD_EXCHANGE_H
#define LOSTD_EXCHANGE_H

#include <lostd/config.h>
#include <lostd/net/client.h>
#include <lostd/select.h>

/* Copied by whoever is given it, with a reference to `tls`. Times are milliseconds. */
struct exchange_settings {
    const struct config_server *pins;
    size_t pin_count;
    struct config_list dns_servers;
    struct net_cidrs allow_addresses;
    bool require_dnssec;
    int64_t stale_max_age; /* of DNS records */
    int64_t hedge_delay;
    int64_t timeout;       /* of a whole query: silence is judged against it */
    const char *data_dir;  /* where the servers that are down are noted; may be NULL */
    int64_t stall_timeout; /* if not 0: the longest wait for a reply's next byte */

    size_t max_reply_size;
    struct net_tls *tls;
};

/* Borrows from `config`. */
struct exchange_settings exchange_settings_of(const struct config *config, struct net_tls *tls);

struct exchange *exchange_new(struct event_base *base, const struct exchange_settings *settings,
                              struct error *error);
/* Probes the servers that were down when the last exchange with this `data_dir` ended. */
void exchange_resume(struct exchange *exchange);
/* Probes a server that has failed elsewhere, so that no call has to find out. */
void exchange_suspect(struct exchange *exchange, const char *server);
/* Asks in progress carry on, and no server counts as down. On failure nothing changes. */
bool exchange_configure(struct exchange *exchange, const struct exchange_settings *settings,
                        struct error *error);
/* Asks in progress end without a call. Not from within a callback. */
void exchange_free(struct exchange *exchange);

/* Valid during the callback only. */
struct exchange_reply {
    /* NULL on success. Its code is LOST_SERVER_TIMEOUT, LOST_FORBIDDEN or LOST_SERVER_ERROR. */
    const struct error *error;
    bool too_large; /* it failed, and a reply was larger than `max_reply_size` */
    bool busy;      /* it failed, and a server asked to be tried later: HTTP 429 or 503 */
    /* It failed: how long to wait, if every address that was tried has said so; or 0. */
    int64_t retry_after;
    /* The HTTP reply that ended the ask, whatever its status; or NULL. */
    const struct net_response *http;
    struct str body;
    struct buf *storage; /* of `body`: to keep it, copy this and zero the original */
    const char *url;     /* that replied */
    struct net_address address;
};

/* May start and cancel other asks. */
typedef void exchange_callback(void *context, const struct exchange_reply *reply);

/*
 * What a request that is no LoST query needs. It goes to one address at a time, since it may have
 * an effect, and follows no redirect. The next address is tried unless the status is below 500 and
 * neither 408 nor 429. Only a status of 2xx is a success.
 */
struct exchange_http {
    bool get;
    const char *content_type, *accept;
    bool is_strangers;     /* a stranger gave the URL, so only a public address will do */
    bool gzipped;          /* the body is from net_gzip */
    struct net_peer *peer; /* if set, the server must be this one */
    size_t max_reply_size;
    bool
        is_secret; /* nothing is remembered of the URL. The error still names it: do not log that */
};

struct exchange_request {
    const char *server;               /* a LoST name in lower case, or a URL; copied */
    struct str body;                  /* borrowed until the ask ends */
    const struct exchange_http *http; /* NULL for LoST; borrowed likewise */
    const char *prefer;               /* the Prefer header, or NULL; borrowed likewise */
    bool validation;                  /* prefer the server's LoST-Validation tag */
    bool trusted_url; /* the user gave this URL: exempt it from the address rules, like a pin */
    bool unless_down; /* fail at once if the server is down, and help to find out whether it is */
    int64_t timeout;
    exchange_callback *done; /* called once, from the loop, never before exchange_ask returns */
    void (*setback)(void *context, const char *message); /* optional: hears of failed tries */
    void *context;
};

/* Returns NULL, and calls nothing, only when memory has run out. */
struct exchange_ask *exchange_ask(struct exchange *exchange,
                                  const struct exchange_request *request);
/* Only before `done`, which is then never called. */
void exchange_cancel(struct exchange_ask *ask);

/* For lostctl and metrics, on the loop's thread: select_next, naptr_stats and naptr_flush. */
const struct select *exchange_health(const struct exchange *exchange);
struct naptr *exchange_dns(struct exchange *exchange);
size_t exchange_down_count(const struct exchange *exchange);

#endif
