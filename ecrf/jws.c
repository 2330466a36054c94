/* JSON Web Signatures in the flattened form, on OpenSSL. */
#include "jws.h"

#include "json.h"

#include <lostd/file.h>

#include <lostd/xml.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <stdlib.h>

enum { ED448_SIGNATURE_SIZE = 114 };

struct jws_signer {
    EVP_PKEY *key;
    struct buf header; /* encoded */
};

/* RFC 7515 section 2: the alphabet for URLs, and no padding. */
static void add_base64url(struct buf *out, struct str bytes)
{
    size_t start = out->len;
    base64_write(out, bytes.data, bytes.len);
    while (out->len > start && out->data[out->len - 1] == '=')
        out->data[--out->len] = '\0';
    for (size_t i = start; i < out->len; i++) {
        if (out->data[i] == '+' || out->data[i] == '/')
            out->data[i] = out->data[i] == '+' ? '-' : '_';
    }
}

/* Without this, OpenSSL would wait for a passphrase on the terminal. */
static int no_passphrase(char *text, int size, int writing, void *context) /* NOLINT: its type */
{
    (void)text, (void)size, (void)writing, (void)context;
    return -1;
}

static bool load_key(struct jws_signer *signer, const char *path, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return file_fail(error, path);
    signer->key = PEM_read_PrivateKey(file, NULL, no_passphrase, NULL);
    (void)fclose(file);
    if (!signer->key)
        return error_set(error, "%s: not a PEM private key without a passphrase", path);
    return EVP_PKEY_is_a(signer->key, "ED448") ||
           error_set(error, "%s: log events are signed with Ed448, and this key is %s", path,
                     EVP_PKEY_get0_type_name(signer->key));
}

/* For x5c, which takes plain base64 (section 4.1.6). */
static json_t *encode_certificate(const X509 *certificate)
{
    unsigned char *der = NULL;
    struct buf text = {0};
    int len = i2d_X509(certificate, &der);
    if (len > 0)
        base64_write(&text, der, (size_t)len);
    json_t *value = len > 0 && !text.failed ? json_string(text.data) : NULL;
    OPENSSL_free(der);
    buf_free(&text);
    return value;
}

static bool load_chain(struct jws_signer *signer, const char *path, json_t *chain,
                       struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return file_fail(error, path);
    bool ok = true;
    for (X509 *next; ok && (next = PEM_read_X509(file, NULL, no_passphrase, NULL));) {
        if (json_array_size(chain) == 0 && X509_check_private_key(next, signer->key) != 1)
            ok = error_set(error, "%s: the first certificate does not belong to the key", path);
        else if (json_array_append_new(chain, encode_certificate(next)) != 0)
            ok = error_set(error, "out of memory");
        X509_free(next);
    }
    (void)fclose(file);
    return ok && (json_array_size(chain) > 0 || error_set(error, "%s: no PEM certificate", path));
}

struct jws_signer *jws_signer_load(const char *certificate, const char *key, struct error *error)
{
    struct jws_signer *signer = calloc(1, sizeof(*signer));
    json_t *chain = json_array();
    struct buf header = {0};
    error_set(error, "out of memory");
    bool ok = signer && chain && load_key(signer, key, error) &&
              load_chain(signer, certificate, chain, error);
    if (ok) {
        ecrf_json_write(&header, json_pack("{sssO}", "alg", "EdDSA", "x5c", chain));
        add_base64url(&signer->header, buf_str(&header));
        ok = !header.failed && !signer->header.failed;
    }
    ERR_clear_error();
    json_decref(chain);
    buf_free(&header);
    if (ok)
        return signer;
    jws_signer_free(signer);
    return NULL;
}

void jws_signer_free(struct jws_signer *signer)
{
    if (!signer)
        return;
    EVP_PKEY_free(signer->key);
    buf_free(&signer->header);
    free(signer);
}

static void add_signature(struct buf *out, EVP_PKEY *key, struct str input)
{
    unsigned char signature[ED448_SIGNATURE_SIZE];
    size_t len = sizeof(signature);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    if (context && EVP_DigestSignInit(context, NULL, NULL, NULL, key) == 1 &&
        EVP_DigestSign(context, signature, &len, (const unsigned char *)input.data, input.len) == 1)
        add_base64url(out, (struct str){(const char *)signature, len});
    else
        out->failed = true;
    EVP_MD_CTX_free(context);
    ERR_clear_error();
}

void jws_write(struct buf *out, const struct jws_signer *signer, struct str payload)
{
    struct buf input = {0}, signature = {0};
    if (signer)
        buf_add_str(&input, buf_str(&signer->header));
    else
        add_base64url(&input, STR("{\"alg\":\"none\"}"));
    size_t header = input.len;
    buf_putc(&input, '.');
    add_base64url(&input, payload);
    if (signer && !input.failed)
        add_signature(&signature, signer->key, buf_str(&input));
    ecrf_json_write(out, input.failed || signature.failed
                             ? NULL
                             : json_pack("{ss%ssss}", "protected", input.data, header, "payload",
                                         input.data + header + 1, "signature",
                                         buf_str(&signature).data));
    buf_free(&input);
    buf_free(&signature);
}
