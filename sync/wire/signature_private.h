/* What the files for signatures share. */
#ifndef LOSTD_SYNC_WIRE_SIGNATURE_PRIVATE_H
#define LOSTD_SYNC_WIRE_SIGNATURE_PRIVATE_H

#include "signature.h"

#include <openssl/evp.h>
#include <xmlsec/xmlsec.h>

#include <xmlsec/keys.h>

struct signature_key {

    xmlSecKeyPtr for_xmlsec;
    struct buf certificate; /* DER */
    bool is_rsa;
};

#endif
