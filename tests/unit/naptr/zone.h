/* DNS replies made from zone file lines. */
#ifndef LOSTD_TESTS_NAPTR_ZONE_H
#define LOSTD_TESTS_NAPTR_ZONE_H

#include "naptr/message.h"

#define LINES(...) ((const char *const[]){__VA_ARGS__, NULL})

struct reply {
    uint8_t bytes[8192];
    size_t len;
};

/* An authoritative reply to `query`. SOA lines go to its authority section. */
void zone_reply(struct reply *reply, const struct dns_query *query, const char *const *lines);

#endif
