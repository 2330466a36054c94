/* Enveloped XML signatures on single mappings. */
#ifndef LOSTD_SYNC_WIRE_SIGNATURE_H
#define LOSTD_SYNC_WIRE_SIGNATURE_H

#include <lostd/sync.h>

#define SIGNATURE_NS "http://www.w3.org/2000/09/xmldsig#"

/* A key that can only verify, from a certificate in DER; NULL if that is unusable. */
struct signature_key *signature_key_from(struct str der);
/* From PEM files. Without `private_key` it can only verify. */
struct signature_key *signature_key_load(const char *certificate, const char *private_key,
                                         struct error *error);
void signature_key_free(struct signature_key *key);
struct str signature_key_certificate(const struct signature_key *key); /* in DER */
void signature_key_fingerprint(const struct signature_key *key,
                               uint8_t fingerprint[SYNC_FINGERPRINT_SIZE]);

/* Appends `element` with a signature in it: enveloped, with exclusive C14N and SHA-256. */
bool signature_sign(const struct signature_key *key, struct str element, struct buf *out,
                    struct error *error);
/* Whether one of the keys has signed the whole element, taken as a document of its own. */
bool signature_verify(struct signature_key *const *keys, size_t count, struct str element,
                      struct error *error);

#endif
