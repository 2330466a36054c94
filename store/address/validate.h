/* Validation, for those who also need the record that matched. */
#ifndef LOSTD_STORE_ADDRESS_VALIDATE_H
#define LOSTD_STORE_ADDRESS_VALIDATE_H

#include "entry.h"

/* As address_validate. `match` is filled if the verdict has a match type. */
struct address_verdict address_judge(struct store_search *search, const struct civic_address *civic,
                                     struct entry *match);

#endif
