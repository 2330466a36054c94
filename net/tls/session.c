/* One TLS connection's set-up and identity checks. */
#include "session.h"

#include <openssl/x509v3.h>

enum { MAX_SAVED_CHAIN = 16 << 10 }; /* a ticket holds 64 KiB in all */

/* The handshake proves that the client holds the key. What it may do is decided afterwards. */
static int admit_any(int valid, X509_STORE_CTX *store)
{
    (void)valid, (void)store;
    return 1;
}

SSL *tls_accept(struct net_tls *tls, int fd)
{
    SSL *ssl = SSL_new(tls->server);
    if (!ssl || !SSL_set_fd(ssl, fd)) {
        SSL_free(ssl);
        return NULL;
    }
    SSL_set_verify(ssl, SSL_VERIFY_PEER, admit_any);
    SSL_set_accept_state(ssl);
    return ssl;
}

static bool is_address(const char *host)
{
    struct net_address address;
    return net_address_parse(&address, host, 0, NULL);
}

static bool expect_host(SSL *ssl, const char *host)
{
    X509_VERIFY_PARAM *check = SSL_get0_param(ssl);
    /* RFC 6066 section 3: an address is never sent as a server name. */
    if (is_address(host))
        return X509_VERIFY_PARAM_set1_ip_asc(check, host);
    X509_VERIFY_PARAM_set_hostflags(check, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return X509_VERIFY_PARAM_set1_host(check, host, 0) && SSL_set_tlsext_host_name(ssl, host);
}

SSL *tls_connect(const struct tls_target *target, int fd, SSL_SESSION *resume)
{
    SSL *ssl = SSL_new(target->tls->client);
    if (!ssl || !SSL_set_fd(ssl, fd) || !expect_host(ssl, target->host) ||
        (resume && !SSL_set_session(ssl, resume))) {
        SSL_free(ssl);
        return NULL;
    }
    if (target->anonymous)
        SSL_certs_clear(ssl);
    SSL_set_verify(ssl, target->peer ? SSL_VERIFY_NONE : SSL_VERIFY_PEER, NULL);
    SSL_set_connect_state(ssl);
    return ssl;
}

/* OpenSSL falls back on the common name, which RFC 9525 section 2 forbids. */
static const char *check_alt_name(const struct tls_target *target, const SSL *ssl)
{
    if (is_address(target->host) || X509_check_host(SSL_get0_peer_certificate(ssl), target->host, 0,
                                                    X509_CHECK_FLAG_NEVER_CHECK_SUBJECT, NULL) == 1)
        return NULL;
    if (target->tls->require_alt_name)
        return "it has the host only as its common name, and not as a subject alternative name";
    if (!SSL_session_reused(ssl))
        log_at(LOG_WARNING,
               "the certificate of %s has that name only as its common name, and not as a subject "
               "alternative name; require-subject-alt-name would refuse it",
               target->host);
    return NULL;
}

const char *tls_check_server(const struct tls_target *target, SSL *ssl, int64_t *until)
{
    struct net_fingerprint shown;
    *until = INT64_MAX;
    if (!tls_peer_fingerprint(ssl, &shown))
        return "the server showed none";
    if (target->peer)
        return peer_is_pinned(target->peer, &shown) ? NULL
                                                    : peer_check_issued(target->peer, ssl, until);
    *until = certificate_expiry(SSL_get0_peer_certificate(ssl));
    return tls_peer_vouched(ssl) ? check_alt_name(target, ssl) : "certificate has expired";
}

bool tls_peer_fingerprint(const SSL *ssl, struct net_fingerprint *fingerprint)
{
    return certificate_fingerprint(SSL_get0_peer_certificate(ssl), fingerprint);
}

bool tls_peer_vouched(const SSL *ssl)
{
    /* A resumed session repeats the verdict of the first handshake. */
    const X509 *x509 = SSL_get0_peer_certificate(ssl);
    return x509 && SSL_get_verify_result(ssl) == X509_V_OK &&
           certificate_expiry(x509) > clock_wall();
}

bool tls_is_weak(const SSL *ssl)
{
    const SSL_CIPHER *cipher = SSL_get_current_cipher(ssl);
    return !SSL_CIPHER_is_aead(cipher) || SSL_CIPHER_get_kx_nid(cipher) == NID_kx_rsa;
}

/* By itself a ticket holds the client's certificate, but not those that lead to its authority. */
int tls_save_chain(SSL *ssl, void *unused)
{
    (void)unused;
    const STACK_OF(X509) *chain = SSL_get_peer_cert_chain(ssl);
    struct buf saved = {0};
    for (int i = 0; i < sk_X509_num(chain); i++) {
        unsigned char *der = NULL;
        int len = i2d_X509(sk_X509_value(chain, i), &der);
        if (len > 0 && saved.len + (size_t)len <= MAX_SAVED_CHAIN)
            buf_add(&saved, der, (size_t)len);
        OPENSSL_free(der);
    }
    bool ok = !saved.failed &&
              (saved.len == 0 ||
               SSL_SESSION_set1_ticket_appdata(SSL_get0_session(ssl), saved.data, saved.len));
    buf_free(&saved);
    return ok;
}

STACK_OF(X509) * tls_shown_chain(const SSL *ssl)
{
    if (SSL_get_peer_cert_chain(ssl))
        return X509_chain_up_ref(SSL_get_peer_cert_chain(ssl));
    void *saved = NULL;
    size_t len = 0;
    SSL_SESSION_get0_ticket_appdata(SSL_get0_session(ssl), &saved, &len);
    STACK_OF(X509) *chain = len ? sk_X509_new_null() : NULL;
    for (const unsigned char *start = saved, *next = start; chain && next < start + len;) {
        X509 *x509 = d2i_X509(NULL, &next, start + len - next);
        if (!x509 || !sk_X509_push(chain, x509)) {
            X509_free(x509);
            break;
        }
    }
    return chain;
}
