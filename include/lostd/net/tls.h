/* TLS 1.2 and later: our identity, whom we trust, and certificates on file. */
#ifndef LOSTD_NET_TLS_H
#define LOSTD_NET_TLS_H

#include <lostd/base.h>

/* The SHA-256 of a certificate's DER form, as `openssl x509 -fingerprint -sha256` gives it. */
struct net_fingerprint {
    uint8_t bytes[32];
};

static inline bool net_fingerprint_equal(const struct net_fingerprint *a,
                                         const struct net_fingerprint *b)
{
    return memcmp(a->bytes, b->bytes, sizeof(a->bytes)) == 0;
}

struct net_certificate {
    struct net_fingerprint fingerprint;
    int64_t not_before, not_after; /* wall clock, milliseconds */
    char subject[256];
};

/* Describes the first certificate of a PEM file. */
bool net_certificate_load(struct net_certificate *certificate, const char *path,
                          struct error *error);
/* The same for the certificate that expires last, as suits a file of authorities. */
bool net_certificate_load_latest(struct net_certificate *certificate, const char *path,
                                 struct error *error);

/* Files are PEM. Each string may be NULL, though a certificate and its key go together. */
struct net_tls_settings {
    const char *certificate, *key;               /* with its chain */
    const char *ca;                              /* NULL: the system's */
    const char *client_certificate, *client_key; /* NULL: a client shows `certificate` */
    const char *ciphers, *ciphersuites;          /* OpenSSL's lists for TLS 1.2 and for 1.3 */
    bool require_alt_name; /* refuse a server that has its host only as a common name */
};

enum { NET_TLS_BAD_CIPHERS = 1, NET_TLS_BAD_CIPHERSUITES }; /* an error's code */

/* Immutable, counted and usable from any thread. To reload, make another. */
struct net_tls *net_tls_new(const struct net_tls_settings *settings, struct error *error);
struct net_tls *net_tls_ref(struct net_tls *tls); /* NULL stays NULL */
void net_tls_unref(struct net_tls *tls);
/* Our own certificate, or NULL. */
const struct net_certificate *net_tls_certificate(const struct net_tls *tls);

#endif
