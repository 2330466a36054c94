/* Finds out which peer a client is, if any. */
#include "connection.h"

#include "net/tls/session.h"

/* A pin names one certificate, so it goes before an authority's word for a name. */
static struct net_peer *find_by_certificate(struct connection *connection)
{
    const struct net_server_settings *settings = &connection->server->settings;
    connection->peer_generation = connection->server->generation;
    connection->peer_until = INT64_MAX;
    for (size_t i = 0; i < settings->peer_count; i++)
        if (peer_is_pinned(settings->peers[i], &connection->fingerprint))
            return settings->peers[i];
    for (size_t i = 0; i < settings->peer_count; i++)
        if (!peer_check_issued(settings->peers[i], connection->stream.ssl, &connection->peer_until))
            return settings->peers[i];
    return NULL;
}

static struct net_peer *find_by_address(const struct net_server_settings *settings,
                                        const struct net_address *client)
{
    for (size_t i = 0; i < settings->peer_count; i++)
        if (peer_is_at(settings->peers[i], client))
            return settings->peers[i];
    return NULL;
}

bool connection_identify(struct connection *connection, const struct net_address *client)
{
    const struct net_server *server = connection->server;
    struct net_request *request = &connection->request;
    if (!request->tls)
        return true;
    struct net_peer *peer = connection->peer;
    if (!request->certificate)
        peer = find_by_address(&server->settings, client);
    else if (connection->peer_generation != server->generation ||
             (peer && connection->peer_until < clock_wall()))
        peer = find_by_certificate(connection);
    if (peer != connection->peer) {
        net_peer_unref(connection->peer);
        connection->peer = net_peer_ref(peer);
        request->peer = peer ? net_peer_name(peer) : NULL;
    }
    return peer || request->vouched || !server->settings.require_client_certificate;
}
