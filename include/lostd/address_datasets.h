/* Which datasets hold addresses. */
#ifndef LOSTD_ADDRESS_DATASETS_H
#define LOSTD_ADDRESS_DATASETS_H

#include <lostd/address.h>

/* As address_each, for every dataset. */
bool address_each_of_all(struct store_reader *reader, address_visitor *visit, void *context,
                         struct error *error);

#endif
