/*
 * Brings together addresses that belong together, in memory that does not grow with their number.
 */
#ifndef LOSTIMPORT_SORTED_ADDRESSES_H
#define LOSTIMPORT_SORTED_ADDRESSES_H

#include "table/problems.h"

#include <lostd/address.h>

#define CIVIC_SPAN(first, last) ((CIVIC_BIT(last) << 1) - CIVIC_BIT(first))
#define SPAN_STREET CIVIC_SPAN(CIVIC_RD, CIVIC_RDSUBBR)
#define SPAN_NUMBER CIVIC_SPAN(CIVIC_HNO, CIVIC_HNS)
#define SPAN_PLACE (CIVIC_SPAN(CIVIC_COUNTRY, CIVIC_A6) | CIVIC_SPAN(CIVIC_PCN, CIVIC_PC))

/* Where an address came from. The strings are borrowed until the last group has been visited. */
struct address_origin {
    const char *file, *layer, *unit;
    int64_t number;
    int tag; /* the caller's own */
};

struct sorted_address {
    struct address address;
    struct address_origin origin;
    const char *keys[CIVIC_KNOWN]; /* to be compared with strcasecmp; NULL where empty */
    uint64_t mask;
};

/* Zero-initialise it, but for `directory`. */
struct sorted_addresses {
    const char *directory;
    struct sorter *sorter;
    struct arena scratch;
    struct buf value;
    bool failed;
    struct error error;
};

/* Equal for addresses that agree in these elements. */
uint64_t address_hash(struct arena *scratch, const struct address *address, uint64_t elements);
uint64_t address_id_hash(const struct address *address);

void sorted_addresses_add(struct sorted_addresses *sorted, uint64_t group,
                          const struct address *address, const struct address_origin *origin);
/* The members are in the order of their adding. They may be reordered, and last for the call. */
typedef void group_visitor(void *context, struct sorted_address **members, size_t count);
/* Visits each group, reports any failure since the start, and frees everything. */
void sorted_addresses_end(struct sorted_addresses *sorted, group_visitor *visit, void *context,
                          struct problems *problems);

/* Whether none of these elements has two different values; with `strictly`, nor one and none. */
bool addresses_agree(const struct sorted_address *a, const struct sorted_address *b,
                     uint64_t elements, bool strictly);

/* Of a road side. */
struct number_range {
    int64_t low, high, step; /* `high` is below `low` if there are none */
};

struct number_range side_numbers(const struct address *side);
bool side_has_number(const struct address *side, int64_t number);
/* Where a call from that number is placed. For an address point, the point. */
struct geo_point address_spot(const struct address *address, int64_t number);
/* As "country=US RD=Main HNO=5", or "RD=Main left 1-99". */
const char *address_text(struct arena *arena, const struct address *address);

#endif
