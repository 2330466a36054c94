/* Whether the daemon is fit to be sent calls. */
#include "health.h"
#include "daemon/query/query.h"

/* Why it is not, or NULL. Any client may read the reason. */
static const char *find_obstacle(struct daemon *daemon, struct store_reader *reader,
                                 const struct config *config)
{
    if (daemon->draining)
        return "stopping";
    if (!store_read_begin(reader, NULL))
        return "the store cannot be read";
    const char *obstacle = daemon->awaits_prefill
                               ? "the first prefill is unfinished, and upstream does not answer"
                               : query_obstacle(reader, config);
    return store_read_end(reader, NULL) ? obstacle : "the store cannot be read";
}

bool health_serve(struct daemon *daemon, struct store_reader *reader, const struct config *config,
                  struct net_request *request)
{
    static const struct net_header no_store = {"Cache-Control", "no-store"};
    if (request->method != NET_GET && request->method != NET_HEAD)
        return false;
    bool asks_ready = strcmp(request->path, "/readyz") == 0;
    if (!asks_ready && strcmp(request->path, "/healthz") != 0)
        return false;
    const char *obstacle = asks_ready ? find_obstacle(daemon, reader, config) : NULL;
    struct buf body = {0};
    buf_printf(&body, "%s\n", obstacle ? obstacle : asks_ready ? "ready" : "ok");
    net_request_reply(request,
                      &(struct net_reply){obstacle ? 503 : 200, "text/plain; charset=utf-8",
                                          buf_str(&body), &no_store, 1});
    buf_free(&body);
    return true;
}
