/* What the address files know of a batch beyond address.h. */
#ifndef LOSTD_STORE_ADDRESS_BATCH_H
#define LOSTD_STORE_ADDRESS_BATCH_H

#include "generation.h"

/* Adds a record as the table holds it. Its keys are worked out anew. */
bool address_batch_add_packed(struct address_batch *batch, struct str packed, struct error *error);

#endif
