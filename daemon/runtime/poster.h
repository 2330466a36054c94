/* Posts to a URL: looks the host up, and tries its addresses in turn. For one loop. */
#ifndef LOSTD_DAEMON_RUNTIME_POSTER_H
#define LOSTD_DAEMON_RUNTIME_POSTER_H

#include "settings.h"

#include <lostd/net/client.h>

struct event_base;

/* `reply` is NULL if none came. `cause` is NULL after a 2xx. */
typedef void poster_callback(void *context, const struct net_response *reply, const char *cause);

struct poster_request {
    const char *url;
    const char *peer;     /* if set, the server must be this Sync peer; kept by the caller */
    struct net_post post; /* without the URL, the address, and whom to trust */
    bool configured;      /* the operator wrote the URL, so the address rules do not apply */
    poster_callback *done;
    void *context;
};

/* For one of NENA's web services. */
struct net_post poster_json(struct str body);

struct poster *poster_new(struct event_base *base, struct settings *settings, struct error *error);
void poster_configure(struct poster *poster, struct settings *settings);
/* Posts in progress end without a call. */
void poster_free(struct poster *poster);

/* Copies the request. Unless it fails, `done` is called once, and never before it returns. */
struct post *poster_send(struct poster *poster, const struct poster_request *request,
                         struct error *error);
/* Only before `done`, which is then never called. */
void poster_cancel(struct post *post);

#endif
