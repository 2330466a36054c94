/* JSON Web Signatures (RFC 7515) in the flattened form: EdDSA with Ed448 (RFC 8037), or none. */
#ifndef LOSTD_ECRF_JWS_H
#define LOSTD_ECRF_JWS_H

#include <lostd/base.h>

/*
 * From PEM files: the certificate with its intermediates, and its key. It never changes, so any
 * thread may use it. The error names the file at fault.
 */
struct jws_signer *jws_signer_load(const char *certificate, const char *key, struct error *error);
void jws_signer_free(struct jws_signer *signer); /* NULL is allowed */

/* A NULL signer gives the algorithm "none". Any failure fails the buffer. */
void jws_write(struct buf *out, const struct jws_signer *signer, struct str payload);

#endif
