/*
 * Making signatures, and verifying those of the same form: enveloped, with exclusive C14N and
 * SHA-256. xmlsec takes three times as long as the cryptography itself, so it gets only the other
 * forms, and whatever fails here.
 */
#include "base64.h"
#include "canonical.h"
#include "signature_private.h"

#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/sha.h>

#define EXCLUSIVE "http://www.w3.org/2001/10/xml-exc-c14n#"

enum { VALUE_MAX = 2048 }; /* bytes, which RSA of 16,384 bits needs */

static bool digest_of(const struct xml_node *element, const struct xml_node *omitted,
                      uint8_t digest[SHA256_DIGEST_LENGTH])
{
    struct buf text = {0};
    bool ok = canonical_write(&text, element, omitted) &&
              SHA256((const uint8_t *)text.data, text.len, digest);
    buf_free(&text);
    return ok;
}

/* It is canonical as it is written. `info_digest` is what the key signs. */
static bool write_signed_info(struct buf *out, bool is_rsa,
                              const uint8_t digest[SHA256_DIGEST_LENGTH],
                              uint8_t info_digest[SHA256_DIGEST_LENGTH])
{
    size_t start = out->len;
    buf_puts(out, "<SignedInfo xmlns=\"" SIGNATURE_NS "\">"
                  "<CanonicalizationMethod Algorithm=\"" EXCLUSIVE "\"></CanonicalizationMethod>"
                  "<SignatureMethod Algorithm=\"http://www.w3.org/2001/04/xmldsig-more#");
    buf_puts(out, is_rsa ? "rsa" : "ecdsa");
    buf_puts(out, "-sha256\"></SignatureMethod><Reference URI=\"\"><Transforms>"
                  "<Transform Algorithm=\"" SIGNATURE_NS "enveloped-signature\"></Transform>"
                  "<Transform Algorithm=\"" EXCLUSIVE "\"></Transform></Transforms>"
                  "<DigestMethod Algorithm=\"http://www.w3.org/2001/04/xmlenc#sha256\">"
                  "</DigestMethod><DigestValue>");
    base64_write(out, digest, SHA256_DIGEST_LENGTH);
    buf_puts(out, "</DigestValue></Reference></SignedInfo>");
    return !out->failed &&
           SHA256((const uint8_t *)out->data + start, out->len - start, info_digest);
}

static EVP_PKEY_CTX *context_for(const struct signature_key *key, int (*begin)(EVP_PKEY_CTX *))
{
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(key->key, NULL);
    /* RSA names the hash inside the signature. */
    if (context && begin(context) == 1 &&
        (!key->is_rsa || EVP_PKEY_CTX_set_signature_md(context, EVP_sha256()) == 1))
        return context;
    EVP_PKEY_CTX_free(context);
    return NULL;
}

/* XML has ECDSA's two numbers side by side, each of this width (RFC 4051); OpenSSL has DER. */
static int number_width(const struct signature_key *key)
{
    return (EVP_PKEY_get_bits(key->key) + 7) / 8;
}

static bool from_der(const struct signature_key *key, uint8_t value[VALUE_MAX], size_t *len)
{
    const uint8_t *der = value;
    int width = number_width(key);
    ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &der, (long)*len);
    bool ok = pair && BN_bn2binpad(ECDSA_SIG_get0_r(pair), value, width) == width &&
              BN_bn2binpad(ECDSA_SIG_get0_s(pair), value + width, width) == width;
    *len = 2 * (size_t)width;
    ECDSA_SIG_free(pair);
    return ok;
}

static bool to_der(const struct signature_key *key, uint8_t value[VALUE_MAX], size_t *len)
{
    int width = number_width(key);
    if (*len != 2 * (size_t)width)
        return false;
    ECDSA_SIG *pair = ECDSA_SIG_new();
    BIGNUM *r = BN_bin2bn(value, width, NULL), *s = BN_bin2bn(value + width, width, NULL);
    int written = 0;
    if (pair && r && s && ECDSA_SIG_set0(pair, r, s) == 1) {
        written = i2d_ECDSA_SIG(pair, &value);
    } else {
        BN_free(r);
        BN_free(s);
    }
    ECDSA_SIG_free(pair);
    *len = (size_t)written;
    return written > 0;
}

bool signature_sign(const struct signature_key *key, struct str element,
                    const struct xml_node *mapping, struct buf *out, struct error *error)
{
    uint8_t digest[SHA256_DIGEST_LENGTH], info_digest[SHA256_DIGEST_LENGTH], value[VALUE_MAX];
    size_t len = sizeof(value);
    const size_t end_tag = element.len - strlen(mapping->name) - strlen("</>");
    buf_add(out, element.data, end_tag);
    buf_puts(out, "<Signature xmlns=\"" SIGNATURE_NS "\">");
    EVP_PKEY_CTX *context = context_for(key, EVP_PKEY_sign_init);
    bool ok = context && digest_of(mapping, NULL, digest) &&
              write_signed_info(out, key->is_rsa, digest, info_digest) &&
              EVP_PKEY_sign(context, value, &len, info_digest, sizeof(info_digest)) == 1 &&
              (key->is_rsa || from_der(key, value, &len));
    EVP_PKEY_CTX_free(context);
    ERR_clear_error();
    if (!ok)
        return error_set(error, "it cannot be signed");
    buf_puts(out, "<SignatureValue>");
    base64_write(out, value, len);
    buf_puts(out, "</SignatureValue><KeyInfo><X509Data><X509Certificate>");
    base64_write(out, key->certificate.data, key->certificate.len);
    buf_puts(out, "</X509Certificate></X509Data></KeyInfo></Signature>");
    buf_add(out, element.data + end_tag, element.len - end_tag);
    return !out->failed || error_set(error, "out of memory");
}

static bool read_value(const struct xml_node *node, uint8_t value[VALUE_MAX], size_t *len)
{
    const struct xml_node *child = node->children;
    struct buf bytes = {0};
    bool ok = child && !child->next && base64_read(&bytes, child->text) && bytes.len <= VALUE_MAX;
    if (ok)
        memcpy(value, bytes.data, *len = bytes.len);
    buf_free(&bytes);
    return ok;
}

/* Nothing is read from the SignedInfo: it must equal the one that we would have written. */
static bool verify_with(const struct signature_key *key, const struct xml_node *info,
                        const uint8_t digest[SHA256_DIGEST_LENGTH])
{
    uint8_t info_digest[SHA256_DIGEST_LENGTH], value[VALUE_MAX];
    struct buf expected = {0}, given = {0};
    size_t len;
    bool ok = write_signed_info(&expected, key->is_rsa, digest, info_digest) &&
              canonical_write(&given, info, NULL) &&
              str_equal(buf_str(&expected), buf_str(&given)) &&
              read_value(info->next, value, &len) && (key->is_rsa || to_der(key, value, &len));
    EVP_PKEY_CTX *context = ok ? context_for(key, EVP_PKEY_verify_init) : NULL;
    ok = context && EVP_PKEY_verify(context, value, len, info_digest, sizeof(info_digest)) == 1;
    EVP_PKEY_CTX_free(context);
    buf_free(&expected);
    buf_free(&given);
    return ok;
}

bool signature_own_verify(struct signature_key *const *keys, size_t count,
                          const struct xml_node *mapping)
{
    /* Being the first and the last, it is the only one. */
    const struct xml_node *signature = xml_child(mapping, SIGNATURE_NS, "Signature");
    const struct xml_node *info = signature && !signature->next ? signature->children : NULL;
    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (!info || !xml_is(info, SIGNATURE_NS, "SignedInfo") ||
        !xml_is(info->next, SIGNATURE_NS, "SignatureValue") ||
        !xml_is(info->next->next, SIGNATURE_NS, "KeyInfo") || info->next->next->next ||
        !digest_of(mapping, signature, digest))
        return false;
    bool valid = false;
    for (size_t i = 0; i < count && !valid; i++)
        valid = verify_with(keys[i], info, digest);
    ERR_clear_error();
    return valid;
}
