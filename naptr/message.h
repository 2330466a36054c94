/* DNS messages, to and from bytes. Pure functions; ldns stays behind this header. */
#ifndef LOSTD_NAPTR_MESSAGE_H
#define LOSTD_NAPTR_MESSAGE_H

#include <lostd/base.h>

enum dns_type { DNS_A = 1, DNS_AAAA = 28, DNS_SRV = 33, DNS_NAPTR = 35 };

enum { DNS_QUERY_MAX = 288, DNS_UDP_SIZE = 1232 };

const char *dns_type_name(enum dns_type type);

struct dns_query {
    enum dns_type type;
    uint8_t bytes[DNS_QUERY_MAX];
    size_t len;
    size_t question_end;
};

/* Asks for recursion and for the AD bit. Fails if `name` is no DNS name. */
bool dns_write_query(struct dns_query *query, const char *name, enum dns_type type, uint16_t id,
                     bool edns);

/* Names are in lower case, without the final dot; the root is "". */
struct dns_record {
    uint16_t order;                 /* of a NAPTR record; an SRV record's priority */
    uint16_t preference;            /* of a NAPTR record; an SRV record's weight */
    uint16_t port;                  /* SRV */
    char *flags, *service, *regexp; /* NAPTR */
    char *target;                   /* a NAPTR record's replacement; an SRV record's target */
    uint8_t ip[16];                 /* A: the first four */
};

struct dns_answer {
    struct dns_record *records; /* sorted by order, then preference */
    size_t count;
    char *alias;  /* a CNAME chain ended here without records: ask again for this name */
    uint32_t ttl; /* seconds */
    bool secure;  /* the AD bit */
    bool no_name; /* NXDOMAIN */
    size_t size;  /* of the memory held */
};

enum dns_verdict {
    DNS_ANSWERED,  /* with records or without; only now must `answer` be freed */
    DNS_UNRELATED, /* malformed, or no reply to this query */
    DNS_TRUNCATED,
    DNS_NO_EDNS,
    DNS_FAILED, /* `error` says why */
};

enum dns_verdict dns_read_reply(const struct dns_query *query, const uint8_t *bytes, size_t len,
                                struct dns_answer *answer, struct error *error);
void dns_answer_free(struct dns_answer *answer);

#endif
