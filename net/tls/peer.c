/* Tells whether the other side of a connection is a given peer. */
#include <lostd/net/peer.h>

#include "session.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdatomic.h>
#include <stdlib.h>

struct net_peer {
    atomic_size_t references;
    struct arena arena;
    struct net_peer_settings settings;
    X509_STORE *authorities; /* or NULL */
};

static bool load_authorities(struct net_peer *peer, const char *path, struct error *error)
{
    ERR_clear_error();
    peer->authorities = X509_STORE_new();
    /* The file may hold an intermediate authority alone, to trust no other below its root. */
    return (peer->authorities && X509_STORE_load_file(peer->authorities, path) &&
            X509_STORE_set_flags(peer->authorities, X509_V_FLAG_PARTIAL_CHAIN)) ||
           error_set(error, "%s: cannot load CA certificates (%s)", path, tls_failure());
}

struct net_peer *net_peer_new(const struct net_peer_settings *settings, struct error *error)
{
    struct net_peer *peer = calloc(1, sizeof(*peer));
    error_set(error, "out of memory");
    if (!peer)
        return NULL;
    peer->references = 1;
    struct net_cidrs networks = settings->networks;
    networks.items = ARENA_COPY_ARRAY(&peer->arena, networks.items, networks.count);
    peer->settings = (struct net_peer_settings){
        .name = arena_strdup(&peer->arena, settings->name),
        .pins = ARENA_COPY_ARRAY(&peer->arena, settings->pins, settings->pin_count),
        .pin_count = settings->pin_count,
        .networks = networks,
    };
    if (!peer->arena.failed && (!settings->ca || load_authorities(peer, settings->ca, error)))
        return peer;
    net_peer_unref(peer);
    return NULL;
}

struct net_peer *net_peer_ref(struct net_peer *peer)
{
    if (peer)
        peer->references++;
    return peer;
}

void net_peer_unref(struct net_peer *peer)
{
    if (!peer || --peer->references > 0)
        return;
    X509_STORE_free(peer->authorities);
    arena_free(&peer->arena);
    free(peer);
}

const char *net_peer_name(const struct net_peer *peer)
{
    return peer->settings.name;
}

bool peer_has_certificates(const struct net_peer *peer)
{
    return peer && (peer->settings.pin_count > 0 || peer->authorities);
}

bool peer_is_pinned(const struct net_peer *peer, const struct net_fingerprint *fingerprint)
{
    for (size_t i = 0; i < peer->settings.pin_count; i++)
        if (net_fingerprint_equal(&peer->settings.pins[i], fingerprint))
            return true;
    return false;
}

bool peer_is_at(const struct net_peer *peer, const struct net_address *client)
{
    return net_cidrs_contain(peer->settings.networks, client);
}

/* Returns OpenSSL's verdict. If that is good, `until` is when the chain's first member expires. */
static int verify(const struct net_peer *peer, SSL *ssl, int purpose, int64_t *until)
{
    STACK_OF(X509) *sent = tls_shown_chain(ssl);
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    int verdict = X509_V_ERR_OUT_OF_MEM;
    if (check &&
        X509_STORE_CTX_init(check, peer->authorities, SSL_get0_peer_certificate(ssl), sent) &&
        X509_STORE_CTX_set_purpose(check, purpose)) {
        X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(check),
                                         SSL_get_security_level(ssl));
        bool valid = X509_verify_cert(check) == 1;
        verdict = X509_STORE_CTX_get_error(check);
        if (!valid && verdict == X509_V_OK)
            verdict = X509_V_ERR_UNSPECIFIED;
    }
    STACK_OF(X509) *chain = verdict == X509_V_OK ? X509_STORE_CTX_get0_chain(check) : NULL;
    *until = INT64_MAX;
    for (int i = 0; i < sk_X509_num(chain); i++) {
        int64_t expiry = certificate_expiry(sk_X509_value(chain, i));
        *until = expiry < *until ? expiry : *until;
    }
    X509_STORE_CTX_free(check);
    sk_X509_pop_free(sent, X509_free);
    ERR_clear_error();
    return verdict;
}

const char *peer_check_issued(const struct net_peer *peer, SSL *ssl, int64_t *until)
{
    /* A wildcard would let one server speak for all its neighbours. */
    const unsigned exactly = X509_CHECK_FLAG_NO_WILDCARDS | X509_CHECK_FLAG_NEVER_CHECK_SUBJECT;
    X509 *shown = SSL_get0_peer_certificate(ssl);
    if (!peer->authorities)
        return "it is not the pinned one";
    if (!shown || X509_check_host(shown, peer->settings.name, 0, exactly, NULL) != 1)
        return "it does not have the peer's name as a DNS name";
    /* A peer is a server, so when it calls us, a certificate for servers proves as much. */
    int verdict = verify(peer, ssl, X509_PURPOSE_SSL_SERVER, until);
    if (verdict == X509_V_ERR_INVALID_PURPOSE && SSL_is_server(ssl))
        verdict = verify(peer, ssl, X509_PURPOSE_SSL_CLIENT, until);
    return verdict == X509_V_OK ? NULL : X509_verify_cert_error_string(verdict);
}
