/* What the parts of the exchange share. An ask makes one attempt or several. */
#ifndef LOSTD_UPSTREAM_EXCHANGE_PRIVATE_H
#define LOSTD_UPSTREAM_EXCHANGE_PRIVATE_H

#include <lostd/exchange.h>

struct exchange {
    struct event_base *base;
    struct naptr *dns;
    struct net_client *client;
    struct select *select;
    struct exchange_settings settings; /* without `dns_servers`; pins sorted by name */
    struct arena settings_arena;
    struct exchange_ask *asks;
    struct attempt *abandoned;
    size_t abandoned_count;
    struct watch *watches;
    struct buf probe; /* the request that watch.c sends */
};

const struct config_server *exchange_find_pin(const struct exchange *exchange, const char *name);

/* watch.c: which servers are down. It passes over requests without `unless_down`. */

enum { WATCH_FOR_ROUTING = 'r', WATCH_FOR_VALIDATION = 'v', WATCH_KEY_MAX = NET_URL_TEXT + 2 };

bool watch_is_down(const struct exchange *exchange, const struct exchange_request *request);
void watch_on_ask(struct exchange *exchange, const struct exchange_request *request, int64_t now);
/* Also for an ask that was cancelled. */
void watch_on_end(struct exchange *exchange, const struct exchange_request *request, bool replied,
                  int64_t elapsed);
/* The server was down before the restart. */
void watch_resume(struct exchange *exchange, const struct exchange_request *request);
void watch_clear(struct exchange *exchange);
/* watch_file.c: the keys of the watches that are down, a line each. */
void watch_file_write(const struct exchange *exchange, struct str keys);
/* exchange_ask.c: the asks that wait for a server which is down will fail, from the loop. */
void ask_fail_those_down(struct exchange *exchange);

/* Valid during the callback only. */
struct attempt_result {
    enum {
        ATTEMPT_REPLY,
        ATTEMPT_REDIRECT,
        ATTEMPT_REFUSED, /* another address would say the same */
        ATTEMPT_FAILED,
        ATTEMPT_BAD_CERTIFICATE
    } kind;
    const struct net_response *response;
    struct net_url location;
    struct error error; /* with a lost_code */
};

enum { ATTEMPT_MAX_REDIRECTS = 5 };

/* One request to one address. Its fate goes into the exchange's record of that target. */
struct attempt {
    /* Set by whoever starts it. The strings are copied. */
    struct exchange *exchange;
    const char *server;
    struct naptr_target target;
    unsigned redirects; /* HTTP redirects that led here */
    bool probe;
    enum { ATTEMPT_LOST, ATTEMPT_HTTP, ATTEMPT_SECRET_HTTP } kind; /* set by attempt_start */
    void (*done)(struct attempt *attempt, const struct attempt_result *result); /* then freed */
    struct exchange_ask *ask;

    struct attempt *prev, *next; /* for the ask, until abandoned */
    struct net_call *call;
    int64_t started;
};

/* NULL when memory has run out. */
struct attempt *attempt_start(const struct attempt *plan, const struct exchange_request *request,
                              int64_t timeout);
void attempt_note_slow(const struct attempt *attempt, int64_t now);
/* `done` will not be called. A few run on, or a server that hangs would never be found out. */
void attempt_abandon(struct attempt *attempt);
void attempt_cancel_abandoned(struct exchange *exchange);

#endif
