/* TLS contexts, on OpenSSL: our identities, whom we trust, and the ciphers. */
#include "session.h"

#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

/* In place of OpenSSL's prompt, which would hang a daemon. */
static int refuse_passphrase(char *text, int size, int writing, void *asked)
{
    (void)text, (void)size, (void)writing;
    *(bool *)asked = true;
    return -1;
}

static bool load_key(SSL_CTX *context, const char *certificate, const char *path,
                     struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_set(error, "%s: %s", path, strerror(errno));
    bool encrypted = false;
    bool ok = false;
    EVP_PKEY *key = PEM_read_PrivateKey(file, NULL, refuse_passphrase, &encrypted);
    if (!key)
        error_set(error, "%s: %s", path,
                  encrypted ? "the key is encrypted; remove the passphrase with openssl pkey"
                            : "not a PEM private key");
    else if (!SSL_CTX_use_PrivateKey(context, key) || !SSL_CTX_check_private_key(context))
        error_set(error, "%s: not the key of the certificate %s", path, certificate);
    else
        ok = true;
    EVP_PKEY_free(key);
    (void)fclose(file);
    return ok;
}

static bool load_identity(SSL_CTX *context, const char *certificate, const char *key,
                          struct net_certificate *description, struct error *error)
{
    if (!certificate && !key)
        return true;
    if (!certificate || !key)
        return error_set(error, "a TLS certificate and its key must be given together");
    if (!net_certificate_load(description, certificate, error))
        return false;
    if (!SSL_CTX_use_certificate_chain_file(context, certificate))
        return error_set(error, "%s: unusable certificate (%s)", certificate, tls_failure());
    return load_key(context, certificate, key, error);
}

static bool load_identities(struct net_tls *tls, const struct net_tls_settings *settings,
                            struct error *error)
{
    bool separate = settings->client_certificate || settings->client_key;
    struct net_certificate description;
    if (!load_identity(tls->server, settings->certificate, settings->key, &tls->certificate,
                       error) ||
        !load_identity(tls->client, separate ? settings->client_certificate : settings->certificate,
                       separate ? settings->client_key : settings->key, &description, error))
        return false;
    tls->has_certificate = settings->certificate != NULL;
    X509 *shown = SSL_CTX_get0_certificate(tls->client);
    tls->unfit_as_client = shown && X509_check_purpose(shown, X509_PURPOSE_SSL_CLIENT, 0) != 1;
    return true;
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

/* OpenSSL passes over a name that it does not know, so each is tried by itself. */
static bool set_ciphersuites(SSL_CTX *context, const char *list, struct error *error)
{
    for (const char *next = list; *next; next += *next == ':') {
        char name[64];
        int len = (int)strcspn(next, ":");
        (void)snprintf(name, sizeof(name), "%.*s", len, next);
        if (len == 0 || !SSL_CTX_set_ciphersuites(context, name))
            return error_set_code(error, NET_TLS_BAD_CIPHERSUITES,
                                  "\"%s\" is no cipher suite of TLS 1.3, such as "
                                  "TLS_AES_256_GCM_SHA384",
                                  name);
        next += len;
    }
    return SSL_CTX_set_ciphersuites(context, list) || error_set(error, "out of memory");
}

static bool set_ciphers(SSL_CTX *context, const char *list, struct error *error)
{
    /* DHE is off unless asked for: a client too old for ECDHE may fail on a group this large. */
    return (SSL_CTX_set_cipher_list(context, list) && SSL_CTX_set_dh_auto(context, 1)) ||
           error_set_code(error, NET_TLS_BAD_CIPHERS,
                          "\"%s\" selects no cipher of TLS 1.2; see openssl-ciphers(1)", list);
}

static bool make_context(SSL_CTX **context, const struct net_tls_settings *settings,
                         struct error *error)
{
    *context = SSL_CTX_new(TLS_method());
    if (!*context || !set_policy(*context))
        return error_set(error, "cannot set up TLS: %s", tls_failure());
    return (!settings->ciphers || set_ciphers(*context, settings->ciphers, error)) &&
           (!settings->ciphersuites || set_ciphersuites(*context, settings->ciphersuites, error));
}

static void tls_free(struct net_tls *tls)
{
    SSL_CTX_free(tls->server);
    SSL_CTX_free(tls->client);
    free(tls);
}

struct net_tls *net_tls_new(const struct net_tls_settings *settings, struct error *error)
{
    ERR_clear_error();
    struct net_tls *tls = malloc(sizeof(*tls));
    if (!tls) {
        error_set(error, "cannot set up TLS: %s", strerror(ENOMEM));
        return NULL;
    }
    *tls = (struct net_tls){.references = 1, .require_alt_name = settings->require_alt_name};
    if (make_context(&tls->server, settings, error) &&
        make_context(&tls->client, settings, error) && load_identities(tls, settings, error) &&
        load_trust(tls->server, settings->ca, error)) {
        SSL_CTX_set1_cert_store(tls->client, SSL_CTX_get_cert_store(tls->server));
        SSL_CTX_set_session_ticket_cb(tls->server, tls_save_chain, NULL, NULL);
        return tls;
    }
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
