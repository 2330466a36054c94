/* Looking through the entries that may match a civic address, within a search's budget. */
#ifndef LOSTD_STORE_ADDRESS_SCAN_H
#define LOSTD_STORE_ADDRESS_SCAN_H

#include "generation.h"

struct query {
    struct store_search *search;
    struct db_txn *txn;
    const char *keys[CIVIC_KNOWN]; /* NULL if absent, "" if empty */
    uint64_t mask;                 /* the elements present */
    uint64_t filled;               /* those that are not empty */
    int64_t number;                /* HNO, or -1 if that is not a whole number */
};

void address_query_init(struct query *query, struct store_search *search,
                        const struct civic_address *civic);
/* What a query function returns: false, with the search's error set, if anything failed. */
bool address_query_end(struct query *query);

/*
 * The query's elements that a tier of a generation can judge. Those that the data never uses say
 * nothing, but for the parts of a street's name and of a number.
 */
uint64_t address_query_tested(const struct query *query, const struct generation *generation,
                              enum tier tier);
/* The elements of `tested` in which the entry differs. A road differs in HNO outside its range. */
uint64_t address_query_differences(const struct query *query, const struct entry *entry,
                                   uint64_t tested);
/* Also lowers `valid_until` to when that changes. */
bool address_query_in_effect(struct query *query, const struct entry *entry);

/* Returns false to stop. */
typedef bool entry_visitor(void *context, const struct entry *entry, uint64_t tested);
/* Visits the entries of every generation that may have the query's street, number and town. */
void address_query_scan(struct query *query, enum tier tier, entry_visitor *visit, void *context);
/* Visits the places of a generation that may agree with the query in all of `tested`. */
bool address_query_scan_places(struct query *query, const struct generation *generation,
                               uint64_t tested, entry_visitor *visit, void *context);

/* Where the query's number is on a road that has it; or the point itself. */
struct geo_point address_query_spot(const struct query *query, const struct entry *entry);

#endif
