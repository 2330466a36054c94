/* Looking through the summaries and records that may match an address, within a search's budget. */
#ifndef LOSTD_STORE_ADDRESS_SCAN_H
#define LOSTD_STORE_ADDRESS_SCAN_H

#include "summary.h"

/* One reading of an address. */
struct query {
    struct store_search *search;
    struct db_txn *txn;
    struct civic_address civic;
    const char *keys[CIVIC_KNOWN]; /* NULL if absent or empty */
    uint64_t filled;               /* the elements that have a key */
    bool reread;                   /* through an alias, or with A6 for its street */
    bool by_hamlet;                /* which stands in for its street */
    /* What address_scan looks under, in place of RD as it is written. */
    enum { BY_NAME, BY_SHORT_NAME, BY_POSTCODE } lookup;
    bool any_town;             /* it also finds the towns that a postcode could outvote */
    const struct entry *scope; /* where the last alias holds; or NULL */

    /* Worked out on first use, for one set of languages at a time. */
    unsigned spelling;
    uint64_t spelt, limited;
    struct civic_name names[CIVIC_PC + 1];
    struct civic_street street;
    struct civic_short_street short_street;
    enum civic_likeness limits[CIVIC_A3 + 1];
};

void address_query_init(struct query *query, struct store_search *search,
                        const struct civic_address *civic);
/* The same address with only the elements in `mask`. */
void address_query_narrow(struct query *to, const struct query *from, uint64_t mask);
const struct civic_name *address_query_name(struct query *query, unsigned spelling,
                                            enum civic_element element);
const struct civic_street *address_query_street(struct query *query, unsigned spelling);
const struct civic_short_street *address_query_short_street(struct query *query, unsigned spelling);
/* The number to look for on a road, or -1 if HNO has none. */
int64_t address_query_number(const struct query *query);

/* Also lowers `valid_until` to when that changes. */
bool address_in_effect(struct store_search *search, const struct address *address);
bool address_in_range(const struct address *road, int64_t number);
/* False once the budget has run out. */
bool address_spend(struct store_search *search, int64_t cost);

struct summary {
    struct summary_head head;
    uint64_t identity;
    uint32_t generation;
    unsigned spelling;
    uint64_t elements; /* those that its dataset fills anywhere, in points or in roads as it is */
    struct entry entry;
};

static inline bool summary_is_road(const struct summary *summary)
{
    return summary->head.run[0] == TIER_ROAD;
}

/* Visitors return false to stop, and then so does the scan, as it does when out of budget. */
typedef bool summary_visitor(void *context, const struct summary *summary);
typedef bool entry_visitor(void *context, const struct entry *entry);

/* The streets of the query's name, the places, or the whole places, that may lie in its town and
 * county. */
bool address_scan(struct query *query, enum tier tier, summary_visitor *visit, void *context);
/* The aliases that may be the query's value of `element`. */
bool address_scan_aliases(struct query *query, enum civic_element element, summary_visitor *visit,
                          void *context);
bool address_scan_members(struct store_search *search, const struct summary *place,
                          summary_visitor *visit, void *context);
/* The records of a street's run; with `keys`, of points only those that may have that number. */
bool address_scan_run(struct store_search *search, const struct summary *street,
                      const char *const *keys, entry_visitor *visit, void *context);
/* Whether a record of its run belongs to the street, whatever their periods. */
bool address_on_street(const struct summary *street, const struct entry *entry);

#endif
