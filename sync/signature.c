/* Enveloped XML signatures on single mappings, through xmlsec. */
#include "signature.h"

#include <errno.h>
#include <libxml/parser.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <stdlib.h>
#include <xmlsec/xmlsec.h>

#include <xmlsec/errors.h>
#include <xmlsec/openssl/app.h>
#include <xmlsec/openssl/crypto.h>
#include <xmlsec/templates.h>
#include <xmlsec/version.h>
#include <xmlsec/xmldsig.h>
#include <xmlsec/xmltree.h>

/* RSA of 2048 bits, or a curve of 224. */
enum { SECURITY_BITS_MIN = 112 };

struct signature_key {
    xmlSecKeyPtr key;
    bool is_rsa;
};

static void keep_quiet(const char *file, int line, const char *function, const char *object,
                       const char *subject, int reason, const char *message)
{
    (void)file, (void)line, (void)function, (void)object, (void)subject, (void)reason;
    (void)message;
}

bool sync_init(struct error *error)
{
    if (xmlSecInit() < 0 || xmlSecCheckVersion() != 1 || xmlSecOpenSSLInit() < 0)
        return error_set(error, "the xmlsec library cannot be started");
    xmlSecErrorsSetCallback(keep_quiet);
    return true;
}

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

bool signature_fingerprint(const char *certificate, uint8_t fingerprint[SYNC_FINGERPRINT_SIZE],
                           struct error *error)
{
    X509 *parsed = read_certificate(certificate, error);
    bool ok = parsed && (X509_digest(parsed, EVP_sha256(), fingerprint, NULL) == 1 ||
                         error_set(error, "%s: out of memory", certificate));
    X509_free(parsed);
    return ok;
}

bool signature_certificate(const char *certificate, struct buf *der, struct error *error)
{
    X509 *parsed = read_certificate(certificate, error);
    if (!parsed)
        return false;
    unsigned char *bytes = NULL;
    int len = i2d_X509(parsed, &bytes);
    if (len > 0)
        buf_add(der, bytes, (size_t)len);
    OPENSSL_free(bytes);
    X509_free(parsed);
    return (len > 0 && !der->failed) || error_set(error, "%s: out of memory", certificate);
}

static bool check_private_key(X509 *certificate, const char *path, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_set(error, "%s: %s", path, strerror(errno));
    char no_password[] = "";
    EVP_PKEY *key = PEM_read_PrivateKey(file, NULL, NULL, no_password);
    (void)fclose(file);
    bool ok = key ? X509_check_private_key(certificate, key) == 1 ||
                        error_set(error, "%s: not the key of the certificate", path)
                  : error_set(error, "%s: no unencrypted private key in PEM form", path);
    EVP_PKEY_free(key);
    return ok;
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

#if XMLSEC_VERSION_MAJOR > 1 || XMLSEC_VERSION_MINOR >= 3
#define xmlSecOpenSSLAppKeyLoad(path, ...)                                                         \
    xmlSecOpenSSLAppKeyLoadEx(path, xmlSecKeyDataTypeAny, __VA_ARGS__)
#endif

static bool load_key(struct signature_key *key, const char *certificate, const char *private_key)
{
    key->key = xmlSecOpenSSLAppKeyLoad(
        private_key ? private_key : certificate,
        private_key ? xmlSecKeyDataFormatPem : xmlSecKeyDataFormatCertPem, NULL, NULL, NULL);
    return key->key && (!private_key || xmlSecOpenSSLAppKeyCertLoad(key->key, certificate,
                                                                    xmlSecKeyDataFormatPem) == 0);
}

struct signature_key *signature_key_load(const char *certificate, const char *private_key,
                                         struct error *error)
{
    struct signature_key *key = calloc(1, sizeof(*key));
    if (!key) {
        error_set(error, "out of memory");
        return NULL;
    }
    X509 *parsed = read_certificate(certificate, error);
    bool ok = parsed && check_algorithm(parsed, certificate, &key->is_rsa, error) &&
              (!private_key || check_private_key(parsed, private_key, error)) &&
              (load_key(key, certificate, private_key) ||
               error_set(error, "%s: the key cannot be used for XML signatures", certificate));
    X509_free(parsed);
    ERR_clear_error();
    if (ok)
        return key;
    signature_key_free(key);
    return NULL;
}

struct signature_key *signature_key_from(struct str der)
{
    struct signature_key *key = calloc(1, sizeof(*key));
    if (!key)
        return NULL;
    key->key = xmlSecOpenSSLAppKeyLoadMemory((const xmlSecByte *)der.data, (xmlSecSize)der.len,
                                             xmlSecKeyDataFormatCertDer, NULL, NULL, NULL);
    ERR_clear_error();
    if (key->key)
        return key;
    free(key);
    return NULL;
}

void signature_key_free(struct signature_key *key)
{
    if (key && key->key)
        xmlSecKeyDestroy(key->key);
    free(key);
}

/* The text is our own rendering of a tree that was read within limits: it has no DOCTYPE. */
static xmlDocPtr read_element(struct str element, struct error *error)
{
    const int options = XML_PARSE_NONET | XML_PARSE_NOERROR | XML_PARSE_NOWARNING;
    xmlDocPtr document = element.len < INT_MAX
                             ? xmlReadMemory(element.data, (int)element.len, NULL, "UTF-8", options)
                             : NULL;
    if (!document)
        error_set(error, "it is too large for a signature; split any text of over 10 MB");
    return document;
}

static xmlNodePtr add_template(xmlDocPtr document, bool is_rsa)
{
    xmlNodePtr signature = xmlSecTmplSignatureCreate(
        document, xmlSecTransformExclC14NId,
        is_rsa ? xmlSecOpenSSLTransformRsaSha256Id : xmlSecOpenSSLTransformEcdsaSha256Id, NULL);
    if (!signature || !xmlAddChild(xmlDocGetRootElement(document), signature))
        return NULL;
    xmlNodePtr reference = xmlSecTmplSignatureAddReference(
        signature, xmlSecOpenSSLTransformSha256Id, NULL, BAD_CAST "", NULL);
    xmlNodePtr key_info = xmlSecTmplSignatureEnsureKeyInfo(signature, NULL);
    bool ok = reference && xmlSecTmplReferenceAddTransform(reference, xmlSecTransformEnvelopedId) &&
              xmlSecTmplReferenceAddTransform(reference, xmlSecTransformExclC14NId) && key_info &&
              xmlSecTmplKeyInfoAddX509Data(key_info);
    return ok ? signature : NULL;
}

/* With the key preset, xmlsec never looks at one that the document brings along. */
static xmlSecDSigCtxPtr context_with(const struct signature_key *key)
{
    xmlSecDSigCtxPtr context = xmlSecDSigCtxCreate(NULL);
    if (!context)
        return NULL;
    context->signKey = xmlSecKeyDuplicate(key->key);
    if (context->signKey)
        return context;
    xmlSecDSigCtxDestroy(context);
    return NULL;
}

bool signature_sign(const struct signature_key *key, struct str element, struct buf *out,
                    struct error *error)
{
    xmlDocPtr document = read_element(element, error);
    if (!document)
        return false;
    xmlNodePtr signature = add_template(document, key->is_rsa);
    xmlSecDSigCtxPtr context = context_with(key);
    xmlBufferPtr text = xmlBufferCreate();
    if (text)
        xmlBufferSetAllocationScheme(text, XML_BUFFER_ALLOC_DOUBLEIT);
    bool ok = signature && context && text && xmlSecDSigCtxSign(context, signature) == 0 &&
              xmlNodeDump(text, document, xmlDocGetRootElement(document), 0, 0) > 0;
    if (ok)
        buf_add(out, xmlBufferContent(text), (size_t)xmlBufferLength(text));
    xmlBufferFree(text);
    if (context)
        xmlSecDSigCtxDestroy(context);
    xmlFreeDoc(document);
    ERR_clear_error();
    return ok || error_set(error, "it cannot be signed");
}

static size_t count_children(xmlNodePtr parent, const xmlChar *name, xmlNodePtr *last)
{
    size_t count = 0;
    for (xmlNodePtr node = parent->children; node; node = node->next) {
        if (node->type == XML_ELEMENT_NODE && xmlSecCheckNodeName(node, name, xmlSecDSigNs)) {
            *last = node;
            count++;
        }
    }
    return count;
}

/* An empty URI, or the identifier of the mapping itself. */
static bool refers_to_root(xmlNodePtr root, const xmlChar *uri)
{
    if (!uri || *uri == '\0')
        return uri != NULL;
    if (*uri != '#' || xmlValidateNCName(uri + 1, 0) != 0)
        return false;
    for (xmlAttrPtr attribute = root->properties; attribute; attribute = attribute->next) {
        if (xmlStrcasecmp(attribute->name, BAD_CAST "id") == 0 && attribute->children &&
            xmlStrEqual(attribute->children->content, uri + 1) && !xmlGetID(root->doc, uri + 1))
            xmlAddID(NULL, root->doc, uri + 1, attribute);
    }
    xmlAttrPtr owner = xmlGetID(root->doc, uri + 1);
    return owner && owner->parent == root;
}

/* The mapping's one signature, provided that it can only be about the whole mapping. */
static xmlNodePtr find_signature(xmlNodePtr root, struct error *error)
{
    xmlNodePtr signature = NULL;
    xmlNodePtr info = NULL;
    xmlNodePtr node = NULL;
    if (count_children(root, xmlSecNodeSignature, &signature) != 1) {
        error_set(error, "it must have exactly one signature");
        return NULL;
    }
    if (count_children(signature, xmlSecNodeObject, &node) > 0 ||
        count_children(signature, xmlSecNodeSignedInfo, &info) != 1 ||
        count_children(info, xmlSecNodeReference, &node) != 1) {
        error_set(error, "its signature must have exactly one Reference and no Object");
        return NULL;
    }
    xmlChar *uri = xmlGetNoNsProp(node, xmlSecAttrURI);
    bool whole = refers_to_root(root, uri);
    xmlFree(uri);
    if (!whole)
        error_set(error, "its signature refers to something other than the whole mapping");
    return whole ? signature : NULL;
}

static bool restrict_context(xmlSecDSigCtxPtr context)
{
    const xmlSecTransformId on_reference[] = {
        xmlSecTransformEnvelopedId,     xmlSecTransformExclC14NId,
        xmlSecOpenSSLTransformSha256Id, xmlSecOpenSSLTransformSha384Id,
        xmlSecOpenSSLTransformSha512Id,
    };
    const xmlSecTransformId on_signature[] = {
        xmlSecTransformExclC14NId,           xmlSecOpenSSLTransformRsaSha256Id,
        xmlSecOpenSSLTransformRsaSha384Id,   xmlSecOpenSSLTransformRsaSha512Id,
        xmlSecOpenSSLTransformEcdsaSha256Id, xmlSecOpenSSLTransformEcdsaSha384Id,
        xmlSecOpenSSLTransformEcdsaSha512Id,
    };
    bool ok = true;
    context->flags |= XMLSEC_DSIG_FLAGS_IGNORE_MANIFESTS;
    context->enabledReferenceUris =
        xmlSecTransformUriTypeEmpty | xmlSecTransformUriTypeSameDocument;
    for (size_t i = 0; ok && i < ARRAY_LEN(on_reference); i++)
        ok = xmlSecDSigCtxEnableReferenceTransform(context, on_reference[i]) == 0;
    for (size_t i = 0; ok && i < ARRAY_LEN(on_signature); i++)
        ok = xmlSecDSigCtxEnableSignatureTransform(context, on_signature[i]) == 0;
    return ok;
}

/* Ordered by how much each tells the operator. */
enum verdict { UNSUPPORTED, WRONG_KEY, ALTERED, VALID };

static enum verdict verify_with(const struct signature_key *key, xmlNodePtr signature)
{
    xmlSecDSigCtxPtr context = context_with(key);
    if (!context)
        return UNSUPPORTED;
    /* A result of zero means only that the check could be made. */
    bool checked = restrict_context(context) && xmlSecDSigCtxVerify(context, signature) == 0;
    xmlSecDSigReferenceCtxPtr reference =
        xmlSecPtrListGetSize(&context->signedInfoReferences) == 1
            ? xmlSecPtrListGetItem(&context->signedInfoReferences, 0)
            : NULL;
    enum verdict verdict = UNSUPPORTED;
    if (checked && context->status == xmlSecDSigStatusSucceeded)
        verdict = VALID;
    else if (reference && reference->status == xmlSecDSigStatusInvalid)
        verdict = ALTERED;
    else if (reference ? reference->status == xmlSecDSigStatusSucceeded
                       : context->signMethod != NULL)
        verdict = WRONG_KEY;
    xmlSecDSigCtxDestroy(context);
    return verdict;
}

bool signature_verify(struct signature_key *const *keys, size_t count, struct str element,
                      struct error *error)
{
    static const char *const causes[] = {
        [UNSUPPORTED] = "its signature is malformed, or not an enveloped one with exclusive C14N "
                        "and RSA or ECDSA over SHA-256 or better",
        [WRONG_KEY] = "its signature was not made with the key of the signer for that source",
        [ALTERED] = "its signature does not match: it was altered after signing",
    };
    xmlDocPtr document = read_element(element, error);
    xmlNodePtr signature = document ? find_signature(xmlDocGetRootElement(document), error) : NULL;
    enum verdict best = UNSUPPORTED;
    for (size_t i = 0; signature && i < count && best != VALID; i++) {
        enum verdict verdict = verify_with(keys[i], signature);
        best = verdict > best ? verdict : best;
    }
    if (signature && best != VALID)
        error_set(error, "%s", causes[best]);
    xmlFreeDoc(document);
    ERR_clear_error();
    return best == VALID;
}
