/* What the files for signatures share. */
#ifndef LOSTD_SYNC_SIGNATURE_PRIVATE_H
#define LOSTD_SYNC_SIGNATURE_PRIVATE_H

#include "signature.h"

#include <openssl/evp.h>
#include <xmlsec/xmlsec.h>

#include <xmlsec/keys.h>

struct signature_key {
    EVP_PKEY *key;
    xmlSecKeyPtr for_xmlsec; /* the public key */
    struct buf certificate;  /* DER */
    bool is_rsa;
};

/* Whether the mapping has a signature of just the form that we make, by one of the keys. */
bool signature_own_verify(struct signature_key *const *keys, size_t count,
                          const struct xml_node *mapping);

#endif
