/* Reading the certificates and keys for signatures. */
#include "signature_private.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/sha.h>
#include <stdlib.h>

#include <xmlsec/openssl/app.h>
#include <xmlsec/openssl/evp.h>

/* RSA of 2048 bits, or a curve of 224. */
enum { SECURITY_BITS_MIN = 112 };

static X509 *read_certificate(const char *path, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file) {
        error_set(error, "%s: %s", path, strerror(errno));
        return NULL;
    }
    X509 *certificate = PEM_read_X509(file, NULL, NULL, NULL);
    (void)fclose(file);
    ERR_clear_error();
    if (!certificate)
        error_set(error, "%s: no certificate in PEM form", path);
    return certificate;
}

struct str signature_key_certificate(const struct signature_key *key)
{
    return buf_str(&key->certificate);
}

void signature_key_fingerprint(const struct signature_key *key,
                               uint8_t fingerprint[SYNC_FINGERPRINT_SIZE])
{
    (void)SHA256((const uint8_t *)key->certificate.data, key->certificate.len, fingerprint);
}

static bool read_private_key(struct signature_key *key, X509 *certificate, const char *path,
                             struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_set(error, "%s: %s", path, strerror(errno));
    char no_password[] = "";
    EVP_PKEY *pair = PEM_read_PrivateKey(file, NULL, NULL, no_password);
    (void)fclose(file);
    if (!pair)
        return error_set(error, "%s: no unencrypted private key in PEM form", path);
    xmlSecKeyDataPtr value =
        X509_check_private_key(certificate, pair) == 1 ? xmlSecOpenSSLEvpKeyAdopt(pair) : NULL;
    if (!value) {
        EVP_PKEY_free(pair);
        return error_set(error, "%s: not the key of the certificate", path);
    }
    return xmlSecKeySetValue(key->for_xmlsec, value) == 0;
}

static bool check_algorithm(X509 *certificate, const char *path, bool *is_rsa, struct error *error)
{
    const EVP_PKEY *key = X509_get0_pubkey(certificate);
    *is_rsa = key && EVP_PKEY_get_base_id(key) == EVP_PKEY_RSA;
    if (!*is_rsa && (!key || EVP_PKEY_get_base_id(key) != EVP_PKEY_EC))
        return error_set(error, "%s: XML signatures need an RSA or ECDSA key", path);
    return EVP_PKEY_get_security_bits(key) >= SECURITY_BITS_MIN ||
           error_set(error, "%s: a key of %d bits is too weak", path, EVP_PKEY_get_bits(key));
}

static struct signature_key *key_of(X509 *certificate, const char *path, const char *private_key,
                                    struct error *error)
{
    struct signature_key *key = calloc(1, sizeof(*key));
    unsigned char *der = NULL;
    int len = key ? i2d_X509(certificate, &der) : 0;
    bool ok = false;
    error_set(error, "%s: out of memory", path);
    if (len > 0 && check_algorithm(certificate, path, &key->is_rsa, error)) {
        buf_add(&key->certificate, der, (size_t)len);

        key->for_xmlsec = xmlSecOpenSSLAppKeyLoadMemory(
            der, (xmlSecSize)len, xmlSecKeyDataFormatCertDer, NULL, NULL, NULL);
        ok = ((key->for_xmlsec && !key->certificate.failed) ||
              error_set(error, "%s: the key cannot be used for XML signatures", path)) &&
             (!private_key || read_private_key(key, certificate, private_key, error));
    }
    OPENSSL_free(der);
    X509_free(certificate);
    ERR_clear_error();
    if (ok)
        return key;
    signature_key_free(key);
    return NULL;
}

struct signature_key *signature_key_load(const char *certificate, const char *private_key,
                                         struct error *error)
{
    X509 *parsed = read_certificate(certificate, error);
    return parsed ? key_of(parsed, certificate, private_key, error) : NULL;
}

struct signature_key *signature_key_from(struct str der)
{
    const unsigned char *bytes = (const unsigned char *)der.data;
    X509 *parsed = d2i_X509(NULL, &bytes, (long)der.len);
    ERR_clear_error();
    return parsed ? key_of(parsed, "", NULL, NULL) : NULL;
}

void signature_key_free(struct signature_key *key)
{
    if (!key)
        return;
    if (key->for_xmlsec)
        xmlSecKeyDestroy(key->for_xmlsec);

    buf_free(&key->certificate);
    free(key);
}
