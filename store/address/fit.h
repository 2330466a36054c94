/* How well a street or a place of the data fits the address of a call. */
#ifndef LOSTD_STORE_ADDRESS_FIT_H
#define LOSTD_STORE_ADDRESS_FIT_H

#include "scan.h"

/* readings.c. The address as given comes first. They live in the search's arena. */
struct readings {
    struct query **items;
    size_t count;
};

struct readings address_readings(struct store_search *search);
/* Whether an alias could give a further reading to some address with the query's elements. */
bool address_may_be_aliased(struct query *query);

/* How a street's name compares, closest first. */
enum name_fit { NAME_AS_SPELT, NAME_RESPELT, NAME_SHORTENED };

struct fit {
    bool possible; /* no element rules it out, so some address with the query's elements may fit */
    bool accepted; /* and the query's place is confirmed, and no other has a closer name */
    bool named;    /* it is confirmed by the name of a county or a town, and not just a postcode */
    bool outbid;   /* another place has a closer name */
    bool respelt;
    uint64_t confirmed;              /* the query's elements */
    bool wrong_town, wrong_postcode; /* never both */
    unsigned wrong;                  /* lesser differences, such as of communities */
    enum name_fit name;
    unsigned parts; /* of a street, as civic_street_compare has them */
};

static inline bool fit_is_contradicted(struct fit fit)
{
    return fit.wrong_town || fit.wrong_postcode;
}

struct fit address_fit_place(struct query *query, const struct summary *summary);
/* `accepted` also needs the street's name, with the same parts, fewer or more. */
struct fit address_fit_street(struct query *query, const struct summary *street);
/* The streets that the query could mean, some perhaps twice. False if the scan was stopped. */
typedef bool street_visitor(void *context, const struct summary *street, struct fit fit);
bool address_each_street(struct query *query, street_visitor *visit, void *context);
/* As how many elements a derived street counts against imported boundaries. */
unsigned derived_rank(const struct query *query, const struct summary *street);
/* Of an element that both have. */
enum civic_likeness address_fit_element(struct query *query, unsigned spelling,
                                        enum civic_element element, const struct entry *entry,
                                        enum civic_element held);
/* Whether no place on this server has a name closer to the query's A2 or A3, or as good a claim. */
bool address_fit_is_closest(struct query *query, enum civic_element element,
                            enum civic_likeness likeness);

#endif
