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

/* Paths of PEM files. Each may be NULL, though `certificate` and `key` go together. */
struct net_tls_files {
    const char *certificate; /* with its chain; shown as a server and as a client */
    const char *key;
    const char *ca; /* NULL: the system's */
};

/* Immutable, counted and usable from any thread. To reload, make another. */
struct net_tls *net_tls_new(const struct net_tls_files *files, struct error *error);
struct net_tls *net_tls_ref(struct net_tls *tls); /* NULL stays NULL */
void net_tls_unref(struct net_tls *tls);
/* Our own certificate, or NULL. */
const struct net_certificate *net_tls_certificate(const struct net_tls *tls);

#endif
