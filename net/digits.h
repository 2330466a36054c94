/* Decimal numbers with no sign, space or overflow, which strtoul would let through. */
#ifndef LOSTD_NET_DIGITS_H
#define LOSTD_NET_DIGITS_H

#include <lostd/base.h>

/* False unless `text` is all digits. A number beyond 2^60 counts as UINT64_MAX. */
static inline bool digits_parse(struct str text, uint64_t *number)
{
    *number = 0;
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] < '0' || text.data[i] > '9')
            return false;
        *number = *number >> 60 ? UINT64_MAX : *number * 10 + (uint64_t)(text.data[i] - '0');
    }
    return text.len > 0;
}

#endif
