/* Making and verifying enveloped XML signatures on single mappings, through xmlsec. */
#include "signature_private.h"

#include <libxml/parser.h>
#include <limits.h>
#include <openssl/err.h>

#include <lostd/xml.h>
#include <xmlsec/errors.h>
#include <xmlsec/openssl/crypto.h>
#include <xmlsec/xmldsig.h>
#include <xmlsec/xmltree.h>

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

/*
 * The text is our own rendering of a tree that was read within limits: it has no DOCTYPE. So
 * libxml2's own limits can be lifted, which a border of more than 10 MB would exceed.
 */
static xmlDocPtr read_element(struct str element, struct error *error)
{
    const int options = XML_PARSE_NONET | XML_PARSE_HUGE | XML_PARSE_NOERROR | XML_PARSE_NOWARNING;
    xmlDocPtr document = element.len < INT_MAX
                             ? xmlReadMemory(element.data, (int)element.len, NULL, "UTF-8", options)
                             : NULL;
    if (!document)
        error_set(error, "it is too large for a signature, or memory has run out");
    return document;
}

/*
 * With the key preset, xmlsec never looks at one that the document brings along. The key is only
 * lent, since a copy would decode its certificate again, at several times a signature's cost.
 */
static xmlSecDSigCtxPtr context_with(const struct signature_key *key)
{
    xmlSecDSigCtxPtr context = xmlSecDSigCtxCreate(NULL);
    if (context)
        context->signKey = key->for_xmlsec;
    return context;
}

static void context_free(xmlSecDSigCtxPtr context)
{
    if (!context)
        return;
    context->signKey = NULL;
    xmlSecDSigCtxDestroy(context);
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

/* None of these can leave out a part of the mapping, as XPath or XSLT could. */
static bool restrict_context(xmlSecDSigCtxPtr context)
{
    const xmlSecTransformId canonical[] = {
        xmlSecTransformExclC14NId,   xmlSecTransformExclC14NWithCommentsId,
        xmlSecTransformInclC14NId,   xmlSecTransformInclC14NWithCommentsId,
        xmlSecTransformInclC14N11Id, xmlSecTransformInclC14N11WithCommentsId,
    };
    const xmlSecTransformId on_reference[] = {
        xmlSecTransformEnvelopedId,
        xmlSecOpenSSLTransformSha256Id,
        xmlSecOpenSSLTransformSha384Id,
        xmlSecOpenSSLTransformSha512Id,
    };
    const xmlSecTransformId on_signature[] = {
        xmlSecOpenSSLTransformRsaSha256Id,   xmlSecOpenSSLTransformRsaSha384Id,
        xmlSecOpenSSLTransformRsaSha512Id,   xmlSecOpenSSLTransformEcdsaSha256Id,
        xmlSecOpenSSLTransformEcdsaSha384Id, xmlSecOpenSSLTransformEcdsaSha512Id,
    };
    bool ok = true;
    context->flags |= XMLSEC_DSIG_FLAGS_IGNORE_MANIFESTS;
    context->enabledReferenceUris =
        xmlSecTransformUriTypeEmpty | xmlSecTransformUriTypeSameDocument;
    for (size_t i = 0; ok && i < ARRAY_LEN(canonical); i++)
        ok = xmlSecDSigCtxEnableReferenceTransform(context, canonical[i]) == 0 &&
             xmlSecDSigCtxEnableSignatureTransform(context, canonical[i]) == 0;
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
    context_free(context);
    return verdict;
}

bool signature_verify(struct signature_key *const *keys, size_t count, struct str element,
                      struct error *error)
{
    static const char *const causes[] = {
        [UNSUPPORTED] = "its signature is malformed, or not an enveloped one with C14N "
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

#define EXCLUSIVE "Algorithm=\"http://www.w3.org/2001/10/xml-exc-c14n#\""

static void write_signature(struct buf *out, const struct signature_key *key, const char *digest,
                            const char *value)
{
    buf_printf(
        out,
        "<Signature xmlns=\"" SIGNATURE_NS "\"><SignedInfo><CanonicalizationMethod " EXCLUSIVE "/>"
        "<SignatureMethod Algorithm=\"http://www.w3.org/2001/04/xmldsig-more#%s-sha256\"/>"
        "<Reference URI=\"\"><Transforms><Transform Algorithm=\"" SIGNATURE_NS
        "enveloped-signature\"/>"
        "<Transform " EXCLUSIVE
        "/></Transforms><DigestMethod Algorithm=\"http://www.w3.org/2001/04/xmlenc#sha256\"/>"
        "<DigestValue>%s</DigestValue></Reference></SignedInfo><SignatureValue>%s</SignatureValue>",
        key->is_rsa ? "rsa" : "ecdsa", digest, value);
    if (*value) {
        buf_puts(out, "<KeyInfo><X509Data><X509Certificate>");
        base64_write(out, key->certificate.data, key->certificate.len);
        buf_puts(out, "</X509Certificate></X509Data></KeyInfo>");
    }
    buf_puts(out, "</Signature>");
}

static xmlChar *text_of(xmlNodePtr signature, const xmlChar *name)
{
    xmlChar *text = xmlNodeGetContent(xmlSecFindNode(signature, name, xmlSecDSigNs)), *to = text;
    for (const xmlChar *from = text; from && (*to = *from); from++)
        to += *from != '\n';
    return text;
}

/* xmlsec fills in a template. The element itself goes out as it was written, on one line. */
bool signature_sign(const struct signature_key *key, struct str element, struct buf *out,
                    struct error *error)
{
    size_t end_tag = (size_t)((const char *)memrchr(element.data, '<', element.len) - element.data);
    struct buf template = {0};
    buf_add(&template, element.data, end_tag);
    write_signature(&template, key, "", "");
    buf_add(&template, element.data + end_tag, element.len - end_tag);
    xmlDocPtr document = template.failed ? NULL : read_element(buf_str(&template), error);
    xmlNodePtr signature = document ? xmlLastElementChild(xmlDocGetRootElement(document)) : NULL;
    xmlSecDSigCtxPtr context = signature ? context_with(key) : NULL;
    bool ok = context && xmlSecDSigCtxSign(context, signature) == 0;
    xmlChar *digest = ok ? text_of(signature, xmlSecNodeDigestValue) : NULL,
            *value = ok ? text_of(signature, xmlSecNodeSignatureValue) : NULL;
    if ((ok = digest && value)) {
        buf_add(out, element.data, end_tag);
        write_signature(out, key, (const char *)digest, (const char *)value);
        buf_add(out, element.data + end_tag, element.len - end_tag);
    }
    xmlFree(digest);
    xmlFree(value);
    context_free(context);
    xmlFreeDoc(document);
    buf_free(&template);
    ERR_clear_error();
    return (ok && !out->failed) || error_set(error, "it cannot be signed");
}
