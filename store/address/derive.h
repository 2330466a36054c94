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

static inline bool destination_is_one(struct destination destination)
{
    return destination.spread == SPREAD_ONE_RECORD || destination.spread == SPREAD_ONE_CENTRE;
}

/* Both return false once the sum leads several ways. */
bool destination_merge(struct store_reader *reader, struct destination *sum,
                       struct destination part);
/* Adds the addresses of a street or a place; with `clear`, and the land around a street too. */
bool destination_add(struct store_search *search, struct destination *sum, const char *service,
                     enum tier tier, const struct summary *summary, bool clear);
/* The derived street that holds the address. It is SPREAD_EMPTY if the data has no such street. */
struct destination address_derive_street(const struct readings *readings, const char *service);

/* whole_place.c */
struct destination whole_place_destination(struct store_search *search, const char *service,
                                           const struct summary *whole);
/* The derived place that holds the address. It is `anchored` if the query names all of it. */
struct destination address_derive_place(const struct readings *readings, const char *service);

#endif
