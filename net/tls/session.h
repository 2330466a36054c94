/* One TLS connection's set-up and identity checks. */
#ifndef LOSTD_NET_TLS_SESSION_H
#define LOSTD_NET_TLS_SESSION_H

#include <lostd/net/peer.h>

#include <openssl/ssl.h>
#include <stdatomic.h>

struct net_tls {
    atomic_size_t references;
    SSL_CTX *server, *client;
    bool has_certificate;
    struct net_certificate certificate;
    bool unfit_as_client; /* what we have to show as a client says that it is not for clients */
    bool require_alt_name;
};

/* Whom a client expects, and how it appears itself. */
struct tls_target {
    struct net_tls *tls;   /* NULL for plain HTTP */
    struct net_peer *peer; /* if set, it replaces the checks of the CA and of `host` */
    bool anonymous;        /* show no certificate */
    char host[256];
};

/* session.c */
/* Both give NULL when memory has run out. `resume` may be NULL. */
SSL *tls_accept(struct net_tls *tls, int fd);
SSL *tls_connect(const struct tls_target *target, int fd, SSL_SESSION *resume);
/* After a client's handshake: why the server is refused, or NULL and until when it is trusted. */
const char *tls_check_server(const struct tls_target *target, SSL *ssl, int64_t *until);
/* After the handshake: false if the other side showed no certificate. */
bool tls_peer_fingerprint(const SSL *ssl, struct net_fingerprint *fingerprint);
/* After the handshake: whether the CA vouches for the other side, and it has not expired since. */
bool tls_peer_vouched(const SSL *ssl);
/* After the handshake: whether the cipher lacks forward secrecy or authenticated encryption. */
bool tls_is_weak(const SSL *ssl);
/* The certificates that came with the other side's, for the caller to free. May be NULL. */
STACK_OF(X509) * tls_shown_chain(const SSL *ssl);
/* A server's callback for new tickets, which keeps tls_shown_chain true of resumed sessions. */
int tls_save_chain(SSL *ssl, void *unused);

/* certificate.c */
int64_t certificate_expiry(const X509 *x509); /* wall clock, milliseconds */
bool certificate_fingerprint(const X509 *x509, struct net_fingerprint *fingerprint);
/* The cause of this thread's last OpenSSL failure, which is then forgotten. Never NULL. */
const char *tls_failure(void);

/* peer.c */
bool peer_has_certificates(const struct net_peer *peer); /* false for NULL */
bool peer_is_pinned(const struct net_peer *peer, const struct net_fingerprint *fingerprint);
bool peer_is_at(const struct net_peer *peer, const struct net_address *client);
/* Why the peer's authority does not vouch for the other side, or NULL and until when it does. */
const char *peer_check_issued(const struct net_peer *peer, SSL *ssl, int64_t *until);

#endif
