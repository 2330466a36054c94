/*
 * Where all the addresses of a street or a place lead. That is worked out from the polygons when
 * it is first needed, so it follows every change of theirs, and is then remembered.
 */
#ifndef LOSTD_STORE_ADDRESS_DERIVE_H
#define LOSTD_STORE_ADDRESS_DERIVE_H

#include "fit.h"

enum spread {
    SPREAD_EMPTY,        /* there is no address */
    SPREAD_OUTSIDE,      /* none lies in a polygon of the service */
    SPREAD_ONE_RECORD,   /* all lie in that of `record` */
    SPREAD_ONE_CENTRE,   /* all lead where `record` does */
    SPREAD_SEVERAL_WAYS, /* also if that was too much work to find out */
};

/* Small enough for the memo. */
struct destination {
    uint64_t record : 48;
    uint64_t spread : 3;
    /* For those who sum up several summaries. */
    uint64_t anchored : 1, rank : 8;
};

uint64_t destination_pack(struct destination destination);
struct destination destination_unpack(uint64_t packed);

/* Adds the addresses of a street or a place. False once they lead several ways. */
bool destination_add(struct store_search *search, struct destination *sum, const char *service,
                     enum tier tier, const struct summary *summary);
/* As how many elements the derived boundary of a summary counts against imported ones. */
unsigned derived_rank(const struct query *query, const struct summary *summary);

/* The derived boundary that holds the address, if the spread is one record or one centre. */
struct destination address_derive(const struct readings *readings, const char *service);

#endif
