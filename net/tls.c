/* TLS contexts and certificates, on OpenSSL. */
#include "session.h"

#include <lostd/net/address.h>

#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>

struct net_tls {
    atomic_size_t references;
    SSL_CTX *context;
    bool has_certificate;
    struct net_certificate certificate;
};

const char *tls_failure(void)
{
    unsigned long code = ERR_get_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    ERR_clear_error();
    return reason ? reason : "unknown TLS error";
}

static int64_t milliseconds(const ASN1_TIME *time)
{
    struct tm fields;
    return ASN1_TIME_to_tm(time, &fields) ? (int64_t)timegm(&fields) * 1000 : 0;
}

static bool take_fingerprint(const X509 *x509, struct net_fingerprint *fingerprint)
{
    return x509 && X509_digest(x509, EVP_sha256(), fingerprint->bytes, NULL) == 1;
}

static bool describe(struct net_certificate *certificate, const X509 *x509)
{
    certificate->not_before = milliseconds(X509_get0_notBefore(x509));
    certificate->not_after = milliseconds(X509_get0_notAfter(x509));
    return take_fingerprint(x509, &certificate->fingerprint) &&
           X509_NAME_oneline(X509_get_subject_name(x509), certificate->subject,
                             sizeof(certificate->subject));
}

bool net_certificate_load(struct net_certificate *certificate, const char *path,
                          struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_set(error, "%s: %s", path, strerror(errno));
    ERR_clear_error();
    X509 *x509 = PEM_read_X509(file, NULL, NULL, NULL);
    bool ok = (x509 && describe(certificate, x509)) ||
              error_set(error, "%s: not a PEM certificate (%s)", path, tls_failure());
    X509_free(x509);
    (void)fclose(file);
    return ok;
}

/* In place of OpenSSL's prompt, which would hang a daemon. */
static int refuse_passphrase(char *text, int size, int writing, void *asked)
{
    (void)text, (void)size, (void)writing;
    *(bool *)asked = true;
    return -1;
}

static bool load_key(SSL_CTX *context, const struct net_tls_files *files, struct error *error)
{
    FILE *file = fopen(files->key, "re");
    if (!file)
        return error_set(error, "%s: %s", files->key, strerror(errno));
    bool encrypted = false;
    bool ok = false;
    EVP_PKEY *key = PEM_read_PrivateKey(file, NULL, refuse_passphrase, &encrypted);
    if (!key)
        error_set(error, "%s: %s", files->key,
                  encrypted ? "the key is encrypted; remove the passphrase with openssl pkey"
                            : "not a PEM private key");
    else if (!SSL_CTX_use_PrivateKey(context, key) || !SSL_CTX_check_private_key(context))
        error_set(error, "%s: not the key of the certificate %s", files->key, files->certificate);
    else
        ok = true;
    EVP_PKEY_free(key);
    (void)fclose(file);
    return ok;
}

static bool load_identity(struct net_tls *tls, const struct net_tls_files *files,
                          struct error *error)
{
    if (!files->certificate && !files->key)
        return true;
    if (!files->certificate || !files->key)
        return error_set(error, "a TLS certificate and its key must be given together");
    if (!net_certificate_load(&tls->certificate, files->certificate, error))
        return false;
    if (!SSL_CTX_use_certificate_chain_file(tls->context, files->certificate))
        return error_set(error, "%s: unusable certificate (%s)", files->certificate, tls_failure());
    tls->has_certificate = true;
    return load_key(tls->context, files, error);
}

/* A hashed directory is read on demand, whereas parsing the bundle takes a tenth of a second. */
static bool system_directory_suffices(void)
{
    if (getenv(X509_get_default_cert_file_env()))
        return false;
    char pattern[PATH_MAX];
    glob_t found;
    (void)snprintf(pattern, sizeof(pattern), "%s/*.0", X509_get_default_cert_dir());
    bool hashed = glob(pattern, GLOB_NOSORT, NULL, &found) == 0;
    globfree(&found);
    return hashed;
}

static bool load_trust(SSL_CTX *context, const char *ca, struct error *error)
{
    if (ca)
        return SSL_CTX_load_verify_file(context, ca) ||
               error_set(error, "%s: cannot load CA certificates (%s)", ca, tls_failure());
    return (system_directory_suffices() ? SSL_CTX_set_default_verify_dir(context)
                                        : SSL_CTX_set_default_verify_paths(context)) ||
           error_set(error, "cannot load the system's CA certificates (%s)", tls_failure());
}

static bool set_policy(SSL_CTX *context)
{
    /* HTTP's own framing shows a truncation, so a missing close_notify is no error. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_read_ahead(context, 1);
    /* Sessions travel in tickets, which cost the server no memory and no lock. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 1);
    /* The CA file may hold an intermediate, or a server's own certificate. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    return (SSL_CTX_get_min_proto_version(context) > TLS1_2_VERSION ||
            SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION)) &&
           SSL_CTX_set_session_id_context(context, (const unsigned char *)"lostd", 5);
}

static void tls_free(struct net_tls *tls)
{
    if (tls)
        SSL_CTX_free(tls->context);
    free(tls);
}

struct net_tls *net_tls_new(const struct net_tls_files *files, struct error *error)
{
    ERR_clear_error();
    struct net_tls *tls = calloc(1, sizeof(*tls));
    if (tls) {
        tls->references = 1;
        tls->context = SSL_CTX_new(TLS_method());
    }
    if (!tls || !tls->context || !set_policy(tls->context))
        error_set(error, "cannot set up TLS: %s", tls ? tls_failure() : strerror(ENOMEM));
    else if (load_identity(tls, files, error) && load_trust(tls->context, files->ca, error))
        return tls;
    ERR_clear_error();
    tls_free(tls);
    return NULL;
}

struct net_tls *net_tls_ref(struct net_tls *tls)
{
    if (tls)
        tls->references++;
    return tls;
}

void net_tls_unref(struct net_tls *tls)
{
    if (tls && --tls->references == 0)
        tls_free(tls);
}

const struct net_certificate *net_tls_certificate(const struct net_tls *tls)
{
    return tls && tls->has_certificate ? &tls->certificate : NULL;
}

/* The handshake proves that the client holds the key. What it may do is decided afterwards. */
static int admit_any(int valid, X509_STORE_CTX *store)
{
    (void)valid, (void)store;
    return 1;
}

SSL *tls_accept(struct net_tls *tls, int fd)
{
    SSL *ssl = SSL_new(tls->context);
    if (!ssl || !SSL_set_fd(ssl, fd)) {
        SSL_free(ssl);
        return NULL;
    }
    SSL_set_verify(ssl, SSL_VERIFY_PEER, admit_any);
    SSL_set_accept_state(ssl);
    return ssl;
}

static bool expect_host(SSL *ssl, const char *host)
{
    X509_VERIFY_PARAM *check = SSL_get0_param(ssl);
    struct net_address address;
    /* RFC 6066 section 3: an address is never sent as a server name. */
    if (net_address_parse(&address, host, 0, NULL))
        return X509_VERIFY_PARAM_set1_ip_asc(check, host);
    X509_VERIFY_PARAM_set_hostflags(check, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return X509_VERIFY_PARAM_set1_host(check, host, 0) && SSL_set_tlsext_host_name(ssl, host);
}

SSL *tls_connect(struct net_tls *tls, int fd, const char *host, bool pinned, SSL_SESSION *resume)
{
    SSL *ssl = SSL_new(tls->context);
    if (!ssl || !SSL_set_fd(ssl, fd) || !expect_host(ssl, host) ||
        (resume && !SSL_set_session(ssl, resume))) {
        SSL_free(ssl);
        return NULL;
    }
    SSL_set_verify(ssl, pinned ? SSL_VERIFY_NONE : SSL_VERIFY_PEER, NULL);
    SSL_set_connect_state(ssl);
    return ssl;
}

bool tls_peer_fingerprint(const SSL *ssl, struct net_fingerprint *fingerprint)
{
    return take_fingerprint(SSL_get0_peer_certificate(ssl), fingerprint);
}

bool tls_peer_vouched(const SSL *ssl)
{
    /* A resumed session repeats the verdict of the first handshake. */
    const X509 *x509 = SSL_get0_peer_certificate(ssl);
    return x509 && SSL_get_verify_result(ssl) == X509_V_OK &&
           X509_cmp_current_time(X509_get0_notAfter(x509)) > 0;
}
