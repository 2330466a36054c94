/* One DNS question on the wire: UDP, repeats over several servers, and TCP after truncation. */
#ifndef LOSTD_NAPTR_QUESTION_H
#define LOSTD_NAPTR_QUESTION_H

#include "message.h"

#include <lostd/net/address.h>

struct event_base;

enum { DNS_MAX_SERVERS = 8 };

struct dns_servers {
    struct net_address addresses[DNS_MAX_SERVERS];
    size_t count;
    /* A server that has answered in place of the first is asked first, for a time. */
    size_t stand_in;
    int64_t stand_in_until, stand_in_period;
};

struct dns_outcome {
    struct dns_answer *answer; /* now the callee's; NULL on failure */
    size_t server;             /* that answered */
    const char *failure;
};

/* Called once, from the loop. The question is gone afterwards. */
typedef void dns_question_callback(void *context, const struct dns_outcome *outcome);

/* `name` is borrowed until the end. NULL when memory has run out. */
struct dns_question *dns_question_start(struct event_base *base, const struct dns_servers *servers,
                                        const char *name, enum dns_type type,
                                        dns_question_callback *callback, void *context);
void dns_question_cancel(struct dns_question *question);

#endif
