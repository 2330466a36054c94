/* One TLS connection's set-up and identity checks. */
#ifndef LOSTD_NET_SESSION_H
#define LOSTD_NET_SESSION_H

#include <lostd/net/tls.h>

#include <openssl/ssl.h>

/* Both give NULL when memory has run out. */
SSL *tls_accept(struct net_tls *tls, int fd);
/* Checks the CA and `host` during the handshake, unless `pinned`. `resume` may be NULL. */
SSL *tls_connect(struct net_tls *tls, int fd, const char *host, bool pinned, SSL_SESSION *resume);

/* After the handshake: false if the other side showed no certificate. */
bool tls_peer_fingerprint(const SSL *ssl, struct net_fingerprint *fingerprint);
/* After the handshake: whether the CA vouches for the other side, and it has not expired since. */
bool tls_peer_vouched(const SSL *ssl);

/* The cause of this thread's last OpenSSL failure, which is then forgotten. Never NULL. */
const char *tls_failure(void);

#endif
