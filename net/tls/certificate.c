/* Describes certificates, and those in PEM files. */
#include "session.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <time.h>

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

int64_t certificate_expiry(const X509 *x509)
{
    return milliseconds(X509_get0_notAfter(x509));
}

bool certificate_fingerprint(const X509 *x509, struct net_fingerprint *fingerprint)
{
    return x509 && X509_digest(x509, EVP_sha256(), fingerprint->bytes, NULL) == 1;
}

static bool describe(struct net_certificate *certificate, const X509 *x509)
{
    certificate->not_before = milliseconds(X509_get0_notBefore(x509));
    certificate->not_after = certificate_expiry(x509);
    return certificate_fingerprint(x509, &certificate->fingerprint) &&
           X509_NAME_oneline(X509_get_subject_name(x509), certificate->subject,
                             sizeof(certificate->subject));
}

static bool load(struct net_certificate *certificate, const char *path, bool whole_file,
                 struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_set(error, "%s: %s", path, strerror(errno));
    ERR_clear_error();
    bool found = false;
    for (X509 *x509;
         (whole_file || !found) && (x509 = PEM_read_X509_AUX(file, NULL, NULL, NULL));) {
        if (!found || certificate_expiry(x509) > certificate->not_after)
            found = describe(certificate, x509);
        X509_free(x509);
    }
    (void)fclose(file);
    const char *cause = tls_failure();
    return found || error_set(error, "%s: not a PEM certificate (%s)", path, cause);
}

bool net_certificate_load(struct net_certificate *certificate, const char *path,
                          struct error *error)
{
    return load(certificate, path, false, error);
}

bool net_certificate_load_latest(struct net_certificate *certificate, const char *path,
                                 struct error *error)
{
    return load(certificate, path, true, error);
}
